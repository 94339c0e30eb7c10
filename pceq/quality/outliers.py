"""Values so far from the rest that they are likelier a slip of typing or gauging than a part."""

import numpy as np

from pceq.arrays import Array

_FEWEST = 8
#: At most this share of the values can be wild; more are a second population.
_SHARE = 0.1
#: A wild value is further from the rest than their whole range, and than this many of their σ.
_SIGMAS = 6.0


def wild_values(values: Array) -> list[int]:
    """Their positions, in order."""
    if len(values) < _FEWEST:
        return []
    order = np.argsort(np.abs(values - np.median(values)), kind="stable")
    ranked = values[order]
    low, high = np.minimum.accumulate(ranked), np.maximum.accumulate(ranked)
    gaps = np.maximum(ranked[1:] - high[:-1], low[:-1] - ranked[1:])
    first = len(values) - max(int(_SHARE * len(values)), 1)
    for kept in np.flatnonzero((gaps > (high - low)[:-1]) & (high > low)[:-1]) + 1:
        if kept >= first and abs(ranked[kept] - ranked[:kept].mean()) > _SIGMAS * ranked[:kept].std(ddof=1):
            return sorted(order[kept:].tolist())
    return []
