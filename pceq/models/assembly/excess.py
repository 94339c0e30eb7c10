"""An output that is the worst of several points, perhaps at the best of some motions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pceq.arrays import Array
from pceq.models.assembly.forms import Form
from pceq.models.assembly.network import Limit, Network
from pceq.models.assembly.seating import distinct
from pceq.models.support import minimax

_RANK = 1e-8  # a mix of motions that moves the points less than this share of the most does not move them
_TIE = 1.01  # a tilt of the whole pattern leaves the same sum either way, and is better taken up


@dataclass(frozen=True, eq=False)
class Points:
    """Deviations by direction, then by point, and each point's room. Stops only limit the motions."""

    deviations: Form
    room: Form
    stops: bool = False


class Excess:
    """`factor` times the least, over the channels `motions`, of the largest |deviation| − room."""

    def __init__(
        self, groups: Sequence[Points], motions: Array, factor: float, network: Network, victim: str
    ) -> None:
        self.factor = factor
        counts = [len(group.room) for group in groups]
        directions = max(len(group.deviations) // len(group.room) for group in groups)
        padded = [Form.stack([g.deviations, Form.zeros(directions * len(g.room))]) for g in groups]
        rows = Form.stack(
            [
                form[a * k : (a + 1) * k]
                for a in range(directions)
                for form, k in zip(padded, counts, strict=True)
            ]
        )
        stops = np.repeat([group.stops for group in groups], counts)
        moving = np.isin(rows.columns, motions)
        basis, rows = _span(rows.matrix[:, moving]), rows.only(~moving)

        # What a motion can take up without touching a stop does not matter, and must not count as free.
        _, strengths, mixes = np.linalg.svd(basis[np.tile(stops, directions)])
        open_basis = basis @ mixes[(strengths > _RANK).sum() :].T
        fitted = network.held(rows - open_basis @ (open_basis.T @ rows), victim)
        room = network.held(Form.stack([group.room for group in groups]), victim)
        self.deviations, self.room, self.basis, kept = distinct(fitted, room, basis)
        self.stops = stops[kept]
        #: The deviations of the same points before any fit, which bound the result.
        self.unfitted = rows.only(np.isin(rows.columns, fitted.columns))[
            (np.arange(directions)[:, None] * len(stops) + kept).ravel()
        ]

        # For the least excess over the zones, the excess and the motions are channels too.
        columns, points = network.new(1 + basis.shape[1]), len(kept)
        self.column = int(columns[0])
        moved = self.deviations + self.basis.reshape(len(self.deviations), -1) @ Form.of(columns[1:])
        network.limits += [
            Limit(columns, self.room[k] + Form.of(self.column) * (not self.stops[k]), moved[k::points])
            for k in range(points)
        ]

    @property
    def partly_fitted(self) -> Form:
        """Another bound: least squares takes up only the channels that it does not spread about."""
        columns = np.union1d(self.deviations.columns, self.unfitted.columns)
        fitted, unfitted = self.deviations.over(columns), self.unfitted.over(columns)
        after, before = (
            minimax.lengths(m.reshape(*self.basis.shape[:2], -1)).sum(axis=0) for m in (fitted, unfitted)
        )
        return Form(columns, np.where(after <= before * _TIE, fitted, unfitted))

    @property
    def reads(self) -> tuple[Form, Form]:
        return self.deviations, self.room

    def fit(self, deviations: Array, room: Array, accuracy: float = minimax.ACCURACY) -> minimax.Fit:
        """From the values of the forms that it `reads`."""
        deviations = deviations.reshape(*self.basis.shape[:2], -1)
        if self.basis.shape[2]:
            return minimax.fit(deviations, room, self.basis, self.stops, accuracy)
        sizes = minimax.lengths(deviations)
        excesses = np.where(self.stops[:, None], -np.inf, sizes - room)
        worst = np.arange(len(room))[:, None] == excesses.argmax(axis=0)
        weights = worst * np.concatenate([[np.ones(room.shape)], -deviations / np.where(sizes, sizes, 1.0)])
        return minimax.Fit(room[:0], deviations, excesses.max(axis=0), weights, np.ones(room.shape[1], bool))

    def value(self, deviations: Array, room: Array) -> Array:
        """NaN where the fit did not settle."""
        if not self.basis.shape[2]:
            sizes = minimax.lengths(deviations.reshape(*self.basis.shape[:2], -1))
            return self.factor * (sizes - room)[~self.stops].max(axis=0)
        best = self.fit(deviations, room)
        return np.where(best.settled, self.factor * best.excess, np.nan)


def _span(matrix: Array) -> Array:
    """An orthonormal basis of its columns."""
    basis, strengths, _ = np.linalg.svd(matrix, full_matrices=False)
    return basis[:, strengths > _RANK * max(strengths.max(initial=0), 1)]
