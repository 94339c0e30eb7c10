"""Which smooth quantities to approximate, and the responses that follow from them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Protocol

import numpy as np

from pceq.arrays import Array
from pceq.errors import ModelError
from pceq.models.support.formula import Formula
from pceq.quality.rejects import Limits
from pceq.study.curve import Excess, Point
from pceq.study.requirements import KPC, Response
from pceq.surrogate.corridor import GreatestExcess


class Composition(Protocol):
    """A column that follows from k expanded quantities, those at `read`."""

    read: Array

    def __call__(self, values: Array) -> Array:
        """(n, k) to (n,); NaN where it is undefined."""

    def partials(self, values: Array, steps: Array) -> Array:
        """(n, k) derivatives. `steps` (k,) are small beside the quantities' spreads."""


class Quantities:
    """A response that is an output, or linear in outputs, is expanded itself. For any other, the outputs
    in its expression are expanded, and the expression is applied afterwards: its kinks cost no runs.
    So is a curve's excess over its corridor, from the curve's points.

    The *columns* are the responses, then those outputs, so that checks cover them too.
    """

    def __init__(self, responses: Sequence[Response]) -> None:
        self.responses = tuple(responses)
        composed = {
            column: r
            for column, r in enumerate(responses)
            if isinstance(r, Excess) or (r.formula and r.formula.degree(r.reads) > 1 and not r.averaged)
        }
        direct = [column for column in range(len(responses)) if column not in composed]
        place = {
            (r.output, r.condition): k
            for k, r in enumerate(responses[column] for column in direct)
            if r.formula is None
        }
        read = dict.fromkeys((name, r.condition) for r in composed.values() for name in r.reads)
        inner = [key for key in read if key not in place]
        outputs = [_Output(name).under(condition) for name, condition in inner]
        self.expanded = (*(responses[column] for column in direct), *outputs)
        place |= {key: len(direct) + k for k, key in enumerate(inner)}
        self.composed = {
            column: _composition(r, np.array([place[name, r.condition] for name in r.reads], dtype=int))
            for column, r in composed.items()
        }
        every = (*responses, *outputs)
        self.names, self.count = tuple(r.name for r in every), len(every)
        #: The column of each expanded quantity.
        self.columns = np.array([*direct, *range(len(responses), self.count)], dtype=int)
        #: (columns,): those that only count rejects, so that nobody reads their mean and σ.
        self.momentless = np.array([isinstance(r, Excess) for r in every])
        #: (expanded,): the points of curves.
        self.on_curves = np.array([isinstance(quantity, Point) for quantity in self.expanded])
        #: Where rejects are counted; and the same, with a curve's points in place of its excess.
        self.limits = _limits([r if isinstance(r, KPC) and r.counts_rejects else None for r in every])
        self.pointwise_limits = _limits([r if isinstance(r, KPC) and r.has_indices else None for r in every])
        # Copying a curve's many columns by slices is several times faster than by an index.
        cuts = [0, *(np.flatnonzero(np.diff(self.columns) > 1) + 1).tolist(), len(self.columns)]
        self._blocks = [(int(self.columns[a]), a, b) for a, b in pairwise(cuts) if a < b]

    def combine(self, values: Array, strict: bool = True) -> Array:
        """(n, expanded) to (n, columns). A failed run is NaN; so is an undefined value, unless `strict`."""
        if not self.composed:
            return values
        result = np.empty((len(values), self.count))
        for column, start, stop in self._blocks:
            result[:, column : column + stop - start] = values[:, start:stop]
        ran = np.isfinite(values).all(axis=1)
        for column, composition in self.composed.items():
            read = _columns(values, composition.read)
            result[:, column] = np.where(ran, composition(read), np.nan)
            if strict and (formula := self.responses[column].formula):
                for row in np.flatnonzero(ran & ~np.isfinite(result[:, column]))[:1]:
                    where = ", ".join(f"{n} = {x:.6g}" for n, x in zip(formula.names, read[row], strict=True))
                    raise ModelError(
                        f"{formula.place}: undefined at {where}; guard it, with max(..., 0) for one"
                    )
        return result

    def with_worst_points(self, table: Array) -> Array:
        """A (columns,) table of errors, in which a curve's excess has the greatest of its points'."""
        table = table.copy()
        for column in np.flatnonzero(self.momentless).tolist():
            table[column] = table[self.columns[self.read_by(column)]].max()
        return table

    def read_by(self, column: int) -> Array:
        """The expanded quantities that one column depends on."""
        if column in self.composed:
            return self.composed[column].read
        return np.flatnonzero(self.columns == column)

    def column(self, column: int, values: Array) -> Array:
        """(n,) from the (n, k) values of the quantities that it reads; NaN where it is undefined."""
        if column not in self.composed:
            return values[:, 0]
        return np.where(np.isfinite(values).all(axis=1), self.composed[column](values), np.nan)

    def partials(self, values: Array, column: Array, steps: Array) -> Array:
        """(n, expanded): in each row, the derivatives of the column that `column` names."""
        partials = (column[:, None] == self.columns).astype(float)
        for number, composition in self.composed.items():
            if len(rows := np.flatnonzero(column == number)):
                at = np.ix_(rows, composition.read)
                partials[at] = composition.partials(values[at], steps[composition.read])
        return partials


class _Output(Response):
    section = "outputs"


def _limits(kpcs: Sequence[KPC | None]) -> Limits:
    return Limits(*np.array([kpc.limits if kpc else (-np.inf, np.inf) for kpc in kpcs]).T)


def _columns(values: Array, read: Array) -> Array:
    """Without a copy, if they stand in a row."""
    return values[:, read[0] : read[-1] + 1] if len(read) and (np.diff(read) == 1).all() else values[:, read]


def _composition(response: Response, read: Array) -> Composition:
    if isinstance(response, Excess):
        return GreatestExcess(read, response.curve)
    assert response.formula is not None
    return _Expression(read, response.formula)


class _Expression:
    def __init__(self, read: Array, formula: Formula) -> None:
        self.read, self._formula = read, formula

    def __call__(self, values: Array) -> Array:
        return self._formula(dict(zip(self._formula.names, values.T, strict=True)))

    def partials(self, values: Array, steps: Array) -> Array:
        scope, partials = dict(zip(self._formula.names, values.T, strict=True)), np.empty(values.shape)
        for k, (name, step) in enumerate(zip(self._formula.names, steps, strict=True)):
            up, down = (self._formula(scope | {name: scope[name] + change}) for change in (step, -step))
            # Only a search direction: at the edge of the expression's domain there is none.
            partials[:, k] = np.where(
                np.isfinite(up) & np.isfinite(down), np.nan_to_num(up) - np.nan_to_num(down), 0
            ) / (2 * step)
        return partials
