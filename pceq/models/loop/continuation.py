"""Follows one root of F(u, p) = 0 as p moves, for a batch in which every row takes its own steps."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pceq.arrays import Array
from pceq.models.loop.dual import Dual, lift

#: The k residuals, from k unknowns and d parameters that are each an (n,) array or a Dual.
Residuals = Callable[[Sequence[Any], Sequence[Any]], Sequence[Any]]

_ROUND_OFF = 16 * np.finfo(float).eps
_SHORTEST_STEP = 1e-11
# Where the Jacobian has shrunk by this much, round-off is about to hide which branch is which.
_DEAD_POINT = 1e5
_MAX_STEPS = 2000
_MAX_CORRECTIONS = 8


def follow(residuals: Residuals, guess: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """The (n, k) roots at the (n, d) parameters `end`, and the share of the way that each row got.

    A row whose share is below 1 has no root on this branch; it holds the last root on the way.
    The path is F(u, start + s·(end − start)) = (1 − s)·F(guess, start) for s from 0 to 1, so the
    guess need not be a root. Branches meet only where the Jacobian is singular, and a step counts
    only if the Jacobian changes little along it, so no step leaves the branch.
    """
    with np.errstate(all="ignore"):
        roots, share, stride = guess.copy(), np.zeros(len(guess)), np.ones(len(guess))
        misfit, first, _ = _linearise(residuals, roots, start)
        inverse, travel = _invert(first), end - start
        rows = np.flatnonzero(np.isfinite(inverse).all(axis=(1, 2)))
        for _step in range(_MAX_STEPS):
            if not len(rows):
                break
            here, there = share[rows, None], np.minimum(share[rows] + stride[rows], 1.0)[:, None]
            before, after = (end[rows] - (1 - s) * travel[rows] for s in (here, there))
            rate = _rate(residuals, roots[rows], before, travel[rows]) + misfit[rows]
            predicted = roots[rows] - (there - here) * _times(inverse[rows], rate)
            found, jacobian, good = _correct(
                residuals, predicted, after, (1 - there) * misfit[rows], np.abs(roots[rows])
            )
            # The midpoint shows a jump by a whole turn, which leaves the Jacobian as it was.
            midway = _linearise(residuals, (roots[rows] + found) / 2, (before + after) / 2)[1]
            for other in (jacobian, midway):  # the determinant's sign would miss two loops that both flip
                good &= _within(inverse[rows] @ other - np.eye(guess.shape[1]), 0.5)
            inverted = _invert(jacobian)
            good &= _within(inverted @ first[rows], _DEAD_POINT)
            taken = rows[good]
            roots[taken], share[taken], inverse[taken] = found[good], there[good, 0], inverted[good]
            stride[rows] = (there - here)[:, 0] * np.where(good, 1.5, 0.3)
            rows = rows[(share[rows] < 1) & (stride[rows] > _SHORTEST_STEP)]
    return roots, share


def _correct(
    residuals: Residuals, guess: Array, parameters: Array, target: Array, scale: Array
) -> tuple[Array, Array, Any]:
    """Newton's method, down to round-off: the roots, the Jacobians there, and which rows converged."""
    count, k = guess.shape
    roots, jacobians, converged = guess.copy(), np.full((count, k, k), np.nan), np.zeros(count, dtype=bool)
    rows = np.arange(count)
    for _ in range(_MAX_CORRECTIONS):
        scale[rows] = np.maximum(scale[rows], np.abs(roots[rows]))
        value, jacobian, size = _linearise(residuals, roots[rows], parameters[rows], scale[rows])
        value -= target[rows]
        finite = np.isfinite(value).all(axis=1)
        closed = finite & (np.abs(value) <= _ROUND_OFF * size).all(axis=1)
        jacobians[rows[closed]], converged[rows[closed]] = jacobian[closed], True
        going = finite & ~closed
        rows = rows[going]
        if not len(rows):
            break
        roots[rows] -= _times(_invert(jacobian[going]), value[going])
    return roots, jacobians, converged


def _linearise(
    residuals: Residuals, unknowns: Array, parameters: Array, scale: Array | None = None
) -> tuple[Array, Array, Array]:
    """The (n, k) residuals, their (n, k, k) Jacobians, and the sizes of their round-off."""
    count, k = unknowns.shape
    columns, axes = np.ascontiguousarray(unknowns.T), np.eye(k)[:, :, None]
    duals = [Dual(columns[i], axes[i], 0.0 if scale is None else scale[:, i]) for i in range(k)]
    value, jacobian, size = np.empty((count, k)), np.empty((count, k, k)), np.empty((count, k))
    for i, result in enumerate(map(lift, residuals(duals, list(np.ascontiguousarray(parameters.T))))):
        value[:, i], jacobian[:, i], size[:, i] = result.value, np.transpose(result.slope), result.size
    return value, jacobian, size


def _rate(residuals: Residuals, unknowns: Array, parameters: Array, travel: Array) -> Array:
    """How fast the residuals change along `travel`; zero where that is not finite."""
    duals = [Dual(*pair) for pair in zip(np.ascontiguousarray(parameters.T), travel.T, strict=True)]
    rate = np.empty(unknowns.shape)
    for i, result in enumerate(residuals(list(np.ascontiguousarray(unknowns.T)), duals)):
        rate[:, i] = lift(result).slope
    return np.where(np.isfinite(rate), rate, 0.0)


def _invert(matrices: Array) -> Array:
    """NaN for a singular matrix, where numpy would refuse the whole batch."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(matrices)[1])
        inverses = np.full(matrices.shape, np.nan)
        inverses[regular] = np.linalg.inv(matrices[regular])
        return inverses


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _within(matrices: Array, radius: float) -> Any:
    """Whether all the eigenvalues of each matrix are smaller than about `radius`.

    A high power stands in for them: it is quicker, and nearly as blind to the units of the unknowns.
    """
    power = matrices / radius
    for _ in range(5):
        power = power @ power
    return np.abs(power).sum(axis=(1, 2)) < 1
