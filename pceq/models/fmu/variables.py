"""An FMU's variables, and the checks on what is given to them. An FMU itself takes any value in silence."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pceq.errors import InputError, ModelError, suggest

_REAL = ("Real", "Float64", "Float32")
# The range of each type of whole number, beyond which a value would wrap round.
_WHOLE = {
    "Boolean": (0, 1),
    "Integer": (-(2**31), 2**31 - 1),
    **{f"Int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)},
}
_SAME_QUANTITY = {"deg": "rad", "°": "rad", "degC": "K", "°C": "K", "in": "m", "bar": "Pa", "rpm": "rad/s"}


@dataclass(frozen=True)
class Variable:
    name: str
    reference: int
    #: As in the names of FMI's functions: Real, Float64, Integer and so on.
    type: str
    size: int
    causality: str
    continuous: bool
    #: Why it cannot be set, or nothing.
    locked: str
    low: float
    high: float
    unit: str | None

    def convert(self, value: Any, place: str) -> Any:
        """`value` in this variable's type. Beyond its `min` or `max`, the run fails."""
        if isinstance(value, str) != (self.type == "String"):
            wanted = "text" if self.type == "String" else "a number"
            raise InputError(f"{place}: {value!r} does not fit {self.name}; write {wanted}")
        if isinstance(value, str):
            return value
        low, high = _WHOLE.get(self.type, (-math.inf, math.inf))
        if self.type in _WHOLE and not (float(value).is_integer() and low <= value <= high):
            wanted = "0 or 1" if self.type == "Boolean" else "whole numbers"
            raise InputError(
                f"{place}: {self.name} is of type {self.type}, and cannot take {value:.10g}; "
                f"give it only {wanted}, with no tolerance"
            )
        if not self.low <= value <= self.high:
            side = f"below its min of {self.low:g}" if value < self.low else f"above its max of {self.high:g}"
            raise ModelError(f"the FMU's {self.name} cannot be {value:.10g}, which is {side}")
        if self.type in _WHOLE:
            return int(value)
        return float(np.float32(value) if self.type == "Float32" else value)

    def check_unit(self, unit: str | None, place: str) -> None:
        """Refuse another unit of the same quantity. One that is only spelt differently must pass."""
        if unit and self.unit and _spelt(unit) != _spelt(self.unit) and _base(unit) == _base(self.unit):
            raise InputError(
                f"{place}: the parameter is in {unit}, but the FMU's {self.name} is in {self.unit}, and "
                f"pceq does not convert it; state the parameter in {self.unit}"
            )


class Variables:
    """Finds the variables that a study names."""

    def __init__(self, description: Any) -> None:
        self._all = {variable.name: variable for variable in description.modelVariables}
        self._enumeration = "Integer" if description.fmiVersion.startswith("2") else "Int64"
        self._taken: dict[tuple[str, int], str] = {}

    def to_read(self, name: str, place: str) -> Variable:
        variable = self._find(name, place, self._all)
        if variable.type not in (*_REAL, *_WHOLE):
            raise InputError(f"{place}: {name} is of type {variable.type}; name a variable that is a number")
        return variable

    def to_set(self, name: str, place: str) -> Variable:
        settable = {key: found for key, found in self._all.items() if not _locked(found)}
        variable = self._find(name, place, settable)
        if variable.locked:
            raise InputError(
                f"{place}: {name} {variable.locked}, so a value for it would be ignored; "
                f"make it a parameter and export the FMU again, or {suggest(name, settable)}"
            )
        if variable.type not in (*_REAL, *_WHOLE, "String"):
            raise InputError(f"{place}: {name} is of type {variable.type}, which pceq cannot set; remove it")
        if other := self._taken.get(key := (variable.type, variable.reference)):
            raise InputError(f"{place}: {other} sets the same variable of the FMU; remove one of them")
        self._taken[key] = place
        return variable

    def _find(self, name: str, place: str, likely: Mapping[str, Any]) -> Variable:
        if (found := self._all.get(name)) is None:
            raise InputError(f"{place}: the FMU has no variable {name!r}; {suggest(name, likely)}")

        def stated(key: str, default: Any) -> Any:
            values = (getattr(owner, key, None) for owner in (found, found.declaredType))
            return next((value for value in values if value is not None), default)

        low, high = float(stated("min", "-inf")), float(stated("max", "inf"))
        if items := [int(item.value) for item in stated("items", ())]:
            low, high = max(low, min(items)), min(high, max(items))
        return Variable(
            name=name,
            reference=found.valueReference,
            type=self._enumeration if found.type == "Enumeration" else found.type,
            size=math.prod(found.shape or ()),
            causality=found.causality,
            continuous=found.type in _REAL and found.variability in (None, "continuous"),
            locked=_locked(found),
            low=low,
            high=high,
            unit=stated("unit", None),
        )


def _locked(variable: Any) -> str:
    if variable.variability == "constant":
        return "is a constant"
    if variable.causality == "structuralParameter":
        return "decides the structure of the FMU"
    if variable.causality in ("parameter", "input") or variable.initial == "exact":
        return ""
    return "is only a first guess" if variable.initial == "approx" else "is calculated by the FMU"


def _spelt(unit: str) -> str:
    return re.sub("[µμ]", "u", re.sub(r"[\s.·*^]", "", unit)).replace("²", "2").replace("°", "deg")


def _base(unit: str) -> str:
    """The unit without its prefixes."""

    def plain(word: re.Match[str]) -> str:
        return _SAME_QUANTITY.get(word[0]) or re.sub(r"^[kcmµμuMG](?=.)", "", word[0])

    return _spelt(re.sub(r"(?:°|[^\W\d²])+", plain, unit)).replace("Nmm", "Nm")
