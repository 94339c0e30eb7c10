"""Statistics with all that is known of their error, and the one verdict on them.

An analysis, a design and `what_if` each hold an `Estimate`. It is converged if two things hold:

1. The method's own check passed. For the default method, that is `Evidence.passed`.
2. The figures are as precise as `Precision` asks: the means and σ, the reject rates, and the shares.

A goal is judged apart from that, on the intervals. So a design that is not converged still meets its goal if
every check was run, and even its wider interval clears the goal.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pceq.arrays import Array
from pceq.quality.rejects import Rejects
from pceq.surrogate.contributors import SHARE_TOLERANCE
from pceq.surrogate.statistics import Statistics, SurrogateStatistics
from pceq.surrogate.validation.evidence import Evidence
from pceq.surrogate.validation.record import Record
from pceq.surrogate.validation.thresholds import Thresholds


@dataclass(frozen=True)
class Precision:
    """How well the figures must be known to be called converged."""

    #: The error allowed in each mean and σ, as a fraction of that σ.
    accuracy: float = Thresholds.accuracy
    #: How far a reject rate's interval may reach from it, relative to it. With None only the moments are
    #: judged, as for those designs of a front that go on no drawing.
    rate_tolerance: float | None = Thresholds.least_rate_tolerance

    @classmethod
    def of(cls, thresholds: Thresholds, *, full: bool = True) -> "Precision":
        """What full validation asks for; or else what pooled validation does."""
        return cls(thresholds.accuracy_of(full=full), thresholds.rate_tolerance if full else None)


@dataclass(frozen=True, eq=False)
class Estimate:
    statistics: Statistics
    #: Whether the method is exact for the model, or passed its own check.
    passed: bool
    #: What the method has to tell the user, such as why it did not pass.
    notes: tuple[str, ...] = ()
    #: The method's error in any mean or σ, as a fraction of that σ; None if nothing measured it.
    method_error: float | None = None
    precision: Precision = Precision()  # It is frozen.
    #: What check runs showed, where there were any; and those runs, to judge other inputs by.
    evidence: Evidence | None = None
    record: Record | None = None
    #: (columns, 2), where the method searched for it.
    worst_case: Array | None = None
    #: Whether the inputs were taken as normal though they are not, so that nothing is known of the rejects.
    ignores_shapes: bool = False

    @property
    def converged(self) -> bool:
        return self.passed and not self._doubts

    @property
    def warnings(self) -> list[str]:
        return [*self.notes, *(f"not converged: {doubt}" for doubt in self._doubts)]

    @property
    def error(self) -> float | None:
        """The method's error, or that of sampling its surrogate if that is greater."""
        if self.method_error is None:
            return None
        return max(self.method_error, self.statistics.sampling_error)

    @property
    def checked(self) -> bool:
        """Whether the error was measured, with every check that is due. If not, it supports no goal."""
        return self.method_error is not None and (self.evidence is None or self.evidence.complete)

    @cached_property
    def rejects(self) -> Rejects:
        """The reject rates, with intervals that include the surrogate's error."""
        rejects = self.statistics.rejects
        if self.ignores_shapes:
            anything = np.outer(self.statistics.limits.exist, [0.0, 1.0])
            return replace(rejects, intervals=anything, total_interval=(0.0, float(anything.max())))
        if self.evidence:
            return self.evidence.widened(rejects)
        if self.method_error and isinstance(self.statistics, SurrogateStatistics):
            return Evidence.of_error(self.method_error, rejects).widened(rejects)
        return rejects

    @cached_property
    def moment_errors(self) -> Array:
        """(columns,): how far each mean and σ may be out, in its own units."""
        statistics = self.statistics
        if self.evidence is None:
            return max(self.method_error or 0.0, statistics.sampling_error) * statistics.std
        of_surrogate = self.evidence.errors * self.evidence.scale
        return np.hypot(of_surrogate, statistics.sampling_error * statistics.std)

    @cached_property
    def _doubts(self) -> list[str]:
        """In words, each kind of figure that is less precise than is asked."""
        statistics = self.statistics
        doubts = self._moment_doubts()
        # A method that did not pass has said why. Normal responses have exact rates and shares.
        if not self.passed or statistics.gaussian or self.precision.rate_tolerance is None:
            return doubts
        doubts += self._rate_doubts(self.precision.rate_tolerance)
        # A sample's shares take a regression, which is not worth making for a verdict that is settled.
        if isinstance(statistics, SurrogateStatistics) or not doubts:
            doubts += self._share_doubts()
        return doubts

    def _moment_doubts(self) -> list[str]:
        scatter = self.statistics.sampling_error
        if scatter <= self.precision.accuracy:
            return []
        return [
            f"sampling the surrogate gives a mean and σ only to ±{scatter:.1%} of σ, because a KPC has a "
            "heavy tail or is rarely active; its quantiles and ppm are steadier"
        ]

    def _rate_doubts(self, tolerance: float) -> list[str]:
        """The first reject rate whose interval is too wide: a KPC's, or else the assembly's."""
        rejects = self.rejects
        limited = np.flatnonzero(self.statistics.limits.exist).tolist()
        if not limited:
            return []
        rates = [(self.statistics.names[c], rejects.rates[c], rejects.intervals[c]) for c in limited]
        rates.append(("the assembly", rejects.total, np.array(rejects.total_interval)))
        mend = (
            "read the interval" if isinstance(self.statistics, SurrogateStatistics) else "take more samples"
        )
        for name, rate, interval in rates:
            if np.abs(interval - rate).max() > tolerance * rate + Thresholds.rate_floor:
                low, high = 1e6 * interval
                return [f"the rejects of {name} are known only to be {low:,.0f} to {high:,.0f} ppm; {mend}"]
        return []

    def _share_doubts(self) -> list[str]:
        error = self.statistics.contributors.error
        if error <= SHARE_TOLERANCE:
            return []
        return [f"the contributors' shares may be out by {min(error, 1):.0%}"]
