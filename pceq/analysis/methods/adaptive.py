"""The default method: refine a sparse grid until check runs agree, and say why if they never do."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pceq.analysis.checks import Checks, Misfit
from pceq.analysis.job import Job
from pceq.analysis.methods.base import Estimate, Method
from pceq.analysis.methods.linear import linearise
from pceq.analysis.methods.monte_carlo import LEAST_SAMPLE, sample_until
from pceq.analysis.methods.regression import best_fit
from pceq.analysis.surface import Surface
from pceq.arrays import Array
from pceq.chaos.adaptive import AdaptiveGrid, Index
from pceq.chaos.sampling import scores
from pceq.errors import InputError
from pceq.study.inputs import Inputs
from pceq.study.numbers import number, whole
from pceq.study.study import Study

FIRST_CHECKS = 14


def least_runs(inputs: Inputs) -> int:
    """The first grid and its checks."""
    return len(AdaptiveGrid(inputs.marginals).axes()) + FIRST_CHECKS if len(inputs) else 1


@dataclass(frozen=True)
class Fit:
    """A surface, its estimated error as a fraction of σ, and what kept that from falling further."""

    surface: Surface
    error: float
    obstacle: Literal["noise", "roughness", "budget"] | None = None
    #: The response with the largest error.
    worst: str = ""
    #: The model's own scatter: by column, and at most as a fraction of σ.
    scatter: Array | float = 0.0
    noise: float = 0.0
    #: The grid, if the surface is its interpolant and so can be refined.
    grid: AdaptiveGrid | None = None


@dataclass(frozen=True, kw_only=True)
class Adaptive(Method):
    """Refines until the error in every σ, and in every mean, is within `accuracy` of σ.

    `max_runs` is 1,000 + 4 a parameter by default; a vectorised model, being cheap, gets 130,000 more for
    sampling. At least `batch` runs are submitted at a time: raise it to the number of your workers.
    """

    accuracy: float = 0.005
    max_runs: int | None = None
    batch: int = 8

    def __post_init__(self) -> None:
        number(self.accuracy, "method.accuracy", above=0)
        whole(self.batch, "method.batch", 1)
        if self.max_runs is not None:
            whole(self.max_runs, "method.max_runs", 1)

    def budget(self, study: Study) -> int:
        cheap = study.adapter is not None and study.adapter.vectorized
        return self.max_runs or 1000 + 4 * len(study.inputs) + 130_000 * cheap

    def planned_runs(self, study: Study) -> tuple[int, int]:
        count = len(study.inputs)
        if study.adapter and study.adapter.linear_in(set(study.inputs.varying)):
            return count + 1, count + 1
        return least_runs(study.inputs), self.budget(study)

    def expand(self, job: Job, budget: int) -> Fit:
        if job.linear:
            return Fit(linearise(job), 0.0)
        if budget < (least := least_runs(job.inputs)):
            raise InputError(
                f"max_runs: {budget} is too few for {len(job.inputs)} parameters; allow {least} or more"
            )
        # Past a few thousand nodes a polynomial that has not converged is not going to.
        return _Refinement(job, self, min(budget, 4000 + 4 * len(job.inputs))).run()

    def estimate(self, job: Job) -> Estimate:
        budget = self.budget(job.study)
        fit = self.expand(job, budget)
        converged, warnings = fit.error <= self.accuracy, explain(fit, self.accuracy)
        left = min(budget - job.spent, 30_000_000 // max(len(job.inputs), 1))
        if converged or fit.obstacle == "noise" or left < LEAST_SAMPLE or fit.error < 0.5 / np.sqrt(left):
            return Estimate.of(job, fit.surface, converged, *warnings, error=fit.error)
        statistics, error = sample_until(job, self.accuracy, left)
        outcome = (
            "" if error <= self.accuracy else f", which is not converged (±{error:.1%} of σ; raise max_runs)"
        )
        warning = (
            f"no polynomial fits {fit.worst}, so the figures come from {len(statistics.values):,} runs of "
            f"the model{outcome}. Rare rejects are not resolved: see the ppm interval. {_ADVICE}"
        )
        return Estimate(statistics, error <= self.accuracy and not job.failures, (warning,), error)


_ADVICE = (
    "A kink or a jump (min, abs, contact) is the usual cause: let the model return the smooth parts, "
    'and join them in the KPC, as in expression = "min(left, right)"'
)


def explain(fit: Fit, accuracy: float) -> list[str]:
    """The warnings that a fit calls for."""
    state = f"not converged: the error in {fit.worst} is about {fit.error:.1%} of σ"
    if fit.obstacle == "noise":
        cause = f"the model's output is noisy or rounded, by {fit.noise:.1%} of σ; σ leaves that scatter out"
        mend = "Print more digits, tighten the solver's tolerances, or loosen `accuracy`"
        return [cause if fit.error <= accuracy else f"{state}, because {cause}. {mend}"]
    if fit.obstacle == "roughness":
        return [f"{state}, and refining does not lower it. {_ADVICE}"]
    return [f"{state}, and the run budget is spent; raise max_runs"] if fit.obstacle else []


class _Refinement:
    def __init__(self, job: Job, method: Adaptive, budget: int) -> None:
        self.job, self.method, self.budget = job, method, budget
        self.grid, self.checks = AdaptiveGrid(job.inputs.marginals), Checks(job)
        #: The nodes added beyond the axes, and the least error so far, after each round.
        self.history: list[tuple[int, float]] = []

    @property
    def left(self) -> int:
        return self.budget - self.job.spent

    def extend(self, indices: list[Index]) -> None:
        size = max(8_000_000 // len(self.job.inputs), 1)
        parts = [indices[start : start + size] for start in range(0, len(indices), size)]
        self.grid.absorb(indices, np.concatenate([self.job.run(self.grid.points(part)) for part in parts]))

    def fit(self, surface: Surface, misfit: Misfit) -> Fit:
        return Fit(surface, misfit.error, worst=surface.quantities.names[misfit.worst])

    def run(self) -> Fit:
        job, checks, accuracy = self.job, self.checks, self.method.accuracy
        self.extend(self.grid.axes())
        axes = confirmed = len(self.grid)
        extremes = max(4, axes // 10)
        checks.add_typical(6)
        checks.add_wide()
        checks.add_extremes(job.surface(self.grid.polynomial), min(extremes, self.left - 12))
        checks.judge(job.surface(self.grid.polynomial))  # only now can round-off be told from a real effect
        best, probed = None, False
        while True:
            surface = job.surface(self.grid.polynomial)
            misfit, added = checks.judge(surface), len(self.grid) - axes
            if misfit.error <= accuracy:
                if confirmed == len(self.grid) or self.left < 6:
                    return replace(self.fit(surface, misfit), grid=self.grid)
                # The old points have steered the grid, so new ones have the last word.
                confirmed, best = self.confirm(surface, 4, extremes), None
                continue
            if best is None or misfit.error < best.error:
                best = self.fit(surface, misfit)
            self.history.append((added, best.error))
            # Close to the goal, another batch is a better buy than a probe for noise.
            suspect = added >= (16 if best.error > 4 * accuracy else 48) and self.slow(0.7)
            if suspect and not probed and self.left >= 40:
                probed, noise = True, checks.noise()
                if noise[misfit.worst] / misfit.scale[misfit.worst] > max(best.error / 12, accuracy / 5):
                    return self.through_noise(noise)
            # Averaging over more checks can show a small σ error sooner than more nodes would.
            wanted = max(int((3 * misfit.rms.max() / accuracy) ** 2), 24) - checks.typical_count
            if misfit.tail <= accuracy and 0 < wanted <= min(added // 2, self.left):
                checks.add_typical(max(wanted, min(self.method.batch, self.left)))
                continue
            stalled = added >= self.patience(misfit) and self.slow(0.6)
            if stalled or self.left <= 6 or not (indices := self.propose(misfit, added)):
                return Fit(best.surface, best.error, "budget" if self.left <= 6 else "roughness", best.worst)
            self.extend(indices)
            if added >= 64:  # a large grid can come to fit a few old points by chance
                confirmed = self.confirm(job.surface(self.grid.polynomial), 2 + added // 40, extremes)

    def confirm(self, surface: Surface, typical: int, extremes: int) -> int:
        """Queue new check points, and return the size of the grid that they will judge."""
        typical = min(typical, self.left - 3)
        self.checks.add_typical(typical)
        self.checks.add_extremes(surface, min(extremes, self.left - typical))
        return len(self.grid)

    def propose(self, misfit: Misfit, added: int) -> list[Index]:
        count = min(max(self.method.batch, added // 4), self.left - 6)
        scale, residual = misfit.scale[self.job.quantities.columns], misfit.residuals[:, misfit.worst]
        return self.grid.propose(count, scale, self.checks.points, residual)

    def slow(self, ratio: float) -> bool:
        """Whether the last doubling of the added nodes left more than this part of the error."""
        added, error = self.history[-1]
        return error > ratio * next(e for count, e in reversed(self.history) if count <= added / 2)

    def patience(self, misfit: Misfit) -> float:
        """Nodes to add before giving up: enough for every pair of variables that matter."""
        scale = misfit.scale[self.job.quantities.columns, None]
        active = ((self.grid.polynomial.partial_variances()[1] / scale**2).max(axis=0) > 1e-4).sum()
        return min(max(120, 1.5 * active**2), 0.4 * self.budget)

    def through_noise(self, noise: Array) -> Fit:
        """Interpolation passes noise on; regression on more points than terms averages it out."""
        job, columns = self.job, self.job.quantities.columns
        count, allowed = 30 + 4 * len(job.inputs), self.left // 2
        typical = scores("latin", min(count, allowed), len(job.inputs), job.rng("noise"))
        job.run(job.inputs.standardise(typical))
        scatter, count = noise.copy(), 24
        for attempt in range(3):  # each round's checks join the next round's fit
            polynomial, left_out = best_fit(job.inputs.marginals, *job.log())
            surface, checks = job.surface(polynomial), Checks(job, f"noise {attempt}")
            checks.add_typical(min(count, self.left - 4))
            checks.add_extremes(surface, 4)
            # The probe had few points, and may have been low.
            scatter[columns] = np.minimum(left_out.std(axis=0), 2 * noise[columns])
            misfit = checks.judge(surface, scatter)
            count = max(int((3 * misfit.rms.max() / self.method.accuracy) ** 2), 24)
            if misfit.error <= self.method.accuracy or count > self.left - allowed:
                break
        share = float((scatter / misfit.scale).max())
        return replace(self.fit(surface, misfit), obstacle="noise", scatter=scatter, noise=share)
