"""Bayesian regression on more terms than runs, with a prior that is learnt from them (MacKay, 1992).

    y = Ψc + ε,    c ~ N(0, diag v),    ε ~ N(0, s₀ + s₁·r⁶)    at a root-mean-square score r

A curved term's prior variance v is a factor for its degree times one for each of its variables. These and the
noise are those of greatest marginal likelihood. Products and quotients, which most formulas are, bend along
their own slope; so the square and the cube of that direction are two more terms, with priors of their own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pceq.arrays import TINY, Array
from pceq.chaos.marginals import Marginal
from pceq.chaos.polynomial import Basis, Polynomial
from pceq.chaos.regression import steady_basis
from pceq.chaos.terms import count_total_degree, distinct, stack, total_degree
from pceq.deferred import block_diag, factorial
from pceq.surrogate.fitting.likelihood import deviance, inverted, left_out_residuals, minimised

#: As many as total degree 4 has in 8 variables. A fit then takes a fraction of a second.
_MOST_TERMS = 520
_MOST_DEGREE = 7
#: However many variables there are, each alone goes up to this degree.
_LEAST_OWN_DEGREE = 4
#: Quasi-Newton steps on the hyperparameters: from their usual values, and from those of the last fit.
_FIRST_STEPS = 50
_LATER_STEPS = 20
#: No term's prior variance is more than e to this power times that of the runs.
_MOST_LOG_VARIANCE = 4
#: A variable with no slope is still expected to bend, as one with this share of an average slope's square.
_LEAST_SLOPE_SQUARED = 0.05
_LEAST_ALLOWED = 1e-150

# Each hyperparameter is a log variance. A row gives its usual value, how firmly it is held there (the
# precision of a normal prior), and its least and greatest values. The usual values are those of gently curved
# formulas.
_BY_DEGREE = [
    (-7, 0.01, -45, 3),  # A term of degree 2.
    (-11, 0.01, -50, 2),  # A term of degree 3 or more.
    (-3, 0.2, -10, 1),  # Each degree beyond 3.
    (0, 0.3, -4, 5),  # A term in one variable alone.
]
#: For each power of a variable. Its usual value follows from that variable's slope.
_BY_VARIABLE = (0.5, -12, 5)
_BY_SHAPE = [
    (-5, 0.01, -45, 3),  # The square of the slope's direction.
    (-9, 0.01, -45, 3),  # Its cube.
]
_BY_NOISE = [
    (-10, 0, -27, 0),  # s₀.
    (-12, 0, -32, 0),  # s₁.
]


def rich_basis(marginals: Sequence[Marginal]) -> Basis:
    """As high a total degree as the time allows, and at least 2."""
    count = len(marginals)
    affordable = [p for p in range(2, _MOST_DEGREE + 1) if count_total_degree(count, p) <= _MOST_TERMS]
    terms = stack(
        [total_degree(count, max(affordable, default=2)), total_degree(count, _LEAST_OWN_DEGREE, 1)]
    )
    return steady_basis(marginals, distinct(terms)[0])


@dataclass(frozen=True)
class Ridge:
    """(terms, m) coefficients, (n, m) leave-one-out predictions, and where to begin the next fit."""

    coefficients: Array
    left_out: Array
    hyperparameters: Array


def ridge(basis: Basis, points: Array, values: Array, start: Array | None = None) -> Ridge:
    """The posterior mean for (n, m) `values` at (n, d) standardised points. The columns share one prior."""
    level = np.median(values, axis=0)
    spread = values.std(axis=0) + TINY
    y = (values - level) / spread
    prior = _Prior(basis, points, y)
    if start is None:
        theta, _ = minimised(prior.objective, prior.usual, prior.bounds, _FIRST_STEPS)
    else:
        theta, _ = minimised(prior.objective, start, prior.bounds, _LATER_STEPS)

    variances, _, covariance = prior.covariance(theta)
    weights, residuals = left_out_residuals(covariance, inverted(covariance)[0], y)
    coefficients = variances[:, None] * (prior.matrix.T @ weights) * spread
    of_terms, of_shapes = np.split(coefficients, [-len(_BY_SHAPE)])
    coefficients = of_terms + prior.shapes @ of_shapes
    coefficients[0] += level
    return Ridge(coefficients, values - residuals * spread, theta)


class _Prior:
    """The covariance of the runs as a function of the hyperparameters θ, and their posterior."""

    def __init__(self, basis: Basis, points: Array, y: Array) -> None:
        count, dimensions = points.shape
        degree = basis.degrees.sum(axis=1)
        self._y = y
        remoteness = (points**2).mean(axis=1) ** 3
        self._noise_shapes = np.array([np.ones(count), remoteness])

        slope = _slope_direction(points, y, remoteness)
        along = (slope[basis.variables] ** basis.degrees / np.sqrt(factorial(basis.degrees))).prod(axis=1)
        #: (terms, 2): the square and the cube of the slope's direction, as sums of terms.
        self.shapes = along[:, None] * (degree[:, None] == [2, 3])
        terms = basis.matrix(points)
        #: (n, terms + 2).
        self.matrix = np.hstack([terms, terms @ self.shapes])

        powers = np.zeros((len(degree), dimensions))
        np.add.at(powers, (np.arange(len(degree))[:, None], basis.variables), basis.degrees)
        alone = (basis.degrees > 0).sum(axis=1) == 1
        factors = np.column_stack([degree == 2, degree > 2, np.maximum(degree - 3, 0), alone, powers])
        #: Each column's log variance is this times θ. The constant and the linear terms have variance 1.
        self._factors = block_diag(factors * (degree > 1)[:, None], np.eye(len(_BY_SHAPE)))

        usual_by_variable = np.log(dimensions * slope**2 + _LEAST_SLOPE_SQUARED) / 2
        by_variable = [(usual, *_BY_VARIABLE) for usual in usual_by_variable]
        table = np.array([*_BY_DEGREE, *by_variable, *_BY_SHAPE, *_BY_NOISE])
        self.usual = table[:, 0]
        self.bounds = table[:, 2:]
        self._firmness = table[:, 1]

    def covariance(self, theta: Array) -> tuple[Array, Array, Array]:
        """The columns' prior variances, the two parts of the noise at each run, and the runs' covariance."""
        of_terms, of_noise = np.split(theta, [-len(_BY_NOISE)])
        variances = np.exp(np.minimum(self._factors @ of_terms, _MOST_LOG_VARIANCE))
        noise = np.exp(of_noise[:, None]) * self._noise_shapes
        return variances, noise, (self.matrix * variances) @ self.matrix.T + np.diag(noise.sum(axis=0))

    def objective(self, theta: Array) -> tuple[float, Array]:
        """The negative log posterior of θ, and its gradient."""
        variances, noise, covariance = self.covariance(theta)
        value, by_covariance = deviance(covariance, self._y)
        by_term = variances * np.einsum("nt,nt->t", by_covariance @ self.matrix, self.matrix)
        gradient = np.append(by_term @ self._factors, noise @ by_covariance.diagonal())
        pull = self._firmness * (theta - self.usual)
        return value + pull @ (theta - self.usual) / 2, gradient + pull


def _slope_direction(points: Array, y: Array, remoteness: Array) -> Array:
    """(d,): the unit gradient of a plane through the runs. For several outputs, each entry is their norm."""
    affine = np.column_stack([np.ones(len(points)), points])
    weights = 1 / np.sqrt(1 + remoteness)[:, None]
    slopes = np.linalg.lstsq(affine * weights, y * weights)[0][1:]
    slope = slopes[:, 0] if y.shape[1] == 1 else np.linalg.norm(slopes, axis=1)
    return slope / (np.linalg.norm(slope) or 1)


def pruned(polynomial: Polynomial, allowed: Array) -> Polynomial:
    """Without its smallest curved terms, which would cost most of the time of every evaluation."""
    basis = polynomial.basis
    sizes = ((polynomial.coefficients / (allowed + _LEAST_ALLOWED)) ** 2).max(axis=1)
    order = np.argsort(sizes)
    kept = np.union1d(order[np.cumsum(sizes[order]) > 1], np.flatnonzero(basis.degrees.sum(axis=1) < 2))
    degrees = max(basis.degrees[kept].max(), 1) + 1
    smaller = Basis(basis.terms[kept], basis.a[:, :degrees], basis.b[:, :degrees])
    return Polynomial(smaller, polynomial.coefficients[kept])
