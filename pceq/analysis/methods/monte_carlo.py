"""Sampling the real model."""

from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np

from pceq.analysis.methods.base import Method
from pceq.analysis.methods.regression import best_fit
from pceq.arrays import Array
from pceq.chaos.sampling import RULES, scores
from pceq.deferred import stdtrit
from pceq.errors import InputError, suggest
from pceq.study.inputs import Inputs
from pceq.study.numbers import number, unwrap_fields, whole
from pceq.study.study import Study
from pceq.surrogate.base import Surrogate
from pceq.surrogate.estimate import Estimate, Precision
from pceq.surrogate.evaluation.job import Job, failure_error
from pceq.surrogate.evaluation.quantities import Quantities
from pceq.surrogate.statistics import SampleStatistics, SurrogateStatistics

MAX_COORDINATES = 400_000_000
_REPLICATES = 8
LEAST_SAMPLE = 16 * _REPLICATES
#: The regression that names a sample's contributors takes so many runs, or so many for each variable.
_FITTED_RUNS = 4000
_FITTED_PER_VARIABLE = 5


@dataclass(frozen=True)
class MonteCarlo(Method):
    """Runs the model at random points, and counts.

    Parameters
    ----------
    samples
        The number of assemblies to run.
    sampling
        "random", "latin", "sobol" or "number-theoretic".
    accuracy
        It has converged if the 95% interval of every σ is within this fraction of it. That interval is the
        one for random points, which is too wide for the others.

    Examples
    --------
    >>> import pceq
    >>> sides = [pceq.Parameter("a", 3, sigma=1), pceq.Parameter("b", 2, sigma=1)]
    >>> study = pceq.Study(lambda a, b: a * b, sides, [pceq.KPC("area")])
    >>> analysis = pceq.analyze(study, method=pceq.MonteCarlo(1024, sampling="sobol"))
    >>> round(analysis.kpcs["area"].mean, 1), analysis.model_runs
    (6.0, 1024)
    """

    samples: int = 10_000
    _: KW_ONLY
    sampling: str = "random"
    accuracy: float = 0.02

    def __post_init__(self) -> None:
        unwrap_fields(self)
        object.__setattr__(self, "samples", whole(self.samples, "samples", 2))
        number(self.accuracy, "method.accuracy", above=0)
        if self.sampling not in RULES:
            raise InputError(f"method.sampling: unknown {self.sampling!r}; {suggest(self.sampling, RULES)}")

    def planned_runs(self, study: Study) -> tuple[int, int]:
        return self.samples, self.samples

    def estimate(self, job: Job) -> Estimate:
        most = MAX_COORDINATES // max(len(job.inputs), 4 * int(job.quantities.on_curves.sum()))
        if self.samples > most:
            raise InputError(f"samples: {self.samples:,} would not fit in memory; use at most {most:,}")
        normal = scores(self.sampling, self.samples, len(job.inputs), job.rng("Monte Carlo"))
        statistics = _statistics(job, normal, _run(job, normal))
        count = len(statistics.sample)
        columns = np.flatnonzero(~job.quantities.momentless[: len(job.quantities.responses)]).tolist()
        kurtosis = max(statistics.standard_moment(column, 4) or 1.0 for column in columns)
        error = 1.96 * max(np.sqrt(max(kurtosis - 1, 0) / 4), kurtosis > 1) / np.sqrt(count)
        if count >= 30 and error <= self.accuracy:
            return Estimate(statistics, not job.failures, (), float(error), Precision(self.accuracy))
        warning = f"{count:,} samples give the mean and σ only to ±{error:.1%} of σ; take more samples"
        return Estimate(statistics, False, (warning,), float(error), Precision(self.accuracy))


def sample_until(job: Job, accuracy: float, budget: int) -> tuple[SampleStatistics, float]:
    """Scrambled Sobol sets until they show `accuracy`, or `budget` runs are spent; and the error."""
    size = min(2 ** int(np.log2(budget / _REPLICATES)), 4096)
    rng, normals, values = job.rng("Sobol sets"), list[Array](), list[Array]()
    error = np.inf
    while error > accuracy and (len(normals) + 1) * size <= budget:
        added = [scores("sobol", size, len(job.inputs), rng) for _ in range(1 if normals else _REPLICATES)]
        normals += added
        values += np.split(_run(job, np.concatenate(added)), len(added))
        sets = np.array([job.quantities.combine(part) for part in values])
        with np.errstate(invalid="ignore"):
            moments = np.array([np.nanmean(sets, axis=1), np.nanstd(sets, axis=1)])
        scale = np.where(moments[1].mean(axis=0) > 0, moments[1].mean(axis=0), np.inf)
        scatter = (moments.std(axis=1, ddof=1) / scale).max()
        error = float(stdtrit(len(sets) - 1, 0.975) * scatter / np.sqrt(len(sets)))
    return _statistics(job, np.concatenate(normals), np.concatenate(values)), error


def _run(job: Job, normal: Array) -> Array:
    parts = np.array_split(normal, 1 + normal.size // 4_000_000)
    # Measured values repeat, so only continuous inputs give points that are sure to be new.
    fresh = any(marginal.continuous for marginal in job.inputs.marginals)
    values = [job.run(job.inputs.standardise(p), fresh=fresh, tolerate=job.allow_failures) for p in parts]
    if sum(np.isfinite(part).all(axis=1).sum() for part in values) < 2:
        raise failure_error(job.failures, len(normal))
    return np.concatenate(values)


def _statistics(job: Job, normal: Array, values: Array) -> SampleStatistics:
    inputs = job.inputs
    ran = np.flatnonzero(np.isfinite(values).all(axis=1))
    flat = job.flat(values)
    values[np.ix_(ran, flat)] = values[ran[0], flat]
    rows = ran[: max(_FITTED_RUNS, _FITTED_PER_VARIABLE * len(inputs))]
    fit = partial(_fitted, inputs, job.quantities, normal[rows], values[rows], flat, job.seed)
    return SampleStatistics(inputs, job.quantities, normal, job.quantities.combine(values), fit)


def _fitted(
    inputs: Inputs, quantities: Quantities, normal: Array, values: Array, flat: Array, seed: int
) -> SurrogateStatistics:
    polynomial, _ = best_fit(inputs.marginals, inputs.standardise(normal), values)
    return SurrogateStatistics(Surrogate.of(polynomial.with_constant(flat), inputs, quantities), inputs, seed)
