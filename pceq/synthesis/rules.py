"""Allocation by a rule: the published ones, and those that need no costs."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from pceq.analysis.methods.worst_case import has_shaped_zones, shaped_worst_case
from pceq.arrays import Array
from pceq.errors import InputError
from pceq.study.study import Study
from pceq.synthesis.aims import Aim
from pceq.synthesis.approximation import Pullback
from pceq.synthesis.reliability import Containment, radius
from pceq.synthesis.search import Local, Search
from pceq.synthesis.solver import Problem
from pceq.synthesis.space import Box
from pceq.synthesis.yield_surrogate import YieldSurrogate

BALL_RULES = ("ellipsoid", "multi-1", "multi-1.5", "multi-2")
BAND_RULES = {"worst-case": 1.0, "rss": float(2 * ndtr(3) - 1)}  # and the yield that each assumes
SCALING_RULES = ("proportional", "equal", "equal-grade")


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
    # ISO 286's standard tolerance factor, from a size in millimetres.
    sizes = np.maximum(np.abs([p.nominal for p in parameters]), np.sqrt(3))
    grades = np.where(sizes <= 500, 0.45 * np.cbrt(sizes) + 0.001 * sizes, 0.004 * sizes + 2.1)
    today = np.array([p.half_width or (p.tol_range or [0])[-1] for p in parameters])
    return {"proportional": today, "equal": np.ones(len(today)), "equal-grade": grades}[rule] * free


class Contained(Aim):
    """The least cost that keeps a rule's region of the inputs inside the limits; `holds` if it last could."""

    def __init__(self, rule: str, goal: float | None) -> None:
        self.rule, self.goal, self.holds = rule, goal, False

    def solve(self, search: Search, start: Array, box: Box, near: bool = False) -> tuple[Array, Local]:
        design, local = super().solve(search, start, box, near)
        self.holds = self.problem(local).feasible(design)
        return design, local

    def problem(self, local: Local) -> Problem:
        search, space = local.search, local.space
        if self.rule == "worst-case" and has_shaped_zones(space.study):
            return _zoned(local)
        counts = int((space.inputs.std > 0).sum()), len(search.surrogate.quantities.limits.sides()[0])
        ball = radius(self.rule, self.goal, *counts) if self.goal and self.rule in BALL_RULES else None
        return Containment(search, self.rule, ball).problem(local)


def _zoned(local: Local) -> Problem:
    """The worst case over an assembly's zones, taken as linear in the tolerances about the anchor."""
    space, others = local.space, local.problem([]).slack
    column, sign, value = local.statistics.limits.sides()
    if "zoned" not in local.notes:
        designs = local.anchor - 0.01 * np.eye(len(space) + 1, len(space), -1)
        studies = (replace(space.study, parameters=space.parameters(design)) for design in designs)
        ends = np.array(
            [shaped_worst_case(study, study.watched)[0][column, (sign > 0) * 1] for study in studies]
        )
        local.notes["zoned"] = sign * ends
    extreme = local.notes["zoned"]
    slopes = (extreme[0] - extreme[1:]).T / np.where(space.nominal, 0.01, -np.expm1(-0.01))
    scale = np.abs(slopes).sum(axis=1) + 1e-9 * np.abs(value) + 1e-300

    def slack(design: Array) -> tuple[Array, Pullback]:
        change, (rest, pullback) = design - local.anchor, others(design)
        growth = np.where(space.nominal, 1.0, np.exp(change))
        own = (
            sign * value - extreme[0] - slopes @ np.where(space.nominal, change, growth - 1)
        ) / scale - 1e-5
        return np.append(
            own, rest
        ), lambda w: pullback(w[:, len(own) :]) - (w[:, : len(own)] / scale) @ slopes * growth

    return Problem(local.objective, slack, 1)


class FittedYield(Aim):
    """Huang's allocator, which fits its own stand-in for the yield. `assumed` is what that last predicted."""

    def __init__(self, goal: float) -> None:
        self.goal = self.assumed = goal

    def problem(self, local: Local) -> Problem:
        return local.problem([])

    def solve(self, search: Search, start: Array, box: Box, near: bool = False) -> tuple[Array, Local]:
        fitted = YieldSurrogate(search, self.goal)
        design = fitted.allocate()
        self.assumed = min(fitted.predict(design)[0], 1.0)
        return design, search.near(design)
