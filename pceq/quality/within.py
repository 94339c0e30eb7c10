"""The short-term σ of a process, from subgroups or from consecutive values."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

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


@cache
def range_moments(size: int) -> tuple[float, float]:
    """d2 and d3: the mean and the σ of the range of this many standard normal values."""
    step = 0.04
    x = np.arange(-200, 201) * step
    below, density = ndtr(x), np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
    mean = step * float(np.sum(1 - below**size - (1 - below) ** size))
    # The joint density of the least and the greatest value.
    joint = size * (size - 1) * np.outer(density, density) * np.abs(below[:, None] - below) ** (size - 2)
    square = step**2 * float(np.sum(joint * (x[:, None] - x) ** 2)) / 2
    return mean, math.sqrt(square - mean**2)


class SubgroupSpreads(NamedTuple):
    """The range or s of each subgroup of two or more, with its mean and its σ in units of the process's σ."""

    each: Array
    means: Array
    stds: Array

    @property
    def weights(self) -> Array:
        return (self.means / self.stds) ** 2

    @property
    def std(self) -> float:
        """With subgroups of one size, the mean range / d2 or the mean s / c4."""
        return float(np.average(self.each / self.means, weights=self.weights))


def subgroup_spreads(values: Array, groups: Array, by_range: bool) -> SubgroupSpreads:
    ordered, sizes = values[np.lexsort((values, groups))], np.bincount(groups)
    starts, several = np.cumsum(sizes) - sizes, sizes > 1
    offsets = ordered - np.repeat(ordered[starts], sizes)
    if by_range:
        means, stds = np.array([range_moments(size) for size in sizes[several].tolist()]).T
        return SubgroupSpreads(offsets[starts + sizes - 1][several], means, stds)
    residuals = offsets - np.repeat(np.add.reduceat(offsets, starts) / sizes, sizes)
    each = np.sqrt(np.add.reduceat(residuals**2, starts)[several] / (sizes[several] - 1))
    means = np.array([c4(size - 1) for size in sizes[several].tolist()])
    return SubgroupSpreads(each, means, np.sqrt(1 - means**2))


def averaged(values: Array, groups: Array, by_range: bool) -> Spread:
    spreads = subgroup_spreads(values, groups, by_range)
    name = "mean range / d2" if by_range else "mean standard deviation / c4"
    return _as_chi(spreads.std, 1 / float(spreads.weights.sum()), name)


def _as_chi(std: float, variance: float, estimator: str) -> Spread:
    """With the degrees of freedom of a χ that has the same relative `variance` (Patnaik's approximation)."""
    df = (1 + math.sqrt(1 + 2 * variance)) / (4 * variance)
    return Spread(std, std * c4(df), df, estimator)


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
    # Neighbouring ranges share a value, which leaves about 0.6 degrees of freedom a value.
    covariance = math.sqrt(3) / 2 + math.pi / 12 - 1
    variance = (count * (math.pi / 2 - 1) + 2 * (count - 1) * covariance) / count**2
    return _as_chi(std, variance, "mean moving range / d2")
