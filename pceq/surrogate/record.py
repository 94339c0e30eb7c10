"""What is kept of a fit with its result: enough to judge the surrogate elsewhere, with no model."""

from dataclasses import dataclass, replace

import numpy as np

from pceq.arrays import Array
from pceq.surrogate.checks import Checks
from pceq.surrogate.statistics import Statistics, SurrogateStatistics
from pceq.surrogate.thresholds import Thresholds
from pceq.surrogate.verify import Evidence, Site, Verification


@dataclass(frozen=True, eq=False)
class Record:
    """`evidence` is that at the inputs which the fit was made for. The others are as for `Verification`."""

    checks: Checks
    held_out: Array
    noise: Array
    thresholds: Thresholds
    evidence: Evidence

    def judged(self, statistics: Statistics) -> Evidence | None:
        """The evidence under other inputs; None if no run speaks for them."""
        assert isinstance(statistics, SurrogateStatistics)
        if not np.isfinite(self.checks.distances(statistics.inputs)).any():
            return None
        thresholds = replace(self.thresholds, front_allowance=1.0)
        site = Site(statistics.inputs, thorough=False)
        given = self.checks, self.held_out, len(self.checks), self.noise, 0 * self.noise, thresholds
        found, first = Verification(site, statistics, None, *given).evidence, self.evidence
        # The limits have not moved, so what was measured on them holds, in the response's own units.
        shift = first.shift * first.scale / np.where(found.scale > 0, found.scale, np.inf)
        shift = np.where(found.ratios["surprise"] > 1, found.shift, np.maximum(shift, found.rms))
        ratios = found.ratios | {"rates": found.ratios["rates"] * shift / np.maximum(found.shift, 1e-300)}
        return replace(
            found,
            shift=shift,
            errors=np.maximum(found.errors, first.ratios["steps"] * thresholds.accuracy),
            ratios=ratios,
        )
