"""Allocation by a rule: the published ones, and those that need no costs."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtr

from pceq.analysis.methods.worst_case import has_shaped_zones, shaped_worst_case
from pceq.arrays import TINY, Array
from pceq.errors import InputError
from pceq.study.study import Study
from pceq.synthesis.aims import Aim
from pceq.synthesis.problem.problem import DesignProblem, Subproblem
from pceq.synthesis.published.reliability import Containment, radius
from pceq.synthesis.published.yield_surrogate import YieldSurrogate
from pceq.synthesis.solvers.program import Program, Pullback
from pceq.synthesis.solvers.sequential import Solution
from pceq.synthesis.variables.space import Box

BALL_RULES = ("ellipsoid", "multi-1", "multi-1.5", "multi-2")
#: Each with the yield that it assumes.
BAND_RULES = {"worst-case": 1.0, "rss": float(2 * ndtr(3) - 1)}
SCALING_RULES = ("proportional", "equal", "equal-grade")
#: An assembly's worst case is differenced over this step in each variable.
_STEP = 0.01
#: It is kept this share of its range inside the limit, since it is solved to six digits.
_MARGIN = 1e-5
_ROUND_OFF = 1e-9
#: Each of those worst cases takes linear programs, so they are kept for as long as their subproblem is.
_EXTREMES: WeakKeyDictionary[Subproblem, Array] = WeakKeyDictionary()


def scaling_ratios(study: Study, rule: str) -> Array:
    """The proportions in which a rule keeps the tolerances; 0 for one that stays as it is.

    Those with a `tol_range` are free; or, if none has one, all that state a tolerance.
    """
    parameters = study.parameters
    free = [p.tol_range is not None for p in parameters]
    if not any(free):
        free = [p.half_width > 0 and (p.tol is not None or p.zone is not None) for p in parameters]
    if not any(free):
        raise InputError("parameters: none has a tolerance to allocate; give some a tol, or a tol_range")
    if rule == "equal":
        return np.array(free, dtype=float)
    if rule == "equal-grade":
        return _tolerance_factor(np.abs([p.nominal for p in parameters])) * free
    return np.array([p.half_width or (p.tol_range or [0])[-1] for p in parameters]) * free


def _tolerance_factor(sizes: Array) -> Array:
    """ISO 286's standard tolerance factor, from sizes in millimetres. Its first range stands for √3."""
    sizes = np.maximum(sizes, np.sqrt(3))
    return np.where(sizes <= 500, 0.45 * np.cbrt(sizes) + 0.001 * sizes, 0.004 * sizes + 2.1)


@dataclass(frozen=True)
class Contained(Aim):
    """The least cost that keeps a rule's region of the inputs inside the limits."""

    rule: str
    goal: float | None

    def program(self, subproblem: Subproblem) -> Program:
        problem = subproblem.problem
        if self.rule == "worst-case" and has_shaped_zones(problem.space.study):
            return _over_zones(subproblem)
        ball = None
        if self.goal and self.rule in BALL_RULES:
            variables = int((problem.space.inputs.std > 0).sum())
            limits = len(problem.surrogate.quantities.limits.sides()[0])
            ball = radius(self.rule, self.goal, variables, limits)
        return Containment(problem, self.rule, ball).program(subproblem)


def _over_zones(subproblem: Subproblem) -> Program:
    """The worst case over an assembly's zones, taken as linear in the tolerances about the anchor."""
    space = subproblem.space
    others = subproblem.program([]).slack
    _, sign, value = subproblem.statistics.limits.sides()
    if subproblem not in _EXTREMES:
        _EXTREMES[subproblem] = _extremes(subproblem)
    extremes = _EXTREMES[subproblem]
    slopes = (extremes[0] - extremes[1:]).T / np.where(space.nominal, _STEP, -np.expm1(-_STEP))
    scale = np.abs(slopes).sum(axis=1) + _ROUND_OFF * np.abs(value) + TINY

    def slack(design: Array) -> tuple[Array, Pullback]:
        change = design - subproblem.anchor
        growth = np.where(space.nominal, 1.0, np.exp(change))
        margin = sign * value - extremes[0] - slopes @ np.where(space.nominal, change, growth - 1)
        rest, by_rest = others(design)

        def pullback(weights: Array) -> Array:
            return by_rest(weights[:, len(margin) :]) - (weights[:, : len(margin)] / scale) @ slopes * growth

        return np.append(margin / scale - _MARGIN, rest), pullback

    return subproblem.posed(subproblem.objective, slack, power=1)


def _extremes(subproblem: Subproblem) -> Array:
    """(1 + variables, limits): the worst case towards each limit, at the anchor and a step below it."""
    space = subproblem.space
    column, sign, _ = subproblem.statistics.limits.sides()
    found = []
    for design in subproblem.anchor - _STEP * np.eye(len(space) + 1, len(space), -1):
        study = replace(space.study, parameters=space.parameters(design))
        ends, _ = shaped_worst_case(study, study.watched)
        found.append(ends[column, (sign > 0).astype(int)])
    return sign * np.array(found)


@dataclass(frozen=True)
class FittedYield(Aim):
    """Huang's allocator, which fits its own stand-in for the yield."""

    goal: float

    def program(self, subproblem: Subproblem) -> Program:
        return subproblem.program([])

    def solve(self, problem: DesignProblem, start: Array, box: Box, *, near: bool = False) -> Solution:
        fitted = YieldSurrogate(problem, self.goal)
        design = fitted.allocate()
        return Solution(design, problem.near(design), assumed_yield=min(fitted.predict(design)[0], 1.0))
