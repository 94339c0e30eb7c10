"""Capability indices from a mean and a σ, on arrays. A missing limit is infinite; σ = 0 gives ±inf."""

import numpy as np

from pceq.arrays import Array
from pceq.deferred import betaincinv


def ratio(margin: Array, spread: Array) -> Array:
    """margin / spread, where no spread means that any margin from zero up is enough."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(spread > 0, margin / spread, np.where(margin >= 0, np.inf, -np.inf))


def cp(std: Array, low: Array, high: Array) -> Array:
    return ratio(high - low, 6 * std)


def cpk(mean: Array, std: Array, low: Array, high: Array) -> Array:
    return ratio(np.minimum(mean - low, high - mean), 3 * std)


def cpm(mean: Array, std: Array, low: Array, high: Array, target: Array) -> Array:
    return ratio(high - low, 6 * np.hypot(std, mean - target))


def cnpk(quantiles: Array, low: Array, high: Array) -> Array:
    """The percentile index, from the 0.135%, 50% and 99.865% points."""
    bottom, median, top = quantiles
    return np.minimum(ratio(median - low, median - bottom), ratio(high - median, top - median))


def binomial_interval(hits: Array | int, trials: int, confidence: float = 0.95) -> Array:
    """(..., 2): Clopper and Pearson's exact interval for a proportion."""
    k, tail = np.asarray(hits), (1 - confidence) / 2
    low = np.where(k > 0, betaincinv(np.maximum(k, 1), trials - k + 1, tail), 0.0)
    high = np.where(k < trials, betaincinv(k + 1, np.maximum(trials - k, 1), 1 - tail), 1.0)
    return np.stack([low, high], axis=-1)
