"""The default method: improve a surrogate until check runs agree, and say why if they never do."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pceq.analysis.methods.base import Estimate, Method
from pceq.analysis.methods.linear import linearise
from pceq.analysis.methods.monte_carlo import LEAST_SAMPLE, sample_until
from pceq.errors import InputError
from pceq.runs.outcome import show
from pceq.study.numbers import number, whole
from pceq.study.study import Study
from pceq.surrogate.job import Job
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.surrogate.thresholds import Thresholds
from pceq.surrogate.verify import Evidence, Site

if TYPE_CHECKING:
    from pceq.surrogate.fit import Fit

#: About the most that sampling a vectorised model in place of a surrogate takes, for one analysis.
DIRECT_RUNS = 2_000_000


@dataclass(frozen=True, kw_only=True)
class Adaptive(Method):
    """Refines until check runs show every σ and mean to be within `accuracy` of σ, and every ppm within 15%.

    Parameters
    ----------
    accuracy : float
        The error allowed, as a fraction of σ.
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
        number(self.accuracy, "method.accuracy", above=0)
        whole(self.batch, "method.batch", 1)
        if self.max_runs is not None:
            whole(self.max_runs, "method.max_runs", 1)

    @property
    def thresholds(self) -> Thresholds:
        return Thresholds(accuracy=self.accuracy, batch=self.batch)

    def samples_freely(self, study: Study) -> bool:
        return (
            bool(study.adapter and study.adapter.vectorized) and (self.max_runs or DIRECT_RUNS) >= DIRECT_RUNS
        )

    def budget(self, study: Study) -> int:
        """The assemblies that a surrogate may take. Each is a run for every condition."""
        usual = 1000 + 4 * len(study.inputs)
        return (
            usual
            if self.samples_freely(study) or not self.max_runs
            else self.max_runs // study.runs_per_assembly
        )

    def planned_runs(self, study: Study) -> tuple[int, int]:
        count = len(study.inputs)
        if study.adapter and study.adapter.linear_in(set(study.inputs.varying)):
            return count + 1, count + 1
        from pceq.surrogate.fit import least_runs

        return least_runs(study.inputs), DIRECT_RUNS if self.samples_freely(study) else self.budget(study)

    def check_budget(self, budget: int, least: int, variables: int, each: int = 1) -> None:
        if budget < least:
            raise InputError(
                f"max_runs: {self.max_runs or budget} is too few for {variables} parameters; "
                f"allow {least * each} or more"
            )

    def estimate(self, job: Job) -> Estimate:
        if job.linear:
            return Estimate.of(job, linearise(job), True, error=0.0)
        from pceq.surrogate.fit import Fit, least_runs  # slow to load, and a stack needs no fit

        budget = self.budget(job.study)
        self.check_budget(budget, least_runs(job.inputs), len(job.inputs), job.study.runs_per_assembly)
        fit = Fit(job, self.thresholds, budget, cheap=self.samples_freely(job.study)).from_grid()
        [evidence] = fit.settle([Site(job.inputs)])
        left = min(fit.left, 30_000_000 // len(job.inputs))
        # A regression averages noise out, which a sample cannot; a grid only magnifies it.
        smoothed = fit.noise.any() and fit.grid is None
        if fit.direct or smoothed or left < LEAST_SAMPLE or evidence.error < 2 / np.sqrt(left):
            statistics = SurrogateStatistics(
                fit.surrogate, job.inputs, job.seed, effort=fit.thresholds.effort
            )
            warnings, record = tuple(explain(fit, evidence)), fit.record(evidence)
            return Estimate(statistics, evidence.passed, warnings, evidence.error, None, evidence, record)
        sampled, error = sample_until(job, self.accuracy, left)
        outcome = (
            "" if error <= self.accuracy else f", which is not converged (±{error:.1%} of σ; raise max_runs)"
        )
        warning = (
            f"no surrogate fits {job.quantities.names[int(evidence.errors.argmax())]}, so the figures come "
            f"from {len(sampled.values):,} runs of the model{outcome}. Rare rejects are not resolved: see "
            "the ppm interval"
        )
        noisy = ("the model's output is noisy or rounded, and σ includes that scatter",) * bool(
            fit.noise.any()
        )
        return Estimate(sampled, error <= self.accuracy and not job.failures, (warning, *noisy), error)


def explain(fit: "Fit", evidence: Evidence) -> list[str]:
    """The warnings that a fit calls for: what its checks saw, and what would help."""
    names, warnings = fit.job.quantities.names, list[str]()
    if failed := fit.checks.far_failures:
        warnings.append(
            f"the model failed in {len(failed)} check(s) with every parameter near an end of its band, and "
            "ran nearer the centre; the figures do not count such assemblies. The first failed with: "
            f"{failed[0].reason}; it was at {show(failed[0].point)}"
        )
    noise = ""
    if fit.noise.any():
        share = evidence.scatter.max()
        noise = (
            f"the model's output is noisy or rounded, by about {share:.1%} of σ; σ leaves that scatter out"
        )
    if evidence.passed:
        return [*warnings, noise] if noise else warnings
    aspect = max(evidence.ratios, key=evidence.ratio)
    column = int(evidence.ratios[aspect].argmax())
    seen = (
        {
            "moments": f"the error in {names[column]} may be {evidence.errors[column]:.1%} of σ",
            "surprise": (
                f"{names[column]} was far from the surrogate at some check runs, and more runs did not "
                "explain it"
            ),
            "steps": f"{names[column]} has a step, whose place is not yet known well enough",
            "rates": (
                f"runs on the limits of {names[column]} place them only to ±{evidence.shift[column]:.2f} σ"
            ),
        }[aspect]
        if evidence.failing
        else "the checks are not complete"
    )
    if noise:
        mend = f", because {noise}. Print more digits, tighten the solver's tolerances, or loosen `accuracy`"
    elif any(len(getattr(part, "branches", ())) for part in fit.surrogate.parts):
        mend = (
            ". It changes branch there, as at a contact or a min: raise max_runs, or let the model return "
            'the smooth parts and join them in the KPC, as in expression = "min(left, right)"'
        )
    else:
        mend = "; raise max_runs, or loosen `accuracy`"
    return [*warnings, f"not converged: {seen}{mend}"]
