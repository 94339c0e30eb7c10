"""Linear expansions: exact for a linear model, and the root-sum-square approximation of any other."""

from dataclasses import dataclass

import numpy as np

from pceq.analysis.methods.base import Method, unchecked
from pceq.chaos.polynomial import Basis, Polynomial
from pceq.chaos.terms import STRIDE
from pceq.study.study import Study
from pceq.surrogate.base import Surrogate
from pceq.surrogate.estimate import Estimate
from pceq.surrogate.evaluation.job import Job
from pceq.surrogate.statistics import SurrogateStatistics

#: The coordinates in one batch of points, which take 64 MB.
_CHUNK = 8_000_000


def linearise(job: Job) -> Surrogate:
    """The plane through the centre, with slopes over ±1σ: 2d + 1 runs, or d + 1 for a linear model."""
    count = len(job.inputs)
    centre = job.run(np.zeros((1, count)))
    slopes = np.zeros((count, centre.shape[1]))
    signs = (1,) if job.linear else (1, -1)
    for part in np.array_split(np.arange(count), 1 + count**2 // _CHUNK) if count else ():
        steps = (part[:, None] == np.arange(count)).astype(float)
        values = job.run(np.concatenate([sign * steps for sign in signs]))
        slopes[part] = values - centre if len(signs) == 1 else (values[: len(part)] - values[len(part) :]) / 2
    terms = np.append(0, np.arange(count) * STRIDE + 1)[:, None]
    return job.surrogate(Polynomial(Basis.of(terms, job.inputs.marginals), np.concatenate([centre, slopes])))


@dataclass(frozen=True)
class RSS(Method):
    """The classic root sum of squares: the model is taken as linear, and its outputs as normal.

    Examples
    --------
    >>> import pceq
    >>> sides = [pceq.Parameter("a", 3, sigma=1), pceq.Parameter("b", 2, sigma=1)]
    >>> study = pceq.Study(lambda a, b: a * b, sides, [pceq.KPC("area")])
    >>> round(pceq.analyze(study, method=pceq.RSS()).kpcs["area"].std ** 2)  # it is 14 in truth
    13
    """

    def planned_runs(self, study: Study) -> tuple[int, int]:
        return len(study.inputs) + 1, 2 * len(study.inputs) + 1

    def estimate(self, job: Job) -> Estimate:
        return on_plane(job, as_normal=True)


def on_plane(job: Job, *, as_normal: bool) -> Estimate:
    """The figures of the plane through the centre, under the inputs or under normal ones like them."""
    statistics = SurrogateStatistics(
        linearise(job), job.inputs.as_normal() if as_normal else job.inputs, job.seed
    )
    notes = [] if job.linear else [unchecked("RSS takes the model as linear, which")]
    ignores_shapes = as_normal and not job.inputs.normal
    if ignores_shapes:
        figures = "the mean, σ, ppm and yield" if job.quantities.composed else "ppm and yield"
        notes.append(f"RSS takes every input as normal, so {figures} ignore their real shapes")
    exact_moments = job.linear and not (ignores_shapes and job.quantities.composed)
    exact_rates = not (ignores_shapes and job.quantities.limits.exist.any())
    error = 0.0 if exact_moments else None
    return Estimate(
        statistics, exact_moments and exact_rates, tuple(notes), error, ignores_shapes=ignores_shapes
    )
