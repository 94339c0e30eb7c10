"""One program solved from any start: first made feasible, and then made cheap."""

from dataclasses import replace

import numpy as np

from pceq.arrays import Array
from pceq.synthesis.solvers.discrete import solve_discrete
from pceq.synthesis.solvers.program import Program, Pullback
from pceq.synthesis.solvers.sqp import most_slack, solve
from pceq.synthesis.variables.space import Box, Space

#: From a start whose slacks are all above this, SQP finds its own way to the feasible region.
_NEARLY_FEASIBLE = -0.3
#: These place the start to a thousandth of the way between the tightest tolerances and the widest.
_BISECTIONS = 10
#: A level that is out of reach is eased to this much below the best, so that the best is feasible.
_EASING = 1e-6


def cheapest(program: Program, space: Space, start: Array, box: Box) -> Array:
    """The least objective that has the slack; or, if no design has, the most slack in reach."""
    start = space.repaired(np.clip(start, box.lower, box.upper))
    has_objective = program.objective(start)[1].any()
    if has_objective and (program.slack(start)[0] > _NEARLY_FEASIBLE).all():
        found = _solved(program, space, start, box)
        if program.feasible(found):
            return found

    safe = space.with_tolerances(start, box.lower)
    if not (has_objective and program.feasible(safe)):
        safe = space.repaired(most_slack(program, safe, box.lower, box.upper))
    if not (has_objective or space.discrete):
        return safe
    if program.feasible(safe):
        return _solved(program, space, _loosened(program, safe, space.with_tolerances(safe, box.upper)), box)
    if not space.discrete:
        return safe
    # Slack is all that counts now, but the design must still be one that can be made.
    return _solved(_eased(program, program.slack(safe)[0].min() - _EASING), space, safe, box)


def _solved(program: Program, space: Space, start: Array, box: Box) -> Array:
    if space.discrete and not box.chosen:
        return solve_discrete(program, space, start, box)
    return solve(program, start, box.lower, box.upper)


def _loosened(program: Program, safe: Array, widest: Array) -> Array:
    """The last feasible design on the line from a safe one to the widest."""
    low = 0.0
    high = 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if program.feasible(safe + middle * (widest - safe)):
            low = middle
        else:
            high = middle
    return safe + low * (widest - safe)


def _eased(program: Program, level: float) -> Program:
    def slack(design: Array) -> tuple[Array, Pullback]:
        values, pullback = program.slack(design)
        return values - level, pullback

    return replace(program, slack=slack)
