"""A search for the extremes of any function over a convex set that is known only by its farthest points.

It is the method of Frank and Wolfe, with random directions beside the gradient, so that a kink does not stop
it. Every trial lies between points of the set, so the range that it finds is never too wide.
"""

from collections.abc import Callable

import numpy as np

from pceq.arrays import Array

_FIRST, _LATER = 128, 24  # random directions, at the start and in each round
_STEPS = 2.0 ** -np.arange(14)  # shares of the way to a farthest point
_MOST_ROUNDS, _PATIENCE = 60, 3  # it ends after so many rounds that gain less than
_GAIN = 1e-6  # this share of the range
_NUDGE = 1e-4  # of each coordinate's span, for the gradient


def search(function: Callable[[Array], Array], farthest: Callable[[Array], Array], size: int) -> Array:
    """The least and the greatest value that it finds.

    `function` takes (size, n) points to (n,) values, and `farthest` takes (size, n) directions to points.
    """
    rng, axes = np.random.default_rng(0), np.eye(size)
    ends = farthest(np.concatenate([axes, -axes], axis=1))
    spans = np.ptp(ends, axis=1, keepdims=True)
    weights = 1 / np.where(spans > 0, spans, np.inf)
    known = np.concatenate([ends, farthest(rng.standard_normal((size, _FIRST)) * weights)], axis=1)
    known = np.concatenate([known, known.mean(axis=1, keepdims=True)], axis=1)
    values = function(known)

    def climb(sign: float) -> float:
        point, best, idle = known[:, [(sign * values).argmax()]], (sign * values).max(), 0
        for _ in range(_MOST_ROUNDS):
            around = function(point + _NUDGE * spans * np.concatenate([axes, -axes], axis=1))
            slopes = sign * np.nan_to_num(around[:size] - around[size:])[:, None]  # only a direction
            noise = rng.standard_normal((size, _LATER)) * np.geomspace(1e-3, 3, _LATER)
            targets = farthest((slopes + np.abs(slopes).max() * noise) * weights)
            targets = np.concatenate([targets, known[:, rng.permutation(len(values))[:_LATER]]], axis=1)
            trials = (point[..., None] + (targets - point)[..., None] * _STEPS).reshape(size, -1)
            heights = sign * function(trials)
            idle = 0 if heights.max() - best > _GAIN * np.ptp(values) else idle + 1
            if not heights.max() <= best:  # NaN is passed on
                point, best = trials[:, [heights.argmax()]], heights.max()
            if idle == _PATIENCE:
                break
        return sign * best

    return np.array([climb(-1.0), climb(1.0)])
