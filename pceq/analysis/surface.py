"""Which smooth quantities to expand, and the responses that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pceq.arrays import Array
from pceq.chaos.expansion import Expansion
from pceq.errors import ModelError
from pceq.quality.rejects import Limits
from pceq.study.requirements import KPC, Response


class Quantities:
    """A response that is an output, or linear in outputs, is expanded itself. For any other, the outputs
    in its expression are expanded, and the expression is applied afterwards: its kinks cost no runs.

    The *columns* are the responses, then those outputs, so that checks cover them too.
    """

    def __init__(self, responses: Sequence[Response]) -> None:
        self.responses = tuple(responses)
        self.composed = {
            column: r.formula
            for column, r in enumerate(responses)
            if r.formula and r.formula.degree(r.reads) > 1
        }
        direct = [column for column in range(len(responses)) if column not in self.composed]
        place = {responses[c].name: k for k, c in enumerate(direct) if responses[c].formula is None}
        inner = [
            n for n in dict.fromkeys(n for f in self.composed.values() for n in f.names) if n not in place
        ]
        self.expanded = (*(responses[column] for column in direct), *(_Output(name) for name in inner))
        self._place = place | {name: len(direct) + k for k, name in enumerate(inner)}
        self.names = (*(response.name for response in responses), *inner)
        self.count = len(self.names)
        #: The column of each expanded quantity.
        self.columns = np.array([*direct, *range(len(responses), self.count)], dtype=int)
        ends = [r.limits if isinstance(r, KPC) else (-np.inf, np.inf) for r in responses]
        self.limits = Limits(*np.array(ends + [(-np.inf, np.inf)] * len(inner)).T)

    def combine(self, values: Array, strict: bool = True) -> Array:
        """(n, expanded) to (n, columns). A failed run is NaN; so is an undefined value, unless `strict`."""
        if not self.composed:
            return values
        result = np.empty((len(values), self.count))
        result[:, self.columns] = values
        ran = np.isfinite(values).all(axis=1)
        scope = {name: values[:, k] for name, k in self._place.items()}
        for column, formula in self.composed.items():
            result[:, column] = np.where(ran, formula(scope), np.nan)
            for row in np.flatnonzero(ran & ~np.isfinite(result[:, column]))[: int(strict)]:
                where = ", ".join(f"{name} = {scope[name][row]:.6g}" for name in formula.names)
                raise ModelError(f"{formula.place}: undefined at {where}; guard it, with max(..., 0) for one")
        return result

    def partials(self, values: Array, column: Array, steps: Array) -> Array:
        """(n, expanded): in each row, the derivatives of the column that `column` names."""
        partials = (column[:, None] == self.columns).astype(float)
        for number, formula in self.composed.items():
            rows = np.flatnonzero(column == number)
            scope = {name: values[rows, self._place[name]] for name in formula.names}
            for name in formula.names:
                step = steps[self._place[name]]
                up, down = (formula(scope | {name: scope[name] + change}) for change in (step, -step))
                # Only a search direction: at the edge of the expression's domain there is none.
                partials[rows, self._place[name]] = np.where(
                    np.isfinite(up) & np.isfinite(down), np.nan_to_num(up) - np.nan_to_num(down), 0
                ) / (2 * step)
        return partials


class _Output(Response):
    section = "outputs"


@dataclass(frozen=True, eq=False)
class Surface:
    """The responses as cheap functions of the expansion's variables, in physical units."""

    expansion: Expansion
    quantities: Quantities

    def _standardised(self, x: Array) -> Array:
        return (x - self.expansion.centre) / self.expansion.scale

    def values(self, x: Array, strict: bool = True) -> Array:
        """(n, d) to (n, columns)."""
        return self.quantities.combine(self.expansion.polynomial(self._standardised(x)), strict)

    def gradient(self, x: Array, column: Array) -> Array:
        """(n, d): at each point, the gradient of the column that `column` (n,) names for it."""
        polynomial, points = self.expansion.polynomial, self._standardised(x)
        if self.is_linear:
            return self.matrix[column]
        steps = 1e-5 * polynomial.std + 1e-11 * np.abs(polynomial.mean) + 1e-300
        values = polynomial(points) if self.quantities.composed else points[:, :0]
        weights = self.quantities.partials(values, column, steps)
        return polynomial.gradient(points, weights) / self.expansion.scale

    @property
    def is_linear(self) -> bool:
        return not self.quantities.composed and self.expansion.polynomial.is_linear

    @cached_property
    def matrix(self) -> Array:
        """(columns, d): the sensitivities of a linear surface."""
        return self.expansion.polynomial.slopes / self.expansion.scale

    def affordable(self, work: float, most: int) -> int:
        """A sample size, a power of two up to `most`, that takes about this many operations."""
        terms, outputs = self.expansion.polynomial.coefficients.shape
        each = 1 + len(self.expansion.columns) + outputs + terms * (1 + outputs / 30) / 8
        return int(np.clip(2 ** np.floor(np.log2(work / each)), min(2048, most), most))
