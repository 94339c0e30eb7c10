"""How much each KPC varies, how many assemblies fail, and which parameters are to blame."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Unpack

from pceq.analysis.kpc_result import Estimated
from pceq.analysis.measures import (
    Figures,
    Measure,
    measures_of,
    not_confirmed,
    scattered,
    supported,
    unresolved,
)
from pceq.analysis.methods.adaptive import Adaptive
from pceq.analysis.methods.base import Estimate, Method
from pceq.analysis.methods.monte_carlo import MonteCarlo
from pceq.analysis.methods.regression import fit_around_failures
from pceq.analysis.what_if import reused
from pceq.arrays import Array
from pceq.chaos.expansion import Expansion
from pceq.errors import InputError, ModelError
from pceq.messages import WARNING, listed
from pceq.runs.runner import RunOptions
from pceq.study.requirements import Goal
from pceq.study.study import Study
from pceq.surrogate.job import Job, open_job
from pceq.surrogate.statistics import SHARE_TOLERANCE, SurrogateStatistics
from pceq.surrogate.thresholds import Thresholds


class Analysis(Estimated):
    """The statistics of a study's KPCs.

    `converged` is true only for an exact method, or where checks showed every figure to be good: each mean
    and σ to the method's accuracy, each reject rate to 15% or 1 ppm, and each share of the variance to 0.05.
    `error` is the estimated error in any σ or mean, as a fraction of that σ; None if nothing measured it.

    Examples
    --------
    >>> import pceq
    >>> parts = [pceq.Parameter("bore", 20.1, tol=0.04), pceq.Parameter("pin", 20, tol=0.03)]
    >>> study = pceq.Study(lambda bore, pin: bore - pin, parts, [pceq.KPC("play", lsl=0.05, usl=0.15)])
    >>> analysis = pceq.analyze(study)
    >>> print(f"{analysis.joint_yield:.4f}", analysis.converged)
    0.9973 True
    >>> round(analysis.kpcs["play"].sobol_total["bore"], 2)
    0.64
    """

    keys = (
        *("kpcs", "curves", "joint_yield", "joint_yield_interval", "covariance", "method", "seed"),
        *("model_runs", "reused_runs", "rechecked_runs", "failed_runs"),
        *("converged", "error", "meets_goal", "reason", "warnings"),
    )

    def __init__(self, job: Job, method: str, estimate: Estimate) -> None:
        #: What `what_if` starts from: the method, and its own estimate with the study that it was made for.
        self._origin: tuple[Method, Estimate, Study] | None = None
        self._study, self.seed, self.method = job.study, job.seed, method
        self._figures = Figures(estimate.statistics, estimate.evidence, estimate.error)
        self.model_runs, self.reused_runs = job.counts
        self.rechecked_runs, self._notices = job.rechecked, job.notices
        self._linear = bool(job.study.adapter and job.linear)
        self.failed_runs = list({str(run.point): run for run in job.failures}.values())
        self.converged, self.error = estimate.converged and not self.failed_runs, estimate.error
        self._watch(job.study, estimate.worst_case)
        self.warnings = [*study_warnings(job.study), *estimate.warnings, *self._notices]
        still = [name for name, kpc in self.kpcs.items() if not kpc.std]
        still += [name for name, curve in self.curves.items() if not curve.std.any()]
        self.converged &= not self._blind.any()
        if still and job.spent and not job.linear:
            self.warnings.append(
                f"{listed(still)} did not vary in {sum(job.counts):,} runs, "
                + "so no capability can be told; "
                + (
                    "use the adaptive method, which looks further"
                    if self._blind.any()
                    else "a rare change would not show"
                )
            )
        if self.failed_runs:
            self.warnings.append(f"{len(self.failed_runs)} run(s) failed, the first {self.failed_runs[0]}")

    @cached_property
    def _measures(self) -> list[Measure]:
        goal = self.study.goal or Goal()
        if not self._statistics.limits.exist.any():
            goal = Goal(max_std=goal.max_std)
        return measures_of(self.study.watched, goal) if goal.asks_quality else []

    @property
    def meets_goal(self) -> bool | None:
        """True only if the study's goal is met at the wrong end of every interval too. None with no goal."""
        return supported(self._measures, self._figures) and not self.failed_runs if self._measures else None

    @property
    def reason(self) -> str | None:
        """Where the goal is neither met nor missed for sure: the interval, and the runs to settle it."""
        runs = self.model_runs + self.reused_runs
        return not_confirmed(self._measures, self._figures, [kpc.name for kpc in self._watched], runs)

    def what_if(
        self,
        tolerances: Mapping[str, float | str],
        nominals: Mapping[str, float] | None = None,
        *,
        run: bool = False,
        **options: Unpack[RunOptions],
    ) -> "Analysis":
        """The analysis at other tolerances and nominals, with no new run where the surrogate was checked.

        Beyond that it extrapolates, says so, and is not converged. A vectorised model that has no surrogate
        of the change is simply analysed again.

        Parameters
        ----------
        tolerances : dict
            New half-widths, or text such as "5%" or "H7", by parameter name.
        nominals : dict, optional
            New nominals, by parameter name.
        run : bool
            Run the model, where the result would not be converged without.

        Examples
        --------
        >>> import pceq
        >>> parts = [pceq.Parameter("bore", 20, tol=0.3), pceq.Parameter("pin", 19, tol=0.3)]
        >>> analysis = pceq.analyze(pceq.Study(lambda bore, pin: bore - pin, parts, [pceq.KPC("gap")]))
        >>> other = analysis.what_if({"pin": 0.4})
        >>> round(other.kpcs["gap"].std, 4), other.model_runs, other.converged
        (0.1667, 0, True)
        """
        study = self.study.with_tolerances(tolerances, nominals)
        method, first, before = self._origin or (Adaptive(), None, self.study)
        with open_job(study, self.seed, options) as job:
            estimate = first and reused(first, before, study, self.seed, self._linear, _accuracy(method))
            if estimate:
                job.failures = list(self.failed_runs)
                result = Analysis(job, self.method, _judged(job, method, estimate))
                result._origin, job.failures = self._origin, []
                if result.converged or not run:
                    return result
            if not (run or (study.adapter and study.adapter.vectorized)):
                raise InputError(
                    "what_if: this analysis has no surrogate of that change; pass run=True to run the model"
                )
            return run_method(job, method)

    @cached_property
    def expansion(self) -> Expansion | None:
        """The polynomial behind these figures; None where they come from sampling, or from Kriging."""
        statistics = self._statistics
        if isinstance(statistics, SurrogateStatistics) and not statistics.surrogate.parts:
            return statistics.surrogate.expansion
        return None

    @property
    def study(self) -> Study:
        return self._study

    @property
    def covariance(self) -> Array:
        """(m, m), in the order of the KPCs."""
        return self._statistics.covariance[: len(self.kpcs), : len(self.kpcs)]


def analyze(
    study: Study,
    *,
    method: Method | None = None,
    seed: int = 0,
    allow_failures: bool = False,
    **options: Unpack[RunOptions],
) -> Analysis:
    """The statistics of every KPC, by default from an adaptive expansion that checks itself.

    Parameters
    ----------
    study
        What to analyse.
    method
        Such as `pceq.MonteCarlo(1000)`; by default `pceq.Adaptive()`.
    seed
        The same seed gives the same result, however the model is run.
    allow_failures
        Without it, a failed run raises ModelError. With it, Monte Carlo counts such runs as rejects, and
        other methods fit the remaining runs by regression; the result lists them, and is not converged.
    **options
        How to run the model: `jobs`, `scheduler`, `store`, `recheck` and `progress`.

    Examples
    --------
    >>> import pceq
    >>> parts = [pceq.Parameter("bore", 20.1, tol=0.04), pceq.Parameter("pin", 20, tol=0.03)]
    >>> study = pceq.Study(lambda bore, pin: bore - pin, parts, [pceq.KPC("play", lsl=0.05, usl=0.15)])
    >>> play = pceq.analyze(study).kpcs["play"]
    >>> round(play.cpk, 2), round(play.ppm)
    (1.0, 2700)
    """
    with open_job(study, seed, options) as job:
        job.allow_failures = allow_failures
        return run_method(job, method)


def run_method(job: Job, method: Method | None) -> Analysis:
    method = Adaptive() if method is None else method
    if not isinstance(method, Method):
        raise InputError(
            f"method: {method!r} is not one; pass an object, such as pceq.MonteCarlo(samples=1000)"
        )
    try:
        estimate = (method if len(job.inputs) else Adaptive()).estimate(job)
    except ModelError:
        if not (job.allow_failures and job.failures) or isinstance(method, MonteCarlo):
            raise
        estimate = fit_around_failures(job)
    analysis = Analysis(job, repr(method), _judged(job, method, estimate))
    analysis._origin = method, estimate, job.study
    return analysis


def _accuracy(method: Method) -> float:
    return getattr(method, "accuracy", Thresholds.accuracy)


def _judged(job: Job, method: Method, estimate: Estimate) -> Estimate:
    """A method answers for its means and σ. Converged says as much of the rejects and the contributors."""
    statistics, accuracy = estimate.statistics, _accuracy(method)
    if estimate.error is not None:
        estimate = replace(estimate, error=max(estimate.error, statistics.sampling_error))
    doubts = [doubt] if (doubt := scattered(statistics, accuracy)) else []
    sampled = not isinstance(statistics, SurrogateStatistics)
    # A model that stands in for itself is sampled now, while its runs are counted.
    if not statistics.gaussian and (estimate.converged or not sampled):
        thresholds = Thresholds(accuracy=Thresholds.accuracy if sampled else accuracy)
        figures = Figures(statistics, estimate.evidence, estimate.error)
        rates = unresolved(figures, thresholds, job.study.watched)
        if rates and estimate.converged:
            doubts.append(f"{rates}; {'take more samples' if sampled else 'read the interval'}")
        error = 0.0 if sampled and doubts else statistics.contributors.error
        if error > SHARE_TOLERANCE and estimate.converged:
            doubts.append(f"the contributors' shares may be out by {min(error, 1):.0%}")
    warnings = (*estimate.warnings, *(f"not converged: {doubt}" for doubt in doubts))
    return replace(estimate, converged=estimate.converged and not doubts, warnings=warnings)


def study_warnings(study: Study, *, today: bool = True) -> list[str]:
    """What is allowed in a study, but likely to mislead. `today`: its stated tolerances are in use."""
    parameters, read = study.parameters, {name for response in study.responses for name in response.reads}
    taken = (
        None if study.adapter is None or study.adapter.inputs is None else read.union(study.adapter.inputs)
    )
    cases = {
        "not read by the model, so without effect: {}; check the spelling": [
            p for p in parameters if taken is not None and p.name not in taken
        ],
        "no tol is stated for {}, so the widest of tol_range is used": [
            p
            for p in parameters
            if today
            and p.tol_range
            and p.tol is p.sigma is p.zone is None
            and isinstance(p.distribution, str)
        ],
        "only the given values of {} can occur, so ppm beyond their range is not seen; for rare rejects "
        "fit a distribution": [p for p in parameters if not p.law.marginal.continuous],
    }
    warnings = [text.format(listed(p.name for p in found)) for text, found in cases.items() if found]
    warnings += [note.removeprefix(WARNING) for note in study.notes if note.startswith(WARNING)]
    if study.correlations:
        warnings.append(
            "inputs are correlated: a contributor's share includes what moves with it, and may be negative"
        )
    return warnings
