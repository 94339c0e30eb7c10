"""A requirement on a whole curve, and the columns of numbers that stand for it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pceq.arrays import Array
from pceq.errors import InputError, suggest
from pceq.models.base import UNNAMED
from pceq.models.support.curves import curve_length, point_names
from pceq.study.numbers import label, number, unwrap_fields, whole
from pceq.study.requirements import KPC

MAX_POINTS = 5000  # the covariance of the points takes their square in memory
#: Of the greatest limit. It matters where a curve and its limits meet, as at zero force for zero travel.
_ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """An output that is an array, such as torque against angle. It goes in a study's `kpcs`.

    An assembly is rejected if its curve leaves the corridor between the limits at any point.

    Parameters
    ----------
    name
        The model's output.
    axis
        Where its points lie, in the model's order: numbers, or ``{"start": 0, "stop": 30, "points": 61}``.
    lsl, usl
        A number; one for each point, with ±inf for no limit; or corners [[position, limit], ...], which are
        joined by straight lines, with no limit beyond the first and the last.
    target
        The best curve, for Cpm, written in the same ways; by default the middle of two limits.
    reject_cost
        What an assembly outside the corridor costs.
    unit, axis_name, axis_unit
        Text for reports.

    Examples
    --------
    >>> import numpy as np, pceq
    >>> travel = np.linspace(1, 10, 10)
    >>> force = pceq.Curve("force", axis=travel, lsl=4.4 * travel, usl=5.6 * travel, unit="N")
    >>> study = pceq.Study(lambda k: {"force": k * travel}, [pceq.Parameter("k", 5, tol=0.6)], [force])
    >>> result = pceq.analyze(study).curves["force"]
    >>> print(f"{result.std[-1]:.2f} N, {result.corridor_yield:.3f}")
    2.00 N, 0.997
    """

    name: str
    _: KW_ONLY
    axis: ArrayLike | Mapping[str, float]
    lsl: ArrayLike | None = None
    usl: ArrayLike | None = None
    target: ArrayLike | None = None
    reject_cost: float | None = None
    unit: str = ""
    axis_name: str = ""
    axis_unit: str = ""
    #: The axis, the limits and the target, each (points,). They are infinite where there is none.
    positions: Array = field(init=False)
    low: Array = field(init=False)
    high: Array = field(init=False)
    _aim: Array = field(init=False)

    def __post_init__(self) -> None:
        unwrap_fields(self)
        label(self.name, "kpcs")
        object.__setattr__(self, "positions", _axis(self.axis, f"{self.place}.axis"))
        for key, stated, none in (
            ("low", "lsl", -np.inf),
            ("high", "usl", np.inf),
            ("_aim", "target", np.inf),
        ):
            along = _along(getattr(self, stated), self.positions, none, f"{self.place}.{stated}")
            along.flags.writeable = False
            object.__setattr__(self, key, along)
        self._check_corridor()
        if self.reject_cost is not None:
            number(self.reject_cost, f"{self.place}.reject_cost", least=0)
            if not self.limited:
                raise InputError(f"{self.place}.reject_cost: nothing is rejected; add lsl or usl")
        for key in ("unit", "axis_name", "axis_unit"):
            if not isinstance(getattr(self, key), str):
                raise InputError(f'{self.place}.{key}: it is not text; write it in quotes, as in "mm"')

    def _check_corridor(self) -> None:
        crossed = self.low > self.high if (self.low < self.high).any() else self.low >= self.high
        for at in np.flatnonzero(crossed)[:1]:
            raise InputError(
                f"{self.place}: at {self.positions[at]:g}, lsl {self.low[at]:g} is not below usl "
                f"{self.high[at]:g}; swap or mend them"
            )
        astray = np.isfinite(self._aim) & ((self._aim < self.low) | (self._aim > self.high))
        for at in np.flatnonzero(astray)[:1]:
            raise InputError(
                f"{self.place}.target: at {self.positions[at]:g} it is outside the limits; move it inside"
            )

    def __repr__(self) -> str:
        return f"<Curve {self.name!r}: {len(self.positions)} points>"

    def __eq__(self, other: object) -> bool:
        keys = {f.name for f in fields(self)} - {"axis", "lsl", "usl", "target"}
        return isinstance(other, Curve) and all(np.array_equal(vars(self)[k], vars(other)[k]) for k in keys)

    def __hash__(self) -> int:
        return hash((self.name, len(self.positions)))

    @property
    def place(self) -> str:
        return f"kpcs.{self.name}"

    @property
    def limited(self) -> bool:
        return bool(np.isfinite([self.low, self.high]).any())

    @property
    def outputs(self) -> tuple[str, ...]:
        return point_names(self.name, len(self.positions))

    def check(self, outputs: tuple[str, ...]) -> None:
        """Raise InputError unless a model with these outputs gives it, at the length of its axis."""
        length = curve_length(self.name, outputs)
        if length == len(self.positions):
            return
        if length or self.name in outputs or outputs == (UNNAMED,):
            raise InputError(
                f"{self.place}: the axis has {len(self.positions)} points, but the model gives "
                f"{length or 1}; make them agree"
            )
        stems = dict.fromkeys(name.partition("[")[0] for name in outputs)
        raise InputError(f"{self.place}: the model has no curve of this name; {suggest(self.name, stems)}")

    @cached_property
    def round_off(self) -> float:
        ends = np.abs([self.low, self.high])
        return _ROUND_OFF * float(ends[np.isfinite(ends)].max(initial=0) or 1)

    @cached_property
    def corridor(self) -> tuple[Array, Array, Array]:
        """The limits, eased by round-off; and the unit of an excess over them, which is the half-width."""
        low, high = self.low - self.round_off, self.high + self.round_off
        half = (high - low) / 2
        return low, high, np.where(np.isfinite(half), half, half[np.isfinite(half)].max(initial=0) or 1)

    @cached_property
    def columns(self) -> tuple[KPC, ...]:
        """Its excess if it has a limit, and then its points."""
        rows = zip(self.outputs, *(x.tolist() for x in (*self.corridor[:2], self._aim)), strict=True)
        points = [
            Point(name, lsl=low, usl=high, target=None if aim == np.inf else aim, unit=self.unit, curve=self)
            for name, low, high, aim in rows
        ]
        if not self.limited:
            return tuple(points)
        return (Excess(self.name, usl=0.0, reject_cost=self.reject_cost, curve=self), *points)


@dataclass(frozen=True, kw_only=True)
class CurveColumn(KPC):
    curve: Curve = field(compare=False)

    @property
    def stated_name(self) -> str:
        return self.curve.name

    @property
    def place(self) -> str:
        return self.curve.place


class Point(CurveColumn):
    """One point of a curve. It has capability indices, but its rejects are counted by the `Excess`."""

    counts_rejects = False


class Excess(CurveColumn):
    """How far a curve is beyond its corridor at its worst point; below zero, it is inside everywhere."""

    has_indices = False

    @property
    def reads(self) -> tuple[str, ...]:
        return self.curve.outputs


def _numbers(value: Any, none: float, place: str) -> Array:
    try:
        array = np.array(value)
        if array.dtype.kind == "O":
            array = np.array(np.where(array == None, none, array).tolist())  # noqa: E711  # item by item
    except ValueError:
        array = np.array("")
    if array.dtype.kind not in "fiu":
        raise InputError(f"{place}: {repr(value)[:40]} is not a number or a list of numbers; write one")
    return array.astype(float)


def _axis(value: Any, place: str) -> Array:
    if isinstance(value, Mapping):
        if value.keys() != {"start", "stop", "points"}:
            raise InputError(f"{place}: write a list, or {{ start = 0, stop = 30, points = 61 }}")
        start, stop = (number(value[key], f"{place}.{key}") for key in ("start", "stop"))
        value = np.linspace(start, stop, min(whole(value["points"], f"{place}.points", 2), MAX_POINTS + 1))
    axis = _numbers(value, np.nan, place)
    if axis.ndim != 1 or len(axis) < 2 or not np.isfinite(axis).all():
        raise InputError(f"{place}: write a flat list of two or more finite numbers")
    if len(axis) > MAX_POINTS:
        raise InputError(f"{place}: more than {MAX_POINTS:,} points; let the model return fewer")
    axis.flags.writeable = False
    return axis


def _along(value: Any, axis: Array, none: float, place: str) -> Array:
    """A limit or a target at each point of the axis; `none` where there is none."""
    array = _numbers(value, none, place)
    if np.isnan(array).any() or (array == -none).any():
        raise InputError(f"{place}: it holds NaN or {-none}; write {none} where there is none")
    if array.ndim == 0 or array.shape == axis.shape:
        return np.broadcast_to(array, axis.shape).copy()
    if array.ndim != 2 or array.shape[1] != 2:
        raise InputError(
            f"{place}: it has {array.size} numbers, and the axis {len(axis)}; write one number, one for each "
            "point, or corners as [[position, limit], ...]"
        )
    at, limits = array.T
    if len(at) < 2 or not np.isfinite(array).all() or (np.diff(at) <= 0).any():
        raise InputError(f"{place}: write two or more finite corners, with rising positions")
    slack = 1e-12 * np.abs(at).max()  # so that round-off in the axis does not lose an end point
    within = (axis >= at[0] - slack) & (axis <= at[-1] + slack)
    if not within.any():
        raise InputError(f"{place}: no point of the axis lies between its corners; check their positions")
    return np.where(within, np.interp(axis, at, limits), none)
