"""How loads, errors and temperatures enter the action vector. Each does so linearly."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pceq.arrays import Array
from pceq.models.frame.elements import Elements


class Actions:
    """Terms (row, slot, factor): the action number in `slot`, times `factor`, adds to `row`."""

    def __init__(self, elements: Elements) -> None:
        rows, slots, factors = [], [], []
        for row, slot, factor in _terms(elements):
            row, slot = np.broadcast_arrays(row, slot)
            used = slot > 0
            rows.append(row[used])
            slots.append(slot[used])
            factors.append(np.broadcast_to(factor, (elements.count, *row.shape))[:, used])
        self._rows, self._slots = np.concatenate(rows), np.concatenate(slots)
        self._factors = np.concatenate(factors, axis=1)
        self._shape = elements.layout.size, len(elements.layout.actions)

    def matrix(self) -> sparse.csc_array:
        """The first variant's action vector per unit of each slot: (size, slots)."""
        return sparse.csc_array((self._factors[0], (self._rows, self._slots)), shape=self._shape)

    def vectors(self, table: Array) -> Array:
        """Each variant's action vector, (variants, size), from its row of action numbers."""
        vectors = np.zeros((len(table), self._shape[0]))
        np.add.at(vectors.T, self._rows, (self._factors * table[:, self._slots]).T)
        return vectors


def _terms(elements: Elements) -> Iterator[tuple[Array, Array, Array | float]]:
    layout, length = elements.layout, elements.length
    yield np.arange(layout.freedoms), layout.loads, 1.0
    yield layout.ground + np.arange(layout.freedoms), layout.locators, 1.0

    first = layout.freedoms + 6 * np.arange(len(layout.members))
    yield first, layout.temperature, elements.table[:, layout.materials[layout.material, 3]] * length
    # An error places the free end of a member whose start is clamped; a sideways one also turns the chord.
    dx, dy, dz, rx, ry, rz = layout.error.T
    for deformation, slot in ((0, dx), (1, rx), (3, rz), (5, ry)):
        yield first + deformation, slot, 1.0
    for end in (0, 1):
        yield first + 2 + end, dy, -1 / length
        yield first + 4 + end, dz, 1 / length

    # A span load goes half to each node, and turns the ends as it would those of a simple beam.
    loaded = np.flatnonzero(layout.span_load.any(axis=1))
    slots, axes, span = layout.span_load[loaded], elements.axes[:, loaded], length[:, loaded, None]
    local = layout.local_load[loaded, None, None]
    to_local, to_global = np.where(local, np.eye(3), axes), np.where(local, axes.mT, np.eye(3))
    rigidity = elements.rigidity[:, loaded]
    turn = span**3 / (24 * np.where(rigidity > 0, rigidity, np.inf))
    for end, sign in ((0, 1), (1, -1)):
        rows = 6 * layout.ends[loaded, end, None, None] + np.arange(3)[:, None]
        yield rows, slots[:, None], to_global * span[..., None] / 2
        yield first[loaded, None] + 2 + end, slots, sign * turn[..., 2:3] * to_local[..., 1, :]
        yield first[loaded, None] + 4 + end, slots, -sign * turn[..., 1:2] * to_local[..., 2, :]
