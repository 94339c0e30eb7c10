"""Standardised random variables (mean 0, variance 1), with their orthonormal polynomials and rules."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pceq.arrays import Array
from pceq.deferred import eigh_tridiagonal, ndtr

#: Normal scores at which a continuous distribution is tabulated. The trapezoid rule on them
#: is exact to round-off for smooth quantile functions.
SCORES = np.linspace(-12, 12, 6001)
_SCORE_WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
_NESTED_DEGREE = 24
_REACHABLE = 1e-12  # the weight at about 6.4σ


class Marginal:
    """A distribution held as sorted `values` with `weights`; `mean` and `std` are those before scaling."""

    #: The highest polynomial degree that it supports.
    max_degree = 63
    continuous = True

    def __init__(self, values: Array, weights: Array = _SCORE_WEIGHTS) -> None:
        self.mean = float(weights @ values)
        self.std = float(np.sqrt(weights @ (values - self.mean) ** 2))
        self.values, self.weights = (values - self.mean) / self.std, weights
        core = weights > 1e-10
        self.symmetric = bool(
            np.allclose(self.values[core], -self.values[::-1][core], rtol=0, atol=1e-6)
            and np.allclose(weights, weights[::-1])
        )
        self._recurrences: dict[int, tuple[Array, Array]] = {}

    @classmethod
    def from_quantiles(cls, below: Callable[[Array], Array], above: Callable[[Array], Array]) -> "Marginal":
        """From the values that have a given probability below and above them (`ppf` and `isf`)."""
        tail = ndtr(-np.abs(SCORES))
        with np.errstate(all="ignore"):
            values = np.concatenate([below(tail[SCORES < 0]), above(tail[SCORES >= 0])]).astype(float)
        # Some quantile functions give out in the far tails, where there is no mass to speak of.
        known = np.isfinite(values) | (np.abs(SCORES) < 6)
        middle = len(SCORES) // 2
        values = np.interp(SCORES, SCORES[known], values[known])
        values[middle:] = np.maximum.accumulate(values[middle:])
        values[middle::-1] = np.minimum.accumulate(values[middle::-1])
        return cls(values)

    def same_as(self, other: "Marginal") -> bool:
        """Whether both hold the same table. `==` is identity, by which variables share their rules."""
        return self is other or (
            self.continuous == other.continuous
            and np.array_equal(self.values, other.values)
            and np.array_equal(self.weights, other.weights)
        )

    def from_normal(self, scores: Array) -> Array:
        """The values with the same rank as these standard normal scores."""
        return np.interp(scores, SCORES, self.values)

    def slope(self, scores: Array) -> Array:
        """The derivative of `from_normal`, wide enough to bridge the steps of measured data."""
        return (self.from_normal(scores + 0.1) - self.from_normal(scores - 0.1)) / 0.2

    def recurrence(self, degree: int) -> tuple[Array, Array]:
        """a and b, each (degree + 1,), of b[k+1] ψ[k+1] = (x - a[k]) ψ[k] - b[k] ψ[k-1].

        Past `max_degree` b is 0: such polynomials vanish on the whole distribution.
        """
        if degree not in self._recurrences:
            a, b = np.zeros(degree + 1), np.zeros(degree + 1)
            basis = [np.sqrt(self.weights)]
            for k in range(min(degree, self.max_degree) + 1):  # Lanczos, with full reorthogonalisation
                following = self.values * basis[k]
                a[k] = 0.0 if self.symmetric or k == 0 else following @ basis[k]
                if k < min(degree, self.max_degree):
                    stack = np.array(basis)
                    for _ in range(2):
                        following -= (stack @ following) @ stack
                    b[k + 1] = np.linalg.norm(following)
                    basis.append(following / b[k + 1])
            self._recurrences[degree] = a, b
        return self._recurrences[degree]

    def gauss(self, count: int) -> tuple[Array, Array]:
        """The Gauss nodes (count,), and the matrix that takes values at them to coefficients."""
        a, b = self.recurrence(count - 1)
        nodes = eigh_tridiagonal(a, b[1:], eigvals_only=True) if count > 1 else a.copy()
        if self.symmetric:
            nodes = (nodes - nodes[::-1]) / 2  # so that odd rules share their middle node exactly
        psi = self.vandermonde(nodes)
        return nodes, psi / (psi**2).sum(axis=0)

    def vandermonde(self, nodes: Array) -> Array:
        """(n, n): its first n polynomials, a row each, at n nodes."""
        a, b = self.recurrence(len(nodes) - 1)
        psi = np.ones((len(nodes), len(nodes)))
        for k in range(len(nodes) - 1):
            psi[k + 1] = ((nodes - a[k]) * psi[k] - b[k] * psi[k - 1]) / b[k + 1]
        return psi

    def _first_nodes(self) -> list[float]:
        """The mean, and the two nodes that with it integrate quartics."""
        skew, kurtosis = self.weights @ self.values**3, self.weights @ self.values**4
        pair = skew / 2 + np.array([1, -1]) * np.sqrt(kurtosis - 0.75 * skew**2)
        return [0.0, *np.clip(pair, *self.from_normal(np.array([-3.0, 3.0])))]

    @cached_property
    def nested_nodes(self) -> Array:
        """Nodes of which any leading few interpolate well: the first ones, then weighted Leja points."""
        nodes, usable = self._first_nodes(), self.weights > _REACHABLE
        values, merit = self.values[usable], np.sqrt(self.weights[usable])
        merit = merit * np.abs(values[:, None] - nodes).prod(axis=1)
        while len(nodes) <= self.steady_degree and merit.any():
            nodes.append(values[np.argmax(merit)])
            merit = merit * np.abs(values - nodes[-1])
        return np.array(nodes)

    @cached_property
    def steady_degree(self) -> int:
        """The highest degree whose polynomial lives where runs can go. A heavy tail keeps it low."""
        top, usable = min(_NESTED_DEGREE, self.max_degree), self.weights > _REACHABLE
        a, b = self.recurrence(top)
        before, psi = np.zeros(1), np.sqrt(self.weights[usable])
        for k in range(top):
            before, psi = psi, ((self.values[usable] - a[k]) * psi - b[k] * before) / b[k + 1]
            if psi @ psi < 0.3:
                return k
        return top


class _Normal(Marginal):
    max_degree = 254

    def from_normal(self, scores: Array) -> Array:
        return scores

    def recurrence(self, degree: int) -> tuple[Array, Array]:
        return np.zeros(degree + 1), np.sqrt(np.arange(degree + 1.0))

    def __reduce__(self) -> str:
        return "NORMAL"  # code tells it by identity, which must survive a pickle


class _Uniform(Marginal):
    max_degree = 254

    def __init__(self) -> None:
        """Its table needs SciPy, so it waits until it is used."""

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("__") and "values" not in vars(self):
            super().__init__(2 * ndtr(SCORES) - 1)
        return object.__getattribute__(self, name)

    def from_normal(self, scores: Array) -> Array:
        return np.sqrt(3) * (2 * ndtr(scores) - 1)

    def recurrence(self, degree: int) -> tuple[Array, Array]:
        k = np.arange(degree + 1.0)
        return np.zeros(degree + 1), k * np.sqrt(3 / np.abs(4 * k**2 - 1))

    def __reduce__(self) -> str:
        return "UNIFORM"


class Discrete(Marginal):
    """A few distinct values with their probabilities: measured data, or a discrete distribution."""

    continuous = False

    def __init__(self, values: Array, weights: Array) -> None:
        super().__init__(values, weights / weights.sum())
        self.max_degree = min(len(values) - 1, Marginal.max_degree)

    def _first_nodes(self) -> list[float]:
        """Only values that occur, so that interpolation at all of them is exact."""
        nearest = [np.abs(self.values - node).argmin() for node in super()._first_nodes()]
        return self.values[list(dict.fromkeys(nearest))].tolist()

    def from_normal(self, scores: Array) -> Array:
        return self.values[np.searchsorted(np.cumsum(self.weights)[:-1], ndtr(scores))]


NORMAL = _Normal(SCORES)
#: Before scaling, on [-1, 1].
UNIFORM = _Uniform()
