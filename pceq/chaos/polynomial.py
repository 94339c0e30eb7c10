"""A sum of orthonormal polynomials in standardised variables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pceq.arrays import Array
from pceq.chaos.marginals import Marginal
from pceq.chaos.terms import STRIDE, distinct, stack
from pceq.deferred import csr_array

_CHUNK = 400_000  # numbers in a working array: about a cache's worth


def recurrences(marginals: Sequence[Marginal], degree: int) -> tuple[Array, Array]:
    """Each variable's recurrence coefficients a and b, both (d, degree + 1)."""
    known = {marginal: marginal.recurrence(degree) for marginal in set(marginals)}
    table = np.array([known[marginal] for marginal in marginals]).reshape(len(marginals), 2, degree + 1)
    return table[:, 0], table[:, 1]


def scatter(rows: Array, count: int) -> Any:
    """The sparse (count, len(rows)) matrix that adds each item into its row."""
    return csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(count, len(rows)))


class Basis:
    """The terms of a polynomial, without coefficients. Only the factors that they use are computed."""

    def __init__(self, terms: Array, a: Array, b: Array) -> None:
        self.terms, self.a, self.b = terms, a, b
        self.variables, self.degrees = np.divmod(terms, STRIDE)

    @classmethod
    def of(cls, terms: Array, marginals: Sequence[Marginal]) -> "Basis":
        return cls(terms, *recurrences(marginals, max(int((terms % STRIDE).max()), 1)))

    @cached_property
    def _layout(self) -> tuple[Array, Array, Array]:
        """Variables by falling top degree, where each degree's block of factors starts, and the slots."""
        top = np.zeros(max(len(self.a), 1), dtype=int)
        np.maximum.at(top, self.variables, self.degrees)
        order = np.argsort(-top, kind="stable")
        starts = np.cumsum([0, 1, *((top > k).sum() for k in range(top.max()))])
        slots = np.where(self.degrees > 0, starts[self.degrees] + np.argsort(order)[self.variables], 0)
        return order, starts, slots

    @property
    def slots(self) -> Array:
        """(terms, slots): the rows of `factors` that multiply into each term."""
        return self._layout[2]

    @property
    def factor_count(self) -> int:
        return int(self._layout[1][-1])

    def factors(self, points: Array, values: Array | None = None) -> Array:
        """Univariate polynomials at (n, d) points, as (factors, n); given those `values`, their slopes."""
        order, starts, _ = self._layout
        rows = np.empty((starts[-1], len(points)))
        rows[0] = 1.0 if values is None else 0.0
        x = points.T[order[: starts[2] - starts[1] if len(starts) > 2 else 0]]
        for k in range(len(starts) - 2):
            count = starts[k + 2] - starts[k + 1]
            active, block = order[:count], rows[starts[k + 1] : starts[k + 2]]
            last = slice(starts[k], starts[k] + count if k else 1)
            np.subtract(x[:count], self.a[active, k, None], out=block)
            block *= rows[last]
            if values is not None:
                block += values[last]
            if k:
                block -= self.b[active, k, None] * rows[starts[k - 1] : starts[k - 1] + count if k > 1 else 1]
            block *= 1 / self.b[active, k + 1, None]
        return rows

    def matrix(self, points: Array) -> Array:
        """Every term at every point, (n, terms). For regression."""
        return _products(self.factors(points), self.slots).T


@dataclass(frozen=True, eq=False)
class Polynomial:
    """m outputs on one basis. `coefficients` is (terms, m), and the first term is the constant."""

    basis: Basis
    coefficients: Array

    @property
    def mean(self) -> Array:
        return self.coefficients[0]

    @property
    def std(self) -> Array:
        return np.sqrt(np.einsum("tm,tm->m", self.coefficients[1:], self.coefficients[1:]))

    @property
    def covariance(self) -> Array:
        return self.coefficients[1:].T @ self.coefficients[1:]

    @cached_property
    def slopes(self) -> Array:
        """(m, d): the coefficients of the linear terms."""
        linear = self.basis.degrees.sum(axis=1) == 1
        slopes = np.zeros((self.coefficients.shape[1], len(self.basis.a)))
        slopes[:, self.basis.variables[linear, 0]] = self.coefficients[linear].T
        return slopes

    @cached_property
    def is_linear(self) -> bool:
        """Whether the curved terms are round-off."""
        curved = self.coefficients[self.basis.degrees.sum(axis=1) > 1]
        return bool((np.linalg.norm(curved, axis=0) <= 1e-8 * self.std).all())

    def partial_variances(self) -> tuple[Array, Array]:
        """(m, d) twice: the variance from each variable alone, and from all terms that involve it."""
        squares, filled = self.coefficients**2, self.basis.degrees > 0
        rows, slots = np.nonzero(filled)
        shape = (len(self.basis.a), len(squares))
        member = csr_array((np.ones(len(rows)), (self.basis.variables[rows, slots], rows)), shape=shape)
        return (member @ (squares * (filled.sum(axis=1) == 1)[:, None])).T, (member @ squares).T

    def with_constant(self, outputs: Array) -> "Polynomial":
        """A copy in which the masked outputs do not vary."""
        coefficients = self.coefficients.copy()
        coefficients[1:, outputs] = 0.0
        return replace(self, coefficients=coefficients)

    def part(self, outputs: Array) -> "Polynomial":
        """Only these outputs, on the terms that are more than round-off in them."""
        coefficients = self.coefficients[:, outputs]
        used = np.union1d(0, np.nonzero(np.abs(coefficients) > 1e-11 * self.std[outputs])[0])
        return Polynomial(Basis(self.basis.terms[used], self.basis.a, self.basis.b), coefficients[used])

    def plus(self, other: "Polynomial", marginals: Sequence[Marginal]) -> "Polynomial":
        """The sum of two polynomials that are orthonormal under these marginals."""
        terms, position = distinct(stack([self.basis.terms, other.basis.terms]))
        total = scatter(position, len(terms)) @ np.concatenate([self.coefficients, other.coefficients])
        return Polynomial(Basis.of(terms, marginals), total)

    def __call__(self, points: Array) -> Array:
        """(n, d) standardised points to (n, m) values."""
        single, pairs, slots, coefficients = self._plan
        values = np.empty((len(points), self.coefficients.shape[1]))
        for part in _chunks(len(points), len(single.T) + len(slots)):
            factors = self.basis.factors(points[part])
            total = single @ factors
            if pairs is not None:
                half = factors[: pairs.shape[-1]]
                total += np.einsum("mfn,fn->mn", pairs @ half, half)
            if len(slots):
                total += coefficients @ _products(factors, slots)
            values[part] = total.T
        return values

    @cached_property
    def _plan(self) -> tuple[Array, Array | None, Array, Array]:
        """Terms in one variable as a matrix product; dense pairs as a quadratic form; then the rest."""
        slots, order = self.basis.slots, (self.basis.degrees > 0).sum(axis=1)
        outputs = self.coefficients.shape[1]
        single = np.zeros((outputs, self.basis.factor_count))
        single[:, slots[order <= 1, 0]] = self.coefficients[order <= 1].T
        rest, pairs = order > 1, None
        bilinear = (order == 2) & (self.basis.degrees.sum(axis=1) == 2)
        size = slots[bilinear].max(initial=0) + 1
        # A flop in a matrix product costs a small fraction of a gathered one.
        if outputs * size**2 < 20 * bilinear.sum():
            pairs = np.zeros((outputs, size, size))
            pairs[:, slots[bilinear, 0], slots[bilinear, 1]] = self.coefficients[bilinear].T
            rest &= ~bilinear
        return single, pairs, slots[rest], self.coefficients[rest].T

    def gradient(self, points: Array, weights: Array) -> Array:
        """(n, d): at each point, the gradient of the outputs summed with its row of `weights` (n, m)."""
        if self.is_linear:
            return weights @ self.slopes
        slots = self.basis.slots
        gradient = np.zeros(points.shape)
        for part in _chunks(len(points), len(slots)):
            factors = self.basis.factors(points[part])
            slopes = self.basis.factors(points[part], factors)
            combined = self.coefficients @ weights[part].T
            for slot, (rows, into) in enumerate(self._slot_sums):
                others = _products(factors, np.delete(slots[rows], slot, axis=1))
                gradient[part] += (into @ (combined[rows] * slopes[slots[rows, slot]] * others)).T
        return gradient

    @cached_property
    def _slot_sums(self) -> list[tuple[Array, Any]]:
        filled = [np.flatnonzero(column) for column in self.basis.degrees.T]
        count = len(self.basis.a)
        return [(rows, scatter(self.basis.variables[rows, s], count)) for s, rows in enumerate(filled)]


def _products(factors: Array, slots: Array) -> Array:
    if not slots.shape[1]:
        return np.ones(1)
    product = factors[slots[:, 0]]
    for column in slots.T[1:]:
        filled = np.flatnonzero(column)
        if 2 * len(filled) > len(column):
            product *= factors[column]
        else:
            product[filled] *= factors[column[filled]]
    return product


def _chunks(count: int, width: int) -> Iterator[slice]:
    size = min(max(_CHUNK // width, 64), 1024)
    return (slice(start, start + size) for start in range(0, count, size))
