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
from pceq.study.requirements import KPC, Constraint, Objective, Response
from pceq.surrogate.evaluation.corridor import GreatestExcess


class Composition(Protocol):
    """A column that follows from k expanded quantities, those at `read`."""

    read: Array

    def __call__(self, values: Array) -> Array:
        """(n, k) to (n,); NaN where it is undefined."""

    def partials(self, values: Array, steps: Array) -> Array:
        """(n, k) derivatives. `steps` (k,) are small beside the quantities' spreads."""


class Quantities:
    """What is expanded, and how the responses follow from it.

    A response that is an output, or linear in outputs, is expanded itself. For any other, the outputs in its
    expression are expanded and the expression is applied afterwards, so that its kinks cost no runs. A
    curve's excess over its corridor follows from the curve's points in the same way.

    The *columns* are the responses, then those outputs, so that checks cover them too.
    """

    def __init__(self, responses: Sequence[Response]) -> None:
        self.responses = tuple(responses)
        composed = {column: each for column, each in enumerate(responses) if _is_composed(each)}
        plain = [column for column in range(len(responses)) if column not in composed]
        # Each output, under one condition, has a place among the expanded quantities.
        place = {
            (responses[column].output, responses[column].condition): number
            for number, column in enumerate(plain)
            if responses[column].formula is None
        }
        read = dict.fromkeys((name, each.condition) for each in composed.values() for name in each.reads)
        hidden = [key for key in read if key not in place]
        place |= {key: len(plain) + number for number, key in enumerate(hidden)}
        outputs = [_Output(name).under(condition) for name, condition in hidden]

        self.expanded = (*(responses[column] for column in plain), *outputs)
        self.composed = {
            column: _composition(each, np.array([place[name, each.condition] for name in each.reads], int))
            for column, each in composed.items()
        }
        every = (*responses, *outputs)
        self.names = tuple(each.name for each in every)
        self.count = len(every)
        #: The column of each expanded quantity.
        self.columns = np.array([*plain, *range(len(responses), self.count)], dtype=int)
        #: (columns,): those that only count rejects, so that nobody reads their mean and σ.
        self.momentless = np.array([isinstance(each, Excess) for each in every])
        #: (columns,): the objectives and constraints, of which a result gives only the means.
        self.means_only = np.array([isinstance(each, Objective | Constraint) for each in every])
        #: (expanded,): the points of curves.
        self.on_curves = np.array([isinstance(quantity, Point) for quantity in self.expanded])
        #: Where rejects are counted; and the same, with a curve's points in place of its excess.
        kpcs = [each if isinstance(each, KPC) else None for each in every]
        self.limits = _limits([kpc if kpc and kpc.counts_rejects else None for kpc in kpcs])
        self.pointwise_limits = _limits([kpc if kpc and kpc.has_indices else None for kpc in kpcs])
        # Copying a curve's many columns by slices is several times faster than by an index.
        cuts = [0, *(np.flatnonzero(np.diff(self.columns) > 1) + 1).tolist(), len(self.columns)]
        self._blocks = [
            (int(self.columns[start]), start, stop) for start, stop in pairwise(cuts) if start < stop
        ]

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
            formula = self.responses[column].formula
            if strict and formula:
                _check_defined(formula, read[ran & ~np.isfinite(result[:, column])])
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
            rows = np.flatnonzero(column == number)
            if len(rows):
                at = np.ix_(rows, composition.read)
                partials[at] = composition.partials(values[at], steps[composition.read])
        return partials


class _Output(Response):
    section = "outputs"


def _is_composed(response: Response) -> bool:
    if isinstance(response, Excess):
        return True
    return bool(response.formula and response.formula.degree(response.reads) > 1 and not response.averaged)


def _check_defined(formula: Formula, undefined_at: Array) -> None:
    if len(undefined_at):
        where = ", ".join(f"{name} = {x:.6g}" for name, x in zip(formula.names, undefined_at[0], strict=True))
        raise ModelError(f"{formula.place}: undefined at {where}; guard it, with max(..., 0) for one")


def _limits(kpcs: Sequence[KPC | None]) -> Limits:
    return Limits(*np.array([kpc.limits if kpc else (-np.inf, np.inf) for kpc in kpcs]).T)


def _columns(values: Array, read: Array) -> Array:
    """These columns of the values, without a copy if they stand in a row."""
    return values[:, read[0] : read[-1] + 1] if len(read) and (np.diff(read) == 1).all() else values[:, read]


def _composition(response: Response, read: Array) -> Composition:
    if isinstance(response, Excess):
        return GreatestExcess(read, response.curve)
    assert response.formula is not None
    return _Expression(read, response.formula)


class _Expression:
    def __init__(self, read: Array, formula: Formula) -> None:
        self.read = read
        self._formula = formula

    def __call__(self, values: Array) -> Array:
        return self._formula(dict(zip(self._formula.names, values.T, strict=True)))

    def partials(self, values: Array, steps: Array) -> Array:
        scope = dict(zip(self._formula.names, values.T, strict=True))
        partials = np.empty(values.shape)
        for number, (name, step) in enumerate(zip(self._formula.names, steps, strict=True)):
            up = self._formula(scope | {name: scope[name] + step})
            down = self._formula(scope | {name: scope[name] - step})
            # The derivative is only a direction to search in, and at the edge of the domain there is none.
            defined = np.isfinite(up) & np.isfinite(down)
            partials[:, number] = np.where(defined, np.nan_to_num(up) - np.nan_to_num(down), 0) / (2 * step)
        return partials
