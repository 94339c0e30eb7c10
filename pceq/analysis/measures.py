"""The measures of quality that a goal can ask for, and whether the evidence supports them."""

from collections.abc import Mapping, Sequence

import numpy as np

from pceq.arrays import TINY, Array
from pceq.deferred import ndtr, ndtri
from pceq.errors import InputError
from pceq.quality.rejects import Limits
from pceq.study.requirements import KPC, Goal
from pceq.surrogate.estimate import Estimate
from pceq.surrogate.statistics import Statistics

#: This stands for σ = 0, which makes an index very large rather than undefined.
_LEAST_STD = 1e-60
#: The reliability index of a yield that is 1 to double precision.
MAX_INDEX = 8.0
#: The items to blame are the fewest, up to so many, that hold this share of the total.
_MOST_BLAMED = 5
_BLAMED_SHARE = 0.8
#: To settle a goal, an interval need not narrow more than tenfold, and the runs must grow by at least half.
_MOST_RUN_GROWTH = 100
_LEAST_RUN_GROWTH = 1.5
Level = float | Mapping[str, float] | None


class Measure:
    """k values, of which more is better. `goal` is the level that all must reach, if there is one.

    Where KPCs have different goals, `goal` is the strictest, and the others' values are scaled to it.
    """

    #: Its name as a key, and in words.
    key = ""
    label = ""
    #: Differences in it are measured against its level, but never against less than this.
    unit = 0.02
    goal: float | None = None
    #: The column that each value belongs to.
    columns: Array
    #: Whether it is a function of the means and σ. If not, it is a reliability index.
    of_moments = True
    #: Whether that is the index of the joint yield, or else of each column's own.
    joint = False
    #: What is added to each index to compare it with the strictest goal.
    offset = np.zeros(1)

    def values(self, mean: Array, std: Array) -> Array:
        """(..., m) moments to (..., k), if it is a function of those."""
        raise NotImplementedError

    def partials(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """(k,) twice: each value's derivatives by its column's mean and σ."""
        raise NotImplementedError

    def of(self, statistics: Statistics) -> Array:
        """Its (k,) values at a design."""
        return self.values(*statistics.moments)

    def interval(self, estimate: Estimate) -> Array:
        """(2, k): the least and the greatest that they may be."""
        mean, std = estimate.statistics.moments
        # The errors in a mean and in its σ are bounded separately, and seldom both at their worst.
        reach = np.hypot(*self.partials(mean, std)) * estimate.moment_errors[self.columns]
        return self.values(mean, std) + np.outer([-1, 1], reach)

    def shown(self, value: float, number: int | None = None) -> float:
        """A value as users know it; with `number`, as that one of the k is."""
        return value

    def blamed(self, statistics: Statistics) -> list[int]:
        """The columns that keep it from its goal."""
        return self.columns[self.of(statistics) < (self.goal or 0)].tolist()


def _by_kpc(kpcs: Sequence[KPC], level: Level) -> dict[int, float]:
    if isinstance(level, Mapping):
        return {column: own for column, kpc in enumerate(kpcs) if (own := kpc.level_in(level))}
    return dict.fromkeys(range(len(kpcs)), level or 1.0)


def _with_indices(kpcs: Sequence[KPC], level: Level) -> dict[int, float]:
    return {column: own for column, own in _by_kpc(kpcs, level).items() if kpcs[column].has_indices}


class Capability(Measure):
    """Cpk; or with `centred`, Cpm, except where a KPC has only one limit. Each side of a Cpk is one value."""

    def __init__(self, kpcs: Sequence[KPC], centred: bool, goal: Level) -> None:
        # A row holds the column, its goal, its limit and that limit's sign, whether it is a Cpm, and its
        # target.
        rows = []
        for column, level in _with_indices(kpcs, goal).items():
            kpc = kpcs[column]
            if centred and kpc.lsl is not None and kpc.usl is not None:
                rows.append((column, level, (kpc.usl - kpc.lsl) / 2, 0, 1, kpc.target or 0.0))
            else:
                sides = zip(kpc.limits, (-1, 1), strict=True)
                rows += [(column, level, sign * end, sign, 0, 0.0) for end, sign in sides if np.isfinite(end)]
        columns, levels, self._limit, self._sign, self._centred, self._target = np.array(rows).T
        self.columns = columns.astype(int)
        self.scale = levels.max() / levels
        self.label = "Cpm" if self._centred.any() else "Cpk"
        self.key = self.label.lower()
        self.goal = None if goal is None else float(levels.max())

    def _parts(self, mean: Array, std: Array) -> tuple[Array, Array, Array]:
        mean = mean[..., self.columns]
        std = std[..., self.columns]
        bias = self._centred * (mean - self._target)
        spread = np.maximum(np.hypot(std, bias), _LEAST_STD)
        return self.scale * (self._limit - self._sign * mean) / (3 * spread), spread, bias

    def values(self, mean: Array, std: Array) -> Array:
        return self._parts(mean, std)[0]

    def partials(self, mean: Array, std: Array) -> tuple[Array, Array]:
        value, spread, bias = self._parts(mean, std)
        by_mean = -self.scale * self._sign / (3 * spread) - value * bias / spread**2
        return by_mean, -value * std[self.columns] / spread**2

    def shown(self, value: float, number: int | None = None) -> float:
        return value if number is None else value / self.scale[number]


class Spread(Measure):
    """Allowed σ over σ."""

    key = "std_ratio"
    label = "allowed σ / σ"
    goal = 1.0

    def __init__(self, kpcs: Sequence[KPC], allowed: Level) -> None:
        table = _with_indices(kpcs, allowed)
        self.columns = np.array(list(table))
        self.allowed = np.array(list(table.values()))

    def values(self, mean: Array, std: Array) -> Array:
        return self.allowed / np.maximum(std[..., self.columns], _LEAST_STD)

    def partials(self, mean: Array, std: Array) -> tuple[Array, Array]:
        return np.zeros(len(self.columns)), -(self.values(mean, std) ** 2) / self.allowed


class Means(Measure):
    """How far some means are inside their bounds, in units of `scale` (m,)."""

    key = "constraints"
    label = "constraint"
    unit = 1.0
    goal = 0.0

    def __init__(self, limits: Limits, scale: Array) -> None:
        self.columns, sign, self._bound = limits.sides()
        self._slope = -sign / scale[self.columns]

    def values(self, mean: Array, std: Array) -> Array:
        return self._slope * (mean[..., self.columns] - self._bound)

    def partials(self, mean: Array, std: Array) -> tuple[Array, Array]:
        return self._slope, np.zeros(len(self.columns))


class Yield(Measure):
    """A yield as a reliability index, Φ⁻¹(yield): the joint one, or with a table of goals each KPC's own."""

    key = "joint_yield"
    unit = 0.5
    of_moments = False

    def __init__(self, kpcs: Sequence[KPC], goal: Level) -> None:
        self.joint = not isinstance(goal, Mapping)
        table = {
            c: ndtri(level)
            for c, level in _by_kpc(kpcs, goal or 0.5).items()
            if np.isfinite(kpcs[c].limits).any() and kpcs[c].counts_rejects
        }
        self.columns = np.array(list(table))
        levels = np.array(list(table.values()))
        self.goal = None if goal is None else float(levels.max())
        self.offset = np.zeros(1) if self.joint else levels.max() - levels
        self.label = "joint yield" if self.joint else "yield"

    def _index(self, rates: Array) -> Array:
        return np.clip(-ndtri(rates), -MAX_INDEX, MAX_INDEX) + self.offset

    def of(self, statistics: Statistics) -> Array:
        rejects = statistics.rejects
        return self._index(np.array([rejects.total]) if self.joint else rejects.rates[self.columns])

    def interval(self, estimate: Estimate) -> Array:
        rejects = estimate.rejects
        ends = np.array([rejects.total_interval]) if self.joint else rejects.intervals[self.columns]
        return self._index(ends.T[::-1])

    def shown(self, value: float, number: int | None = None) -> float:
        return float(ndtr(value - (0 if number is None else self.offset[number])))

    def blamed(self, statistics: Statistics) -> list[int]:
        return leading(statistics.rejects.shares) if self.joint else super().blamed(statistics)


def leading(shares: Array) -> list[int]:
    """The few items that hold most of the total."""
    order = np.argsort(-shares, kind="stable")[: min(np.count_nonzero(shares > 0), _MOST_BLAMED)]
    return order[: 1 + np.searchsorted(np.cumsum(shares[order]), _BLAMED_SHARE * shares.sum())].tolist()


def measures_of(kpcs: Sequence[KPC], goal: Goal | None, *, by_yield: bool = False) -> list[Measure]:
    """What the goal asks of the KPCs, the leading measure first. With no such part: Cpm, or the yield."""
    goal = goal or Goal()
    limited = {name for kpc in kpcs if (kpc.lsl, kpc.usl) != (None, None) for name in kpc.goal_names}
    if not limited and (goal.min_yield or goal.min_cpm or goal.min_cpk or not goal.max_std):
        raise InputError(
            "kpcs: none has a limit, so there is no quality to buy; add lsl or usl (--lsl, --usl), or max_std"
        )
    for key in ("min_yield", "min_cpm", "min_cpk"):
        table = getattr(goal, key)
        for name in table if isinstance(table, Mapping) else ():
            if name not in limited:
                raise InputError(f"goal.{key}.{name}: this KPC has no limit; add lsl or usl")
    measures: list[Measure] = [Yield(kpcs, goal.min_yield)] if goal.min_yield else []
    indices = ((True, goal.min_cpm), (False, goal.min_cpk))
    measures += [Capability(kpcs, centred, level) for centred, level in indices if level]
    measures += [Spread(kpcs, goal.max_std)] if goal.max_std else []
    return measures or [Yield(kpcs, None) if by_yield else Capability(kpcs, True, None)]


def supported(measures: Sequence[Measure], estimate: Estimate) -> bool:
    """Whether every goal is met even at the conservative bound of its interval."""
    return all(
        estimate.checked and measure.interval(estimate)[0].min() >= measure.goal
        for measure in measures
        if measure.goal is not None
    )


def not_confirmed(measures: Sequence[Measure], estimate: Estimate, runs: int) -> str | None:
    """Why the evidence cannot tell whether the goal is met, and what would; None if it can, either way."""
    goals = [(each, each.goal, each.interval(estimate)) for each in measures if each.goal is not None]
    surely_missed = any(high.min() < goal for _, goal, (_, high) in goals)
    if surely_missed or supported(measures, estimate):
        return None
    if estimate.method_error is None:
        return (
            "not confirmed: these figures were not checked on the model; use the adaptive method, or "
            "validate them."
        )
    measure, goal, ends = min(goals, key=lambda each: (each[2][0].min() - each[1]) / each[0].unit)
    number = int(ends[0].argmin())
    low, high = ends[:, number]
    value = measure.of(estimate.statistics)[number]
    subject = measure.label
    if not measure.joint:
        subject += f" of {estimate.statistics.names[measure.columns[number]]}"
    # An interval narrows as the root of the runs.
    narrowing = (high - low) / 2 / max(abs(value - goal), TINY)
    growth = max(min(narrowing, _MOST_RUN_GROWTH**0.5) ** 2, _LEAST_RUN_GROWTH)
    needed = float(f"{runs * growth:.2g}")
    unfinished = "; its checks on the model are not complete" if low >= goal else ""
    low, high, goal = (measure.shown(each, number) for each in (low, high, goal))
    return (
        f"not confirmed: the {subject} is between {low:.7g} and {high:.7g}, and the goal is "
        f"{goal:.7g}{unfinished}. About {needed:,.0f} runs would settle it; raise max_runs, or the samples."
    )
