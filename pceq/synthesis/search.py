"""The design problem on one surrogate: its objective and constraints near a design, and their solution."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from pceq.analysis.measures import Means, Measure
from pceq.arrays import Array
from pceq.chaos.sampling import scores, stream
from pceq.quality.rejects import Limits
from pceq.surrogate.base import Surrogate
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.synthesis.approximation import Approximation, Pullback
from pceq.synthesis.discrete import solve_discrete
from pceq.synthesis.solver import Problem, most_slack, solve
from pceq.synthesis.space import Box, Space

_EFFORT = 1 / 8  # of a report's samples: the level is corrected afterwards
_POPULATION_POINTS = 64


@dataclass(frozen=True)
class Constraint:
    """A quality measure must reach `level`."""

    measure: Measure
    level: Array | float

    @property
    def norm(self) -> Array:
        return np.maximum(np.abs(self.level), self.measure.unit)


class Search:
    """It minimises the cost and the weighted objectives; with `include_loss`, the KPCs' losses too."""

    def __init__(
        self, space: Space, surrogate: Surrogate, measures: Sequence[Measure], seed: int, include_loss: bool
    ) -> None:
        self.space, self.surrogate, self.seed = space, surrogate, seed
        study, count = space.study, surrogate.quantities.count
        self.loss, self.scrap, self.target, self.weights = np.zeros((4, count))
        stated = [(kpc.loss_coefficient or 0, kpc.reject_cost or 0, kpc.target or 0) for kpc in study.watched]
        self.loss[: len(stated)], self.scrap[: len(stated)], self.target[: len(stated)] = np.transpose(stated)
        self.loss, self.scrap = self.loss * include_loss, self.scrap * include_loss
        self.objectives = len(study.watched) + np.arange(len(study.objectives))
        self.signs = np.array([objective.sign for objective in study.objectives])
        self.weights[self.objectives] = self.signs * [objective.weight for objective in study.objectives]
        self.steers_by_rates = self.scrap.any() or not all(measure.of_moments for measure in measures)
        #: The columns whose moments steer the search.
        self.needed = (self.loss != 0) | (
            (np.arange(count) >= len(study.watched)) & (np.arange(count) < len(study.responses))
        )
        for measure in measures:
            self.needed[measure.columns] |= measure.of_moments
        self._sample = space.inputs.standardise(
            scores("sobol", _POPULATION_POINTS, len(space.inputs), stream(seed, "population"))
        )
        bounds = np.tile([-np.inf, np.inf], (count, 1))
        for number in range(len(study.watched) + len(study.objectives), len(study.responses)):
            bounds[number] = study.responses[number].limits
        #: The study's constraints, as measures that every design must meet.
        self.constraints = [self.on_means(bounds)] if study.constraints else []

    def on(self, surrogate: Surrogate) -> "Search":
        """The same problem on another surrogate."""
        other = copy(self)
        other.surrogate = surrogate
        return other

    def on_means(self, bounds: Array) -> Means:
        mean, std = np.nan_to_num(
            self.population(np.array([self.space.lower, self.space.upper, self.space.today]))
        )
        scale = np.ptp(mean, axis=0) + std.max(axis=0) + 1e-3 * np.abs(mean).max(axis=0)
        return Means(Limits(*bounds.T), np.where(scale > 0, scale, 1.0))

    def population(self, designs: Array) -> Array:
        """(2, designs, columns): rough means and σ, from a small sample. NaN where the model fails."""
        found = []
        for part in np.array_split(designs, 1 + len(designs) * self._sample.size // 1_000_000):
            mean, std = self.space.moments(part)
            x = (mean[:, None] + std[:, None] * self._sample).reshape(-1, mean.shape[1])
            values = self.surrogate.values(x, strict=False).reshape(len(part), _POPULATION_POINTS, -1)
            found.append([values.mean(axis=1), values.std(axis=1)])
        return np.concatenate(found, axis=1)

    def rough_cost(self, designs: Array, mean: Array, std: Array) -> Array:
        """The cost and losses of a population, taking its KPCs as normal."""
        total = self.space.cost(designs) + (std**2 + (mean - self.target) ** 2) @ self.loss
        if self.scrap.any():
            limits, spread = self.surrogate.quantities.limits, np.maximum(std, 1e-100)
            total += (ndtr((limits.low - mean) / spread) + ndtr((mean - limits.high) / spread)) @ self.scrap
        return total

    def near(self, design: Array, effort: float = _EFFORT) -> "Local":
        statistics = SurrogateStatistics(
            self.surrogate, self.space.inputs_at(design), self.seed, effort=effort, purpose="search"
        )
        return Local(self, Approximation(self.space, design, statistics, self.needed, self.seed))


class Local:
    """The problem as it looks from one design, the `anchor`."""

    def __init__(self, search: Search, approximation: Approximation) -> None:
        self.search, self.space, self.approximation = search, search.space, approximation
        self.anchor, self.statistics = approximation.anchor, approximation.statistics
        self._last: dict[bytes, tuple] = {}
        self._priced: dict[bytes, tuple[Array, Array]] = {}
        #: What an aim has worked out at this anchor, and will ask for again.
        self.notes: dict[str, Array] = {}

    @property
    def sampled(self) -> bool:
        """Whether anything that has been asked of it comes from a sample."""
        rates = "_modes" in vars(self.approximation) and (
            not self.statistics.gaussian or self.statistics.limits.exist.sum() > 1
        )
        return bool(rates or (self.search.needed & self.statistics.sampled).any())

    @property
    def noise(self) -> float:
        """The standard error of the joint reliability index, relative to it, if that has been asked for."""
        if (
            "_modes" not in vars(self.approximation)
            or not 0 < (rejects := self.statistics.rejects).total < 0.5
        ):
            return 0.0
        return rejects.total_error / rejects.total / (1 + ndtri(rejects.total) ** 2)

    def moments(self, design: Array) -> tuple:
        if (key := design.tobytes()) not in self._last:
            self._last = {key: self.approximation.moments(design)}
        return self._last[key]

    def objective(self, design: Array, weighted: bool = True) -> tuple[float, Array]:
        search = self.search
        if (key := design[: self.space.tolerances].tobytes()) not in self._priced:
            self._priced = {key: (self.space.cost(design), self.space.cost_gradient(design))}
        (value, gradient), weights = self._priced[key], search.weights * weighted
        if weights.any() or search.loss.any():
            mean, std, pullback = self.moments(design)
            value = value + (std**2 + (mean - search.target) ** 2) @ search.loss + weights @ mean
            on_mean = weights + 2 * search.loss * (mean - search.target)
            gradient = gradient + pullback(on_mean[None], (2 * search.loss * std)[None])[0]
        if search.scrap.any():
            rates, by_rate = self.approximation.own.rates(design)
            value, gradient = value + search.scrap @ rates, gradient + by_rate(search.scrap[None])[0]
        return float(value), gradient

    def values(self, measure: Measure, design: Array) -> tuple[Array, Pullback]:
        if not measure.of_moments:
            model = self.approximation.joint if measure.joint else self.approximation.own
            indices, by_index = model.indices(design)
            rows = np.zeros(1, dtype=int) if measure.joint else measure.columns
            return np.minimum(indices[rows], 1e3) + measure.offset, lambda w: by_index(
                _spread(w, rows, len(indices))
            )
        mean, std, pullback = self.moments(design)

        def by_value(weights: Array) -> Array:
            return pullback(
                *(_spread(weights * part, measure.columns, len(mean)) for part in measure.partials(mean, std))
            )

        return measure.values(mean, std), by_value

    def problem(self, constraints: Sequence[Constraint], *, weighted: bool = True) -> Problem:
        """With the study's own constraints, unless they are among those given."""
        given = [constraint.measure for constraint in constraints]
        constraints = [
            *constraints,
            *(Constraint(m, 1e-6) for m in self.search.constraints if m not in given),
        ]
        return Problem(
            lambda design: self.objective(design, weighted), lambda design: self.slack(constraints, design)
        )

    def slack(self, constraints: Sequence[Constraint], design: Array) -> tuple[Array, Pullback]:
        """Each value's relative excess over its level, through asinh so that huge indices stay in scale."""
        found = [self.values(constraint.measure, design) for constraint in constraints]
        excess = [(values - c.level) / c.norm for c, (values, _) in zip(constraints, found, strict=True)]

        def pullback(weights: Array) -> Array:
            parts = np.split(weights, np.cumsum([len(part) for part in excess])[:-1], axis=1)
            total = np.zeros((len(weights), len(design)))
            for constraint, (_, own), part, over in zip(constraints, found, parts, excess, strict=False):
                total += own(part / (constraint.norm * np.hypot(1, over)))
            return total

        return np.arcsinh(np.concatenate([np.zeros(0), *excess])), pullback


def _spread(weights: Array, columns: Array, count: int) -> Array:
    """(j, k) weights, each added into its column of `count`."""
    spread = np.zeros((count, len(weights)))
    np.add.at(spread, columns, weights.T)
    return spread.T


def cheapest(problem: Problem, space: Space, start: Array, box: Box) -> Array:
    """The least objective that has the slack; or, if none has, the most slack in reach."""
    start = space.repaired(np.clip(start, box.lower, box.upper))
    priced = problem.objective(start)[1].any()
    if (
        priced
        and (problem.slack(start)[0] > -0.3).all()
        and problem.feasible(found := _solved(problem, space, start, box))
    ):
        return found
    safe = space.with_tolerances(start, box.lower)
    if not (priced and problem.feasible(safe)):
        safe = space.repaired(most_slack(problem.slack, safe, box.lower, box.upper))
    if not priced and not space.discrete:
        return safe
    if problem.feasible(safe):  # begin from the loosest even scaling of the tolerances that has the slack
        low, high, path = 0.0, 1.0, space.with_tolerances(safe, box.upper) - safe
        for _ in range(10):
            middle = (low + high) / 2
            low, high = (middle, high) if problem.feasible(safe + middle * path) else (low, middle)
        return _solved(problem, space, safe + low * path, box)
    if not space.discrete:
        return safe
    # Slack is all that counts now, but the design must still be one that can be made.
    shortfall = problem.slack(safe)[0].min() - 1e-6

    def eased(design: Array) -> tuple[Array, Pullback]:
        values, pullback = problem.slack(design)
        return values - shortfall, pullback

    return _solved(replace(problem, slack=eased), space, safe, box)


def _solved(problem: Problem, space: Space, start: Array, box: Box) -> Array:
    if space.discrete and not box.chosen:
        return solve_discrete(problem, space, start, box)
    return solve(problem, start, box.lower, box.upper)
