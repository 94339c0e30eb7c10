"""The minimum deformation zone: the rigid motion that leaves the least largest nodal deviation.

After Barari (2013). The motion is a small one, as the frame's own displacements are, so the fit is
convex and has no false minimum.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pceq.arrays import Array
from pceq.models.frame.numbers import Faults
from pceq.models.support import minimax

_ACCURACY = 1e-9  # single nodes are read too, and settle more slowly than the largest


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
    rows = np.setdiff1d(np.flatnonzero(np.isfinite(left).all(axis=(1, 2))), list(faults))
    basis = basis.reshape(-1, nodes, 3, 6).transpose(2, 1, 3, 0)
    basis = basis[..., rows] if len(positions) > 1 else basis[..., 0]
    best = minimax.fit(left[rows].T, np.zeros((nodes, len(rows))), basis, accuracy=_ACCURACY)
    left[rows] = best.left.T
    faults.update(dict.fromkeys(rows[~best.settled].tolist(), "model.zone: the rigid fit did not converge"))
    return left
