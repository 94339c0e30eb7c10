"""Two-sided confidence intervals for capability indices that were estimated from n values."""

import math

import numpy as np
from scipy.special import chdtri, ndtri

from pceq.arrays import Array
from pceq.quality import indices

Interval = tuple[float, float]
#: The shares below the three points that Cnpk uses: -3σ, the median and +3σ of a normal.
SHARES = (0.00135, 0.5, 0.99865)


def chi_interval(index: float, df: float, confidence: float) -> Interval:
    """For an index that is a constant over s."""
    low, high = index * np.sqrt(chdtri(df, [(1 + confidence) / 2, (1 - confidence) / 2]) / df)
    return float(low), float(high)


def cpk_interval(index: float, n: int, df: float, confidence: float) -> Interval:
    """Bissell's normal approximation."""
    margin = -float(ndtri((1 - confidence) / 2)) * math.hypot(1 / math.sqrt(9 * n), index / math.sqrt(2 * df))
    return index - margin, index + margin


def cpm_interval(width: float, values: Array, target: float, confidence: float) -> Interval:
    """Boyles' χ² approximation to the mean square about the target. `width` is USL - LSL."""
    offset = min(abs(float((values.mean() - target) / values.std(ddof=1))), 1e8) ** 2
    df = len(values) * (1 + offset) ** 2 / (1 + 2 * offset)
    return chi_interval(width / (6 * math.sqrt(np.mean((values - target) ** 2))), df, confidence)


def cnpk_interval(values: Array, low: float, high: float, confidence: float) -> Interval:
    """From order statistics, so for any distribution; infinite at an end that the data cannot bound.

    A quarter of the risk goes to the median, and a quarter to each bound of a tail that can matter.
    """
    from scipy import stats  # slow to load, and every report imports this module

    ordered = np.concatenate([[-np.inf], np.sort(values), [np.inf]])
    risk = 1 - confidence

    def bounds(share: float, tail: float) -> Array:
        first, last = stats.binom.interval(1 - 2 * tail, len(values), share)
        return ordered[[int(first), int(last) + 1]]

    medians = bounds(SHARES[1], risk / 8)
    if not np.isfinite(medians).all():
        return -math.inf, math.inf
    sides = []
    for limit, share, sign in ((low, SHARES[0], -1), (high, SHARES[2], 1)):
        if math.isfinite(limit):
            # The ratio is monotonic in each of the two points, so its extremes lie at the corners.
            corners = indices.ratio(
                sign * (limit - medians), sign * (bounds(share, risk / 4)[:, None] - medians)
            )
            sides.append((corners.min(), corners.max()))
    least, most = np.min(sides, axis=0)
    return float(least), float(most)
