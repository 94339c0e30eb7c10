"""The responses' means and σ for a whole population of designs, from one surface, with gradients."""

from abc import ABC, abstractmethod

import numpy as np

from pceq.analysis.surface import Surface
from pceq.arrays import Array
from pceq.chaos.polynomial import recurrences
from pceq.chaos.rebase import Rebasing, transfer
from pceq.chaos.sampling import scores, stream
from pceq.study.inputs import Inputs


class Scorer(ABC):
    """`inputs` gives the shapes and correlations; means and σ come with each call."""

    def __init__(self, surface: Surface, inputs: Inputs) -> None:
        self.surface, self.inputs = surface, inputs

    @abstractmethod
    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """The inputs' (population, d) moments to the columns' (population, m)."""

    @abstractmethod
    def pull(self, mean: Array, std: Array, on_mean: Array, on_variance: Array) -> tuple[Array, Array]:
        """For one design and (k, m) weights on the columns' means and variances: the weighted sums'
        (k, d) gradients by the inputs' means and log σ."""


class _Linear(Scorer):
    def __init__(self, surface: Surface, inputs: Inputs) -> None:
        super().__init__(surface, inputs)
        self._squares = surface.matrix**2

    def _parts(self, std: Array) -> Array:
        effects = self.surface.matrix * std
        return effects * self.inputs.times_correlation(effects)

    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        expansion = self.surface.expansion
        if self.inputs.independent:
            variance = std**2 @ self._squares.T
        else:
            variance = np.maximum([self._parts(row).sum(axis=1) for row in std], 0)
        return expansion.polynomial.mean + (mean - expansion.centre) @ self.surface.matrix.T, np.sqrt(
            variance
        )

    def pull(self, mean: Array, std: Array, on_mean: Array, on_variance: Array) -> tuple[Array, Array]:
        half = (
            on_variance @ self._squares * std**2
            if self.inputs.independent
            else on_variance @ self._parts(std)
        )
        return on_mean @ self.surface.matrix, 2 * half


class _Exact(Scorer):
    """Moves the expansion onto each design's own orthonormal basis."""

    def __init__(self, surface: Surface, inputs: Inputs) -> None:
        super().__init__(surface, inputs)
        polynomial = surface.expansion.polynomial
        self._rebasing = Rebasing(polynomial.basis.terms, polynomial.coefficients)
        self._recurrences = recurrences(inputs.marginals, polynomial.basis.a.shape[1] - 1)

    def _table(self, mean: Array, std: Array) -> Array:
        expansion = self.surface.expansion
        offset, ratio = (mean - expansion.centre) / expansion.scale, std / expansion.scale
        return transfer(expansion.polynomial.basis, self._recurrences, offset, ratio)

    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        return self._rebasing.moments(self._table(mean, std))

    def pull(self, mean: Array, std: Array, on_mean: Array, on_variance: Array) -> tuple[Array, Array]:
        step = 1e-30  # a complex step: the derivative with no cancellation
        tables = self._table(np.array([mean + 1j * step, mean]), np.array([std, std * (1 + 1j * step)]))
        rates = (self._rebasing.moment_rates(table.real, table.imag / step) for table in tables)
        by_mean, by_log_std = (on_mean @ means + on_variance @ variances for means, variances in rates)
        return by_mean, by_log_std


class _Sampled(Scorer):
    """One set of points, rescaled for every design, so that the scores are smooth in the design."""

    def __init__(self, surface: Surface, inputs: Inputs, seed: int) -> None:
        super().__init__(surface, inputs)
        count = surface.affordable(1e5, 4096)
        self._sample = inputs.standardise(scores("sobol", count, len(inputs), stream(seed, "scoring")))

    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        values = (self.surface.values(m + s * self._sample) for m, s in zip(mean, std, strict=True))
        moments = np.array([(part.mean(axis=0), part.std(axis=0)) for part in values])
        return moments[:, 0], moments[:, 1]

    def pull(self, mean: Array, std: Array, on_mean: Array, on_variance: Array) -> tuple[Array, Array]:
        x = mean + std * self._sample
        values = self.surface.values(x)
        deviations = values - values.mean(axis=0)
        by_mean, by_log_std = np.zeros((2, len(on_mean), len(mean)))
        for column in np.flatnonzero(on_mean.any(axis=0) | on_variance.any(axis=0)):
            gradient = self.surface.gradient(x, np.full(len(x), column)) / len(x)
            weights = on_mean[:, column, None] + 2 * on_variance[:, column, None] * deviations[:, column]
            by_mean += weights @ gradient
            by_log_std += weights @ (gradient * self._sample) * std
        return by_mean, by_log_std


def scorer(surface: Surface, inputs: Inputs, seed: int) -> Scorer:
    if surface.is_linear:
        return _Linear(surface, inputs)
    if inputs.independent and not surface.quantities.composed:
        return _Exact(surface, inputs)
    return _Sampled(surface, inputs, seed)
