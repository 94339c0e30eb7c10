"""The measures of quality that a goal can ask for, and whether the evidence supports them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pceq.arrays import Array
from pceq.deferred import log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp
from pceq.errors import InputError
from pceq.quality.rejects import Limits, Rejects
from pceq.study.requirements import KPC, Goal
from pceq.surrogate.statistics import Statistics, SurrogateStatistics
from pceq.surrogate.thresholds import Thresholds
from pceq.surrogate.verify import Evidence

_TINY = 1e-60  # stands for σ = 0, which makes an index very large rather than undefined
MAX_INDEX = 8.0  # the reliability index of a yield that is 1 to double precision
Level = float | Mapping[str, float] | None


@dataclass(frozen=True, eq=False)
class Figures:
    """Statistics, with all that is known of their error. `error` is that of the moments, in σ."""

    statistics: Statistics
    evidence: Evidence | None = None
    error: float | None = 0.0

    @property
    def checked(self) -> bool:
        """Whether their error was measured, with every check that is due. If not, they support no goal."""
        return self.error is not None and (self.evidence is None or self.evidence.complete)

    @cached_property
    def rejects(self) -> Rejects:
        """With intervals that include the surrogate's error."""
        rejects, evidence = self.statistics.rejects, self.evidence
        if evidence is None and self.error and isinstance(self.statistics, SurrogateStatistics):
            evidence = Evidence.of_error(self.error, rejects)
        return evidence.widened(rejects) if evidence else rejects

    @cached_property
    def moment_errors(self) -> Array:
        """(columns,): how far each mean and σ may be out, in its own units."""
        std = self.statistics.moments[1]
        if self.evidence is None:
            return max(self.error or 0.0, self.statistics.sampling_error) * std
        return np.hypot(self.evidence.errors * self.evidence.scale, self.statistics.sampling_error * std)


def scattered(statistics: Statistics, accuracy: float) -> str:
    """In words, that sampling leaves the moments less sure than `accuracy`; or nothing."""
    if (scatter := statistics.sampling_error) <= accuracy:
        return ""
    return (
        f"sampling the surrogate gives a mean and σ only to ±{scatter:.1%} of σ, because a KPC has a "
        "heavy tail or is rarely active; its quantiles and ppm are steadier"
    )


def unresolved(figures: Figures, thresholds: Thresholds, kpcs: Sequence[KPC]) -> str:
    """In words, the first reject rate whose interval is too wide to call it converged; or nothing."""
    rejects, limited, count = figures.rejects, figures.statistics.limits.exist, len(kpcs)
    rates = np.append(rejects.rates[:count], rejects.total)
    ends = np.vstack([rejects.intervals[:count], rejects.total_interval])
    allowed = thresholds.rate_tolerance * rates + thresholds.rate_floor
    wide = np.abs(ends - rates[:, None]).max(axis=1) > allowed
    for row in np.flatnonzero(wide & np.append(limited[:count], limited.any())).tolist():
        name, (low, high) = kpcs[row].name if row < count else "the assembly", 1e6 * ends[row]
        return f"the rejects of {name} are known only to be {low:,.0f} to {high:,.0f} ppm"
    return ""


class Measure(ABC):
    """k values, of which more is better. `goal` is the level that all must reach, if there is one.

    Where KPCs have different goals, `goal` is the strictest, and the others' values are scaled to it.
    """

    #: Its name as a key, and in words.
    key = label = ""
    #: Differences in it are measured against its level, but never against less than this.
    unit = 0.02
    goal: float | None = None
    #: The column that each value belongs to.
    columns: Array
    #: Whether it is a function of the means and σ. If not it is a reliability index, of the `joint` yield or
    #: of its columns' own, plus an `offset` that compares each with the strictest goal.
    of_moments, joint = True, False
    offset = np.zeros(1)

    @abstractmethod
    def values(self, mean: Array, std: Array) -> Array:
        """(..., m) moments to (..., k)."""

    def partials(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """(k,) twice: each value's derivatives by its column's mean and σ."""
        raise NotImplementedError

    def of(self, statistics: Statistics) -> Array:
        """Its (k,) values at a design."""
        return self.values(*statistics.moments)

    def interval(self, figures: Figures) -> Array:
        """(2, k): the least and the greatest that they may be."""
        (mean, std), errors = figures.statistics.moments, figures.moment_errors
        # The errors in a mean and in its σ are bounded separately, and seldom both at their worst.
        reach = np.hypot(*self.partials(mean, std)) * errors[self.columns]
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
        rows = []  # column, goal, limit, sign, weight of the distance from the target, target
        for column, level in _with_indices(kpcs, goal).items():
            if centred and (kpc := kpcs[column]).lsl is not None and kpc.usl is not None:
                rows.append((column, level, (kpc.usl - kpc.lsl) / 2, 0, 1, kpc.target or 0.0))
            else:
                sides = zip(kpcs[column].limits, (-1, 1), strict=True)
                rows += [(column, level, sign * end, sign, 0, 0.0) for end, sign in sides if np.isfinite(end)]
        columns, levels, self._limit, self._sign, self._centred, self._target = np.array(rows).T
        self.columns, self._scale = columns.astype(int), levels.max() / levels
        self.key, self.label = ("cpm", "Cpm") if self._centred.any() else ("cpk", "Cpk")
        self.goal = None if goal is None else float(levels.max())

    def _parts(self, mean: Array, std: Array) -> tuple[Array, Array, Array]:
        mean, std = mean[..., self.columns], std[..., self.columns]
        bias = self._centred * (mean - self._target)
        spread = np.maximum(np.hypot(std, bias), _TINY)
        return self._scale * (self._limit - self._sign * mean) / (3 * spread), spread, bias

    def values(self, mean: Array, std: Array) -> Array:
        return self._parts(mean, std)[0]

    def partials(self, mean: Array, std: Array) -> tuple[Array, Array]:
        value, spread, bias = self._parts(mean, std)
        by_mean = -self._scale * self._sign / (3 * spread) - value * bias / spread**2
        return by_mean, -value * std[self.columns] / spread**2

    def shown(self, value: float, number: int | None = None) -> float:
        return value if number is None else value / self._scale[number]


class Spread(Measure):
    """Allowed σ over σ."""

    key, label, goal = "std_ratio", "allowed σ / σ", 1.0

    def __init__(self, kpcs: Sequence[KPC], allowed: Level) -> None:
        table = _with_indices(kpcs, allowed)
        self.columns, self._allowed = np.array(list(table)), np.array(list(table.values()))

    def values(self, mean: Array, std: Array) -> Array:
        return self._allowed / np.maximum(std[..., self.columns], _TINY)

    def partials(self, mean: Array, std: Array) -> tuple[Array, Array]:
        return np.zeros(len(self.columns)), -(self.values(mean, std) ** 2) / self._allowed


class Means(Measure):
    """How far some means are inside their bounds, in units of `scale` (m,)."""

    key, label, unit, goal = "constraints", "constraint", 1.0, 0.0

    def __init__(self, limits: Limits, scale: Array) -> None:
        self.columns, sign, self._bound = limits.sides()
        self._slope = -sign / scale[self.columns]

    def values(self, mean: Array, std: Array) -> Array:
        return self._slope * (mean[..., self.columns] - self._bound)

    def partials(self, mean: Array, std: Array) -> tuple[Array, Array]:
        return self._slope, np.zeros(len(self.columns))


class Yield(Measure):
    """A yield as a reliability index, Φ⁻¹(yield): the joint one, or with a table of goals each KPC's own."""

    key, label, unit = "joint_yield", "joint yield", 0.5
    of_moments = False

    def __init__(self, kpcs: Sequence[KPC], goal: Level) -> None:
        self.joint = not isinstance(goal, Mapping)
        table = {
            c: ndtri(level)
            for c, level in _by_kpc(kpcs, goal or 0.5).items()
            if np.isfinite(kpcs[c].limits).any() and kpcs[c].counts_rejects
        }
        self.columns, levels = np.array(list(table)), np.array(list(table.values()))
        self._low, self._high = np.array([kpcs[column].limits for column in self.columns]).T
        self.goal = None if goal is None else float(levels.max())
        self.offset = np.zeros(1) if self.joint else levels.max() - levels
        self.label = self.label if self.joint else "yield"

    def values(self, mean: Array, std: Array) -> Array:
        """As if the KPCs were normal and independent: good only for ranking a population."""
        mean, std = mean[..., self.columns], np.maximum(std[..., self.columns], _TINY)
        sides = np.clip(np.array([mean - self._low, self._high - mean]) / std, -1e4, 1e4)
        axes = (0, -1) if self.joint else 0
        rate = np.minimum(logsumexp(log_ndtr(-sides), axis=axes), -1e-9)
        index = np.minimum(-ndtri_exp(rate), sides.min(axis=axes))
        return (index[..., None] if self.joint else index) + self.offset

    def _index(self, rates: Array) -> Array:
        return np.clip(-ndtri(rates), -MAX_INDEX, MAX_INDEX) + self.offset

    def of(self, statistics: Statistics) -> Array:
        rejects = statistics.rejects
        return self._index(np.array([rejects.total]) if self.joint else rejects.rates[self.columns])

    def interval(self, figures: Figures) -> Array:
        rejects = figures.rejects
        ends = np.array([rejects.total_interval]) if self.joint else rejects.intervals[self.columns]
        return self._index(ends.T[::-1])

    def shown(self, value: float, number: int | None = None) -> float:
        return float(ndtr(value - (0 if number is None else self.offset[number])))

    def blamed(self, statistics: Statistics) -> list[int]:
        return leading(statistics.rejects.shares) if self.joint else super().blamed(statistics)


def leading(shares: Array) -> list[int]:
    """The fewest items, up to five, that hold 80% of the total."""
    order = np.argsort(-shares, kind="stable")[: min(np.count_nonzero(shares > 0), 5)]
    return order[: 1 + np.searchsorted(np.cumsum(shares[order]), 0.8 * shares.sum())].tolist()


def measures_of(kpcs: Sequence[KPC], goal: Goal | None, *, by_yield: bool = False) -> list[Measure]:
    """What the goal asks of the KPCs, the leading measure first. With no such part: Cpm, or the yield."""
    goal = goal or Goal()
    limited = {name for kpc in kpcs if (kpc.lsl, kpc.usl) != (None, None) for name in kpc.goal_names}
    if not limited and (goal.min_yield or goal.min_cpm or goal.min_cpk or not goal.max_std):
        raise InputError(
            "kpcs: none has a limit, so there is no quality to buy; add lsl or usl (--lsl, --usl), or max_std"
        )
    for key in ("min_yield", "min_cpm", "min_cpk"):
        for name in table if isinstance(table := getattr(goal, key), Mapping) else ():
            if name not in limited:
                raise InputError(f"goal.{key}.{name}: this KPC has no limit; add lsl or usl")
    measures: list[Measure] = [Yield(kpcs, goal.min_yield)] if goal.min_yield else []
    indices = ((True, goal.min_cpm), (False, goal.min_cpk))
    measures += [Capability(kpcs, centred, level) for centred, level in indices if level]
    measures += [Spread(kpcs, goal.max_std)] if goal.max_std else []
    return measures or [Yield(kpcs, None) if by_yield else Capability(kpcs, True, None)]


def supported(measures: Sequence[Measure], figures: Figures) -> bool:
    """Whether every goal is met even at the wrong end of its interval."""
    goals = [measure for measure in measures if measure.goal is not None]
    return all(figures.checked and m.interval(figures)[0].min() >= (m.goal or 0) for m in goals)


def not_confirmed(
    measures: Sequence[Measure], figures: Figures, names: Sequence[str], runs: int
) -> str | None:
    """Why the evidence cannot tell whether the goal is met, and what would; None if it can, either way."""
    goals = [
        (measure, measure.goal, measure.interval(figures)) for measure in measures if measure.goal is not None
    ]
    if supported(measures, figures) or any(ends[1].min() < goal for _, goal, ends in goals):
        return None
    if figures.error is None and figures.evidence is None:
        return (
            "not confirmed: these figures were not checked on the model; use the adaptive method, or "
            "validate them."
        )
    measure, goal, ends = min(goals, key=lambda each: (each[2][0].min() - each[1]) / each[0].unit)
    number = int(ends[0].argmin())
    (low, high), value = ends[:, number], measure.of(figures.statistics)[number]
    subject = measure.label if measure.joint else f"{measure.label} of {names[measure.columns[number]]}"
    # An interval narrows as the root of the runs. It need not narrow more than tenfold to decide in practice.
    more = runs * min(((high - low) / 2 / max(abs(value - goal), 1e-300)) ** 2, 100)
    unfinished = "; its checks on the model are not complete" * bool(low >= goal)
    low, high, goal = (measure.shown(each, number) for each in (low, high, goal))
    return (
        f"not confirmed: the {subject} is between {low:.7g} and {high:.7g}, and the goal is "
        f"{goal:.7g}{unfinished}. About {float(f'{max(more, 1.5 * runs):.2g}'):,.0f} runs would settle it; "
        "raise max_runs, or the samples."
    )
