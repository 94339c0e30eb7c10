"""The numbers of a frame, any of which may be a formula, evaluated for a batch at once."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.models.support.formula import Formula

#: The reason for each failed row of a batch.
Faults = dict[int, str]


def flag(faults: Faults, bad: Array, reason: Callable[[int], str]) -> None:
    """Fail each row of `bad` (rows, items) for its first bad item. A row keeps its first reason."""
    for row in np.flatnonzero(bad.any(axis=1)):
        faults.setdefault(int(row), reason(int(bad[row].argmax())))


class Numbers:
    """A table with one slot for each distinct number or formula. Slot 0 holds zero."""

    def __init__(self) -> None:
        self.constants = [0.0]
        self.formulas: dict[int, Formula] = {}
        self._slots: dict[float | str, int] = {0.0: 0}
        self._positive: dict[int, str] = {}

    def __len__(self) -> int:
        return len(self.constants)

    def add(self, value: float | str | None, place: str, *, positive: bool = False) -> int:
        """The slot of `value`; 0 for None. A bad constant is refused now, and a bad formula row by row."""
        if value is None:
            return 0
        if isinstance(value, str) and value not in self._slots:
            formula = Formula(value, place)
            if formula.names:
                self._slots[value] = len(self)
                self.formulas[len(self)] = formula
                self.constants.append(0.0)
            else:
                value = float(formula({}))
        if isinstance(value, str):
            if positive:
                self._positive.setdefault(self._slots[value], place)
            return self._slots[value]
        if not math.isfinite(value) or (positive and value <= 0):
            raise InputError(f"{place}: it is {value:g}; write a finite number{' above zero' * positive}")
        if value not in self._slots:
            self._slots[value] = len(self)
            self.constants.append(value)
        return self._slots[value]

    def degrees(self, affine: Collection[str], curved: Collection[str]) -> Array:
        """Each slot's `Formula.degree`."""
        degrees = np.zeros(len(self), dtype=int)
        degrees[list(self.formulas)] = [formula.degree(affine, curved) for formula in self.formulas.values()]
        return degrees

    def table(self, scope: Mapping[str, Any], count: int, faults: Faults) -> Array:
        """All slots, (count, slots). A bad value fails its row, and 1 stands in to keep the sums finite."""
        columns = np.repeat(np.array(self.constants)[:, None], count, axis=1)
        for slot, formula in self.formulas.items():
            columns[slot] = formula(scope)
        table = columns.T
        if (bad := ~np.isfinite(table)).any():
            flag(faults, bad, lambda s: f"{self.formulas[s].place}: {self.formulas[s].text} is not finite")
            table[bad] = 1.0
        slots, places = list(self._positive), list(self._positive.values())
        if (bad := table[:, slots] <= 0).any():
            flag(faults, bad, lambda i: f"{places[i]}: {self.formulas[slots[i]].text} is not above zero")
            table[:, slots] = np.where(bad, 1.0, table[:, slots])
        return table
