"""The short-term σ of a process, from subgroups or from consecutive values."""

import math
from typing import NamedTuple

import numpy as np

from pceq.arrays import Array


class Spread(NamedTuple):
    """An estimate of σ. `chi` is the same estimate scaled so that df · chi² / σ² is χ² with `df` degrees."""

    std: float
    chi: float
    df: float
    estimator: str


def c4(df: float) -> float:
    """The mean of s / σ for a normal sample with these degrees of freedom."""
    return math.sqrt(2 / df) * math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2))


def pooled(values: Array, groups: Array) -> Spread:
    """`groups` numbers each value's subgroup from 0; their sizes may differ."""
    _, first, sizes = np.unique(groups, return_index=True, return_counts=True)
    offsets = values - values[first][groups]  # exactly 0 in a subgroup of equal values
    residuals = offsets - (np.bincount(groups, offsets) / sizes)[groups]
    df = len(values) - len(sizes)
    s = math.sqrt(float(residuals @ residuals) / df)
    return Spread(s / c4(df), s, df, "pooled standard deviation / c4")


def moving_range(values: Array) -> Spread:
    count = len(values) - 1
    std = float(np.abs(np.diff(values)).mean()) * math.sqrt(math.pi) / 2
    # Neighbouring ranges share a value. The degrees of freedom are those of a χ with the same
    # relative variance (Patnaik's approximation): about 0.6 a value.
    covariance = math.sqrt(3) / 2 + math.pi / 12 - 1
    variance = (count * (math.pi / 2 - 1) + 2 * (count - 1) * covariance) / count**2
    df = (1 + math.sqrt(1 + 2 * variance)) / (4 * variance)
    return Spread(std, std * c4(df), df, "mean moving range / d2")
