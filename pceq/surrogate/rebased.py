"""An expansion under other distributions of its inputs than those that it was built for."""

from collections.abc import Sequence

import numpy as np

from pceq.arrays import Array
from pceq.chaos.expansion import Expansion
from pceq.chaos.marginals import Marginal
from pceq.chaos.polynomial import Basis, Polynomial, recurrences
from pceq.chaos.rebase import Rebasing, transfer
from pceq.study.inputs import Inputs

#: f′(x) = Im f(x + ih) / h has no cancellation, so h can be this small (Squire and Trapp, 1998).
_COMPLEX_STEP = 1e-30


class Rebased:
    """An expansion under inputs of one shape, and any means and σ."""

    def __init__(self, expansion: Expansion, marginals: Sequence[Marginal]) -> None:
        polynomial = expansion.polynomial
        self._expansion = expansion
        self._rebasing = Rebasing(polynomial.basis.terms, polynomial.coefficients)
        self._recurrences = recurrences(marginals, polynomial.basis.a.shape[1] - 1)

    def _table(self, mean: Array, std: Array) -> Array:
        expansion = self._expansion
        offset = (mean - expansion.centre) / expansion.scale
        ratio = std / expansion.scale
        return transfer(expansion.polynomial.basis, self._recurrences, offset, ratio)

    def polynomial(self, mean: Array, std: Array) -> Polynomial:
        basis = Basis(self._rebasing.terms, *self._recurrences)
        return Polynomial(basis, self._rebasing.coefficients(self._table(mean, std)))

    def jacobians(self, mean: Array, std: Array) -> Array:
        """(2, 2, m, d): by the inputs' means and log σ, the derivatives of the means and variances."""
        step = 1j * _COMPLEX_STEP
        tables = self._table(np.array([mean + step, mean]), np.array([std, std * (1 + step)]))
        return np.array([self._rebasing.moment_rates(t.real, t.imag / _COMPLEX_STEP) for t in tables])


def orthonormal(expansion: Expansion, inputs: Inputs) -> Polynomial:
    """The expansion on these inputs' own basis, from whose coefficients the statistics can be read."""
    basis = expansion.polynomial.basis
    same_moments = np.array_equal([inputs.mean, inputs.std], [expansion.centre, expansion.scale])
    degree = basis.a.shape[1] - 1
    if same_moments and np.array_equal(recurrences(inputs.marginals, degree), (basis.a, basis.b)):
        return expansion.polynomial
    return Rebased(expansion, inputs.marginals).polynomial(inputs.mean, inputs.std)
