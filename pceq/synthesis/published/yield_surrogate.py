"""The allocator of Huang and others (2009): a polynomial in the tolerances stands in for the yield."""

from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from pceq.arrays import TINY, Array
from pceq.chaos.sampling import number_theoretic, stream
from pceq.errors import InputError
from pceq.quality.indices import binomial_interval
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.synthesis.problem.problem import DesignProblem
from pceq.synthesis.solvers.cheapest import cheapest
from pceq.synthesis.solvers.program import Program, Pullback
from pceq.synthesis.variables.space import Box

#: The paper's settings: nested cubes of tolerances, the trials in each, the points that the fit gets, the
#: assemblies that give each yield, and the p-value at which a tolerance counts.
_CUBES = 3
_TRIALS = 30
_FIT_POINTS = 150
_SAMPLES = 20_000
_SIGNIFICANT = 0.05
#: With many tolerances the fit gets two points for each, and so many more.
_SPARE_POINTS = 24
#: A second-order term is picked among many, so its p-value must be smaller. The leading so many are paired.
_SIGNIFICANT_PRODUCT = 0.005
_MOST_PAIRED = 30
#: A fit that misses the yield at its own design by this share of the rejects allowed gets more points there,
#: within this share of the cube, and up to so many times.
_MISS_ALLOWED = 0.1
_REFIT_REACH = 1 / 6
_MOST_REFITS = 5
#: The assemblies that check a design. For a goal of 98%, the standard error is a sixth of the miss allowed.
_CHECK_SAMPLES = 10 * _SAMPLES
#: The fit's constant is corrected up to so many times. About four reach the goal; the rest are for bisection.
_MOST_CALIBRATIONS = 10
#: Any one check may confirm a design, so they share the 5% chance of an error (Bonferroni).
_CHECK_CONFIDENCE = 1 - 0.05 / (_MOST_CALIBRATIONS + 1)
_ROUND_OFF = 1e-12

Term = tuple[int, int]


class _Check(NamedTuple):
    """A design, the fitted yield that it was solved for, and the conservative bound of its sampled yield."""

    design: Array
    level: float
    least_yield: float


class YieldSurrogate:
    def __init__(self, problem: DesignProblem, goal: float) -> None:
        space = problem.space
        if space.tolerances < len(space) or problem.constraints:
            raise InputError(
                'method: "yield-surrogate" moves tolerances only; '
                'remove nominal_range and constraints, or use "yield"'
            )
        self._problem = problem
        self._goal = goal
        self._rng = stream(problem.seed, "yield surrogate")
        self._low = np.exp(space.lower)
        widest = np.exp(space.upper)
        corners = [widest - (widest - self._low) * cube / _CUBES for cube in range(_CUBES + 1)]
        # The fit is made below the widest cube in which any trial meets the goal.
        for outer, inner in pairwise(corners):
            self._high = outer
            self._points = np.zeros((0, len(space)))
            self._sampled = np.zeros(0)
            if self._sample(inner, outer, _TRIALS).max() >= goal:
                break
        self._sample(self._low, self._high, max(_FIT_POINTS, 2 * len(space) + _SPARE_POINTS))

    def allocate(self) -> Array:
        """The least cost on the fit, checked by Monte Carlo as in the paper's section 6.1.2."""
        for _ in range(_MOST_REFITS):
            self._form, significant = _fitted(self._scaled(self._points), self._sampled)
            design = self._solve(significant, self._goal)
            best = np.exp(design)
            if abs(self._yields(best[None])[0] - self.predict(design)[0]) <= _MISS_ALLOWED * (1 - self._goal):
                break
            # As the paper allows, a fit that misses gets more points there.
            reach = _REFIT_REACH * (self._high - self._low)
            low = np.maximum(best - reach, self._low)
            high = np.minimum(best + reach, self._high)
            self._sample(low, high, max(_TRIALS, len(best)))
        return self._calibrated(design, significant)

    def _calibrated(self, design: Array, significant: Array) -> Array:
        """Move the fit's constant until Monte Carlo just confirms the design that the fit picks.

        The cheapest design lies where the fit overrates the yield most, at an edge of the sampled points. So
        refits alone leave it short of the goal. The paper checks its optimum, and repeats the process for
        more accuracy, but does not say how; this correction is pceq's.
        """
        if binomial_interval(_CHECK_SAMPLES, _CHECK_SAMPLES, _CHECK_CONFIDENCE)[0] < self._goal:
            # Not even a check without a reject could confirm so high a goal.
            return design
        window = _MISS_ALLOWED * (1 - self._goal)
        # To ask a higher level of the fit is to lower its constant. These levels bracket the answer.
        too_low = -np.inf
        enough = np.inf
        checks = [self._check(design, self._goal)]
        for _ in range(_MOST_CALIBRATIONS):
            last = checks[-1]
            surplus = last.least_yield - self._goal
            at_widest = np.allclose(last.design, np.log(self._high))
            if surplus >= 0 and (surplus <= window or at_widest):
                break
            if surplus >= 0:
                enough = last.level
            else:
                # Any level up to the design's own fitted yield would pick it again.
                too_low = max(last.level, self.predict(last.design)[0])
            level = (enough if surplus >= 0 else too_low) + window / 2 - surplus
            if not too_low < level < enough:
                level = (too_low + enough) / 2
            checks.append(self._check(self._solve(significant, level), level))
        confirmed = [check for check in checks if check.least_yield >= self._goal]
        if confirmed:
            best = min(confirmed, key=lambda check: check.level)
            self._form[-1, -1] += self._goal - best.level
        else:
            best = max(checks, key=lambda check: check.least_yield)
            self._form[-1, -1] += best.least_yield - self.predict(best.design)[0]
        return best.design

    def _check(self, design: Array, level: float) -> _Check:
        batches = np.tile(np.exp(design), (_CHECK_SAMPLES // _SAMPLES, 1))
        good = round(self._yields(batches).mean() * _CHECK_SAMPLES)
        return _Check(design, level, float(binomial_interval(good, _CHECK_SAMPLES, _CHECK_CONFIDENCE)[0]))

    def predict(self, design: Array) -> tuple[float, Array]:
        """The fitted yield, and its gradient."""
        x = np.append(self._scaled(np.exp(design)), 1.0)
        by_log_tolerance = self._scaled(2 * np.exp(design)) - x[:-1]
        return float(x @ self._form @ x), ((self._form + self._form.T) @ x)[:-1] * by_log_tolerance

    def _sample(self, low: Array, high: Array, count: int) -> Array:
        """Add the yields at more number-theoretic points, which carry on the same sequence."""
        points = low + (high - low) * number_theoretic(len(self._points) + count, len(low))[-count:]
        yields = self._yields(points)
        self._points = np.vstack([self._points, points])
        self._sampled = np.append(self._sampled, yields)
        return yields

    def _scaled(self, half_widths: Array) -> Array:
        span = np.where(self._high > self._low, self._high - self._low, np.inf)
        return 2 * (half_widths - self._low) / span - 1

    def _yields(self, half_widths: Array) -> Array:
        """Plain Monte Carlo; in the KPCs' own space where they are normal."""
        problem = self._problem
        found = []
        for mean, std in zip(*problem.space.moments(np.log(half_widths)), strict=True):
            statistics = SurrogateStatistics(
                problem.surrogate, problem.space.inputs.changed(mean, std), problem.seed
            )
            if statistics.gaussian:
                values = self._rng.multivariate_normal(
                    statistics.mean, statistics.covariance, _SAMPLES, check_valid="ignore", method="eigh"
                )
            else:
                values = statistics.values(self._rng.standard_normal((_SAMPLES, len(mean))))
            found.append(1 - statistics.limits.outside(values).any(axis=1).mean())
        return np.array(found)

    def _solve(self, significant: Array, level: float) -> Array:
        """The least cost at which the fit gives `level`. A tolerance that it left out takes the widest."""
        allowed = 1 - self._goal

        def slack(design: Array) -> tuple[Array, Pullback]:
            value, gradient = self.predict(design)
            return np.array([value - level]) / allowed, lambda weights: weights * gradient / allowed

        space = self._problem.space
        upper = np.log(self._high)
        box = Box(np.where(np.isin(np.arange(len(upper)), significant), space.lower, upper), upper)
        return cheapest(Program(self._problem.near(upper).objective, slack), space, box.lower, box)


def _fitted(x: Array, yields: Array) -> tuple[Array, Array]:
    """A quadratic form in (x, 1), and its variables: screened by p-value, then paired while that counts."""
    constant = x.shape[1]
    _, chances = _regression(x, yields, [(variable, constant) for variable in range(x.shape[1])])
    significant = np.flatnonzero(chances <= max(_SIGNIFICANT, chances.min()))
    terms = [(int(variable), constant) for variable in significant]
    leading = np.argsort(chances)[: min(len(terms), _MOST_PAIRED)].tolist()
    candidates: list[Term] = list(combinations_with_replacement(leading, 2))
    while candidates and len(terms) < len(x) // 2:
        basis = np.linalg.qr(_columns(x, terms))[0]
        columns = _columns(x, candidates)[:, 1:]
        columns -= basis @ (basis.T @ columns)
        gains = np.abs(yields @ columns) / (np.linalg.norm(columns, axis=0) + _ROUND_OFF)
        best = candidates.pop(int(gains.argmax()))
        if _regression(x, yields, [*terms, best])[1][-1] > _SIGNIFICANT_PRODUCT:
            break
        terms.append(best)
    return _regression(x, yields, terms)[0], significant


def _regression(x: Array, yields: Array, terms: list[Term]) -> tuple[Array, Array]:
    """The fit as a quadratic form in (x, 1), and the terms' p-values."""
    matrix = _columns(x, terms)
    inverse = np.linalg.pinv(matrix)
    coefficients = inverse @ yields
    freedom = len(x) - matrix.shape[1]
    scatter = np.linalg.norm(yields - matrix @ coefficients) / np.sqrt(freedom)
    errors = scatter * np.linalg.norm(inverse, axis=1)
    form = np.zeros((x.shape[1] + 1,) * 2)
    form[tuple(np.array([(-1, -1), *terms]).T)] = coefficients
    return form, 2 * stdtr(freedom, -np.abs(coefficients) / (errors + TINY))[1:]


def _columns(x: Array, terms: list[Term]) -> Array:
    """The constant, and then each product of two of (x, 1)."""
    extended = np.column_stack([x, np.ones(len(x))])
    first, second = np.array([(-1, -1), *terms]).T
    return extended[:, first] * extended[:, second]
