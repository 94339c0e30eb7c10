"""Where a response changes branch: kinks as hinging hyperplanes (Breiman, 1993), and steps.

A contact, a stop or a smaller-of-two is smooth on each side of a surface that lies in no axis's direction. A
stationary kernel needs hundreds of runs to follow that; a hyperplane needs a few more than there are
variables.
"""

from dataclasses import dataclass, replace

import numpy as np

from pceq.arrays import Array


@dataclass(frozen=True)
class Branches:
    """Pieces that each add a linear function of (1, x) where they are active; `planes` is (pieces, d + 1).

    The pieces of one `unit` form a maximum (`sign` +1) or a minimum (−1) together with zero: the one whose
    value times its sign is greatest is active, if that is positive. A piece of sign 0 is a step instead,
    which is active where its row of `gates` is positive.
    """

    planes: Array
    gates: Array
    unit: Array
    sign: Array

    @classmethod
    def none(cls, dimensions: int) -> "Branches":
        no_planes = np.zeros((0, dimensions + 1))
        return cls(no_planes, no_planes, np.zeros(0, dtype=int), np.zeros(0))

    def __len__(self) -> int:
        return len(self.unit)

    @property
    def is_step(self) -> Array:
        return self.sign == 0

    def active(self, affine: Array, values: Array | None = None) -> Array:
        """(n, pieces), at (n, d + 1) points. `values` stands for the planes', where those have been bent."""
        heights = (self.planes @ affine.T if values is None else values.T) * self.sign[:, None]
        active = heights > 0
        for members in self._units_of_several:
            active[members] &= heights[members] == heights[members].max(axis=0)
        if not self.sign.all():
            active[self.is_step] = self.gates[self.is_step] @ affine.T > 0
        return active.T

    @property
    def _units_of_several(self) -> list[list[int]]:
        units: dict[int, list[int]] = {}
        for piece, unit in enumerate(self.unit.tolist()):
            units.setdefault(unit, []).append(piece)
        return [members for members in units.values() if len(members) > 1]

    def added(
        self, plane: Array, sign: float, unit: int | None = None, gate: Array | None = None
    ) -> "Branches":
        """With one more piece, by default in a unit of its own."""
        return Branches(
            np.vstack([self.planes, plane]),
            np.vstack([self.gates, np.zeros(len(plane)) if gate is None else gate]),
            np.append(self.unit, self.unit.max(initial=-1) + 1 if unit is None else unit),
            np.append(self.sign, sign),
        )

    def without(self, piece: int) -> "Branches":
        parts = (self.planes, self.gates, self.unit, self.sign)
        return Branches(*(np.delete(part, piece, axis=0) for part in parts))

    def moved(self, offset: Array, ratio: Array, gain: float) -> "Branches":
        """The same for new variables, where old = offset + ratio · new, and values `gain` times as large."""

        def in_new_variables(rows: Array) -> Array:
            return np.column_stack([rows[:, 0] + rows[:, 1:] @ offset, rows[:, 1:] * ratio])

        return replace(self, planes=gain * in_new_variables(self.planes), gates=in_new_variables(self.gates))
