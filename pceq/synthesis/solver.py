"""Smooth constrained minimisation: SQP, or an augmented Lagrangian where SQP's cubic cost would tell."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear, minimize
from scipy.special import softmax

from pceq.arrays import Array

#: A design's k slacks (each must be ≥ 0), and a function from (j, k) weights to their sums' gradients.
Slack = Callable[[Array], tuple[Array, Callable[[Array], Array]]]
FEASIBLE = -1e-7
_SQP_VARIABLES = 80


@dataclass(frozen=True)
class Problem:
    objective: Callable[[Array], tuple[float, Array]]
    slack: Slack
    #: The slacks are about linear in this power of the tolerances.
    power: int = 2

    def feasible(self, design: Array) -> bool:
        return bool((self.slack(design)[0] >= FEASIBLE).all())


def solve(problem: Problem, start: Array, lower: Array, upper: Array) -> Array:
    """A local minimum near `start`. It is infeasible only if `start` is too."""
    design = np.clip(start, lower, upper)
    free = np.flatnonzero(upper - lower > 1e-12)
    best = design if problem.feasible(design) else None
    for _ in range(4 if len(free) else 0):
        # Restarts renew the scaling: costs can change a thousandfold on the way.
        scaled = _Scaled(problem, design, free, lower, upper)
        step = (_sqp if len(free) <= _SQP_VARIABLES else _lagrangian)(scaled)
        if not np.isfinite(step).all():
            break
        design = np.clip(scaled.design(step), lower, upper)
        design = np.where(design - lower < 1e-9, lower, np.where(upper - design < 1e-9, upper, design))
        if problem.feasible(design):
            if best is None or problem.objective(design)[0] < problem.objective(best)[0]:
                best = design
            if abs(scaled.objective(step)[0]) < (0.02 if len(free) <= _SQP_VARIABLES else 0.25):
                break
    return design if best is None else best


class _Scaled:
    """The problem in steps from a design, scaled so that the objective's curvature is about 1 in each."""

    def __init__(self, problem: Problem, origin: Array, free: Array, lower: Array, upper: Array) -> None:
        self.problem, self.origin, self.free = problem, origin, free
        self.level, gradient = problem.objective(origin)
        sizes = np.abs(gradient[free])
        self.size = sizes.sum() or 1.0
        shares = np.where(sizes > 0, np.maximum(sizes / self.size, 1e-3 / len(free)), 1.0)
        self.scale = 1 / np.sqrt(4 * shares)
        self.bounds = np.column_stack([lower - origin, upper - origin])[free] / self.scale[:, None]

    def design(self, step: Array) -> Array:
        design = self.origin.copy()
        design[self.free] += self.scale * np.clip(step, *self.bounds.T)
        return design

    def objective(self, step: Array) -> tuple[float, Array]:
        value, gradient = self.problem.objective(self.design(step))
        return (value - self.level) / self.size, gradient[self.free] * self.scale / self.size

    def slack(self, step: Array) -> tuple[Array, Callable[[Array], Array]]:
        values, pull = self.problem.slack(self.design(step))
        return values, lambda weights: pull(weights)[:, self.free] * self.scale


def _sqp(scaled: _Scaled) -> Array:
    start = np.zeros(len(scaled.free))
    identity = np.eye(len(scaled.slack(start)[0]))
    constraint = {
        "type": "ineq",
        "fun": lambda x: scaled.slack(x)[0],
        "jac": lambda x: scaled.slack(x)[1](identity),
    }
    return minimize(
        scaled.objective,
        start,
        jac=True,
        method="SLSQP",
        bounds=scaled.bounds,
        constraints=[constraint] if len(identity) else [],
        options={"maxiter": 100, "ftol": 1e-9},
    ).x


def _lagrangian(scaled: _Scaled) -> Array:
    step = np.zeros(len(scaled.free))
    slack, pull = scaled.slack(step)
    multipliers, penalty, violation = np.zeros(len(slack)), 10.0, np.inf
    # A start is usually the optimum of a problem much like this one, whose multipliers it then shows.
    near, free = np.flatnonzero(slack <= slack.min(initial=0) + 0.02), (scaled.bounds != 0).all(axis=1)
    if len(near) and free.any():
        gradients = pull(np.eye(len(slack))[near])[:, free]
        multipliers[near] = lsq_linear(gradients.T, scaled.objective(step)[1][free], (0, 3), "bvls").x

    def merit(x: Array) -> tuple[float, Array]:
        (value, gradient), (slack, pull) = scaled.objective(x), scaled.slack(x)
        pressure = np.maximum(multipliers - penalty * slack, 0)
        return value + pressure @ pressure / (2 * penalty), gradient - pull(pressure[None])[0]

    for _ in range(25):
        # While the multipliers are rough, so may the minimum be.
        options = {"maxiter": 150, "ftol": 1e-14, "gtol": np.clip(violation / 30, 1e-7, 3e-5)}
        step = minimize(merit, step, jac=True, method="L-BFGS-B", bounds=scaled.bounds, options=options).x
        slack = scaled.slack(step)[0]
        previous, violation = violation, np.abs(np.minimum(slack, multipliers / penalty)).max(initial=0)
        multipliers = np.maximum(multipliers - penalty * slack, 0)
        if violation < -FEASIBLE / 2 or penalty > 1e7:
            break
        penalty *= 1 if violation < 0.1 * previous else 5
    return step


def most_slack(slack: Slack, start: Array, lower: Array, upper: Array) -> Array:
    """The design near `start` whose least slack is greatest."""
    design = np.clip(start, lower, upper)
    if not len(slack(design)[0]):
        return design

    def shortfall(x: Array, sharpness: float) -> tuple[float, Array]:
        values, pull = slack(x)
        weights = softmax(-sharpness * values)
        return -values.min() - np.log(weights.max()) / sharpness, -pull(weights[None])[0]

    for sharpness in (30.0, 1000.0):
        bounds = np.column_stack([lower, upper])
        found = minimize(
            shortfall,
            design,
            (sharpness,),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxiter": 60},
        ).x
        design = found if slack(found)[0].min() > slack(design)[0].min() else design
    return design
