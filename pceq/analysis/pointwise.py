"""The tails of many responses that move together, as the points of a curve do. One sample serves them all."""

from collections.abc import Iterable

import numpy as np

from pceq.arrays import Array
from pceq.chaos.sampling import scores
from pceq.deferred import logsumexp
from pceq.quality.design_points import FAR, LimitState, design_points
from pceq.quality.rejects import Limits, around

#: Design points for each limit, spread along the curve. Neighbours fail in much the same way.
_CENTRES = 24
#: The share of the sample that is drawn as assemblies are, which bounds every weight by its inverse.
_PLAIN = 0.25
_CHUNK = 1024
#: Fewer hits than this, in effect, give no standard error worth the name.
_LEAST_HITS = 5


def pointwise_rates(
    state: LimitState,
    columns: slice,
    limits: Limits,
    indices: Array,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """(k,) reject rates and their (k, 2) 95% intervals, by importance sampling about design points.

    `indices` (2, k) are rough reliability indices of the lower and upper `limits`, to choose those points
    by. `shape` is that of the sample: (draws, variables).
    """
    centres = _centres(state, columns.start, limits, indices, shape[1], rng)
    shares = np.append(_PLAIN, np.full(len(centres), (1 - _PLAIN) / max(len(centres), 1)))
    centres, shares = np.vstack([np.zeros(shape[1]), centres]), shares / shares.sum()
    drawn = np.searchsorted(np.cumsum(shares)[:-1], (np.arange(shape[0]) + 0.5) / shape[0])
    sample, sums = scores("sobol", *shape, rng) + centres[drawn], np.zeros((2, len(limits.low)))
    weights = np.exp(-logsumexp(sample @ centres.T - (centres**2).sum(axis=1) / 2, axis=1, b=shares))
    for start in range(0, len(sample), _CHUNK):
        own = weights[start : start + _CHUNK]
        outside = limits.outside(state.values(sample[start : start + _CHUNK], strict=False)[:, columns])
        sums += np.array([own, own**2]) @ outside
    rates, squares = sums / len(sample)
    intervals = around(rates, np.sqrt(np.maximum(squares - rates**2, 0) / len(sample)))
    few = (sums[0] ** 2 <= _LEAST_HITS * sums[1]) & limits.exist
    # The rule of three, for the plain part of the sample.
    intervals[few, 0], intervals[few, 1] = 0, intervals[few, 1] + 3 / (_PLAIN * len(sample))
    return np.minimum(rates, 1), intervals


def _centres(
    state: LimitState, first: int, limits: Limits, indices: Array, dimensions: int, rng: np.random.Generator
) -> Array:
    found = [np.zeros((0, dimensions))]
    for index, ends in zip(indices, (limits.low, limits.high), strict=True):
        if len(near := np.flatnonzero((index > 0) & (index < FAR))):
            spread = near[np.linspace(0, len(near) - 1, _CENTRES).round().astype(int)]
            chosen = np.union1d(spread, near[index[near].argmin()])
            starts = 0.3 * rng.standard_normal((len(chosen), dimensions))  # a kink has a slope off centre
            points, slopes = design_points(state, starts, first + chosen, ends[chosen], 0.1, 12)
            found.append(points[(slopes > 0) & (np.linalg.norm(points, axis=1) < FAR)])
    return np.concatenate(found)


def outer_quantiles(chunks: Iterable[Array], count: int, tail: float) -> Array:
    """(2, k): Hazen's `tail` and 1 − `tail` quantiles of `count` rows, keeping only the extremes."""
    place = max(tail * count - 0.5, 0)
    keep, kept = int(place) + 2, None
    for chunk in chunks:
        rows = np.ascontiguousarray(chunk.T) if kept is None else np.hstack([kept, chunk.T])
        rows.sort(axis=1)
        kept = rows if rows.shape[1] <= 2 * keep else np.hstack([rows[:, :keep], rows[:, -keep:]])
    assert kept is not None
    weights = np.array([1 - place % 1, place % 1])
    return np.array([side[:, keep - 2 : keep] @ weights for side in (kept, kept[:, ::-1])])
