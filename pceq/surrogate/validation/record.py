"""What is kept of a fit with its result: enough to judge the surrogate elsewhere, with no model."""

from dataclasses import dataclass, replace

import numpy as np

from pceq.arrays import TINY
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.surrogate.validation.evidence import Aspect, Evidence, Request
from pceq.surrogate.validation.residuals import HeldOut
from pceq.surrogate.validation.verification import Verification


@dataclass(frozen=True, eq=False)
class Record:
    """`evidence` is that at the inputs which the fit was made for."""

    held_out: HeldOut
    evidence: Evidence

    def evidence_at(self, statistics: SurrogateStatistics) -> Evidence | None:
        """The evidence under other inputs; None if no run is valid for them."""
        checks = self.held_out.checks
        if not np.isfinite(checks.distances(statistics.inputs)).any():
            return None
        accuracy = checks.thresholds.accuracy
        request = Request(statistics.inputs, full=False)
        found = Verification(request, statistics, None, self.held_out, accuracy).evidence
        # The limits have not moved, so what was measured on them holds, in the response's own units.
        measured = self.evidence.shift * self.evidence.scale / np.where(found.scale > 0, found.scale, np.inf)
        shift = np.where(found.ratios[Aspect.OUTLIERS] > 1, found.shift, np.maximum(measured, found.rms))
        rate_ratios = found.ratios[Aspect.RATES] * shift / np.maximum(found.shift, TINY)
        return replace(
            found,
            shift=shift,
            errors=np.maximum(found.errors, self.evidence.ratios[Aspect.STEPS] * accuracy),
            ratios=found.ratios | {Aspect.RATES: rate_ratios},
        )
