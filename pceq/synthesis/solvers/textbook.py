"""The textbook search, on rough figures: each limit is moved in by βσ, and SQP does the rest."""

import numpy as np

from pceq.analysis.measures import Capability, Yield
from pceq.arrays import Array
from pceq.synthesis.aims import Aim
from pceq.synthesis.problem.problem import DesignProblem, Subproblem
from pceq.synthesis.problem.rough import RoughApproximation
from pceq.synthesis.solvers.program import Merit, Program, Pullback
from pceq.synthesis.solvers.sequential import Solution
from pceq.synthesis.solvers.sqp import most_slack, solve
from pceq.synthesis.variables.space import Box

#: A margin that is broken by no more than this share of its scale is left to the aim's own program.
_NEARLY_KEPT = 1e-4


def solve_roughly(aim: Aim, problem: DesignProblem, start: Array, box: Box) -> Solution:
    """The best design in a box by rough figures. If none there keeps the limits, it is the nearest to that."""
    space = problem.space
    design = space.repaired(np.clip(start, box.lower, box.upper))
    # The aim's own measure sees only the nearest limit, and loses its slope far outside. So a program with a
    # constraint for each limit goes first.
    program = _limit_by_limit(aim, problem.rough(design))
    if len(program.slack(design)[0]):
        found = solve(program, design, box.lower, box.upper) if aim.constraints else design
        if program.merit(found).violation > _NEARLY_KEPT:
            found = most_slack(program, design, box.lower, box.upper)
            if program.merit(found).violation > _NEARLY_KEPT and aim.constraints:
                design = space.repaired(found)
                return Solution(design, problem.rough(design))
            found = solve(program, found, box.lower, box.upper) if aim.constraints else found
        design = space.repaired(found)
    subproblem = problem.rough(design)
    return Solution(aim.step(subproblem, design, box), subproblem)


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


def _limit_by_limit(aim: Aim, subproblem: Subproblem) -> Program:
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
        margins, by_margin = approximation.margins(design, np.nan_to_num(index, neginf=0))
        rest, by_rest = others.slack(design)

        def pullback(weights: Array) -> Array:
            on_margins = np.zeros((len(weights), len(margins)))
            on_margins[:, held] = weights[:, : len(held)]
            return by_margin(on_margins) + by_rest(weights[:, len(held) :])

        return np.append(margins[held], rest), pullback

    return Program(others.objective, slack, units=others.units)


def _index_asked(measure: object, level: Array | float, columns: int) -> Array:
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
