"""Which smooth quantities to approximate, and the responses that follow from them."""

from collections.abc import Sequence

import numpy as np

from pceq.arrays import Array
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

    def read_by(self, column: int) -> Array:
        """The expanded quantities that one column depends on."""
        if column in self.composed:
            return np.array([self._place[name] for name in self.composed[column].names], dtype=int)
        return np.flatnonzero(self.columns == column)

    def column(self, column: int, values: Array) -> Array:
        """(n,) from the (n, k) values of the quantities that it reads; NaN where it is undefined."""
        if column not in self.composed:
            return values[:, 0]
        formula = self.composed[column]
        found = formula(dict(zip(formula.names, values.T, strict=True)))
        return np.where(np.isfinite(values).all(axis=1), found, np.nan)

    def partials(self, values: Array, column: Array, steps: Array) -> Array:
        """(n, expanded): in each row, the derivatives of the column that `column` names."""
        partials = (column[:, None] == self.columns).astype(float)
        for number, formula in self.composed.items():
            if not len(rows := np.flatnonzero(column == number)):
                continue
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
