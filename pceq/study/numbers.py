"""Checks on the numbers that an engineer states."""

import math
from numbers import Real
from typing import Any

from pceq.arrays import unwrapped
from pceq.errors import InputError

_LARGEST = 1e100  # so that squares and products of such numbers stay finite


def number(value: Any, place: str, *, least: float | None = None, above: float | None = None) -> float:
    """`value` as a finite float, at `least` or `above` a bound."""
    value = unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) < math.inf:  # type: ignore[operator]
        raise InputError(f"{place}: {repr(value)[:40]} is not a finite number; write one, such as 0.1")
    if abs(value) > _LARGEST:  # type: ignore[operator]
        raise InputError(f"{place}: it is beyond ±{_LARGEST:g}; use other units, or leave out an open limit")
    if least is not None and float(value) < least:
        raise InputError(f"{place}: {float(value):g} is too low; write {least:g} or more")
    if above is not None and float(value) <= above:
        raise InputError(f"{place}: {float(value):g} is too low; write more than {above:g}")
    return float(value)


def unwrap_fields(stated: object) -> None:
    """Put Python's own scalars in place of numpy's, in the fields of a frozen object."""
    vars(stated).update(unwrapped(vars(stated)))


def whole(value: Any, place: str, least: int) -> int:
    if number(value, place, least=least) != int(value):
        raise InputError(f"{place}: {value} is not a whole number; write one")
    return int(value)


def interval(value: Any, place: str, *, above: float | None = None) -> tuple[float, float]:
    """`value` as (low, high)."""
    value = unwrapped(value)
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise InputError(f"{place}: {repr(value)[:40]} is not a pair; write [low, high]")
    low, high = (number(end, place, above=above) for end in value)
    if low > high:
        raise InputError(f"{place}: low {low:g} is above high {high:g}; write [low, high]")
    return low, high


def label(value: Any, place: str) -> None:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{place}: {value!r} is not a name; write some text")
