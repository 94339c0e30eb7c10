"""How much each KPC varies, how many assemblies fail, and which parameters are to blame."""

from dataclasses import replace
from typing import Unpack

from pceq.analysis.job import Job, open_job
from pceq.analysis.kpc_result import Estimated, KPCResult
from pceq.analysis.methods.adaptive import Adaptive
from pceq.analysis.methods.base import Estimate, Method
from pceq.analysis.methods.monte_carlo import MonteCarlo
from pceq.analysis.methods.regression import fit_around_failures
from pceq.analysis.statistics import SurfaceStatistics
from pceq.arrays import Array
from pceq.errors import InputError, ModelError
from pceq.runs.runner import RunOptions
from pceq.study.study import Study


class Analysis(Estimated):
    """`converged` is true only for an exact method, or where checks showed `error` to be small enough.

    `error` is the estimated error in any σ or mean, as a fraction of that σ; None if nothing measured it.
    """

    keys = (
        *("kpcs", "joint_yield", "joint_yield_interval", "covariance", "method", "seed"),
        *("model_runs", "reused_runs", "failed_runs", "converged", "error", "warnings"),
    )

    def __init__(self, job: Job, method: str, estimate: Estimate) -> None:
        self._study, self.seed, self.method = job.study, job.seed, method
        self._statistics = statistics = estimate.statistics
        self.model_runs, self.reused_runs = job.counts
        self.failed_runs = list({str(run.point): run for run in job.failures}.values())
        self.converged, self.error = estimate.converged and not self.failed_runs, estimate.error
        self.kpcs = {
            kpc.name: KPCResult(kpc, c, self, estimate.worst_case) for c, kpc in enumerate(job.study.kpcs)
        }
        self.warnings = [*study_warnings(job.study), *estimate.warnings]
        still = [name for name, kpc in self.kpcs.items() if not kpc.std]
        if still and job.spent and not job.linear:
            self.warnings.append(
                f"{', '.join(still[:10])} did not vary in {job.spent:,} runs; a rare change would not show"
            )
        if self.failed_runs:
            self.warnings.append(f"{len(self.failed_runs)} run(s) failed, the first {self.failed_runs[0]}")
        #: None for sampling methods.
        self.expansion = statistics.surface.expansion if isinstance(statistics, SurfaceStatistics) else None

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

    A failed run raises ModelError. With `allow_failures`, Monte Carlo counts such runs as rejects, and other
    methods fit the remaining runs by regression; the result lists them, and is not converged.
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
    scatter = estimate.statistics.sampling_error
    if estimate.error is not None and scatter > estimate.error:
        estimate = replace(estimate, error=scatter)
    if scatter > getattr(method, "accuracy", 0.005):
        warning = (
            f"not converged: sampling the expansion gives a mean and σ only to ±{scatter:.1%} of σ, because "
            "a KPC's expression has a heavy tail or is rarely active; its quantiles and ppm are steadier"
        )
        estimate = replace(estimate, converged=False, warnings=(*estimate.warnings, warning))
    return Analysis(job, repr(method), estimate)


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
            if today and p.tol_range and p.tol is p.sigma is None and isinstance(p.distribution, str)
        ],
        "only the given values of {} can occur, so ppm beyond their range is not seen; for rare rejects "
        "fit a distribution": [p for p in parameters if not p.law.marginal.continuous],
    }
    warnings = [text.format(", ".join(p.name for p in found[:10])) for text, found in cases.items() if found]
    if study.correlations:
        warnings.append(
            "inputs are correlated: a contributor's share includes what moves with it, and may be negative"
        )
    return warnings
