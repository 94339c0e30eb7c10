"""The distribution of the responses: from a surface, or from a sample of real runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from pceq.analysis.surface import Surface
from pceq.arrays import Array
from pceq.chaos.polynomial import Basis, Polynomial, recurrences
from pceq.chaos.rebase import Rebasing, transfer
from pceq.chaos.sampling import score_chunks, scores, stream
from pceq.quality.gaussian import GaussianYield
from pceq.quality.rejects import Limits, Rejects, counted
from pceq.quality.tails import Boundary, sample_tails
from pceq.study.inputs import Inputs


@dataclass(frozen=True)
class Contributors:
    """(columns, d) each: first-order and total shares of the variance, and the change per +1σ."""

    first: Array
    total: Array
    effects: Array


class Statistics(ABC):
    """Arrays have one entry a column of the quantities. Everything is computed on first use."""

    inputs: Inputs
    limits: Limits
    #: Whether the responses are exactly normal.
    gaussian = False

    @property
    def sampling_error(self) -> float:
        return 0.0

    @property
    @abstractmethod
    def sample(self) -> Array:
        """(n, columns) values that stand for the distribution."""

    @property
    @abstractmethod
    def rejects(self) -> Rejects: ...

    @property
    @abstractmethod
    def contributors(self) -> Contributors: ...

    def _sample_moments(self) -> tuple[Array, Array]:
        offset = self.sample[0]  # so that a constant has σ = 0 exactly
        return offset + (self.sample - offset).mean(axis=0), (self.sample - offset).std(axis=0, ddof=1)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The means and standard deviations."""
        return self._sample_moments()

    @cached_property
    def covariance(self) -> Array:
        return np.atleast_2d(np.cov((self.sample - self.sample[0]).T))

    def standard_moment(self, column: int, order: int) -> float | None:
        """Skewness (3) or kurtosis (4)."""
        if not self.moments[1][column]:
            return None
        if self.gaussian:
            return 3.0 * (order == 4)
        deviations = self.sample[:, column] - self.sample[:, column].mean()
        return float(np.mean((deviations / deviations.std()) ** order))

    def quantiles(self, column: int, probabilities: Array) -> Array:
        if self.gaussian:
            return self.moments[0][column] + self.moments[1][column] * ndtri(probabilities)
        return np.quantile(self.sample[:, column], probabilities, method="hazen")


class SurfaceStatistics(Statistics):
    """Of a surface under any inputs, not only those that it was built for. `effort` scales sample sizes."""

    def __init__(
        self, surface: Surface, inputs: Inputs, seed: int, *, effort: float = 1.0, purpose: str = "report"
    ) -> None:
        self.surface, self.inputs, self.limits = surface, inputs, surface.quantities.limits
        self.gaussian = surface.is_linear and inputs.normal
        self.branched = bool(surface.quantities.composed)
        self._seed, self._effort, self._purpose = seed, effort, purpose

    def _rng(self, use: str) -> np.random.Generator:
        return stream(self._seed, f"{self._purpose} {use}")

    def _size(self, work: float, most: int) -> int:
        return self.surface.affordable(work * self._effort, int(most * self._effort))

    def physical(self, normal_scores: Array) -> Array:
        return self.inputs.mean + self.inputs.std * self.inputs.standardise(normal_scores)

    def values(self, scores: Array, strict: bool = True) -> Array:
        return self.surface.values(self.physical(scores), strict)

    def gradient(self, scores: Array, response: Array) -> Array:
        by_variable = self.surface.gradient(self.physical(scores), response) * self.inputs.std
        return self.inputs.score_gradient(scores, by_variable)

    @cached_property
    def sample(self) -> Array:
        sample = self._draw(self._size(2e7, 2**17))
        if self._sampled and self._effort >= 1 and len(sample) < 2**17 and _scatter(sample) > 0.003:
            return self._draw(min(8 * len(sample), 2**18))  # a large model's first sample is small
        return sample

    def _draw(self, count: int) -> Array:
        chunks = score_chunks("sobol", count, len(self.inputs), self._rng("sample"))
        return np.concatenate([self.values(chunk) for chunk in chunks])

    @property
    def _sampled(self) -> bool:
        return not self.surface.is_linear and self._polynomial is None

    @property
    def sampling_error(self) -> float:
        """The error in the moments, as a fraction of σ, where they come from sampling the surface."""
        return _scatter(self.sample) if self._sampled else 0.0

    @cached_property
    def _loadings(self) -> tuple[Array, Array]:
        """Of a linear surface: the change per σ of each variable, and the covariance with it per σ."""
        effects = self.surface.matrix * self.inputs.std
        return effects, self.inputs.times_correlation(effects)

    @cached_property
    def _polynomial(self) -> Polynomial | None:
        """The expansion on these inputs' own orthonormal basis, where statistics can be read from that."""
        if self.surface.quantities.composed or not self.inputs.independent:
            return None
        expansion, inputs = self.surface.expansion, self.inputs
        old = expansion.polynomial.basis
        new = recurrences(inputs.marginals, old.a.shape[1] - 1)
        offset, scale = (inputs.mean - expansion.centre) / expansion.scale, inputs.std / expansion.scale
        if not offset.any() and (scale == 1).all() and np.array_equal(new, (old.a, old.b)):
            return expansion.polynomial
        rebasing = Rebasing(old.terms, expansion.polynomial.coefficients)
        return Polynomial(
            Basis(rebasing.terms, *new), rebasing.coefficients(transfer(old, new, offset, scale))
        )

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        if self.surface.is_linear:
            expansion = self.surface.expansion
            mean = expansion.polynomial.mean + self.surface.matrix @ (self.inputs.mean - expansion.centre)
            variance = np.einsum("md,md->m", *self._loadings)
            cancelled = variance <= 1e-14 * (self._loadings[0] ** 2).sum(axis=1)
            return mean, np.sqrt(np.where(cancelled, 0, variance))
        if self._polynomial:
            return self._polynomial.mean, self._polynomial.std
        return self._sample_moments()

    @cached_property
    def covariance(self) -> Array:
        if self.surface.is_linear:
            varies = self.moments[1] > 0
            return self._loadings[0] @ self._loadings[1].T * np.outer(varies, varies)
        return self._polynomial.covariance if self._polynomial else super().covariance

    @cached_property
    def contributors(self) -> Contributors:
        if self.surface.is_linear:
            effects = self._loadings[0]
            first = total = effects * self._loadings[1]
        elif self._polynomial:
            effects, (first, total) = self._polynomial.slopes, self._polynomial.partial_variances()
        else:
            first, total, effects = self._pick_and_freeze()
        variance = np.where(self.moments[1] > 0, self.moments[1] ** 2, np.inf)[:, None]
        return Contributors(first / variance, total / variance, effects)

    def _pick_and_freeze(self) -> tuple[Array, Array, Array]:
        """Covariances with the response of what each variable adds, by swapping it between two samples."""
        dimensions = len(self.inputs)
        count = max(self._size(1e8, 2**21) // 2 ** dimensions.bit_length(), 256)
        both = scores("sobol", min(count, 2**14), 2 * dimensions, self._rng("contributors"))
        x, other = self.physical(both[:, :dimensions]), self.physical(both[:, dimensions:])
        y, y_other = self.surface.values(x) - self.moments[0], self.surface.values(other) - self.moments[0]
        first, total, effects = np.zeros((3, y.shape[1], dimensions))
        for variable in np.flatnonzero(self.inputs.std):
            mixed = x.copy()
            mixed[:, variable] = other[:, variable]
            change = self.surface.values(mixed) - self.moments[0] - y
            first[:, variable] = (change * y_other).mean(axis=0)
            total[:, variable] = ((change / 2 if self.inputs.independent else -y) * change).mean(axis=0)
            step = (other[:, variable] - x[:, variable]) / self.inputs.std[variable]
            effects[:, variable] = step @ change / (step @ step)
        return np.clip(first, 0, total) if self.inputs.independent else first, total, effects

    def _gaussian(self) -> GaussianYield:
        return GaussianYield(self.moments[0], self.covariance, self.limits, self._rng("tails"), self._effort)

    def _tails(self) -> tuple[Rejects, Boundary]:
        rng, dimensions = self._rng("tails"), len(self.inputs)
        count = self._size(8e6, 2**16)
        return sample_tails(
            self,
            self.limits,
            lambda n: scores("sobol", n, dimensions, rng),
            count,
            rng,
            self.inputs.correlate,
        )

    @cached_property
    def rejects(self) -> Rejects:
        return self._gaussian().rejects() if self.gaussian else self._tails()[0]

    def reject_gradient(self) -> tuple[Array, Array]:
        """The derivatives of the total reject rate by each variable's mean and log σ.

        The samples are drawn again rather than kept: a front holds many of these objects.
        """
        if self.gaussian:
            by_mean, by_covariance = self._gaussian().gradient()
            effects, covariances = self._loadings
            both_ways = (by_covariance + by_covariance.T) @ covariances
            return by_mean @ self.surface.matrix, np.einsum("md,md->d", effects, both_ways)
        boundary = self._tails()[1]
        x = self.physical(boundary.scores)
        slopes = self.surface.gradient(x, boundary.response)
        return boundary.weights @ slopes, boundary.weights @ (slopes * (x - self.inputs.mean))


def _scatter(sample: Array) -> float:
    """Twice the standard error of a Sobol sample's moments, from its eighths, as a fraction of σ."""
    parts, std = (sample - sample[0]).reshape(8, -1, sample.shape[1]), sample.std(axis=0)
    scatter = np.array([parts.mean(axis=1), parts.std(axis=1)]).std(axis=1, ddof=1)
    return float((2 * scatter / np.sqrt(8) / np.where(std > 0, std, np.inf)).max())


class SampleStatistics(Statistics):
    """Of real runs at these normal scores. Failed runs, rows of NaN, count as rejects and nowhere else.

    `fit` makes a surface from the runs, to name the contributors.
    """

    def __init__(
        self,
        inputs: Inputs,
        limits: Limits,
        normal_scores: Array,
        values: Array,
        fit: Callable[[], Statistics],
    ) -> None:
        self.inputs, self.limits = inputs, limits
        self.scores, self.values, self._fit = normal_scores, values, fit

    @cached_property
    def sample(self) -> Array:
        return self.values[np.isfinite(self.values).all(axis=1)]

    @cached_property
    def rejects(self) -> Rejects:
        rejects = counted(self.values, self.limits, self.inputs.correlate(self.scores))
        return replace(rejects, intervals=rejects.intervals * self.limits.exist[:, None])

    @cached_property
    def contributors(self) -> Contributors:
        return self._fit().contributors
