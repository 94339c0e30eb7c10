"""What it costs to hold a tolerance. Every curve is a function of the half-width."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.study import tolerance
from pceq.study.numbers import interval, label, number, unwrap_fields

Cost = Callable[[Any], Any]


class Curve:
    """A cost formula. It broadcasts over its coefficients, so many can be evaluated as one."""

    def __post_init__(self) -> None:
        unwrap_fields(self)
        for name, value in vars(self).items():
            number(value, f"cost.{name}", least=None if name == "fixed" else 0)

    @staticmethod
    def formula(tol: Any, /, *coefficients: Any) -> Any:
        raise NotImplementedError

    @property
    def coefficients(self) -> tuple[float, ...]:
        return tuple(vars(self).values())

    def __call__(self, tol: ArrayLike) -> Any:
        with np.errstate(divide="ignore"):
            return self.formula(np.asarray(tol, dtype=float), *self.coefficients)

    @classmethod
    def fit(cls, tolerances: ArrayLike, prices: ArrayLike) -> Self:
        """The curve nearest to quoted prices, in relative error. With too few quotes, `fixed` stays 0."""
        from scipy.optimize import least_squares

        tol, price = _quotes(tolerances, prices)
        names = [field.name for field in fields(cls)]  # type: ignore[arg-type]
        free = len(names) if len(tol) >= len(names) else len(names) - 1
        if len(tol) < free:
            raise InputError(
                f"cost: {len(tol)} quotes cannot fix a {cls.__name__} curve; give {free} or more"
            )
        if price.min() <= 0 or price[0] <= price[-1]:
            raise InputError(
                "cost: prices must be positive and fall as the tolerance widens; check the quotes"
            )
        middle = float(np.median(tol))

        def complete(x: Array) -> list[float]:
            """Coefficients from x, with `a` and `fixed`, which enter linearly, solved for."""
            shape = [
                rate / middle if name == "b" else rate
                for name, rate in zip(names[1:-1], np.exp(x), strict=True)
            ]
            columns = (
                np.column_stack([cls.formula(tol, 1.0, *shape, 0.0), np.ones(len(tol))]) / price[:, None]
            )
            columns = columns[:, : 2 if free == len(names) else 1]
            norms = np.linalg.norm(columns, axis=0) + 1e-300
            a, *fixed = np.linalg.lstsq(columns / norms, np.ones(len(tol)))[0] / norms
            return [float(value) for value in (a, *shape, sum(fixed))]

        def misfit(x: Array) -> Array:
            return cls.formula(tol, *complete(x)) / price - 1

        starts = [np.full(len(names) - 2, start) for start in (-1.5, 0.0, 1.0)]
        if len(names) > 2:
            starts = [least_squares(misfit, x, bounds=(-9, 3), xtol=1e-13, gtol=1e-13).x for x in starts]
        return cls(*complete(min(starts, key=lambda x: np.linalg.norm(misfit(x)))))


@dataclass(frozen=True)
class Exponential(Curve):
    """The price fixed + a · exp(−b · tol).

    Parameters
    ----------
    a
        The scale of the price.
    b
        How fast the price falls, per unit of tolerance.
    fixed
        The part of the price that does not depend on the tolerance.

    Examples
    --------
    >>> import pceq
    >>> print(f"{pceq.costs.Exponential(a=2, b=10, fixed=1)(0.1):.3f}")
    1.736
    """

    a: float
    b: float
    fixed: float = 0.0
    formula = staticmethod(lambda tol, a, b, fixed: fixed + a * np.exp(-b * tol))


@dataclass(frozen=True)
class ReciprocalPower(Curve):
    """The price fixed + a / tol^k.

    Parameters
    ----------
    a
        The scale of the price.
    k
        The power of the tolerance.
    fixed
        The part of the price that does not depend on the tolerance.

    Examples
    --------
    >>> import pceq
    >>> print(f"{pceq.costs.ReciprocalPower(a=0.02, k=2)(0.1):.3f}")
    2.000
    """

    a: float
    k: float = 1.0
    fixed: float = 0.0
    formula = staticmethod(lambda tol, a, k, fixed: fixed + a / tol**k)


@dataclass(frozen=True)
class ExponentialReciprocal(Curve):
    """The price fixed + a · exp(−b · tol) / tol^k.

    Parameters
    ----------
    a
        The scale of the price.
    b
        How fast the price falls, per unit of tolerance.
    k
        The power of the tolerance.
    fixed
        The part of the price that does not depend on the tolerance.

    Examples
    --------
    >>> import pceq
    >>> print(f"{pceq.costs.ExponentialReciprocal(a=0.2, b=10)(0.1):.3f}")
    0.736
    """

    a: float
    b: float
    k: float = 1.0
    fixed: float = 0.0
    formula = staticmethod(lambda tol, a, b, k, fixed: fixed + a * np.exp(-b * tol) / tol**k)


@dataclass(frozen=True)
class Linear(Curve):
    """The price fixed − a · tol.

    Parameters
    ----------
    a
        The saving per unit of tolerance.
    fixed
        The part of the price that does not depend on the tolerance.

    Examples
    --------
    >>> import pceq
    >>> print(f"{pceq.costs.Linear(a=10, fixed=3)(0.1):.3f}")
    2.000
    """

    a: float
    fixed: float = 0.0
    formula = staticmethod(lambda tol, a, fixed: fixed - a * tol)


@dataclass(frozen=True)
class Log(Curve):
    """The price fixed − a · ln(tol). The least sum of these is the largest volume of tolerances.

    Parameters
    ----------
    a
        The scale of the price.
    fixed
        The part of the price that does not depend on the tolerance.

    Examples
    --------
    >>> import pceq
    >>> print(f"{pceq.costs.Log(a=1)(0.1):.3f}")
    2.303
    """

    a: float = 1.0
    fixed: float = 0.0
    formula = staticmethod(lambda tol, a, fixed: fixed - a * np.log(tol))


@dataclass(frozen=True)
class Table:
    """Straight lines between quoted prices. It holds no tolerance outside them.

    Parameters
    ----------
    tolerances
        Two or more half-widths.
    prices
        The price of each.

    Examples
    --------
    >>> import pceq
    >>> print(f"{pceq.costs.Table([0.05, 0.1, 0.2], [9, 5, 4])(0.15):.2f}")
    4.50
    """

    tolerances: Sequence[float]
    prices: Sequence[float]

    def __post_init__(self) -> None:
        for name, column in zip(("tolerances", "prices"), _quotes(self.tolerances, self.prices), strict=True):
            object.__setattr__(self, name, tuple(column.tolist()))

    def __call__(self, tol: ArrayLike) -> Any:
        x = np.asarray(tol, dtype=float)
        inside = (x >= self.tolerances[0] * (1 - 1e-5)) & (x <= self.tolerances[-1] * (1 + 1e-5))
        return np.where(inside, np.interp(x, self.tolerances, self.prices), np.inf)[()]


@dataclass(frozen=True)
class Process:
    """One way to make a feature: the half-widths that it can hold, and at what cost.

    Parameters
    ----------
    name
        As reports show it.
    cost
        A curve, or one price.
    tol_range
        The least and the greatest half-width that it holds.
    tol
        In place of `tol_range`, the one tolerance that it holds: a half-width, or a grade such as "5%" or
        "H7", which follows the nominal.

    Examples
    --------
    >>> import pceq
    >>> drill = pceq.Process("drill", cost=pceq.costs.ReciprocalPower(a=0.05), tol_range=(0.05, 0.2))
    >>> ream = pceq.Process("ream", cost=2.5, tol=0.01)
    >>> pceq.Parameter("bore", 12, processes=[drill, ream]).tol_range
    (0.01, 0.2)
    """

    name: str
    _: KW_ONLY
    cost: Cost | float
    tol_range: tuple[float, float] | None = None
    tol: float | str | None = None

    def __post_init__(self) -> None:
        unwrap_fields(self)
        label(self.name, "processes.name")
        place = f"processes.{self.name}"
        if (self.tol is None) == (self.tol_range is None):
            raise InputError(f"{place}: give either tol_range or tol")
        if self.tol_range is not None:
            object.__setattr__(self, "tol_range", interval(self.tol_range, f"{place}.tol_range", above=0))
        elif not isinstance(self.tol, str):
            number(self.tol, f"{place}.tol", above=0)
        check_cost(self.curve, self.tol_range, place)

    @property
    def curve(self) -> Cost:
        if isinstance(self.cost, int | float):
            return Linear(0.0, number(self.cost, f"processes.{self.name}.cost"))
        return self.cost

    def holds(self, nominal: float) -> tuple[float, float]:
        """The least and the greatest half-width that it holds at this nominal."""
        if isinstance(self.tol, str):
            low, high = tolerance.deviations(self.tol, nominal, f"processes.{self.name}.tol")
            return (high - low) / 2, (high - low) / 2
        return self.tol_range or (float(self.tol or 0), float(self.tol or 0))


def check_cost(cost: Any, tol_range: tuple[float, float] | None, place: str) -> None:
    if not callable(cost):
        raise InputError(f"{place}.cost: {cost!r} is not a curve; use one of pceq.costs, or a function")
    for tol in tol_range or ():
        try:
            price = float(cost(tol))
        except Exception as error:
            raise InputError(
                f"{place}.cost: it fails at {tol:g} ({error}); mend it or narrow tol_range"
            ) from error
        if not np.isfinite(price):
            raise InputError(f"{place}.cost: it has no price at {tol:g}; extend it or narrow tol_range")


def _quotes(tolerances: Any, prices: Any) -> tuple[Array, Array]:
    tol = np.array([number(value, "cost.tolerances", above=0) for value in tolerances])
    price = np.array([number(value, "cost.prices") for value in prices])
    if len(tol) != len(price) or len(tol) < 2 or len(set(tol)) < len(tol):
        raise InputError("cost: give two or more different tolerances, and one price for each")
    order = np.argsort(tol)
    return tol[order], price[order]
