"""One KPC's statistics."""

from functools import cached_property
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.quality import indices
from pceq.result import Result
from pceq.study.requirements import KPC
from pceq.surrogate.statistics import SurrogateStatistics

if TYPE_CHECKING:
    from pceq.analysis.estimated import Estimated

#: A surrogate whose error is below this fraction of σ is the model itself, to round-off.
_EXACT = 1e-7
_PROBABILITIES = (0.00135, 0.025, 0.5, 0.975, 0.99865)


class KPCResult(Result):
    """One KPC's figures. Costly attributes are computed on first use.

    An index that needs a missing limit is None. A KPC that does not vary has infinite indices; but if a
    method that makes no check saw no variation, it cannot tell, and they are None.
    """

    keys = (
        *("lsl", "usl", "target", "mean", "std", "skewness", "kurtosis", "quantiles"),
        *("cp", "cpk", "cpm", "cnpk", "loss", "ppm", "ppm_interval", "reject_share", "reject_drivers"),
        *("sobol_first", "sobol_total", "effects", "nominal", "worst_case", "rss"),
    )

    def __init__(self, kpc: KPC, column: int, source: "Estimated") -> None:
        self.name = kpc.name
        self.lsl = kpc.lsl
        self.usl = kpc.usl
        self.target = kpc.target
        #: What was stated of it, and its place among the statistics.
        self.kpc = kpc
        self.column = column
        self._source = source
        self._statistics = source.estimate.statistics
        self._mean = self._statistics.mean[column]
        self._std = self._statistics.std[column]
        self.mean = float(self._mean)
        self.std = float(self._std)
        self._limits = np.array(kpc.limits)
        #: How many limits its indices and its rejects can be told for.
        self._sides = 0 if source.blind[column] else int(np.isfinite(self._limits).sum())

    @property
    def cp(self) -> float | None:
        return float(indices.cp(self._std, *self._limits)) if self._sides == 2 else None

    @property
    def cpk(self) -> float | None:
        return float(indices.cpk(self._mean, self._std, *self._limits)) if self._sides else None

    @property
    def cpm(self) -> float | None:
        if self._sides < 2:
            return None
        return float(
            indices.cpm(self._mean, self._std, self._limits[0], self._limits[1], np.array(self.target))
        )

    @property
    def cnpk(self) -> float | None:
        """Cpk from percentiles, for a response that is not normal."""
        points = np.array([self.quantiles[p] for p in _PROBABILITIES[::2]])
        return float(indices.cnpk(points, *self._limits)) if self._sides else None

    @property
    def loss(self) -> float | None:
        """The Taguchi loss; with no `loss_coefficient`, the mean squared distance from the target."""
        if self.target is None:
            return None
        coefficient = 1.0 if self.kpc.loss_coefficient is None else self.kpc.loss_coefficient
        return coefficient * (self.std**2 + (self.mean - self.target) ** 2)

    @property
    def skewness(self) -> float | None:
        return self._statistics.standard_moment(self.column, 3)

    @property
    def kurtosis(self) -> float | None:
        """3 for a normal response."""
        return self._statistics.standard_moment(self.column, 4)

    @overload
    def quantile(self, probability: float) -> float: ...

    @overload
    def quantile(self, probability: ArrayLike) -> Array: ...

    def quantile(self, probability: ArrayLike) -> float | Array:
        """The value that this fraction of assemblies stays below. A list of fractions gives an array."""
        try:
            fractions = np.asarray(probability, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"probability: {probability!r} is no number; write a fraction") from None
        statistics = self._statistics
        for fraction in fractions.ravel().tolist():
            if not 0 < fraction < 1:
                raise InputError(f"probability: {fraction:g} is not between 0 and 1; write a fraction")
            if not statistics.gaussian and min(fraction, 1 - fraction) * len(statistics.sample) < 1:
                raise InputError(
                    f"probability: {fraction} is too far out to resolve; set a limit and read its ppm"
                )
        values = statistics.quantiles(self.column, fractions)
        return values if fractions.ndim else float(values)

    @cached_property
    def quantiles(self) -> dict[float, float]:
        values = self._statistics.quantiles(self.column, np.array(_PROBABILITIES))
        return dict(zip(_PROBABILITIES, values.tolist(), strict=True))

    @property
    def samples(self) -> Array:
        """Values that stand for its distribution, for a histogram."""
        return self._statistics.sample[:, self.column]

    @property
    def ppm(self) -> float | None:
        """Parts per million outside the limits, from the response's real distribution."""
        return 1e6 * float(self._statistics.rejects.rates[self.column]) if self._sides else None

    @property
    def ppm_interval(self) -> tuple[float, float] | None:
        """Its 95% interval: that of sampling, of the surrogate's error and of the model's noise."""
        if not self._sides:
            return None
        low, high = (1e6 * self._source.estimate.rejects.intervals[self.column]).tolist()
        return low, high

    @property
    def reject_share(self) -> float | None:
        """Its part of all rejected assemblies."""
        return float(self._statistics.rejects.shares[self.column]) if self._sides else None

    @property
    def reject_drivers(self) -> dict[str, float]:
        """Each parameter's part in its rejects; empty if there are too few to tell."""
        if not self.ppm:
            return {}
        drivers = self._statistics.rejects.drivers
        if drivers is None:
            return self.sobol_total
        return self._by_parameter(drivers) if drivers[self.column].any() else {}

    @property
    def sobol_first(self) -> dict[str, float]:
        """Each parameter's own share of the variance. With correlation: its covariance with the KPC."""
        return self._by_parameter(self._statistics.contributors.first)

    @property
    def sobol_total(self) -> dict[str, float]:
        """The same with its interactions."""
        return self._by_parameter(self._statistics.contributors.total)

    @property
    def effects(self) -> dict[str, float]:
        """The mean change in the KPC when one parameter alone rises by its σ."""
        return self._by_parameter(self._statistics.contributors.effects)

    def _by_parameter(self, table: Array) -> dict[str, float]:
        shares = self._statistics.inputs.by_contributor(table[self.column])
        return {name: float(share) for name, share in shares.items()}

    @property
    def sensitivities(self) -> dict[str, float] | None:
        """Its slopes by variable, if it is linear to round-off. A close plane has another worst case."""
        slopes = self._slopes
        if slopes is None:
            return None
        return dict(zip(self._statistics.inputs.varying, slopes.tolist(), strict=True))

    @property
    def _slopes(self) -> Array | None:
        statistics = self._statistics
        if not (isinstance(statistics, SurrogateStatistics) and statistics.surrogate.is_linear):
            return None
        exact = self._source.converged and (self._source.error or 0) < _EXACT
        return statistics.surrogate.matrix[self.column] if exact else None

    def _at(self, point: Array | None) -> float | None:
        if self._slopes is None or point is None:
            return None
        return float(self.mean + self._slopes @ (point - self._statistics.inputs.mean))

    def _band(self, norm: int) -> tuple[float, float] | None:
        inputs = self._statistics.inputs
        middle = self._at(inputs.centre)
        if self._slopes is None or middle is None:
            return None
        reach = float((np.abs(self._slopes * inputs.half_width) ** norm).sum() ** (1 / norm))
        return middle - reach, middle + reach

    @property
    def nominal(self) -> float | None:
        """Of a linear response: its value with every parameter at its nominal."""
        return self._at(self._statistics.inputs.nominal)

    @property
    def rss(self) -> tuple[float, float] | None:
        """Of a linear response: the middle of the bands, ± the root sum of their squares."""
        return self._band(2)

    @cached_property
    def worst_case(self) -> tuple[float, float] | None:
        """Its extremes over the tolerance bands: for a linear response, or from the worst-case method."""
        searched = self._source.estimate.worst_case
        if searched is not None:
            return float(searched[self.column, 0]), float(searched[self.column, 1])
        if self._slopes is None or not hasattr(self._source.study.adapter, "extremes"):
            return self._band(1)
        from pceq.analysis.methods.worst_case import shaped_worst_case

        [[low, high]] = shaped_worst_case(self._source.study, [self.kpc])[0].tolist()
        return low, high
