"""The joint yield of normal responses, in their own space (Huang's reduction), singular or not.

The rejects are a union of half-spaces. Sampling inside each in proportion to its known probability,
and dividing by the number that a sample is in, has a bounded relative error however rare they are
(Owen, Maximov and Chertkov).
"""

import math
from dataclasses import replace

import numpy as np

from pceq.arrays import Array
from pceq.deferred import csr_array, log_ndtr, ndtri_exp
from pceq.quality.indices import ratio
from pceq.quality.rejects import Limits, Rejects, around, counted, normalised

_TIE = 1e-7


class GaussianYield:
    """`effort` scales the number of samples."""

    def __init__(
        self, mean: Array, covariance: Array, limits: Limits, rng: np.random.Generator, effort: float = 1.0
    ) -> None:
        std = np.sqrt(np.maximum(np.diag(covariance), 0))
        self._std = np.where(std > 0, std, 1.0)
        self._correlation = covariance / np.outer(self._std, self._std)
        self._limits = Limits(-ratio(mean - limits.low, std), ratio(limits.high - mean, std))
        self._response, self._sign, value = limits.sides()
        self._index = ratio(self._sign * (value - mean[self._response]), std[self._response])
        values, vectors = np.linalg.eigh(self._correlation)
        rank = values > 1e-10
        self._values, self._vectors = values[rank], vectors[:, rank]
        self._rng = rng
        count = int(effort * np.clip(2_000_000 // len(mean), 8192, 32768))
        self._sample = rng.standard_normal((count, rank.sum())) @ (self._vectors * np.sqrt(self._values)).T

    def _allot(self, weights: Array) -> Array:
        """A side for each sample, in proportion to the weights, by systematic sampling."""
        marks = (np.arange(len(self._sample)) + self._rng.random()) / len(self._sample)
        return np.searchsorted(np.cumsum(weights)[:-1] / weights.sum(), marks)

    def _given(self, sides: Array, depth: Array) -> Array:
        """The samples, each conditioned on its side's response lying `depth` σ out."""
        response = self._response[sides]
        move = self._sign[sides] * depth - self._sample[np.arange(len(sides)), response]
        return self._sample + move[:, None] * self._correlation[response]

    def rejects(self) -> Rejects:
        # By the standard library, so that a stack loads no SciPy.
        chances = np.array([math.erfc(index / math.sqrt(2)) / 2 for index in self._index])
        size = len(self._std)
        rates = np.bincount(self._response, chances, size)
        exact, bound = np.column_stack([rates, rates]), float(rates.sum())
        if np.count_nonzero(rates) <= 1 or rates.max() >= 1:
            return Rejects(rates, exact, min(bound, 1.0), (min(bound, 1.0),) * 2, normalised(rates))
        if bound > 1:
            return replace(counted(self._sample, self._limits), rates=rates, intervals=exact)
        sides = self._allot(chances)
        depth = -ndtri_exp(log_ndtr(-self._index[sides]) + np.log1p(-self._rng.random(len(sides))))
        parts = bound / np.maximum(self._limits.outside(self._given(sides, depth)).sum(axis=1), 1)
        total = float(parts.mean())
        low, high = around(total, parts.std() / np.sqrt(len(parts))).tolist()
        return Rejects(
            rates, exact, total, (low, high), normalised(np.bincount(self._response[sides], parts, size))
        )

    def on_limits(self) -> tuple[Array, Array]:
        """For each limit: the chance that all others pass there, (sides,); and given that, where the
        responses then are on average, as (sides, m) weights w such that the inputs are at Σ w · Cov(response,
        inputs).
        """
        density = np.exp(-(np.minimum(np.abs(self._index), 40) ** 2) / 2)
        index = np.where(density > 0, self._index, 0.0)
        # The mean position on each limit: known along its normal, and sampled across it.
        position = (self._sign * index)[:, None] * self._correlation[self._response]
        chance = np.ones(len(index))
        if density.any() and len(set(self._response.tolist())) > 1:
            sides = self._allot(density)
            values = self._given(sides, index[sides])
            margin = np.minimum(values - self._limits.low, self._limits.high - values)
            passing = (margin.min(axis=1) > -_TIE) / np.maximum((margin < _TIE).sum(axis=1), 1)
            counts = np.bincount(sides, minlength=len(density))
            chance = (np.bincount(sides, passing, len(density)) + max(passing.mean(), 1e-3)) / (counts + 1)
            excess = (passing - chance[sides]) / (counts * chance)[sides]
            across = csr_array((excess, (sides, np.arange(len(sides)))), shape=(len(density), len(sides)))
            position = (1 - across.sum(axis=1))[:, None] * position + across @ values
        return chance, (position @ self._vectors / self._values) @ self._vectors.T / self._std
