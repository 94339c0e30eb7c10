"""Whether more runs are worth making: how fast the error falls, and what the budget could still settle."""

from typing import TYPE_CHECKING

from pceq.chaos.adaptive import AdaptiveGrid
from pceq.study.inputs import Inputs
from pceq.surrogate.validation.checks import Kind
from pceq.surrogate.validation.evidence import Aspect, Evidence
from pceq.surrogate.validation.thresholds import Thresholds
from pceq.surrogate.validation.verification import Verification

if TYPE_CHECKING:
    from pceq.surrogate.fitting.fit import Fit

#: With fewer checks than this, no figure can be put on a grid's error.
_LEAST_CHECKS = 14
#: The runs that average the noise out of each aspect.
_AVERAGED_BY = {
    Aspect.MOMENTS: Kind.TYPICAL,
    Aspect.RATES: Kind.LIMIT,
    Aspect.OUTLIERS: Kind.NEAR,
    Aspect.STEPS: Kind.NEAR,
}
#: A noisy fit of d variables needs runs in proportion to d plus this many.
_NOISY_OVERHEAD = 5
#: Noise is averaged only while this share of the budget could settle the figure.
_NOISY_BUDGET_SHARE = 0.5


def least_runs(inputs: Inputs) -> int:
    """The first grid, and enough checks to put a figure on its error."""
    return len(AdaptiveGrid(inputs.marginals).axes()) + _LEAST_CHECKS if len(inputs) else 1


class Convergence:
    """The least error so far against the runs spent, from the time when `first_runs` had been made."""

    def __init__(self, thresholds: Thresholds, first_runs: int) -> None:
        self.first_runs = first_runs
        self._thresholds = thresholds
        self._runs: list[int] = []
        self._errors: list[float] = []

    @property
    def steps(self) -> int:
        return len(self._runs)

    @property
    def last_runs(self) -> int:
        return self._runs[-1]

    def add(self, runs: int, error: float) -> None:
        self._runs.append(runs)
        self._errors.append(min([error, *self._errors[-1:]]))

    @property
    def stalled(self) -> bool:
        """Whether the last doubling of the runs left most of the error."""
        added = [runs - self._runs[0] for runs in self._runs]
        if added[-1] < self._thresholds.least_nodes:
            return False
        at_half = [error for runs, error in zip(added, self._errors, strict=True) if runs <= added[-1] / 2]
        return self._errors[-1] > self._thresholds.stall_ratio * at_half[-1]


def worth_mending(fit: "Fit", verification: Verification) -> list[Aspect]:
    """The aspects that fail, less those that the budget could not settle at the usual rate."""
    evidence = verification.evidence
    failing = evidence.failing
    if verification.request.rates_only:
        failing = [aspect for aspect in failing if aspect in (Aspect.RATES, Aspect.OUTLIERS)]
    if fit.noise.any():
        return [aspect for aspect in failing if _averaging_could_settle(fit, evidence, aspect)]
    if Aspect.MOMENTS in failing and not _fitting_could_settle(fit, evidence):
        return [aspect for aspect in failing if aspect is not Aspect.MOMENTS]
    return failing


def _fitting_could_settle(fit: "Fit", evidence: Evidence) -> bool:
    """A rough model's error in the moments is taken to fall as 1 / runs."""
    if fit.added < fit.thresholds.hopeful_runs:
        return True
    return fit.added * evidence.ratio(Aspect.MOMENTS) < fit.added + fit.left


def _averaging_could_settle(fit: "Fit", evidence: Evidence, aspect: Aspect) -> bool:
    """A noisy model's error falls as the root of the runs that are made for it, once it has been fitted."""
    thresholds = fit.thresholds
    if aspect is Aspect.RATES:
        too_early_to_say = fit.job.spent < thresholds.noisy_rate_runs
    else:
        too_early_to_say = len(fit.checks) < thresholds.noisy_runs * (len(fit.job.inputs) + _NOISY_OVERHEAD)
    needed = fit.checks.count(_AVERAGED_BY[aspect]) * evidence.ratio(aspect) ** 2
    return too_early_to_say or needed < _NOISY_BUDGET_SHARE * fit.budget
