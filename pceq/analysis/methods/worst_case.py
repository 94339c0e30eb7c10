"""The extremes of each KPC over the tolerance bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pceq.analysis.methods.adaptive import Adaptive
from pceq.analysis.methods.base import Method
from pceq.analysis.methods.linear import on_plane
from pceq.arrays import Array
from pceq.chaos.sampling import latin
from pceq.errors import ModelError
from pceq.study.numbers import unwrap_fields, whole
from pceq.study.requirements import Response
from pceq.study.study import Study
from pceq.surrogate.estimate import Estimate
from pceq.surrogate.evaluation.job import Job

_DIGITS = 6  # of its range, to which an assembly's worst case is solved


@dataclass(frozen=True, kw_only=True)
class WorstCase(Method):
    """Tries the corner that the slopes point to, and searches on wherever a step or a probe beats it.

    The other statistics are exact for a linear model, and for any other they are those of RSS.

    An assembly needs no such search: it knows the shapes of its zones. Its other statistics are those of the
    default method, because a clearance or a distance has no slope at the nominal.

    Parameters
    ----------
    max_runs
        2,000 by default, or 200,000 for a vectorised model.

    Examples
    --------
    >>> import pceq
    >>> sides = [pceq.Parameter("a", 3, tol=1), pceq.Parameter("b", 2, tol=1)]
    >>> study = pceq.Study(lambda a, b: a * b, sides, [pceq.KPC("area")])
    >>> pceq.analyze(study, method=pceq.WorstCase()).kpcs["area"].worst_case
    (2.0, 12.0)
    """

    max_runs: int | None = None

    def __post_init__(self) -> None:
        unwrap_fields(self)
        if self.max_runs is not None:
            whole(self.max_runs, "method.max_runs", 1)

    def _budget(self, study: Study) -> int:
        if self.max_runs:
            return self.max_runs // study.runs_per_assembly
        return 200_000 if study.adapter and study.adapter.vectorized else 2000

    def planned_runs(self, study: Study) -> tuple[int, int]:
        if has_shaped_zones(study):
            return Adaptive(max_runs=self.max_runs).planned_runs(study)
        return len(study.inputs) + 1, self._budget(study)

    def estimate(self, job: Job) -> Estimate:
        if has_shaped_zones(job.study):
            estimate = Adaptive(max_runs=self.max_runs).estimate(job)
            ends, doubts = shaped_worst_case(job.study, job.quantities.responses)
            passed = estimate.passed and not doubts
            return replace(estimate, passed=passed, notes=(*estimate.notes, *doubts), worst_case=ends)
        # A linear model's plane is exact, so it gives the true rejects for inputs of any shape.
        estimate = on_plane(job, as_normal=not job.linear)
        if job.linear and not job.quantities.composed:
            # The result gives a plane's worst case in closed form.
            return estimate
        search = _Search(job, self._budget(job.study))
        settled = search.run()
        warnings = []
        if estimate.notes:
            warnings.append("only the worst case is searched for: the mean, σ and yield are those of RSS")
        if not settled:
            warnings.append(
                "the worst-case search ran out of runs, so the range may be too narrow; raise max_runs"
            )
        worst_case = (search.best * search.signs).reshape(2, -1).T
        passed = estimate.passed and settled
        return replace(estimate, passed=passed, notes=tuple(warnings), worst_case=worst_case)


def has_shaped_zones(study: Study) -> bool:
    """Whether its model finds its own worst case, which a box of ± bands on its inputs would get wrong."""
    return hasattr(study.adapter, "extremes")


def shaped_worst_case(study: Study, responses: Sequence[Response]) -> tuple[Array, list[str]]:
    """(responses, 2): the extremes over the zones, with no model run; and a warning for each inexact one."""
    model: Any = study.adapter
    ends, doubts = np.empty((len(responses), 2)), []
    for row, response in enumerate(responses):
        found = model.worst_case(
            study.parameters_in(response.condition), response.expression or {response.output: 1.0}
        )
        ends[row] = found.low, found.high
        if not np.isfinite(ends[row]).all():
            raise ModelError(
                f"{response.place}: undefined within the zones; guard it, with max(..., 0) for one"
            )
        if found.high > found.low:
            # A design that just reaches its limit must not pass it by round-off.
            ends[row] = ends[row].round(_DIGITS - int(np.ceil(np.log10(found.high - found.low))))
        if found.doubt:
            doubts.append(f"the worst case of {response.name} {found.doubt}")
    return ends, doubts


class _Search:
    """A pattern search in the cube [-1, 1]^d for each end of each KPC. Every run serves them all."""

    def __init__(self, job: Job, budget: int) -> None:
        self.job, self.budget, self.rng = job, budget, job.rng("worst case")
        self.count = len(job.quantities.responses)
        self.signs = np.repeat([-1.0, 1.0], self.count)
        self.best = np.full(2 * self.count, -np.inf)
        self.where = np.zeros((2 * self.count, len(job.inputs)))

    def score(self, cube: Array) -> Array:
        inputs = self.job.inputs
        values = self.job.run_physical(inputs.embed(inputs.centre + inputs.half_width * cube))
        scores = np.tile(self.job.quantities.combine(values)[:, : self.count], 2) * self.signs
        better = scores.max(axis=0) > self.best
        self.best[better], self.where[better] = (
            scores.max(axis=0)[better],
            cube[scores.argmax(axis=0)][better],
        )
        return scores

    def run(self) -> bool:
        dimensions = len(self.job.inputs)
        axes = np.concatenate([np.eye(dimensions), -np.eye(dimensions)])
        up, down = np.split(self.score(axes), 2)
        corners = np.where(up >= down, 1.0, -1.0).T
        probes = 2 * latin(min(self.budget // 40, 256) + 2, dimensions, self.rng) - 1
        cube = np.concatenate([corners, np.zeros((1, dimensions)), probes, np.sign(probes)])
        scores = self.score(cube)
        for end, corner in enumerate(corners):
            monotone = scores[end, end] >= self.best[end]
            # Several starts where the corner was beaten, since then there may be several peaks.
            starts = (
                [corner] if monotone else [self.where[end].copy(), *cube[np.argsort(-scores[:, end])[1:3]]]
            )
            if not all(self.climb(end, start, axes, monotone) for start in starts):
                return False
        return True

    def climb(self, end: int, point: Array, axes: Array, monotone: bool) -> bool:
        height, step = self.score(point[None])[0, end], 2.0
        while step > 1e-4:
            if self.job.spent + 2 * len(axes) > self.budget:
                return False
            moves = axes if monotone else np.concatenate([axes, self.rng.uniform(-1, 1, axes.shape)])
            trials = np.clip(point + step * moves, -1, 1)
            heights = self.score(trials)[:, end]
            if (heights > height).any():
                together = np.clip(point + step * axes[heights[: len(axes)] > height].sum(axis=0), -1, 1)
                trials = np.vstack([trials, together])
                heights = np.append(heights, self.score(together[None])[0, end])
                point, height, monotone = trials[heights.argmax()], heights.max(), False
            else:
                step /= 200 if monotone else 3  # a corner needs only a long and a short step to confirm it
        return True
