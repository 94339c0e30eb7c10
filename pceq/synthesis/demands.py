"""The measures of quality that a goal can ask for. Each is k values, of which more is better."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp

from pceq.analysis.statistics import Statistics
from pceq.arrays import Array
from pceq.errors import InputError
from pceq.quality.rejects import Limits, Rejects
from pceq.study.requirements import KPC, Goal

_TINY = 1e-60  # stands for σ = 0, which makes an index very large rather than undefined
MAX_INDEX = 8.0  # the reliability index of a yield that is 1 to double precision


class Demand(ABC):
    """A smooth function of the columns' means and σ. `goal` is the level to reach, if there is one."""

    #: Its name as a key, and in words.
    key = label = ""
    #: Differences in it are measured against its level, but never against less than this.
    unit = 0.02
    goal: float | None = None
    #: The column that each value belongs to.
    columns: Array

    @abstractmethod
    def values(self, mean: Array, std: Array) -> Array:
        """(..., m) moments to (..., k)."""

    @abstractmethod
    def partials(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """(k,) twice: each value's derivatives by its column's mean and σ."""

    def pull(self, mean: Array, std: Array, weights: Array) -> tuple[Array, Array]:
        """(j, k) weights on the values as (j, m) weights on the means and on the σ."""
        pulled = np.zeros((2, len(mean), len(weights)))
        for part, partial in zip(pulled, self.partials(mean, std), strict=True):
            np.add.at(part, self.columns, (weights * partial).T)
        return pulled[0].T, pulled[1].T

    def measure(self, statistics: Statistics) -> tuple[Array, float]:
        """Its true (k,) values at a design, and their standard error."""
        return self.values(*statistics.moments), 0.0

    def shown(self, value: float) -> float:
        """A value as users know it."""
        return value


class Capability(Demand):
    """Cpk; or with `centred`, Cpm, except where a KPC has only one limit. Each side of a Cpk is one value."""

    def __init__(self, kpcs: Sequence[KPC], centred: bool, goal: float | None) -> None:
        self.key, self.label, self.goal = ("cpm", "Cpm", goal) if centred else ("cpk", "Cpk", goal)
        rows = []  # column, limit, sign, weight of the distance from the target, target
        for column, kpc in enumerate(kpcs):
            if centred and kpc.lsl is not None and kpc.usl is not None:
                rows.append((column, (kpc.usl - kpc.lsl) / 2, 0, 1, kpc.target or 0.0))
            else:
                sides = ((kpc.lsl, -1), (kpc.usl, 1))
                rows += [(column, sign * limit, sign, 0, 0.0) for limit, sign in sides if limit is not None]
        columns, self._limit, self._sign, self._centred, self._target = np.array(rows).T
        self.columns = columns.astype(int)
        if not self._centred.any():
            self.key, self.label = "cpk", "Cpk"

    def _parts(self, mean: Array, std: Array) -> tuple[Array, Array, Array]:
        mean, std = mean[..., self.columns], std[..., self.columns]
        bias = self._centred * (mean - self._target)
        spread = np.maximum(np.hypot(std, bias), _TINY)
        return (self._limit - self._sign * mean) / (3 * spread), spread, bias

    def values(self, mean: Array, std: Array) -> Array:
        return self._parts(mean, std)[0]

    def partials(self, mean: Array, std: Array) -> tuple[Array, Array]:
        value, spread, bias = self._parts(mean, std)
        return -self._sign / (3 * spread) - value * bias / spread**2, -value * std[self.columns] / spread**2


class Spread(Demand):
    """Allowed σ over σ."""

    key, label = "std_ratio", "allowed σ / σ"

    def __init__(self, kpcs: Sequence[KPC], allowed: float | Mapping[str, float]) -> None:
        by_name = allowed if isinstance(allowed, Mapping) else {kpc.name: allowed for kpc in kpcs}
        self.columns = np.array([column for column, kpc in enumerate(kpcs) if kpc.name in by_name])
        self._allowed, self.goal = np.array([by_name[kpcs[column].name] for column in self.columns]), 1.0

    def values(self, mean: Array, std: Array) -> Array:
        return self._allowed / np.maximum(std[..., self.columns], _TINY)

    def partials(self, mean: Array, std: Array) -> tuple[Array, Array]:
        return np.zeros(len(self.columns)), -(self.values(mean, std) ** 2) / self._allowed


class Means(Demand):
    """How far some means are inside their bounds, in units of `scale` (m,)."""

    key, label, unit, goal = "constraints", "constraint", 1.0, 0.0

    def __init__(self, limits: Limits, scale: Array) -> None:
        self.columns, sign, self._bound = limits.sides()
        self._slope = -sign / scale[self.columns]

    def values(self, mean: Array, std: Array) -> Array:
        return self._slope * (mean[..., self.columns] - self._bound)

    def partials(self, mean: Array, std: Array) -> tuple[Array, Array]:
        return self._slope, np.zeros(len(self.columns))


class Yield(Demand):
    """The joint yield as a reliability index, Φ⁻¹(yield).

    As a function of the moments it takes the KPCs to be normal and independent. That only steers the
    search, which corrects its level and its gradient from the true yield.
    """

    key, label, unit = "joint_yield", "joint yield", 0.5

    def __init__(self, kpcs: Sequence[KPC], goal: float | None) -> None:
        limits = np.array([kpc.limits for kpc in kpcs])
        self.columns = np.flatnonzero(np.isfinite(limits).any(axis=1))
        self._low, self._high = limits[self.columns].T
        self.goal = None if goal is None else float(ndtri(goal))

    def ignore_unreached(self, widest: Array) -> None:
        """Stop steering by limits that a normal would often pass, but the widest design never does.

        A lower limit of 0 on a true position is one.
        """
        values = widest[:, self.columns]
        mean, std = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        low = (np.nanmin(values, axis=0) >= self._low - 1e-9 * std) & (mean - self._low < 2.8 * std)
        high = (np.nanmax(values, axis=0) <= self._high + 1e-9 * std) & (self._high - mean < 2.8 * std)
        if (np.isfinite(self._low) & ~low).any() or (np.isfinite(self._high) & ~high).any():
            self._low, self._high = np.where(low, -np.inf, self._low), np.where(high, np.inf, self._high)

    def _parts(self, mean: Array, std: Array) -> tuple[Array, Array, Array, Array]:
        """Each side's index, each KPC's log yield, their sum, and its index: all safe far out both ways."""
        mean, std = mean[..., self.columns], np.maximum(std[..., self.columns], _TINY)
        sides = np.clip(np.array([mean - self._low, self._high - mean]) / std, -1e4, 1e4)
        near, far = log_ndtr(sides.min(axis=0)), log_ndtr(-sides.max(axis=0))
        each = near + np.log1p(-np.exp(np.minimum(far - near, -1e-15)))
        total = each.sum(axis=-1)
        rare = -ndtri_exp(np.minimum(logsumexp(log_ndtr(-sides), axis=(0, -1)), -1))
        return sides, each, total, np.where(total > -1e-10, rare, ndtri_exp(np.minimum(total, -1e-10)))

    def values(self, mean: Array, std: Array) -> Array:
        return self._parts(mean, std)[3][..., None]

    def partials(self, mean: Array, std: Array) -> tuple[Array, Array]:
        sides, each, total, index = self._parts(mean, std)
        by_side = np.exp(np.minimum((index**2 - sides**2) / 2 + total - each, 50)) * (np.abs(sides) < 1e4)
        spread = np.maximum(std[self.columns], _TINY)
        return (by_side[0] - by_side[1]) / spread, -(by_side * sides).sum(axis=0) / spread

    def measure(self, statistics: Statistics) -> tuple[Array, float]:
        return self.index(statistics.rejects)

    @staticmethod
    def index(rejects: Rejects) -> tuple[Array, float]:
        index = float(np.clip(-ndtri(rejects.total), -MAX_INDEX, MAX_INDEX))
        density = np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
        return np.array([index]), min(rejects.total_error / density, 0.1) if rejects.total else 0.0

    def shown(self, value: float) -> float:
        return float(ndtr(value))


def demands_of(kpcs: Sequence[KPC], goal: Goal | None, *, by_yield: bool = False) -> list[Demand]:
    """What the goal asks of the KPCs, the leading measure first. With no such part: Cpm, or the yield."""
    goal, limited = goal or Goal(), any(kpc.lsl is not None or kpc.usl is not None for kpc in kpcs)
    if not limited and (goal.min_yield or goal.min_cpm or goal.min_cpk or not goal.max_std):
        raise InputError(
            "kpcs: none has a limit, so there is no quality to buy; add lsl or usl (--lsl, --usl), or max_std"
        )
    demands: list[Demand] = []
    if goal.min_yield:
        demands.append(Yield(kpcs, goal.min_yield))
    demands += [
        Capability(kpcs, centred, level)
        for centred, level in ((True, goal.min_cpm), (False, goal.min_cpk))
        if level
    ]
    if goal.max_std:
        demands.append(Spread(kpcs, goal.max_std))
    return demands or [Yield(kpcs, None) if by_yield else Capability(kpcs, True, None)]
