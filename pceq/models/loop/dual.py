"""Dual numbers, which carry exact derivatives through a formula whatever its units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# ufunc name: its partial derivatives, from its result and its arguments
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "subtract": lambda y, a, b: (1.0, -1.0),
    "multiply": lambda y, a, b: (b, a),
    "divide": lambda y, a, b: (np.divide(1.0, b), -y / b),
    "power": lambda y, a, b: (b * np.power(a, b - 1.0), y * np.log(a)),
    "hypot": lambda y, a, b: (a / y, b / y),
    "arctan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "minimum": lambda y, a, b: (a <= b, a > b),
    "maximum": lambda y, a, b: (a >= b, a < b),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "tan": lambda y, a: (1 + y * y,),
    "arcsin": lambda y, a: (1 / np.sqrt(1 - a * a),),
    "arccos": lambda y, a: (-1 / np.sqrt(1 - a * a),),
    "arctan": lambda y, a: (1 / (1 + a * a),),
    "sinh": lambda y, a: (np.cosh(a),),
    "cosh": lambda y, a: (np.sinh(a),),
    "tanh": lambda y, a: (1 - y * y,),
    "exp": lambda y, a: (y,),
    "log": lambda y, a: (1 / a,),
    "log10": lambda y, a: (1 / (a * np.log(10)),),
    "sqrt": lambda y, a: (0.5 / y,),
    "absolute": lambda y, a: (np.sign(a),),
    "radians": lambda y, a: (np.pi / 180,),
    "degrees": lambda y, a: (180 / np.pi,),
}
_STEPWISE = ("sign", "floor", "ceil", "isnan", "less", "less_equal", "greater", "greater_equal")


@dataclass(frozen=True, eq=False)
class Dual:
    """An (n,) `value` and its (k, n) `slope` along k directions.

    `size` bounds the round-off in the value, in units of the machine epsilon.
    """

    value: Any
    slope: Any = 0.0
    size: Any = 0.0

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any) -> Any:
        values = [lift(argument).value for argument in arguments]
        value = ufunc(*values)
        if ufunc.__name__ in _STEPWISE:
            return value
        slope, size = 0.0, np.abs(value)
        for argument, partial in zip(arguments, _PARTIALS[ufunc.__name__](value, *values), strict=True):
            if not isinstance(argument, Dual):
                continue
            change, finite = partial * argument.slope, np.isfinite(partial)
            if not finite.all():  # an infinite partial matters only in directions that move its argument
                change, partial = np.where(argument.slope == 0, 0.0, change), np.where(finite, partial, 0.0)
            slope, size = slope + change, size + np.abs(partial) * argument.size
        return Dual(value, slope, size)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        test, a, b = (lift(argument) for argument in arguments)
        pairs = (a.value, b.value), (a.slope, b.slope), (a.size, b.size)
        return Dual(*(np.where(test.value, *pair) for pair in pairs))


def lift(number: Any) -> Dual:
    """A plain number or array as a constant."""
    return number if isinstance(number, Dual) else Dual(number)
