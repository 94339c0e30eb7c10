"""One KPC's statistics."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pceq.analysis.curve_result import CurveResult
from pceq.analysis.measures import Figures
from pceq.arrays import Array
from pceq.errors import InputError
from pceq.quality import indices
from pceq.result import Result
from pceq.study.curve import CurveColumn, Point
from pceq.study.requirements import KPC
from pceq.study.study import Study
from pceq.surrogate.statistics import Statistics, SurrogateStatistics

_PROBABILITIES = (0.00135, 0.025, 0.5, 0.975, 0.99865)


class KPCResult(Result):
    """One KPC's figures. Costly attributes are computed on first use.

    An index that needs a missing limit is None. So is one of a KPC that was not seen to vary, unless the
    model is known to be linear.
    """

    keys = (
        *("lsl", "usl", "target", "mean", "std", "skewness", "kurtosis", "quantiles"),
        *("cp", "cpk", "cpm", "cnpk", "loss", "ppm", "ppm_interval", "reject_share", "reject_drivers"),
        *("sobol_first", "sobol_total", "effects", "nominal", "worst_case", "rss"),
    )

    def __init__(self, kpc: KPC, column: int, source: "Estimated", worst_case: Array | None = None) -> None:
        statistics = source._statistics
        self.name, self.lsl, self.usl, self.target = kpc.name, kpc.lsl, kpc.usl, kpc.target
        self._kpc, self._column, self._statistics, self._searched = kpc, column, statistics, worst_case
        self._mean, self._std = (moment[column] for moment in statistics.moments)
        self._source, self._exact = source, source.converged and (source.error or 0) < 1e-7
        self._limits = np.array(kpc.limits)
        self._limited = bool(np.isfinite(self._limits).any() and not source._blind[column])
        self._sides = int(np.isfinite(self._limits).sum()) * bool(self._std or source._linear)
        self.mean, self.std = float(self._mean), float(self._std)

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
        coefficient = 1.0 if self._kpc.loss_coefficient is None else self._kpc.loss_coefficient
        return coefficient * (self.std**2 + (self.mean - self.target) ** 2)

    @property
    def skewness(self) -> float | None:
        return self._statistics.standard_moment(self._column, 3)

    @property
    def kurtosis(self) -> float | None:
        """3 for a normal response."""
        return self._statistics.standard_moment(self._column, 4)

    def quantile(self, probability: float) -> float:
        """The value that this fraction of assemblies stays below."""
        if not 0 < probability < 1:
            raise InputError(f"probability: {probability} is not between 0 and 1; write a fraction")
        statistics = self._statistics
        if not statistics.gaussian and min(probability, 1 - probability) * len(statistics.sample) < 1:
            raise InputError(
                f"probability: {probability} is too far out to resolve; set a limit and read its ppm"
            )
        return float(statistics.quantiles(self._column, np.array(probability)))

    @cached_property
    def quantiles(self) -> dict[float, float]:
        values = self._statistics.quantiles(self._column, np.array(_PROBABILITIES))
        return dict(zip(_PROBABILITIES, values.tolist(), strict=True))

    @property
    def samples(self) -> Array:
        """Values that stand for its distribution, for a histogram."""
        return self._statistics.sample[:, self._column]

    @property
    def ppm(self) -> float | None:
        """Parts per million outside the limits, from the response's real distribution."""
        return 1e6 * float(self._statistics.rejects.rates[self._column]) if self._limited else None

    @property
    def ppm_interval(self) -> tuple[float, float] | None:
        """Its 95% interval: that of sampling, of the surrogate's error and of the model's noise."""
        if not self._limited:
            return None
        low, high = (1e6 * self._source._figures.rejects.intervals[self._column]).tolist()
        return low, high

    @property
    def reject_share(self) -> float | None:
        """Its part of all rejected assemblies."""
        return float(self._statistics.rejects.shares[self._column]) if self._limited else None

    @property
    def reject_drivers(self) -> dict[str, float]:
        """Each parameter's part in its rejects; empty if there are too few to tell."""
        if not self.ppm:
            return {}
        drivers = self._statistics.rejects.drivers
        if drivers is None:
            return self.sobol_total
        return self._by_parameter(drivers) if drivers[self._column].any() else {}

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
        shares = self._statistics.inputs.by_contributor(table[self._column])
        return {name: float(share) for name, share in shares.items()}

    @property
    def _row(self) -> Array | None:
        """Its sensitivities, if it is linear to round-off. A merely close plane has another worst case."""
        statistics = self._statistics
        linear = (
            self._exact and isinstance(statistics, SurrogateStatistics) and statistics.surrogate.is_linear
        )
        return statistics.surrogate.matrix[self._column] if linear else None  # type: ignore[attr-defined]

    def _at(self, point: Array | None) -> float | None:
        if self._row is None or point is None:
            return None
        return float(self.mean + self._row @ (point - self._statistics.inputs.mean))

    def _band(self, norm: int) -> tuple[float, float] | None:
        inputs = self._statistics.inputs
        if self._row is None or (middle := self._at(inputs.centre)) is None:
            return None
        reach = float((np.abs(self._row * inputs.half_width) ** norm).sum() ** (1 / norm))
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
        if self._searched is not None:
            return float(self._searched[self._column, 0]), float(self._searched[self._column, 1])
        if self._row is None or not hasattr(self._source.study.adapter, "extremes"):
            return self._band(1)
        from pceq.analysis.methods.worst_case import shaped_worst_case

        [[low, high]] = shaped_worst_case(self._source.study, [self._kpc])[0].tolist()
        return low, high


class Estimated(Result):
    """A result that holds the distribution of a study's KPCs: an analysis, or a design."""

    converged: bool
    #: The estimated error in any σ or mean, as a fraction of that σ; None if nothing measured it.
    error: float | None
    _figures: Figures
    #: Whether the model is known to be linear, so that a σ of zero is a fact and not a failure to see.
    _linear: bool
    #: The warnings that its own checks call for.
    _causes: Sequence[str] = ()

    @property
    def study(self) -> Study:
        raise NotImplementedError

    def _watch(self, study: Study, worst_case: Array | None = None) -> None:
        """Set `kpcs` and `curves`, by name."""
        self._watched = study.watched
        self.kpcs = dict[str, KPCResult]()
        self.curves = dict[str, CurveResult]()
        for column, kpc in enumerate(study.watched):
            if not isinstance(kpc, CurveColumn):
                self.kpcs[kpc.name] = KPCResult(kpc, column, self, worst_case)
            elif isinstance(kpc, Point) and (name := kpc.goal_names[0]) not in self.curves:
                self.curves[name] = CurveResult(name, kpc.curve, column, self, worst_case)

    @cached_property
    def _with_curves(self) -> dict[str, KPCResult]:
        """`kpcs`, and under each curve's name the moments and indices of its weakest point."""
        found = dict(self.kpcs)
        for name, curve in self.curves.items():
            column = curve._columns.start + curve._weakest
            found[name] = KPCResult(self._watched[column], column, self)
            found[name].name = f"{name} at {curve._position(curve._weakest)}"
        return found

    @property
    def _statistics(self) -> Statistics:
        return self._figures.statistics

    @property
    def _blind(self) -> Array:
        """(columns,): where an unchecked method saw no variation, and so cannot tell what is rejected."""
        unchecked = (
            self._figures.error is None
            and self._figures.evidence is None
            and isinstance(self._statistics, SurrogateStatistics)
        )
        return (
            (self._statistics.moments[1] == 0)
            & self._statistics.limits.exist
            & (unchecked and not self._linear)
        )

    @property
    def joint_yield(self) -> float | None:
        """The fraction of assemblies within every limit; None if there is no limit."""
        if not self._statistics.limits.exist.any() or self._blind.any():
            return None
        return 1 - self._statistics.rejects.total

    @property
    def joint_yield_interval(self) -> tuple[float, float] | None:
        """Its 95% interval: that of sampling, of the surrogate's error and of the model's noise."""
        if self.joint_yield is None:
            return None
        low, high = self._figures.rejects.total_interval
        return 1 - high, 1 - low
