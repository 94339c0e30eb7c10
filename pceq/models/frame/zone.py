"""The minimum deformation zone: the rigid motion that leaves the least largest nodal deviation.

After Barari (2013). The motion is a small one, as the frame's own displacements are, so the fit is
convex and has no false minimum.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pceq.arrays import Array
from pceq.models.frame.numbers import Faults

_GAP = 1e-9


@dataclass(frozen=True)
class DeformationZone:
    """Deviations from the nominal frame, and what they leave of a ± budget, before and after the fit."""

    #: The largest distance of a node from its nominal place.
    deviation_before: float
    deviation_after: float
    #: That distance, by node.
    nodes_before: dict[str, float]
    nodes_after: dict[str, float]
    #: By member: (budget − the larger deviation of its two nodes) / safety factor. Negative if overspent.
    tolerances_before: dict[str, float]
    tolerances_after: dict[str, float]
    #: The fit moves a nominal point p by translation + rotation × p, with the rotation in radians.
    translation: tuple[float, ...]
    rotation: tuple[float, ...]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def rigid_motions(positions: Array) -> Array:
    """Displacements per unit of translation and rotation: (..., nodes, 3) → (..., nodes, 3, 6)."""
    turns = np.cross(np.eye(3), positions[..., None, :]).mT
    return np.concatenate([np.broadcast_to(np.eye(3), turns.shape), turns], axis=-1)


def fit(positions: Array, moved: Array, faults: Faults) -> Array:
    """What the minimax rigid fit leaves of `moved`, (rows, nodes, 3). `positions` may have one row."""
    count, nodes, _ = moved.shape
    centred = np.nan_to_num(positions - positions.mean(axis=1, keepdims=True))
    centred /= np.maximum(np.abs(centred).max(axis=(1, 2), keepdims=True), 1e-300)
    basis, sizes, _ = np.linalg.svd(rigid_motions(centred).reshape(-1, 3 * nodes, 6), full_matrices=False)
    basis *= sizes[:, None] > 1e-9 * sizes[:, None, :1]  # nodes on one line cannot show a turn about it
    flat = moved.reshape(count, -1, 1)
    left = (flat - basis @ (basis.mT @ flat)).reshape(moved.shape)  # by least squares, as a start
    scale = np.linalg.norm(left, axis=2).max(axis=1)
    rows = np.setdiff1d(np.flatnonzero((scale > 0) & np.isfinite(scale)), list(faults))
    basis = np.broadcast_to(basis, (count, 3 * nodes, 6))[rows].reshape(-1, nodes, 3, 6)
    best, unsettled = _minimax(basis, left[rows] / scale[rows, None, None])
    left[rows] = best * scale[rows, None, None]
    faults.update(dict.fromkeys(rows[unsettled].tolist(), "model.zone: the rigid fit did not converge"))
    return left


def _minimax(basis: Array, left: Array) -> tuple[Array, Array]:
    """Least `bound` with |left + basis @ motion|² ≤ bound at every node, by primal-dual interior point.

    Returns the deviations, and the rows whose duality gap did not close.
    """
    count, nodes, _ = left.shape
    best, rows = left.copy(), np.arange(count)
    bound, weight = np.full((count, 1), 2.0), np.full((count, nodes), 1 / nodes)
    slack = bound - (left**2).sum(axis=2)
    for _ in range(200):
        squares = (left**2).sum(axis=2)
        slopes = 2 * np.einsum("rnk,rnkm->rnm", left, basis)
        weighted = (basis * np.sqrt(weight)[..., None, None]).reshape(-1, 3 * nodes, 6)
        curvature = 2 * weighted.mT @ weighted + 1e-14 * np.eye(6)
        pull = slopes.mT @ weight[..., None]
        # No fit can beat the least weighted mean of the squares, which proves how near this one is.
        gain = (pull * np.linalg.solve(curvature, pull)).sum(axis=(1, 2)) / 2
        floor = ((weight * squares).sum(axis=1) - gain) / weight.sum(axis=1)
        best[rows] = left
        going = ~(squares.max(axis=1) - floor < _GAP)
        rows, basis, left, bound, weight, slack, squares, slopes, curvature = (
            a[going] for a in (rows, basis, left, bound, weight, slack, squares, slopes, curvature)
        )
        if not len(rows):
            break

        excess = squares - bound + slack
        aim = np.maximum(0.2 * (weight * slack).mean(axis=1, keepdims=True), 0.05 * _GAP / nodes)
        normals = np.concatenate([slopes, -np.ones((len(rows), nodes, 1))], axis=2)
        matrix = normals.mT @ (normals * (weight / slack)[..., None])
        matrix[:, :6, :6] += curvature
        matrix *= 1 + 1e-15 * np.eye(7)
        side = -normals.mT @ ((aim + weight * excess) / slack)[..., None]
        side[:, 6] -= 1
        step = np.linalg.solve(matrix, side)
        slack_step = -excess - (normals @ step)[..., 0]
        weight_step = (aim - weight * slack_step) / slack - weight
        steepest = np.maximum(-slack_step / slack, -weight_step / weight).max(axis=1, keepdims=True)
        share = 1 / np.maximum(steepest / 0.9, 1.0)
        left = left + share[..., None] * np.einsum("rnkm,rm->rnk", basis, step[:, :6, 0])
        bound, slack = bound + share * step[:, 6], slack + share * slack_step
        weight = weight + share * weight_step
    return best, rows
