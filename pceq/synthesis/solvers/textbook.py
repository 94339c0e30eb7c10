"""The textbook search, on rough figures: each limit is moved in by βσ, and SQP does the rest."""

from dataclasses import replace

import numpy as np

from pceq.analysis.measures import Capability, Measure, Yield
from pceq.arrays import Array
from pceq.synthesis.aims import Aim, Cheapest
from pceq.synthesis.problem.problem import DesignProblem, Subproblem
from pceq.synthesis.problem.rough import RoughApproximation
from pceq.synthesis.solvers.program import Merit, Program, Pullback
from pceq.synthesis.solvers.sequential import Solution
from pceq.synthesis.solvers.sqp import most_slack, solve
from pceq.synthesis.variables.space import Box

#: The limits are moved in again so many times, until the joint yield's index is this near its level.
_MOST_CORRECTIONS = 4
_INDEX_TOLERANCE = 0.01
#: A margin's scale is up to a thousand σ, so it is kept to this share of that.
_MARGIN_TOLERANCE = 1e-5


def solve_roughly(aim: Aim, problem: DesignProblem, start: Array, box: Box) -> Solution:
    """The best design in a box by rough figures. If none there keeps the limits, it is the nearest."""
    space = problem.space
    design = space.repaired(np.clip(start, box.lower, box.upper))
    # The aim's own measure sees only the nearest limit, and loses its slope far outside. So a program with a
    # constraint for each limit goes first.
    program = _limit_by_limit(aim, problem.rough(design))
    if aim.constraints:
        design = _kept_and_cheap(program, design, box)
        if not program.feasible(design):
            return Solution(space.repaired(design), problem.rough(design))
    elif not program.feasible(design):
        design = most_slack(program, design, box.lower, box.upper)
    design = space.repaired(design)
    subproblem = problem.rough(design)
    if (
        isinstance(aim, Cheapest)
        and [each.measure.joint for each in aim.constraints] == [True]
        and not space.discrete
    ):
        return Solution(_at_joint_yield(aim, subproblem, box), subproblem)
    return Solution(aim.step(subproblem, design, box), subproblem)


def _kept_and_cheap(program: Program, start: Array, box: Box) -> Array:
    found = solve(program, start, box.lower, box.upper)
    if program.feasible(found):
        return found
    safest = most_slack(program, start, box.lower, box.upper)
    return solve(program, safest, box.lower, box.upper) if program.feasible(safest) else safest


def _at_joint_yield(aim: Aim, subproblem: Subproblem, box: Box) -> Array:
    """Move every limit in alike until the joint yield is met. Its corners are too sharp for SQP's steps."""
    [constraint] = aim.constraints
    design = subproblem.anchor
    extra = 0.0
    for _ in range(_MOST_CORRECTIONS):
        shortfall = float(constraint.level - subproblem.values(constraint.measure, design)[0][0])
        if abs(shortfall) < _INDEX_TOLERANCE or extra + shortfall < 0:
            break
        extra += shortfall
        design = _kept_and_cheap(_limit_by_limit(aim, subproblem, extra), design, box)
    return design


def rough_merits(aim: Aim, problem: DesignProblem, designs: list[Array]) -> list[Merit]:
    """Comparable merits. Outside a limit, the violation keeps growing with the distance from it."""
    subproblem = problem.rough(designs[0])
    margins = _limit_by_limit(aim, subproblem)
    merits = []
    for design in designs:
        merit = aim.merit(subproblem, design)
        outside = margins.merit(design).violation if aim.constraints else 0.0
        merits.append(Merit(min(merit.violation, 1.0) + outside, merit.objective))
    return merits


def _limit_by_limit(aim: Aim, subproblem: Subproblem, extra: float = 0.0) -> Program:
    """Each mean is as many σ inside each limit as the aim asks, and `extra` more."""
    approximation = subproblem.approximation
    assert isinstance(approximation, RoughApproximation)
    response, _, _ = subproblem.statistics.limits.sides()
    index = np.full(len(response), -np.inf if aim.constraints else 0.0)
    for constraint in aim.constraints:
        asked = _index_asked(constraint.measure, constraint.level, subproblem.statistics.limits.low.size)
        index = np.maximum(index, asked[response])
    held = np.flatnonzero(np.isfinite(index))
    others = subproblem.program([], weighted=aim.weighted)

    def slack(design: Array) -> tuple[Array, Pullback]:
        margins, by_margin = approximation.margins(design, np.nan_to_num(index, neginf=0) + extra)
        rest, by_rest = others.slack(design)

        def pullback(weights: Array) -> Array:
            on_margins = np.zeros((len(weights), len(margins)))
            on_margins[:, held] = weights[:, : len(held)]
            return by_margin(on_margins) + by_rest(weights[:, len(held) :])

        return np.append(margins[held], rest), pullback

    return replace(others, slack=slack, tolerance=_MARGIN_TOLERANCE)


def _index_asked(measure: Measure, level: Array | float, columns: int) -> Array:
    """(columns,): the σ that a level asks for between each mean and its limits; −∞ if it asks for none."""
    asked = np.full(columns, -np.inf)
    if isinstance(measure, Yield):
        asked[measure.columns] = level - measure.offset
    elif isinstance(measure, Capability) and measure.key == "cpk":
        asked[measure.columns] = 3 * level / measure.scale
    elif isinstance(measure, Capability):
        # A Cpm allows a mean that is off target, so it is sure only to keep that within the limits.
        asked[measure.columns] = np.where(np.min(level / measure.scale) > 1 / 3, 0.0, -np.inf)
    return asked
