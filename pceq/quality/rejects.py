"""How many assemblies fall outside their limits, and why."""

from dataclasses import dataclass, replace

import numpy as np

from pceq.arrays import Array
from pceq.deferred import ndtr, ndtri
from pceq.quality.indices import binomial_interval


@dataclass(frozen=True)
class Limits:
    """The limits of m responses, (m,) each; infinite where there is none."""

    low: Array
    high: Array

    @property
    def exist(self) -> Array:
        return np.isfinite(self.low) | np.isfinite(self.high)

    def eased(self, slack: Array) -> "Limits":
        """Wider by `slack` and by round-off, so that a value which is exactly on a limit stays inside."""
        return Limits(
            self.low - slack - 1e-14 * np.abs(self.low), self.high + slack + 1e-14 * np.abs(self.high)
        )

    def sides(self) -> tuple[Array, Array, Array]:
        """Each finite limit: its response, its sign (+1 for an upper limit), and its value."""
        both = np.column_stack([self.low, self.high])
        response, upper = np.nonzero(np.isfinite(both))
        return response, 2 * upper - 1, both[response, upper]

    def outside(self, values: Array) -> Array:
        """(n, m). NaN is outside any limit."""
        return ~((values >= self.low) & (values <= self.high)) & self.exist


@dataclass(frozen=True)
class Rejects:
    """Fractions outside the limits, with 95% intervals: by response, (m,), and of any response."""

    rates: Array
    intervals: Array
    total: float
    total_interval: tuple[float, float]
    #: Each response's part of the total; an assembly that fails several is split between them.
    shares: Array
    #: (m, d): each variable's part in a response's rejects. None where they follow the variance.
    drivers: Array | None = None

    @property
    def total_error(self) -> float:
        """The standard error of the total."""
        return (self.total_interval[1] - self.total_interval[0]) / 3.92


def normal_density(index: Array | float) -> Array:
    """φ. Beyond ±38 it would underflow, and is held there."""
    return np.exp(-(np.minimum(np.abs(index), 38) ** 2) / 2) / np.sqrt(2 * np.pi)


def around(rate: Array | float, error: Array | float) -> Array:
    """(..., 2): the 95% interval of a rate with this standard error."""
    return np.clip(
        np.stack([rate - 1.96 * np.asarray(error), rate + 1.96 * np.asarray(error)], axis=-1), 0, 1
    )


def widened(rejects: Rejects, shift: Array, scatter: Array) -> Rejects:
    """The same rates, with intervals that allow for responses which are not known exactly.

    Each response's reliability index may be out by its `shift`, (m,), and it may scatter by a further
    `scatter`, (m,), in the same units.
    """
    if not (shift.any() or scatter.any()):
        return rejects
    index = -ndtri(np.clip(rejects.intervals, 0, 1)) + shift[:, None] * [1, -1]
    shrunk = index / np.hypot(1, scatter)[:, None]
    intervals = ndtr(-np.column_stack([np.maximum(index, shrunk)[:, 0], np.minimum(index, shrunk)[:, 1]]))
    # Each response's part of the total grows as its own rate does.
    parts = np.minimum(rejects.shares * rejects.total / np.maximum(rejects.rates, 1e-300), 1)
    change = np.where(rejects.rates > 0, parts, 1) @ (intervals - rejects.intervals)
    low, high = np.clip(rejects.total_interval + change, 0, 1).tolist()
    return replace(rejects, intervals=intervals, total_interval=(low, high))


def normalised(parts: Array) -> Array:
    total = parts.sum(axis=-1, keepdims=True)
    return parts / np.where(total > 0, total, 1)


def drivers(scores: Array, weights: Array) -> Array:
    """(d,): how far each normal score's distribution among the rejects is from its usual one."""
    if weights.sum() <= 0 or weights.sum() ** 2 < 20 * (weights @ weights):
        return np.zeros(scores.shape[1])  # too few rejects to tell
    weights = weights / weights.sum()
    mean = weights @ scores
    variance = np.maximum(weights @ (scores - mean) ** 2, 1e-3)
    # Kullback–Leibler divergence, less what chance alone gives.
    divergence = mean**2 + np.maximum(variance - 1 - np.log(variance), 0) * (variance > 1)
    return normalised(np.maximum(divergence - 3 * (weights @ weights), 0))


def counted(values: Array, limits: Limits, scores: Array | None = None) -> Rejects:
    """By counting among (n, m) sampled values. A failed run is a row of NaN, and so a reject."""
    outside = limits.outside(values)
    faults = outside.sum(axis=1)
    low, high = binomial_interval(int((faults > 0).sum()), len(values))
    return Rejects(
        outside.mean(axis=0),
        binomial_interval(outside.sum(axis=0), len(values)),
        float(np.mean(faults > 0)),
        (float(low), float(high)),
        normalised((1 / np.maximum(faults, 1)) @ outside),
        None if scores is None else np.array([drivers(scores[bad], np.ones(bad.sum())) for bad in outside.T]),
    )
