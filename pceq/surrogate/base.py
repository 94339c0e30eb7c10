"""The surrogate: every response as a cheap function of the variables, in physical units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pceq.arrays import Array
from pceq.chaos.expansion import Expansion
from pceq.chaos.polynomial import Polynomial
from pceq.study.inputs import Inputs
from pceq.surrogate.corridor import GreatestExcess
from pceq.surrogate.quantities import Quantities


class Metamodel(Protocol):
    """What stands in for some quantities where the expansion does not fit them."""

    @property
    def quantities(self) -> Array:
        """(k,): which of the expanded quantities it gives."""

    @property
    def work(self) -> float:
        """About how many operations one point takes."""

    def __call__(self, x: Array, strict: bool) -> Array:
        """(n, d) to (n, k). Where there is no value: an error, or NaN if not `strict`."""

    def gradient(self, x: Array, weights: Array) -> Array:
        """(n, d): at each point, the gradient of its quantities summed with a row of `weights` (n, k)."""

    def step_distance(self, x: Array) -> Array:
        """(n, steps): how far each point is from each step that it holds, in σ of the variables."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """An expansion of every quantity, and the metamodels that replace it for some."""

    expansion: Expansion
    quantities: Quantities
    parts: tuple[Metamodel, ...] = ()

    def _standardised(self, x: Array) -> Array:
        return (x - self.expansion.centre) / self.expansion.scale

    @cached_property
    def replaced(self) -> Array:
        """(expanded,): the quantities that are not the expansion's."""
        replaced = np.zeros(len(self.quantities.expanded), dtype=bool)
        for part in self.parts:
            replaced[part.quantities] = True
        return replaced

    @cached_property
    def polynomial_columns(self) -> Array:
        """(columns,): those that are the expansion's own, and so have exact moments."""
        own = np.zeros(self.quantities.count, dtype=bool)
        own[self.quantities.columns] = ~self.replaced
        return own

    def expanded(self, x: Array, strict: bool = True) -> Array:
        """(n, d) to (n, expanded)."""
        if self.replaced.all():
            values = np.empty((len(x), len(self.replaced)))
        else:
            values = self.expansion.polynomial(self._standardised(x))
        for part in self.parts:
            values[:, part.quantities] = part(x, strict)
        return values

    def values(self, x: Array, strict: bool = True) -> Array:
        """(n, d) to (n, columns)."""
        return self.quantities.combine(self.expanded(x, strict), strict)

    @cached_property
    def _by_column(self) -> dict[int, Polynomial]:
        return {}

    @cached_property
    def _excesses(self) -> dict[int, Callable[[Array], Array]]:
        """By column, for the curves that are all polynomial."""
        return {
            column: excess.of_expansion(self.expansion.polynomial.part(excess.read))
            for column, excess in self.quantities.composed.items()
            if isinstance(excess, GreatestExcess) and not self.replaced[excess.read].any()
        }

    def column(self, x: Array, column: int) -> Array:
        """(n,): one column, at the cost of that alone. It is NaN where it is undefined."""
        read = self.quantities.read_by(column)
        if column in self._excesses:
            return self._excesses[column](self._standardised(x))
        values = np.empty((len(x), len(read)))
        if (own := ~self.replaced[read]).any():
            if column not in self._by_column:
                self._by_column[column] = self.expansion.polynomial.part(read[own])
            values[:, own] = self._by_column[column](self._standardised(x))
        for part in self.parts:
            here, there = np.nonzero(read[:, None] == part.quantities)
            if len(here):
                values[:, here] = part(x, False)[:, there]
        return self.quantities.column(column, values)

    @cached_property
    def steps(self) -> Array:
        """(expanded,): for differencing an expression; small beside each σ, and clear of round-off."""
        polynomial = self.expansion.polynomial
        return 1e-5 * polynomial.std + 1e-11 * np.abs(polynomial.mean) + 1e-300

    def gradient(self, x: Array, column: Array) -> Array:
        """(n, d): at each point, the gradient of the column that `column` (n,) names for it."""
        if self.is_linear:
            return self.matrix[column]
        polynomial = self.expansion.polynomial
        composed = np.isin(column, list(self.quantities.composed)).any()
        weights = self.quantities.partials(
            self.expanded(x, False) if composed else x[:, :0], column, self.steps
        )
        gradient = np.zeros(x.shape)
        if (own := weights * ~self.replaced).any():
            gradient = polynomial.gradient(self._standardised(x), own) / self.expansion.scale
        for part in self.parts:
            if len(rows := np.flatnonzero(weights[:, part.quantities].any(axis=1))):
                gradient[rows] += part.gradient(x[rows], weights[np.ix_(rows, part.quantities)])
        return gradient

    def covers(self, inputs: Inputs, times: float) -> bool:
        """Whether these inputs stay within so many times the spread that it was fitted over."""
        reach = np.abs(inputs.mean - self.expansion.centre) + 2 * inputs.std
        return bool((reach <= 2 * times * self.expansion.scale).all())

    @property
    def is_polynomial(self) -> bool:
        return not (self.quantities.composed or self.parts)

    @property
    def is_linear(self) -> bool:
        return self.is_polynomial and self.expansion.polynomial.is_linear

    @cached_property
    def matrix(self) -> Array:
        """(columns, d): the sensitivities of a linear surrogate."""
        return self.expansion.polynomial.slopes / self.expansion.scale

    def affordable(self, work: float, most: int, least: int = 2048) -> int:
        """A sample size, a power of two up to `most`, that takes about this many operations."""
        terms, outputs = self.expansion.polynomial.coefficients.shape
        each = 1 + len(self.expansion.columns) + outputs + terms * (1 + outputs / 30) / 8
        each += sum(part.work for part in self.parts)
        return int(np.clip(2 ** np.floor(np.log2(work / each)), min(least, most), most))
