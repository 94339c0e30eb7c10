"""One curve's statistics: along its axis, and for staying inside its corridor everywhere."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pceq.analysis.pointwise import outer_quantiles, pointwise_rates
from pceq.arrays import Array
from pceq.chaos.sampling import scores, stream
from pceq.deferred import ndtr, ndtri
from pceq.quality import indices
from pceq.quality.rejects import Limits, Rejects, counted, widened
from pceq.result import Result
from pceq.study.curve import Curve
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.surrogate.validation.evidence import LEAST_RATE, Evidence

if TYPE_CHECKING:
    from pceq.analysis.estimated import Estimated

_TAIL = 0.00135
#: Draws of the surrogate. The least gives the band's ends to about 0.05σ; a short curve can afford the most.
_LEAST_DRAWS = 2**14
_MOST_DRAWS = 2**17
_VALUES = 2**22
_CHUNK = 2048


class CurveResult(Result):
    """Arrays have one entry for each point of `axis`, and are NaN where a figure is undefined.

    The figures that begin with `corridor` are for the whole curve, and are None if it has no limit.
    """

    keys = (
        *("axis", "lsl", "usl", "mean", "std", "band", "cpk", "ppm", "ppm_interval"),
        *("sobol_first", "sobol_total", "effects", "worst_case"),
        *("corridor_yield", "corridor_ppm", "corridor_ppm_interval", "reject_share", "reject_drivers"),
        *("unit", "axis_name", "axis_unit"),
    )

    def __init__(self, name: str, curve: Curve, first: int, source: "Estimated") -> None:
        """`first` is the column of its first point. That of its excess, if it has one, comes just before."""
        self.name = name
        self.axis = curve.positions
        self.unit = curve.unit
        self.axis_name = curve.axis_name
        self.axis_unit = curve.axis_unit
        self.lsl, self.usl = (end if np.isfinite(end).any() else None for end in (curve.low, curve.high))
        #: What was stated of it, its corridor, and its points' places among the statistics.
        self.curve = curve
        self.limits = Limits(*curve.corridor[:2])
        self.columns = slice(first, first + len(self.axis))
        self._estimate = source.estimate
        self._statistics = source.estimate.statistics
        self._inputs = self._statistics.inputs
        self._excess = first - 1 if curve.limited and not source.blind[first - 1] else None
        self.mean: Array = self._statistics.mean[self.columns].copy()
        self.std: Array = self._statistics.std[self.columns].copy()
        searched = source.estimate.worst_case
        #: (2, points): the least and the greatest over the tolerance bands, from the worst-case method.
        self.worst_case = None if searched is None else searched[self.columns].T

    @property
    def cpk(self) -> Array:
        """NaN where there is no limit, or where the curve does not vary."""
        values = indices.cpk(self.mean, self.std, self.curve.low, self.curve.high)
        return np.where(self.limits.exist & (self.std > self.curve.round_off), values, np.nan)

    @property
    def weakest(self) -> int:
        """The point of least Cpk; with no limit, that of greatest σ."""
        if not self.curve.limited:
            return int(self.std.argmax())
        return int(indices.cpk(self.mean, self.std, self.limits.low, self.limits.high).argmin())

    def position(self, point: int) -> str:
        return f"{self.axis_name} {self.axis[point]:.6g} {self.axis_unit}".strip()

    @property
    def _normal(self) -> bool:
        statistics = self._statistics
        if not isinstance(statistics, SurrogateStatistics) or statistics.surrogate.parts:
            return False
        return statistics.inputs.normal and statistics.surrogate.expansion.polynomial.is_linear

    @property
    def _draws(self) -> int:
        return int(
            np.clip(2 ** int(np.log2(_VALUES / self._statistics.limits.low.size)), _LEAST_DRAWS, _MOST_DRAWS)
        )

    @cached_property
    def band(self) -> Array:
        """(2, points): the 0.135% and 99.865% points, which are ±3σ if the response is normal."""
        statistics = self._statistics
        if self._normal:
            return self.mean + np.outer([1, -1], ndtri(_TAIL) * self.std)
        if not isinstance(statistics, SurrogateStatistics):
            return outer_quantiles([statistics.sample[:, self.columns]], len(statistics.sample), _TAIL)
        sample = scores("sobol", self._draws, len(statistics.inputs), stream(statistics.seed, "band"))
        parts = np.split(sample, len(sample) // _CHUNK)
        return outer_quantiles((statistics.values(p)[:, self.columns] for p in parts), len(sample), _TAIL)

    @cached_property
    def _rates(self) -> tuple[Array, Array]:
        statistics = self._statistics
        limits = self.limits
        estimate = self._estimate
        if self._excess is None:
            return np.full(len(self.axis), np.nan), np.full((len(self.axis), 2), np.nan)
        margins = indices.ratio(np.array([self.mean - limits.low, limits.high - self.mean]), self.std)
        if self._normal:
            rates = ndtr(-margins).sum(axis=0)
            ends = np.column_stack([rates, rates])
        elif isinstance(statistics, SurrogateStatistics):
            shape = (self._draws, len(statistics.inputs))
            rng = stream(statistics.seed, "points")
            rates, ends = pointwise_rates(statistics, self.columns, limits, margins, shape, rng)
        else:
            found = counted(statistics.values[:, self.columns], limits)  # type: ignore[attr-defined]
            rates, ends = found.rates, found.intervals
        own = Rejects(rates, ends, 0.0, (0.0, 0.0), 0 * rates)
        evidence = estimate.evidence
        if evidence:
            # Runs lie where the corridor is left. A point that fails more rarely does so beyond them.
            index = -ndtri(np.clip(rates, LEAST_RATE, 0.5))
            beyond = np.maximum(index / max(index.min(), 1), 1) ** 2
            shift = np.maximum(evidence.shift[self.columns], evidence.shift[self._excess]) * beyond
            own = widened(own, shift, evidence.scatter[self.columns])
        elif estimate.method_error and isinstance(statistics, SurrogateStatistics):
            own = Evidence.of_error(estimate.method_error, own).widened(own)
        # No point can be outside more often than the whole curve is.
        most = estimate.rejects.intervals[self._excess, 1]
        rates, ends = np.minimum(rates, most), np.minimum(own.intervals, most)
        return np.where(limits.exist, rates, np.nan), np.where(limits.exist[:, None], ends, np.nan)

    @property
    def ppm(self) -> Array:
        """Parts per million outside the limits at each point alone; `corridor_ppm` is for the curve."""
        return 1e6 * self._rates[0]

    @property
    def ppm_interval(self) -> Array:
        """(2, points): their 95% intervals."""
        return 1e6 * self._rates[1].T

    @property
    def corridor_ppm(self) -> float | None:
        """Parts per million whose curve is outside the corridor anywhere."""
        return None if self._excess is None else 1e6 * float(self._statistics.rejects.rates[self._excess])

    @property
    def corridor_ppm_interval(self) -> tuple[float, float] | None:
        """Its 95% interval: that of sampling, of the surrogate's error and of the model's noise."""
        if self._excess is None:
            return None
        low, high = (1e6 * self._estimate.rejects.intervals[self._excess]).tolist()
        return low, high

    @property
    def corridor_yield(self) -> float | None:
        """The fraction of assemblies whose curve is inside the corridor everywhere."""
        return None if self.corridor_ppm is None else 1 - self.corridor_ppm / 1e6

    @property
    def reject_share(self) -> float | None:
        """Its part of all rejected assemblies."""
        return None if self._excess is None else float(self._statistics.rejects.shares[self._excess])

    @property
    def reject_drivers(self) -> dict[str, float]:
        """Each parameter's part in its rejects; empty if there are too few to tell."""
        drivers = self._statistics.rejects.drivers if self.corridor_ppm else None
        if drivers is None or not drivers[self._excess].any():
            return {}
        return {
            name: float(share) for name, share in self._inputs.by_contributor(drivers[self._excess]).items()
        }

    @property
    def sobol_first(self) -> dict[str, Array]:
        """Each parameter's own share of the variance, along the axis."""
        return self._inputs.by_contributor(self._statistics.contributors.first[self.columns])

    @property
    def sobol_total(self) -> dict[str, Array]:
        """The same with its interactions."""
        return self._inputs.by_contributor(self._statistics.contributors.total[self.columns])

    @property
    def effects(self) -> dict[str, Array]:
        """The mean change in the curve when one parameter alone rises by its σ."""
        return self._inputs.by_contributor(self._statistics.contributors.effects[self.columns])
