"""The minimax fit: the small motion that leaves the least largest excess of a deviation over its room."""

from dataclasses import dataclass

import numpy as np

from pceq.arrays import Array
from pceq.models.support import cones

#: The error of a fit, as a share of the largest deviation.
ACCURACY = 1e-6
_LEAST_SCALE = 0.01  # as a share of the spread of room, for deviations that are next to nothing
_CACHED = 16_384  # points in a part of the batch, so that its arrays stay in the processor's cache


@dataclass(frozen=True)
class Fit:
    #: (motions, batch), and the deviations that it leaves.
    motion: Array
    left: Array
    #: (batch,): the largest |left| − room.
    excess: Array
    #: (1 + directions, points, batch): the excess falls by these for a unit more of room, and of deviation.
    weights: Array
    settled: Array


def fit(
    deviations: Array, room: Array, basis: Array, stops: Array | None = None, accuracy: float = ACCURACY
) -> Fit:
    """Least, over the motion, of the largest |deviation + basis @ motion| − room among the points.

    The problem is convex, so it has no false minimum. Least squares solves another one.

    Parameters
    ----------
    deviations : (directions, points, batch)
    room : (points, batch)
    basis : (directions, points, motions), with a last axis if each of the batch has its own.
        Its columns should be of about unit length.
    stops : (points,) of bool
        Points that only limit the motion: each stays within its room, or its first deviation if that is more.
    accuracy : float

    Examples
    --------
    The best shift of three points on a line is to their mid-range, not to their mean.

    >>> done = fit(np.array([[[0.0], [0.0], [3.0]]]), np.zeros((3, 1)), np.ones((1, 3, 1)))
    >>> done.excess.round(4), done.motion.round(4)
    (array([1.5]), array([[-1.5]]))
    """
    directions, points, batch = deviations.shape
    counted = np.ones(points, dtype=bool) if stops is None else ~stops
    entries = np.zeros((1 + directions, points, basis.shape[2] + 1, *basis.shape[3:]))
    entries[1:, :, :-1], entries[0, counted, -1] = basis, 1.0
    shared = cones.Dense(entries) if basis.ndim == 3 else None
    motion, weights = np.empty((basis.shape[2], batch)), np.empty((1 + directions, points, batch))
    settled, size = np.empty(batch, dtype=bool), max(_CACHED // points, 1)
    for part in (slice(start, start + size) for start in range(0, batch, size)):
        matrix = shared or cones.Dense(entries[..., part])
        motion[:, part], weights[..., part], settled[part] = _fit(
            matrix, deviations[..., part], room[:, part], counted, len(motion), accuracy
        )
    left = deviations + (basis @ motion if shared else np.einsum("akin,in->akn", basis, motion))
    return Fit(motion, left, (lengths(left) - room)[counted].max(axis=0), weights, settled)


def lengths(vectors: Array) -> Array:
    """(directions, ...) to (...)."""
    return np.sqrt(np.einsum("a...,a...->...", vectors, vectors))


def _fit(
    matrix: cones.Dense, deviations: Array, room: Array, counted: Array, motions: int, accuracy: float
) -> tuple[Array, Array, Array]:
    sizes = lengths(deviations)
    # Room that all points share changes nothing, and would cost digits.
    spare = np.where(counted[:, None], room - room[counted].min(axis=0), np.maximum(room, sizes))
    scale = np.maximum(sizes.max(axis=0), _LEAST_SCALE * spare.max(axis=0))
    scale[scale == 0] = 1.0
    h = np.concatenate([spare[None], deviations]) / scale
    h[0, ~counted] += accuracy
    x, cost = np.zeros((2, motions + 1, len(scale)))
    x[-1], cost[-1] = 1.2, 1.0  # every point is then well inside its cone
    z = np.zeros(h.shape)
    z[0] = 1 / (h[0] + counted[:, None])
    z[0] /= z[0, counted].sum(axis=0)
    done = cones.solve(matrix, cost, h, x, z, accuracy)
    return done.x[:-1] * scale, done.z, done.settled
