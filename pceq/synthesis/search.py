"""Gradient searches for designs on one surface."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from pceq.analysis.surface import Surface
from pceq.arrays import Array
from pceq.chaos.sampling import latin, stream
from pceq.quality.rejects import Limits
from pceq.synthesis.demands import Capability, Demand, Means
from pceq.synthesis.discrete import solve_discrete
from pceq.synthesis.scoring import scorer
from pceq.synthesis.solver import Problem, Slack, most_slack, solve
from pceq.synthesis.space import Space


@dataclass(frozen=True)
class Target:
    """A demand must reach `level`. `tilt` · (design − `anchor`) corrects its gradient.

    With `shares`, the demand's own formula is set aside for one that only holds near the anchor: an index
    of 1 there, from a variance that the tolerances share in those proportions.
    """

    demand: Demand
    level: Array | float
    tilt: Array | None = None
    anchor: Array | None = None
    shares: Array | None = None

    def local(self, design: Array) -> tuple[Array, Array]:
        """That formula's value and gradient."""
        parts = self.shares * np.exp(2 * (design - self.anchor))
        return np.array([parts.sum() ** -0.5]), -parts * parts.sum() ** -1.5

    @property
    def norm(self) -> Array:
        return np.maximum(np.abs(self.level), self.demand.unit)


class Search:
    """It minimises the cost and the weighted objectives, with the Taguchi loss if `include_loss`."""

    def __init__(self, space: Space, surface: Surface, seed: int, include_loss: bool) -> None:
        self.space, self.surface, self.seed = space, surface, seed
        self.scorer = scorer(surface, space.inputs, seed)
        self.lower, self.upper = space.lower.copy(), space.upper.copy()
        study, count = space.study, surface.quantities.count
        self._loss, self._target, self._weights = np.zeros((3, count))
        self._loss[: len(study.kpcs)] = [(kpc.loss_coefficient or 0) * include_loss for kpc in study.kpcs]
        self._target[: len(study.kpcs)] = [kpc.target or 0 for kpc in study.kpcs]
        self.objectives = len(study.kpcs) + np.arange(len(study.objectives))
        self.signs = np.array([objective.sign for objective in study.objectives])
        self._weights[self.objectives] = self.signs * [objective.weight for objective in study.objectives]
        self._last: tuple[bytes, tuple[Array, Array]] | None = None
        bounds = np.tile([-np.inf, np.inf], (count, 1))
        for number, constraint in enumerate(study.constraints, len(study.kpcs) + len(study.objectives)):
            bounds[number] = constraint.limits
        #: The study's constraints, as demands that every design must meet.
        self.constraints = [self._on_means(bounds)] if study.constraints else []

    def _on_means(self, bounds: Array) -> Means:
        corners = np.array([self.space.lower, self.space.upper, self.space.today])
        mean, std = self.population(corners)
        scale = np.ptp(mean, axis=0) + std.max(axis=0) + 1e-3 * np.abs(mean).max(axis=0)
        return Means(Limits(*bounds.T), np.where(scale > 0, scale, 1.0))

    def no_worse_than(self, design: Array) -> list[Target]:
        """Targets that hold every objective at least as good as at this design."""
        bounds = np.tile([-np.inf, np.inf], (self.surface.quantities.count, 1))
        bounds[self.objectives, (self.signs > 0).astype(int)] = self.moments(design)[0][self.objectives]
        return [Target(self._on_means(bounds), 0.0)] if len(self.objectives) else []

    def population(self, designs: Array) -> tuple[Array, Array]:
        return self.scorer.moments(*self.space.moments(designs))

    def moments(self, design: Array) -> tuple[Array, Array]:
        if self._last is None or self._last[0] != design.tobytes():
            mean, std = self.population(design[None])
            self._last = design.tobytes(), (mean[0], std[0])
        return self._last[1]

    def _pull(self, design: Array, on_mean: Array, on_variance: Array) -> Array:
        return self.space.chain(design, *self.scorer.pull(*self.space.moments(design), on_mean, on_variance))

    def loss(self, mean: Array, std: Array) -> Array:
        return (std**2 + (mean - self._target) ** 2) @ self._loss

    def objective(self, design: Array, weighted: bool = True) -> tuple[float, Array]:
        value, gradient = self.space.cost(design), self.space.cost_gradient(design)
        weights = self._weights * weighted
        if weights.any() or self._loss.any():
            mean, std = self.moments(design)
            value = value + self.loss(mean, std) + weights @ mean
            on_mean = weights + 2 * self._loss * (mean - self._target)
            gradient = gradient + self._pull(design, on_mean[None], self._loss[None])[0]
        return float(value), gradient

    def values(self, target: Target, design: Array) -> Array:
        values = (
            target.demand.values(*self.moments(design)) if target.shares is None else target.local(design)[0]
        )
        return values if target.tilt is None else values + target.tilt @ (design - target.anchor)

    def slack(self, targets: Sequence[Target]) -> Slack:
        """Each value's relative excess over its level, through asinh so that huge indices stay in scale."""

        def evaluate(design: Array) -> tuple[Array, Callable[[Array], Array]]:
            excess = [(self.values(target, design) - target.level) / target.norm for target in targets]

            def pull(weights: Array) -> Array:
                mean, std = self.moments(design)
                on, tilted = np.zeros((2, len(weights), len(mean))), np.zeros((len(weights), len(design)))
                parts = np.split(weights, np.cumsum([len(part) for part in excess])[:-1], axis=1)
                for target, part, over in zip(targets, parts, excess, strict=False):
                    part = part / (target.norm * np.hypot(1, over))
                    if target.shares is None:
                        on += target.demand.pull(mean, std, part)
                    else:
                        tilted += part * target.local(design)[1]
                    if target.tilt is not None:
                        tilted += part * target.tilt
                return self._pull(design, on[0], on[1] / np.where(std > 0, 2 * std, np.inf)) + tilted

            return np.arcsinh(np.concatenate([np.zeros(0), *excess])), pull

        return evaluate

    def problem(self, targets: Sequence[Target], *, weighted: bool = True) -> Problem:
        return Problem(lambda design: self.objective(design, weighted), self.slack(targets))

    def with_constraints(self, targets: Sequence[Target]) -> list[Target]:
        return [*targets, *(Target(demand, 1e-6) for demand in self.constraints)]

    def tightest(self, problem: Problem, start: Array) -> Array:
        """The design with the most slack: the best in reach."""
        space = self.space
        found = [most_slack(problem.slack, space.with_tolerances(start, self.lower), self.lower, self.upper)]
        if space.tolerances < len(space) and not problem.feasible(found[0]):
            # Far outside the limits a yield has no slope, but Cpk has; and a nominal may sit on a ridge.
            rng, guide = stream(self.seed, "nominals"), problem.slack
            if self.surface.quantities.limits.exist.any():
                guide = self.slack(
                    self.with_constraints([Target(Capability(space.study.kpcs, False, 1.0), 1.0)])
                )
            pinned = space.with_tolerances(self.upper, self.lower)
            trials = self.lower + (pinned - self.lower) * latin(64, len(space), rng)
            for other in [start, *sorted(trials, key=lambda trial: -guide(trial)[0].min())[:3]]:
                centred = most_slack(guide, other, self.lower, pinned)
                found.append(most_slack(problem.slack, centred, self.lower, self.upper))
        return space.repaired(max(found, key=lambda design: problem.slack(design)[0].min(initial=np.inf)))

    def best(self, demand: Demand, start: Array) -> Array:
        """The design that is best in one demand, within the study's constraints."""
        level = max(
            float(demand.values(*self.moments(self.space.with_tolerances(start, self.lower))).min()),
            demand.unit,
        )
        design = self.tightest(self.problem([Target(demand, level)]), start)
        if not self.constraints:
            return design
        quality = self.slack([Target(demand, level)])

        def shortfall(other: Array) -> tuple[float, Array]:
            values, pull = quality(other)
            weights = softmax(-100 * values)
            return float(-weights @ values), -pull(weights[None])[0]

        return self.space.repaired(
            solve(Problem(shortfall, self.slack(self.with_constraints([]))), design, self.lower, self.upper)
        )

    def cheapest(self, problem: Problem, start: Array | None = None) -> Array:
        """The least objective that has the slack; or, if none has, the best in reach.

        With no `start`, it begins from the loosest even scaling of the tolerances that has the slack.
        """
        warm = start is not None
        start = self.space.today if start is None else np.clip(start, self.lower, self.upper)
        if warm and problem.feasible(design := self._solve(problem, start)):
            return design
        safe = self.space.with_tolerances(start, self.lower)
        if not problem.feasible(safe) or not problem.objective(safe)[1].any():
            safe = self.tightest(problem, start)
        if problem.feasible(safe):
            low, high, path = 0.0, 1.0, self.space.with_tolerances(safe, self.upper) - safe
            for _ in range(10):
                middle = (low + high) / 2
                low, high = (middle, high) if problem.feasible(safe + middle * path) else (low, middle)
            return self._solve(problem, safe + low * path)
        # Slack is all that counts now, but the design must still be one that can be made.
        return (
            self._solve(replace(problem, slack=_relaxed(problem.slack, safe)), safe)
            if self.space.discrete
            else safe
        )

    def _solve(self, problem: Problem, start: Array) -> Array:
        if self.space.discrete:
            return solve_discrete(problem, self.space, start, self.lower, self.upper)
        return solve(problem, start, self.lower, self.upper)


def _relaxed(slack: Slack, design: Array) -> Slack:
    """The same constraints, eased until this design just meets them."""
    shortfall = min(slack(design)[0].min(), 0.0) - 1e-6

    def evaluate(other: Array) -> tuple[Array, Callable[[Array], Array]]:
        values, pull = slack(other)
        return values - shortfall, pull

    return evaluate
