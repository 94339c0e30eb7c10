"""The expansion beyond its grid: fitted to every run so far, and moved to other distributions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pceq.arrays import Array
from pceq.chaos.expansion import Expansion
from pceq.chaos.marginals import Marginal
from pceq.chaos.polynomial import Basis, Polynomial, recurrences
from pceq.chaos.rebase import Rebasing, transfer
from pceq.chaos.terms import STRIDE, count_total_degree, distinct, encode, stack, total_degree
from pceq.deferred import block_diag, factorial
from pceq.study.inputs import Inputs
from pceq.surrogate.likelihood import deviance, inverted, minimised

_MOST_TERMS = 520  # degree 4 in 8 variables
_MOST_DEGREE = 7
#: Products that cut a residual this many times are no coincidence, however many were candidates.
_DECISIVE = 30
_RUNS_PER_PRODUCT = 5
_MOST_WORK = 3e9


class Rebased:
    """An expansion under inputs of one shape, and any means and σ."""

    def __init__(self, expansion: Expansion, marginals: Sequence[Marginal]) -> None:
        self.expansion, polynomial = expansion, expansion.polynomial
        self._rebasing = Rebasing(polynomial.basis.terms, polynomial.coefficients)
        self._recurrences = recurrences(marginals, polynomial.basis.a.shape[1] - 1)

    def _table(self, mean: Array, std: Array) -> Array:
        expansion = self.expansion
        offset, ratio = (mean - expansion.centre) / expansion.scale, std / expansion.scale
        return transfer(expansion.polynomial.basis, self._recurrences, offset, ratio)

    def polynomial(self, mean: Array, std: Array) -> Polynomial:
        basis = Basis(self._rebasing.terms, *self._recurrences)
        return Polynomial(basis, self._rebasing.coefficients(self._table(mean, std)))

    def jacobians(self, mean: Array, std: Array) -> Array:
        """(2, 2, m, d): by the inputs' means and log σ, the derivatives of the means and variances."""
        step = 1e-30  # a complex step: the derivative with no cancellation
        tables = self._table(np.array([mean + 1j * step, mean]), np.array([std, std * (1 + 1j * step)]))
        return np.array([self._rebasing.moment_rates(table.real, table.imag / step) for table in tables])


def orthonormal(expansion: Expansion, inputs: Inputs) -> Polynomial:
    """The expansion on these inputs' own basis, from whose coefficients the statistics can be read."""
    basis = expansion.polynomial.basis
    same = np.array_equal([inputs.mean, inputs.std], [expansion.centre, expansion.scale])
    if same and np.array_equal(recurrences(inputs.marginals, basis.a.shape[1] - 1), (basis.a, basis.b)):
        return expansion.polynomial
    return Rebased(expansion, inputs.marginals).polynomial(inputs.mean, inputs.std)


def steady_basis(marginals: Sequence[Marginal], terms: Array) -> Basis:
    """Those of the terms whose polynomials live where runs can go."""
    tops = np.array([marginal.steady_degree for marginal in marginals] or [0])
    return Basis.of(terms[(terms % STRIDE <= tops[terms // STRIDE]).all(axis=1)], marginals)


def rich_basis(marginals: Sequence[Marginal]) -> Basis:
    """As high a total degree as the time allows, at least 2; and each variable alone to degree 4."""
    count = len(marginals)
    degree = max(
        p for p in range(2, _MOST_DEGREE + 1) if p == 2 or count_total_degree(count, p) <= _MOST_TERMS
    )
    return steady_basis(
        marginals, distinct(stack([total_degree(count, degree), total_degree(count, 4, 1)]))[0]
    )


@dataclass(frozen=True)
class Ridge:
    """(terms, m) coefficients, (n, m) leave-one-out predictions, and where to begin the next fit."""

    coefficients: Array
    left_out: Array
    hyperparameters: Array


def ridge(basis: Basis, points: Array, values: Array, start: Array | None = None) -> Ridge:
    """Bayesian regression on more terms than runs. The columns of `values` share one prior.

    A curved term's prior variance is a factor for its degree times one for each of its variables. These and
    the noise, which may grow away from the centre, are those of greatest marginal likelihood. Products and
    quotients, which most formulas are, bend along their own slope; so that shape has a prior of its own.
    """
    matrix, (count, dimensions) = basis.matrix(points), points.shape
    level, spread = np.median(values, axis=0), values.std(axis=0) + 1e-300
    y, degree, remote = (values - level) / spread, basis.degrees.sum(axis=1), ((points**2).mean(axis=1)) ** 3
    affine, weights = np.column_stack([np.ones(count), points]), 1 / np.sqrt(1 + remote)[:, None]
    slopes = np.linalg.lstsq(affine * weights, y * weights)[0][1:]
    slope = slopes[:, 0] if y.shape[1] == 1 else np.linalg.norm(slopes, axis=1)
    slope = slope / (np.linalg.norm(slope) or 1)
    along = (slope[basis.variables] ** basis.degrees / np.sqrt(factorial(basis.degrees))).prod(axis=1)
    shapes = along[:, None] * (degree[:, None] == [2, 3])
    matrix = np.hstack([matrix, matrix @ shapes])
    powers = np.zeros((len(degree), dimensions))
    np.add.at(powers, (np.arange(len(degree))[:, None], basis.variables), basis.degrees)
    alone = (basis.degrees > 0).sum(axis=1) == 1
    design = np.column_stack([degree == 2, degree > 2, np.maximum(degree - 3, 0), alone, powers])
    design = block_diag(design * (degree > 1)[:, None], np.eye(2))
    # Logs of those factors, then of the two shapes' variances and of the two noises.
    usual = np.concatenate([[-7, -11, -3, 0], np.log(dimensions * slope**2 + 0.05) / 2, [-5, -9, -10, -12]])
    firmness = np.concatenate([[0.01, 0.01, 0.2, 0.3], np.full(dimensions, 0.5), [0.01, 0.01, 0, 0]])
    ends = [
        [-45, 3],
        [-50, 2],
        [-10, 1],
        [-4, 5],
        *[[-12, 5]] * dimensions,
        *[[-45, 3]] * 2,
        [-27, 0],
        [-32, 0],
    ]
    bounds = np.array(ends)

    def parts(theta: Array) -> tuple[Array, Array, Array]:
        variances = np.exp(np.minimum(design @ theta[:-2], 4))
        noise = np.exp(theta[-2:, None]) * [np.ones(count), remote]
        return variances, noise, (matrix * variances) @ matrix.T + np.diag(noise.sum(axis=0))

    def objective(theta: Array) -> tuple[float, Array]:
        variances, noise, covariance = parts(theta)
        value, pressure = deviance(covariance, y)
        by_term = variances * np.einsum("nt,nt->t", pressure @ matrix, matrix)
        pull = firmness * (theta - usual)
        return value + pull @ (theta - usual) / 2, np.append(
            by_term @ design, noise @ pressure.diagonal()
        ) + pull

    theta = minimised(objective, usual if start is None else start, bounds, 50 if start is None else 20)[0]
    variances, _, covariance = parts(theta)
    inverse = inverted(covariance)[0]
    weights = inverse @ y
    weights += inverse @ (y - covariance @ weights)  # one step of refinement: the matrix is ill-conditioned
    coefficients = variances[:, None] * (matrix.T @ weights) * spread
    coefficients = coefficients[:-2] + shapes @ coefficients[-2:]
    coefficients[0] += level
    return Ridge(coefficients, values - weights / inverse.diagonal()[:, None] * spread, theta)


def with_products(
    polynomial: Polynomial, marginals: Sequence[Marginal], points: Array, residuals: Array, outputs: Array
) -> Polynomial:
    """The polynomial, plus a few products of two variables for each of `outputs` where they are decisive.

    A grid needs a run for every pair that might interact. Orthogonal matching pursuit finds the few that do
    among any number of pairs, from a few tens of the (n, m) `residuals` at random `points`.
    """
    acting = polynomial.partial_variances()[1] > 1e-12 * polynomial.std[:, None] ** 2
    rows, columns, found = [np.zeros((1, 2), dtype=np.int64)], [0], [0.0]
    everything = len(outputs) * points.size * points.shape[1] <= _MOST_WORK
    for output in outputs.tolist():
        own = np.flatnonzero(acting[output])
        for variables in [own, np.arange(points.shape[1])][: 1 + (everything and len(own) < points.shape[1])]:
            if len(variables) > 1 and (pursued := _pursuit(points[:, variables], residuals[:, output])):
                rows.append(encode(variables[pursued[0]], np.ones(1, dtype=int)))
                columns, found = [*columns, *[output] * len(pursued[1])], [*found, *pursued[1]]
                break
    coefficients = np.zeros((len(found), residuals.shape[1]))
    coefficients[np.arange(len(found)), columns] = found
    if len(found) == 1:
        return polynomial
    return polynomial.plus(Polynomial(Basis.of(np.concatenate(rows), marginals), coefficients), marginals)


def _pursuit(x: Array, residual: Array) -> tuple[Array, Array] | None:
    """(k, 2) pairs and their (k,) coefficients; None if no few explain the residual."""
    weights = 1 / np.maximum((x**2).mean(axis=1), 1)  # or the far points alone would decide
    scaled, y = (x * np.sqrt(weights)[:, None]).astype(np.float32), residual * weights
    lengths = np.tril(1 / np.sqrt((scaled**2).T @ scaled**2 + 1e-30), -1)
    pairs, left = np.zeros((0, 2), dtype=int), y
    for _ in range(min(len(y) // _RUNS_PER_PRODUCT, 24)):
        likeness = np.abs((scaled * (left / np.abs(left).max()).astype(np.float32)[:, None]).T @ scaled)
        pairs = np.vstack([pairs, np.unravel_index(np.argmax(likeness * lengths), lengths.shape)])
        columns = x[:, pairs[:, 0]] * x[:, pairs[:, 1]] * weights[:, None]
        coefficients = np.linalg.lstsq(columns, y)[0]
        before, left = np.linalg.norm(left), y - columns @ coefficients
        if np.linalg.norm(left) <= 1e-7 * np.linalg.norm(y) or np.linalg.norm(left) > 0.97 * before:
            break
    return (
        (pairs, coefficients) if len(pairs) and _DECISIVE * np.linalg.norm(left) < np.linalg.norm(y) else None
    )
