"""The same polynomial on another product basis: how one expansion serves every tolerance.

If ψ[k] = Σ T[k, j] φ[j] in each variable, a term spreads over the terms below it, with products of T.
"""

from functools import cached_property

import numpy as np

from pceq.arrays import Array
from pceq.chaos.polynomial import Basis, scatter
from pceq.chaos.terms import STRIDE, below, distinct, encode
from pceq.deferred import csr_array


def transfer(old: Basis, new: tuple[Array, Array], offset: Array, ratio: Array) -> Array:
    """T, (..., d, p + 1, p + 1), where old variable = offset + ratio · new variable, both (..., d).

    `new` is the new variables' recurrence. The old one is run on their Jacobi matrices.
    """
    size = old.a.shape[1]
    table = np.zeros((*offset.shape, size, size), dtype=np.result_type(offset, ratio))
    table[..., 0, 0] = 1
    for k in range(size - 1):
        row = table[..., k, :]
        following = (offset - old.a[:, k])[..., None] * row + ratio[..., None] * times_variable(row, *new)
        following -= old.b[:, k, None] * table[..., k - 1, :]
        table[..., k + 1, :] = following / np.where(old.b[:, k + 1] > 0, old.b[:, k + 1], np.inf)[:, None]
    return table


def times_variable(coefficients: Array, a: Array, b: Array) -> Array:
    """The coefficients of x times a univariate polynomial, along the last axis."""
    product = a * coefficients
    product[..., 1:] += b[..., 1:] * coefficients[..., :-1]
    product[..., :-1] += b[..., 1:] * coefficients[..., 1:]
    return product


class Rebasing:
    """A polynomial's terms and (terms, m) coefficients, prepared for any number of changes of basis."""

    def __init__(self, terms: Array, coefficients: Array) -> None:
        rows, self._lower = below(terms)
        self._variables, self._upper = np.divmod(terms[rows], STRIDE)
        #: The terms on the new basis.
        self.terms, self._target = distinct(encode(self._variables, self._lower))
        self._source = coefficients[rows]
        self._sum = scatter(self._target, len(self.terms))

    def _factors(self, table: Array) -> Array:
        return table[..., self._variables, self._upper, self._lower]

    def coefficients(self, table: Array) -> Array:
        """(terms, m) on the new basis."""
        return self._sum @ (self._factors(table).prod(axis=-1)[:, None] * self._source)

    @cached_property
    def _by_variable(self) -> tuple[Array, Array]:
        """Where each slot of each pair stands in a (d, pairs) matrix."""
        return self._variables.ravel(), np.repeat(np.arange(len(self._source)), self._variables.shape[1])

    def moment_rates(self, table: Array, rate: Array) -> tuple[Array, Array]:
        """How means and variances change, each (m, d), as one variable's table changes at its `rate`."""
        factors, rates = self._factors(table), self._factors(rate)
        for slot in range(factors.shape[1]):
            rates[:, slot] *= np.delete(factors, slot, axis=1).prod(axis=1)
        change = csr_array((rates.ravel(), self._by_variable), shape=(len(table), len(factors)))
        constant = (self._target == 0)[:, None]
        varying = np.where(constant, 0.0, self.coefficients(table)[self._target])
        return (change @ (self._source * constant)).T, 2 * (change @ (self._source * varying)).T
