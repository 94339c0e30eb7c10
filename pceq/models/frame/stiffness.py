"""Assembles and factorises the stiffness matrix, finds mechanisms, and solves."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from pceq.arrays import Array
from pceq.models.frame.elements import Elements
from pceq.models.frame.keys import DIRECTIONS
from pceq.models.frame.layout import Layout
from pceq.models.frame.numbers import Faults

#: A band with more entries than this goes to the general sparse solver.
BAND_LIMIT = 300_000
_SETTLED = 1e-10


class Pattern:
    """Where each element's entries go in the matrix of the free freedoms. All variants share it."""

    def __init__(self, layout: Layout) -> None:
        links = sparse.csr_array((np.ones(len(layout.ends)), layout.ends.T), shape=(len(layout.nodes),) * 2)
        order = (6 * reverse_cuthill_mckee(links)[:, None] + np.arange(6)).ravel()
        self.free = order[(layout.active & ~layout.held)[order]]
        place = np.full(layout.freedoms, -1)
        place[self.free] = np.arange(len(self.free))
        ends = place[layout.element_freedoms]
        rows, columns = (a.ravel() for a in np.broadcast_arrays(ends[:, :, None], ends[:, None, :]))
        self.entries = np.flatnonzero((rows >= 0) & (columns >= 0))
        self.rows, self.columns = rows[self.entries], columns[self.entries]
        below = self.rows - self.columns
        self.band = int(below.max(initial=0)) + 1
        self.banded = self.band * len(self.free) <= BAND_LIMIT
        if self.banded:
            lower = below >= 0
            spots = (self.columns * self.band + below)[lower]
            self.to_band = _adder(spots, self.entries[lower], (self.band * len(self.free), len(rows)))
        every = layout.element_freedoms.ravel()
        self.to_nodes = _adder(every, np.arange(len(every)), (layout.freedoms, len(every)))


def _adder(rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _solve_band(factor: Array, loads: Array) -> Array:
    return dpbtrs(factor, loads, lower=1)[0]


class Stiffness:
    """The factorised matrices of a batch of variants. A mechanism is added to `faults`."""

    def __init__(self, elements: Elements, pattern: Pattern, faults: Faults) -> None:
        self._elements, self._layout, self._pattern = elements, elements.layout, pattern
        self._solvers: dict[int, Callable[[Array], Array]] = {}
        self._passes = 0
        if not len(pattern.free):
            return
        blocks = elements.strain.mT @ (elements.stiffness @ elements.strain)
        diagonal = self._gather(np.diagonal(blocks, axis1=2, axis2=3)[..., None])[..., 0] + elements.springs
        for row in np.flatnonzero(~np.isfinite(diagonal).all(axis=1)):
            faults.setdefault(int(row), "model: the stiffness is not finite; check the numbers' units")
        # A trace of stiffness lets a mechanism factorise and show its motion. Refinement removes it.
        alike = np.repeat(diagonal.reshape(elements.count, -1, 3).sum(axis=2), 3, axis=1)
        trace = 1e-15 * diagonal + 1e-20 * alike
        added = (elements.springs + trace)[:, pattern.free]
        self._factorise(blocks.reshape(elements.count, -1), added, faults)
        self._probe(np.sqrt(diagonal + trace)[:, pattern.free], faults)

    def _factorise(self, blocks: Array, added: Array, faults: Faults) -> None:
        pattern, count = self._pattern, len(self._pattern.free)
        sound = [row for row in range(len(blocks)) if row not in faults]
        if pattern.banded:
            bands = np.ascontiguousarray((pattern.to_band @ blocks.T).T).reshape(-1, count, pattern.band)
            bands[..., 0] += added
            for row in sound:
                factor, failed_at = dpbtrf(bands[row].T, lower=1, overwrite_ab=1)
                if failed_at:
                    faults[row] = self._mechanism(failed_at - 1)
                else:
                    self._solvers[row] = partial(_solve_band, factor)
            return
        for row in sound:
            entries = blocks[row, pattern.entries], (pattern.rows, pattern.columns)
            matrix = sparse.csc_array(entries, shape=(count, count))
            # In place, to keep the zeros: whole 6 × 6 blocks order and factorise far better.
            matrix.setdiag(matrix.diagonal() + added[row])
            try:
                self._solvers[row] = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
            except RuntimeError:
                faults[row] = "model: the frame is a mechanism; add a support or a member"

    def _probe(self, scale: Array, faults: Faults) -> None:
        """Refine the response to an arbitrary load. That settles unless the frame is a mechanism.

        A small pivot is no such test: a slender frame has smaller ones than round-off gives a mechanism.
        """
        free = self._pattern.free
        actions = np.zeros((len(scale), self._layout.size, 1))
        actions[:, free, 0] = scale * np.random.default_rng(0).standard_normal(len(free))
        moved = np.zeros((len(scale), self._layout.freedoms, 1))
        waiting = list(self._solvers)
        while waiting:
            step = self._correct(actions, moved, waiting)
            step = np.abs(step[..., 0] * scale)
            change = step.max(axis=1) / np.abs(moved[:, free, 0] * scale).max(axis=1)
            for row in waiting:
                if not change[row] <= max(0.3**self._passes, _SETTLED):
                    faults[row] = self._mechanism(int(step[row].argmax()))
                    del self._solvers[row]
            waiting = [row for row in waiting if row in self._solvers and change[row] > _SETTLED]
            self._passes += 1

    def _mechanism(self, index: int) -> str:
        node, direction = divmod(int(self._pattern.free[index]), 6)
        return (
            "model: the frame is a mechanism, or too near one to solve: node "
            f"{list(self._layout.nodes)[node]!r} is free in {DIRECTIONS[direction]}; add a support or a "
            "member"
        )

    def respond(self, actions: Array) -> Array:
        """The states for action vectors, both (variants, size, cases). The map is symmetric."""
        layout = self._layout
        ground, held = actions[:, layout.ground :], layout.held[:, None]
        moved = ground * held
        for _ in range(self._passes):
            self._correct(actions, moved, list(self._solvers))
        forces, unbalanced = self._balance(actions, moved)
        on_ground = np.where(held, unbalanced, self._elements.springs[..., None] * (moved - ground))
        return np.concatenate([moved, forces.reshape(len(moved), -1, moved.shape[2]), on_ground], axis=1)

    def _correct(self, actions: Array, moved: Array, rows: list[int]) -> Array:
        """Move these variants by the response to what is still out of balance; return that step."""
        unbalanced = self._balance(actions, moved)[1][:, self._pattern.free]
        step = np.zeros_like(unbalanced)
        for row in rows:
            step[row] = self._solvers[row](unbalanced[row])
        moved[:, self._pattern.free] += step
        return step

    def _balance(self, actions: Array, moved: Array) -> tuple[Array, Array]:
        """Element forces and unbalanced nodal loads. By way of deformations, which loses fewer digits."""
        elements, layout = self._elements, self._layout
        loads, unstressed, ground = np.split(actions, [layout.freedoms, layout.ground], axis=1)
        deformed = elements.strain @ moved[:, layout.element_freedoms]
        forces = elements.stiffness @ (deformed - unstressed.reshape(deformed.shape))
        resisted = self._gather(elements.strain.mT @ forces) + elements.springs[..., None] * (moved - ground)
        return forces, loads - resisted

    def _gather(self, at_ends: Array) -> Array:
        """Sum (variants, elements, 12, cases) into (variants, freedoms, cases)."""
        variants, _, _, cases = at_ends.shape
        flat = at_ends.transpose(1, 2, 0, 3).reshape(-1, variants * cases)
        return (self._pattern.to_nodes @ flat).reshape(-1, variants, cases).transpose(1, 0, 2)
