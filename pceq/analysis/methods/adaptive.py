"""The default method: improve a surrogate until check runs agree, and say why if they never do."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pceq.analysis.methods.base import Method
from pceq.analysis.methods.linear import linearise
from pceq.analysis.methods.monte_carlo import LEAST_SAMPLE, sample_until
from pceq.errors import InputError
from pceq.study.numbers import number, unwrap_fields, whole
from pceq.study.study import Study
from pceq.surrogate.estimate import Estimate, Precision
from pceq.surrogate.evaluation.job import Job
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.surrogate.validation.evidence import Evidence, Request
from pceq.surrogate.validation.thresholds import Thresholds

# The fit is imported where it is used, because it is slow to load and a stack needs none.
if TYPE_CHECKING:
    from pceq.surrogate.fitting.fit import Fit

#: About the most that sampling a vectorised model in place of a surrogate takes, for one analysis.
DIRECT_RUNS = 2_000_000
#: The usual budget is enough for a kinked model of a few parameters, and for a smooth one of any number.
_USUAL_RUNS = 1000
_RUNS_PER_VARIABLE = 4
#: The coordinates of a sample that takes over from a surrogate, which take 240 MB.
_MOST_COORDINATES = 30_000_000


@dataclass(frozen=True, kw_only=True)
class Adaptive(Method):
    """Refines until check runs show every σ and mean to be within `accuracy` of σ, and every ppm to be known.

    Parameters
    ----------
    accuracy : float
        The error allowed, as a fraction of σ. A ppm must be known to 15%, or to 30 times this if that is
        more.
    max_runs : int, optional
        1,000 + 4 a parameter by default, for each condition. Unless it is stated, a vectorised model that
        no polynomial fits is sampled in place of a surrogate, which takes up to about two million runs.
    batch : int
        The fewest runs that are submitted at a time: raise it to the number of your workers.

    Examples
    --------
    >>> import pceq
    >>> study = pceq.Study(lambda a: a**2, [pceq.Parameter("a", 0, sigma=1)], [pceq.KPC("y")])
    >>> round(pceq.analyze(study, method=pceq.Adaptive(accuracy=0.001)).kpcs["y"].std, 4)
    1.4142
    """

    accuracy: float = Thresholds.accuracy
    max_runs: int | None = None
    batch: int = Thresholds.batch

    def __post_init__(self) -> None:
        unwrap_fields(self)
        number(self.accuracy, "method.accuracy", above=0)
        whole(self.batch, "method.batch", 1)
        if self.max_runs is not None:
            whole(self.max_runs, "method.max_runs", 1)

    @property
    def thresholds(self) -> Thresholds:
        return Thresholds(accuracy=self.accuracy, batch=self.batch)

    def samples_freely(self, study: Study) -> bool:
        vectorized = bool(study.adapter and study.adapter.vectorized)
        return vectorized and (self.max_runs is None or self.max_runs >= DIRECT_RUNS)

    def budget(self, study: Study) -> int:
        """The assemblies that a surrogate may take. Each is a run for every condition."""
        if self.max_runs is None or self.samples_freely(study):
            return _USUAL_RUNS + _RUNS_PER_VARIABLE * len(study.inputs)
        return self.max_runs // study.runs_per_assembly

    def planned_runs(self, study: Study) -> tuple[int, int]:
        count = len(study.inputs)
        if study.adapter and study.adapter.linear_in(set(study.inputs.varying)):
            return count + 1, count + 1
        from pceq.surrogate.fitting.budget import least_runs

        return least_runs(study.inputs), DIRECT_RUNS if self.samples_freely(study) else self.budget(study)

    def check_budget(self, budget: int, least: int, variables: int, each: int = 1) -> None:
        if budget < least:
            raise InputError(
                f"max_runs: {self.max_runs or budget} is too few for {variables} parameters; "
                f"allow {least * each} or more"
            )

    def estimate(self, job: Job) -> Estimate:
        if job.linear:
            statistics = SurrogateStatistics(linearise(job), job.inputs, job.seed)
            return Estimate(statistics, True, method_error=0.0, precision=Precision.of(self.thresholds))
        from pceq.surrogate.fitting.budget import least_runs
        from pceq.surrogate.fitting.fit import Fit
        from pceq.surrogate.fitting.simplify import simplify
        from pceq.surrogate.fitting.stages import settle
        from pceq.surrogate.fitting.start import start

        budget = self.budget(job.study)
        self.check_budget(budget, least_runs(job.inputs), len(job.inputs), job.study.runs_per_assembly)
        fit = Fit(job, self.thresholds, budget, cheap=self.samples_freely(job.study))
        start(fit)
        request = Request(job.inputs)
        [evidence] = settle(fit, [request])
        left = min(fit.left, _MOST_COORDINATES // len(job.inputs))
        if _sample_would_do_better(fit, evidence, left):
            return self._sampled(fit, evidence, left)
        evidence = simplify(fit, request, evidence)
        return fit.estimate(job.inputs, evidence, fit.thresholds.effort)

    def _sampled(self, fit: "Fit", evidence: Evidence, runs: int) -> Estimate:
        """Spend the rest of the budget on Monte Carlo."""
        job = fit.job
        statistics, error = sample_until(job, self.accuracy, runs, fit.surrogate, fit.runs()[1])
        accurate = error <= self.accuracy
        outcome = "" if accurate else f", which is not converged (±{error:.1%} of σ; raise max_runs)"
        notes = [
            f"no surrogate fits {job.quantities.names[int(evidence.errors.argmax())]}, so the figures come "
            f"from {len(statistics.values):,} runs of the model{outcome}. Rare rejects are not resolved: see "
            "the ppm interval"
        ]
        if fit.noise.any():
            notes.append("the model's output is noisy or rounded, and σ includes that scatter")
        return Estimate(
            statistics, accurate and not job.failures, tuple(notes), error, Precision(self.accuracy)
        )


def _sample_would_do_better(fit: "Fit", evidence: Evidence, runs: int) -> bool:
    """Whether so many random runs, whose 95% error is 2σ / √runs, would beat the surrogate."""
    # A regression averages noise out, which a sample cannot. A grid only magnifies it.
    averages_noise = fit.noise.any() and fit.grid is None
    if fit.surrogate.runs_model or averages_noise or runs < LEAST_SAMPLE:
        return False
    return bool(evidence.error >= 2 / np.sqrt(runs))
