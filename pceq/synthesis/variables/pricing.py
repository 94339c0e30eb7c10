"""The cost of every tolerance, for a population of designs at a time."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.study.costs import Cost, Curve
from pceq.study.parameter import Parameter
from pceq.synthesis.variables.tolerances import EDGE

#: A cost is differenced over this share of its half-width, which is within a piece's distance from a jump.
_STEP = 1e-6


class Pricing:
    """One row for each process of each parameter. Curves of one kind are evaluated together."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        rows: list[tuple[int, str | None, Cost, float, float]] = []
        for column, parameter in enumerate(parameters):
            if parameter.cost is not None and (parameter.tol_range or parameter.half_width):
                rows.append((column, None, parameter.cost, 0.0, np.inf))
            rows += [(column, p.name, p.curve, *p.holds(parameter.nominal)) for p in parameter.processes]
        self._parameters = parameters
        self._column = np.array([row[0] for row in rows], dtype=int)
        self._process = [row[1] for row in rows]
        self._curves = [row[2] for row in rows]
        self._low = np.array([row[3] for row in rows]) * (1 - EDGE)
        self._high = np.array([row[4] for row in rows]) * (1 + EDGE)
        self._priced, self._starts = np.unique(self._column, return_index=True)
        kinds: dict[Any, list[int]] = {}
        for number, curve in enumerate(self._curves):
            kinds.setdefault(type(curve) if isinstance(curve, Curve) else id(curve), []).append(number)
        self._kinds = [(np.array(members), self._formula(members)) for members in kinds.values()]

    def _formula(self, members: list[int]) -> Cost:
        curve: Any = self._curves[members[0]]
        if isinstance(curve, Curve):
            coefficients = np.array([self._curves[row].coefficients for row in members]).T  # type: ignore[attr-defined]
            return partial(_by_coefficients, curve, coefficients)
        place = f"parameters.{self._parameters[self._column[members[0]]].name}.cost"
        return partial(_by_function, curve, place)

    def _rows(self, half_widths: Array, factor: Array | float = 1.0) -> Array:
        """(..., rows): the price by each process; infinite where it cannot hold the tolerance."""
        tol = half_widths[..., self._column]
        held = (tol >= self._low) & (tol <= self._high)
        tol = np.clip(tol, self._low, self._high) * factor
        prices = np.empty(tol.shape)
        with np.errstate(all="ignore"):
            for members, formula in self._kinds:
                prices[..., members] = formula(tol[..., members])
        return np.where(held & ~np.isnan(prices), prices, np.inf)

    def costs(self, half_widths: Array) -> Array:
        """(..., parameters) half-widths to each one's cost, by its cheapest process."""
        costs = np.zeros(half_widths.shape)
        if len(self._column):
            costs[..., self._priced] = np.minimum.reduceat(self._rows(half_widths), self._starts, axis=-1)
        return costs

    def _cheapest(self, prices: Array) -> Array:
        if len(self._starts) == len(prices):
            # No parameter has a choice of process.
            return self._starts
        return np.lexsort((prices, self._column))[self._starts]

    def slopes(self, half_widths: Array) -> Array:
        """(parameters,): the derivative of each cost by the log of its half-width."""
        prices = self._rows(np.tile(half_widths, (3, 1)), np.array([[1], [1 + _STEP], [1 - _STEP]]))
        up, down = prices[1:, self._cheapest(prices[0])]
        slopes = np.zeros(len(half_widths))
        known = np.isfinite(up) & np.isfinite(down)
        slopes[self._priced[known]] = (up[known] - down[known]) / (2 * _STEP)
        return slopes

    def processes(self, half_widths: Array) -> dict[str, str]:
        prices = self._rows(half_widths)
        return {
            self._parameters[self._column[row]].name: name
            for row in self._cheapest(prices)
            if (name := self._process[row]) is not None and np.isfinite(prices[row])
        }


def _by_coefficients(curve: Curve, coefficients: Array, tol: Array) -> Array:
    return curve.formula(tol, *coefficients)


def _by_function(function: Any, place: str, tol: Array) -> Array:
    # The user's function may be written for one number at a time.
    with suppress(Exception):
        return np.broadcast_to(np.asarray(function(tol), dtype=float), tol.shape)
    try:
        return np.vectorize(function, otypes=[float])(tol)
    except Exception as error:
        raise InputError(f"{place}: it fails within tol_range ({error}); mend it") from error
