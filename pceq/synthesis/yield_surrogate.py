"""Huang's allocator: a polynomial in the tolerances, fitted to sampled yields, stands in for the yield."""

from collections.abc import Callable
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy.special import stdtr

from pceq.arrays import Array
from pceq.chaos.sampling import number_theoretic, stream
from pceq.errors import InputError
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.synthesis.search import Search, cheapest
from pceq.synthesis.solver import Problem
from pceq.synthesis.space import Box

_CUBES, _TRIALS, _SAMPLES = 3, 30, 20_000  # the paper's settings
_SIGNIFICANT = 0.05
_MAX_SQUARED = 30
_REFITS = 5


class YieldSurrogate:
    def __init__(self, search: Search, goal: float) -> None:
        space = search.space
        if space.tolerances < len(space) or search.constraints:
            raise InputError(
                'method: "yield-surrogate" moves tolerances only; '
                'remove nominal_range and constraints, or use "yield"'
            )
        self.search, self.goal, self.rng = search, goal, stream(search.seed, "yield surrogate")
        self.low, widest = np.exp(space.lower), np.exp(space.upper)
        corners = [widest - (widest - self.low) * cube / _CUBES for cube in range(_CUBES + 1)]
        for outer, inner in pairwise(corners):
            self.high, self._points, self._sampled = outer, np.zeros((0, len(space))), np.zeros(0)
            if self._sample(inner, outer, _TRIALS).max() >= goal:
                break
        self._sample(self.low, self.high, max(150, 2 * len(space) + 24))

    def _sample(self, low: Array, high: Array, count: int) -> Array:
        """Add the yields at more number-theoretic points, which carry on the same sequence."""
        cube = number_theoretic(len(self._points) + count, len(low))[-count:]
        points = low + (high - low) * cube
        self._points, self._sampled = (
            np.vstack([self._points, points]),
            np.append(self._sampled, self._yields(points)),
        )
        return self._sampled[-count:]

    def _scaled(self, half_widths: Array) -> Array:
        return 2 * (half_widths - self.low) / np.where(self.high > self.low, self.high - self.low, np.inf) - 1

    def _yields(self, half_widths: Array) -> Array:
        """Plain Monte Carlo; in the KPCs' own space where they are normal."""
        space, found = self.search.space, []
        for mean, std in zip(*space.moments(np.log(half_widths)), strict=True):
            statistics = SurrogateStatistics(
                self.search.surrogate, space.inputs.changed(mean, std), self.search.seed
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
        x = np.append(self._scaled(np.exp(design)), 1.0)
        rate = self._scaled(2 * np.exp(design)) - x[:-1]  # of x, by the log of the tolerance
        return float(x @ self._form @ x), ((self._form + self._form.T) @ x)[:-1] * rate

    def allocate(self) -> Array:
        """The least cost on the fit. As the paper allows, one that misses gets more points there."""
        for _ in range(_REFITS):
            self._fit(self._scaled(self._points), self._sampled)
            design = self._solve()
            best, reach = np.exp(design), (self.high - self.low) / 6
            if abs(self._yields(best[None])[0] - self.predict(design)[0]) <= 0.1 * (1 - self.goal):
                break
            self._sample(
                np.maximum(best - reach, self.low),
                np.minimum(best + reach, self.high),
                max(_TRIALS, len(best)),
            )
        return design

    def _solve(self) -> Array:
        """Every tolerance that the fit left out takes the cube's widest."""

        def slack(design: Array) -> tuple[Array, Callable[[Array], Array]]:
            value, gradient = self.predict(design)
            return np.array([value - self.goal]) / (1 - self.goal), lambda w: w * gradient / (1 - self.goal)

        space, upper = self.search.space, np.log(self.high)
        box = Box(np.where(np.isin(np.arange(len(upper)), self.significant), space.lower, upper), upper)
        return cheapest(Problem(self.search.near(upper).objective, slack), space, box.lower, box)


def _columns(x: Array, terms: list[tuple[int, int]]) -> Array:
    extended, (first, second) = np.column_stack([x, np.ones(len(x))]), np.array([(-1, -1), *terms]).T
    return extended[:, first] * extended[:, second]
