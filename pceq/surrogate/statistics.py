"""The distribution of the responses: from a surrogate, or from a sample of real runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from pceq.arrays import Array
from pceq.chaos.polynomial import Polynomial
from pceq.chaos.sampling import score_chunks, sequence, stream
from pceq.quality.gaussian import GaussianYield
from pceq.quality.rejects import Limits, Rejects, counted
from pceq.quality.tails import Effort, Tails, sample_tails
from pceq.study.inputs import Inputs
from pceq.surrogate.base import Surrogate
from pceq.surrogate.pce import orthonormal

#: How far a share of the variance may be out: too little to change which parameters are worth tightening.
SHARE_TOLERANCE = 0.05
#: The standard error of a reported reject rate, relative to it. It is worth about 0.05% of a design's cost.
_PRECISION = 0.005
#: A sample's error in the moments, as a fraction of σ, that leaves room for the surrogate's own.
_SETTLED = 0.003
_MOST_SAMPLES = 2**18
_MOST_PAIRS = 2**15
_MANY_VARIABLES = 40  # beyond which gradients are what the tails cost
#: A sample of a curve's many columns must still fit in memory. Its excess needs only a rough scale.
_MOST_VALUES, _ROUGH_SAMPLE = 2**25, 128


@dataclass(frozen=True)
class Contributors:
    """(columns, d) each: first-order and total shares of the variance, and the change per +1σ."""

    first: Array
    total: Array
    effects: Array
    #: How far any share may be out.
    error: float = 0.0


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
            scores = np.vectorize(NormalDist().inv_cdf)(probabilities)  # so that a stack loads no SciPy
            return self.moments[0][column] + self.moments[1][column] * scores
        return np.quantile(self.sample[:, column], probabilities, method="hazen")


#: Coordinates of the lines whose crossings are kept, over all responses: a few hundred MB with their copies.
_KEPT_NUMBERS = 3e6


class SurrogateStatistics(Statistics):
    """Of a surrogate under any inputs, not only those that it was built for.

    `effort` scales the sizes of samples, and `purpose` picks their seed.
    """

    def __init__(
        self, surrogate: Surrogate, inputs: Inputs, seed: int, *, effort: float = 1.0, purpose: str = "report"
    ) -> None:
        self.surrogate, self.inputs, self.limits = surrogate, inputs, surrogate.quantities.limits
        self.gaussian = surrogate.is_linear and inputs.normal
        self.branched = not (
            surrogate.is_polynomial and all(marginal.continuous for marginal in inputs.marginals)
        )
        #: The columns whose moments come from a sample.
        self.sampled = ~surrogate.polynomial_columns | (not (inputs.independent or surrogate.is_linear))
        self.sampled &= ~surrogate.quantities.momentless
        self.seed, self._effort, self._purpose = seed, effort, purpose

    def _rng(self, use: str) -> np.random.Generator:
        return stream(self.seed, f"{self._purpose} {use}")

    def _size(self, work: float, most: int, least: int = 2048) -> int:
        return self.surrogate.affordable(work * self._effort, int(most * self._effort), least)

    def physical(self, normal_scores: Array) -> Array:
        return self.inputs.mean + self.inputs.std * self.inputs.standardise(normal_scores)

    def values(self, scores: Array, strict: bool = True) -> Array:
        return self.surrogate.values(self.physical(scores), strict)

    def column(self, scores: Array, response: int) -> Array:
        return self.surrogate.column(self.physical(scores), response)

    def gradient(self, scores: Array, response: Array) -> Array:
        by_variable = self.surrogate.gradient(self.physical(scores), response) * self.inputs.std
        return self.inputs.score_gradient(scores, by_variable)

    @cached_property
    def sample(self) -> Array:
        sample = self._draw(self._size(2e7, 2**17))
        for _ in range(2 if self._effort >= 1 and self.sampled.any() else 0):
            if (
                len(sample) < _MOST_SAMPLES
                and sample.size < _MOST_VALUES / 2
                and _scatter(sample[:, self.sampled]) > _SETTLED
            ):
                sample = self._draw(min(4 * len(sample), _MOST_SAMPLES))
        return sample

    def _draw(self, count: int) -> Array:
        chunks = score_chunks("sobol", count, len(self.inputs), self._rng("sample"))
        return np.concatenate([self.values(chunk) for chunk in chunks])

    @property
    def sampling_error(self) -> float:
        """The error in the moments, as a fraction of σ, where they come from sampling the surrogate."""
        return _scatter(self.sample[:, self.sampled]) if self.sampled.any() else 0.0

    @cached_property
    def loadings(self) -> tuple[Array, Array]:
        """Of a linear surrogate: the change per σ of each variable, and the covariance with it per σ."""
        effects = self.surrogate.matrix * self.inputs.std
        return effects, self.inputs.times_correlation(effects)

    @cached_property
    def _polynomial(self) -> Polynomial:
        return orthonormal(self.surrogate.expansion, self.inputs)

    def _merged(
        self, exact: Callable[[], Sequence[Array]], sampled: Callable[[], Sequence[Array]]
    ) -> list[Array]:
        """Tables by column: from the expansion's quantities where those are exact, and else by sampling."""
        if not (self.sampled.any() or self.surrogate.quantities.composed):
            return list(exact())
        columns, count = self.surrogate.quantities.columns, len(self.sampled)
        tables = list(sampled()) if self.sampled.any() else [np.zeros((count, *t.shape[1:])) for t in exact()]
        if (own := ~self.sampled[columns]).any():
            for table, known in zip(tables, exact(), strict=True):
                table[columns[own]] = known[own]
        return tables

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        if self.surrogate.is_linear:
            expansion = self.surrogate.expansion
            mean = expansion.polynomial.mean + self.surrogate.matrix @ (self.inputs.mean - expansion.centre)
            variance = np.einsum("md,md->m", *self.loadings)
            cancelled = variance <= 1e-14 * (self.loadings[0] ** 2).sum(axis=1)
            return mean, np.sqrt(np.where(cancelled, 0, variance))
        mean, std = self._merged(lambda: (self._polynomial.mean, self._polynomial.std), self._sample_moments)
        if (rough := self.surrogate.quantities.momentless).any():
            values = self._draw(_ROUGH_SAMPLE)[:, rough]
            mean[rough], std[rough] = values.mean(axis=0), (values - values[0]).std(axis=0)
        return mean, std

    @cached_property
    def covariance(self) -> Array:
        if self.surrogate.is_linear:
            varies = self.moments[1] > 0
            return self.loadings[0] @ self.loadings[1].T * np.outer(varies, varies)
        return super().covariance if self.sampled.any() else self._polynomial.covariance

    @cached_property
    def contributors(self) -> Contributors:
        variance = np.where(self.moments[1] > 0, self.moments[1] ** 2, np.inf)[:, None]
        if self.surrogate.is_linear:
            shares = self.loadings[0] * self.loadings[1] / variance
            return Contributors(shares, shares, self.loadings[0])
        first, total, effects, errors = self._merged(
            lambda: (
                *self._polynomial.partial_variances(),
                self._polynomial.slopes,
                0 * self._polynomial.mean,
            ),
            lambda: self._pick_and_freeze(variance[:, 0]),
        )
        return Contributors(first / variance, total / variance, effects, float(errors.max()))

    def _pick_and_freeze(self, variance: Array) -> tuple[Array, Array, Array, Array]:
        """Covariances with the response of what each contributor adds, by swapping it between two samples.

        A contributor of several variables has its figures on the first. The last array is each column's
        error.
        """
        inputs, dimensions = self.inputs, len(self.inputs)
        owners = np.unique(inputs.owners[inputs.std > 0])
        count = int(np.clip(self._size(1e8, 2**21) // 2 ** len(owners).bit_length(), 256, _MOST_PAIRS // 2))
        draw = sequence(2 * dimensions, self._rng("contributors"))
        first, total, effects = np.zeros((3, len(variance), dimensions))
        errors, waiting = np.zeros((len(inputs.contributors), len(variance))), owners.tolist()
        while waiting:
            x, other = (self.physical(half) for half in np.hsplit(draw(count), 2))
            y, y_other = (self.surrogate.values(half) - self.moments[0] for half in (x, other))
            for owner in waiting:
                variables = np.flatnonzero(inputs.owners == owner)
                mixed, lead = x.copy(), variables[0]
                mixed[:, variables] = other[:, variables]
                change = self.surrogate.values(mixed) - self.moments[0] - y
                terms = change * np.array([y_other, change / 2 if inputs.independent else -y])
                first[:, lead], total[:, lead] = terms.mean(axis=1)
                errors[owner] = 2 * terms.std(axis=1).max(axis=0) / np.sqrt(count) / variance * self.sampled
                step = (other[:, lead] - x[:, lead]) / (inputs.std[lead] or 1)
                effects[:, lead] = step @ change / (step @ step or 1)
            count *= 4
            waiting = [o for o in waiting if count <= _MOST_PAIRS and errors[o].max() > SHARE_TOLERANCE]
        return np.clip(first, 0, total) if inputs.independent else first, total, effects, errors.max(axis=0)

    def gaussian_yield(self) -> GaussianYield:
        return GaussianYield(self.moments[0], self.covariance, self.limits, self._rng("tails"), self._effort)

    def tails(self) -> Tails:
        """The rejects with their places on the limits. Those are not kept: a front holds many of these."""
        rng, dimensions = self._rng("tails"), len(self.inputs)
        effort = Effort(self._size(2e6, 2**14, 512), _PRECISION / np.sqrt(self._effort))
        if dimensions > _MANY_VARIABLES:
            kept = int(np.clip(_KEPT_NUMBERS / (dimensions * len(self.limits.low)), 8, 128))
            effort = replace(effort, starts=12 if self.branched and dimensions < 300 else 3, kept=kept)
        tails = sample_tails(self, self.limits, sequence(dimensions, rng), effort, rng, self.inputs.correlate)
        if not self.gaussian:
            vars(self)["rejects"] = tails.rejects
        return tails

    @cached_property
    def rejects(self) -> Rejects:
        return self.gaussian_yield().rejects() if self.gaussian else self.tails().rejects


def _scatter(sample: Array) -> float:
    """Twice the standard error of a Sobol sample's moments, from its eighths, as a fraction of σ."""
    parts, std = (sample - sample[0]).reshape(8, -1, sample.shape[1]), sample.std(axis=0)
    scatter = np.array([parts.mean(axis=1), parts.std(axis=1)]).std(axis=1, ddof=1)
    return float((2 * scatter / np.sqrt(8) / np.where(std > 0, std, np.inf)).max())


class SampleStatistics(Statistics):
    """Of real runs at these normal scores. Failed runs, rows of NaN, count as rejects and nowhere else.

    `fit` makes a surrogate from the runs, to name the contributors.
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
        fitted = self._fit()
        # What the fit leaves unexplained could belong to any parameter.
        known = self.moments[1] > 0
        unexplained = np.abs(1 - (fitted.moments[1][known] / self.moments[1][known]) ** 2).max(initial=0)
        return replace(fitted.contributors, error=fitted.contributors.error + float(unexplained))
