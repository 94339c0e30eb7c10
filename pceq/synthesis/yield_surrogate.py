"""Huang's allocator: a polynomial in the tolerances, fitted to sampled yields, stands in for the yield."""

from collections.abc import Callable
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy.special import stdtr

from pceq.analysis.statistics import SurfaceStatistics
from pceq.arrays import Array
from pceq.chaos.sampling import number_theoretic, stream
from pceq.errors import InputError
from pceq.synthesis.search import Search
from pceq.synthesis.solver import Problem

_CUBES, _TRIALS, _SAMPLES = 3, 30, 20_000  # the paper's settings
_SIGNIFICANT = 0.05
_MAX_SQUARED = 30


class YieldSurrogate:
    def __init__(self, search: Search, goal: float) -> None:
        space = search.space
        if space.tolerances < len(space) or search.constraints:
            raise InputError(
                'method: "yield-surrogate" moves tolerances only; remove nominal_range and constraints, or use "yield"'
            )
        self.search, self.goal, self.rng = search, goal, stream(search.seed, "yield surrogate")
        self.low, widest = np.exp(search.lower), np.exp(search.upper)
        corners = [widest - (widest - self.low) * cube / _CUBES for cube in range(_CUBES + 1)]
        for outer, inner in pairwise(corners):
            self.high = outer
            if (
                self._yields(inner + (self.high - inner) * number_theoretic(_TRIALS, len(space))).max()
                >= goal
            ):
                break
        cube = number_theoretic(max(150, 2 * len(space) + 24), len(space))
        self._fit(2 * cube - 1, self._yields(self.low + (self.high - self.low) * cube))

    def _yields(self, half_widths: Array) -> Array:
        """Plain Monte Carlo; in the KPCs' own space where they are normal."""
        space, found = self.search.space, []
        for mean, std in zip(*space.moments(np.log(half_widths)), strict=True):
            statistics = SurfaceStatistics(
                self.search.surface, space.inputs.changed(mean, std), self.search.seed
            )
            if statistics.gaussian:
                values = self.rng.multivariate_normal(
                    statistics.moments[0],
                    statistics.covariance,
                    _SAMPLES,
                    check_valid="ignore",
                    method="eigh",
                )
            else:
                values = statistics.values(self.rng.standard_normal((_SAMPLES, len(mean))))
            found.append(1 - statistics.limits.outside(values).any(axis=1).mean())
        return np.array(found)

    def _fit(self, x: Array, yields: Array) -> None:
        """Screen by p-value, then add second-order terms of what is left while they are significant."""
        count = x.shape[1]
        chances = self._regress(x, yields, [(i, count) for i in range(count)])
        self.significant = np.flatnonzero(chances <= max(_SIGNIFICANT, chances.min()))
        terms = [(int(i), count) for i in self.significant]
        candidates = list(
            combinations_with_replacement(np.argsort(chances)[: min(len(terms), _MAX_SQUARED)].tolist(), 2)
        )
        while candidates and len(terms) < len(x) // 2:
            basis, columns = np.linalg.qr(_columns(x, terms))[0], _columns(x, candidates)[:, 1:]
            columns -= basis @ (basis.T @ columns)
            best = candidates.pop(
                int(np.argmax(np.abs(yields @ columns) / (np.linalg.norm(columns, axis=0) + 1e-12)))
            )
            if self._regress(x, yields, [*terms, best])[-1] > _SIGNIFICANT / 10:
                break
            terms.append(best)
        self._regress(x, yields, terms)

    def _regress(self, x: Array, yields: Array, terms: list[tuple[int, int]]) -> Array:
        """Keep the fit as a quadratic form in (x, 1), and return the terms' p-values."""
        matrix = _columns(x, terms)
        inverse = np.linalg.pinv(matrix)
        coefficients, freedom = inverse @ yields, len(x) - matrix.shape[1]
        errors = (
            np.linalg.norm(yields - matrix @ coefficients)
            / np.sqrt(freedom)
            * np.linalg.norm(inverse, axis=1)
        )
        self._form = np.zeros((x.shape[1] + 1,) * 2)
        self._form[tuple(np.array([(-1, -1), *terms]).T)] = coefficients
        return 2 * stdtr(freedom, -np.abs(coefficients) / (errors + 1e-300))[1:]

    def predict(self, design: Array) -> tuple[float, Array]:
        """The fitted yield, and its gradient."""
        span = np.where(self.high > self.low, self.high - self.low, np.inf)
        x = np.append(2 * (np.exp(design) - self.low) / span - 1, 1.0)
        return float(x @ self._form @ x), ((self._form + self._form.T) @ x)[:-1] * 2 * np.exp(design) / span

    def allocate(self) -> Array:
        """The least cost on the fit, with every tolerance that it left out at the cube's widest."""

        def slack(design: Array) -> tuple[Array, Callable[[Array], Array]]:
            value, gradient = self.predict(design)
            return np.array([value - self.goal]) / (1 - self.goal), lambda w: w * gradient / (1 - self.goal)

        search, upper = self.search, np.log(self.high)
        search.lower, search.upper = (
            np.where(np.isin(np.arange(len(upper)), self.significant), search.lower, upper),
            upper,
        )
        return search.cheapest(Problem(search.objective, slack))


def _columns(x: Array, terms: list[tuple[int, int]]) -> Array:
    extended, (first, second) = np.column_stack([x, np.ones(len(x))]), np.array([(-1, -1), *terms]).T
    return extended[:, first] * extended[:, second]
