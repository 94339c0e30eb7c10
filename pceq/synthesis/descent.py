"""The local solve on the model itself: probe at a design, solve on the interpolant, and go there.

It is a trust-region method on an interpolating model (Wild, Regis and Shoemaker, 2008). A probe is the run at
a design's means and one run beside it in each input, so the interpolant has the model's value and slopes
there.
"""

from typing import TYPE_CHECKING

import numpy as np

from pceq.arrays import Array
from pceq.synthesis.aims import Aim
from pceq.synthesis.solvers.program import Merit
from pceq.synthesis.solvers.textbook import rough_merits, solve_roughly

if TYPE_CHECKING:
    from pceq.synthesis.loop import Search

#: The region's first radius, and the least that is worth a probe, as shares of each nominal's whole range.
_FIRST_RADIUS = 0.4
_LEAST_RADIUS = 1e-3
#: This only ends a descent that would not end by itself. Most take three to six probes.
_MOST_PROBES = 25
#: A step that gains less than this share of the objective's size needs no probe of its own. What it leaves is
#: of second order in that.
SETTLED = 0.002
#: That holds if it also mends no constraint by more than this share of its level, which is about a σ.
_SMALL_CORRECTION = 0.3
#: A constraint that is broken by this share of its level will be kept once the design has been verified.
ALL_BUT_KEPT = 0.02
#: A step of this share of the radius was stopped by the region.
_AT_EDGE = 0.9


def descend(
    search: "Search", aim: Aim, start: Array, *, settled: float = SETTLED, to_beat: Array | None = None
) -> Array | None:
    """The optimum of the basin that `start` is in. It is None if the model fails at the start.

    It is also None as soon as the runs show that this basin holds nothing better than `to_beat`.
    """
    space = search.space
    manager = search.manager
    if not manager.can_probe:
        return start
    if not manager.probe(start):
        return None
    centre = start
    radius = _FIRST_RADIUS
    last_move = np.zeros(len(space))
    for _ in range(_MOST_PROBES):
        problem = search.rough_problem
        solution = solve_roughly(aim, problem, centre, space.around_in_range(centre, radius))
        trial = solution.design
        move = (space.to_unit(trial) - space.to_unit(centre)) * space.nominal
        length = np.abs(move).max()
        at_edge = length > _AT_EDGE * radius
        size = aim.size(solution.subproblem)
        # Tolerances move freely and need no run, so the gain that counts is that of the nominals.
        here, there = rough_merits(aim, problem, [space.with_tolerances(centre, trial), trial])
        if to_beat is not None and not at_edge and not is_better(search, aim, trial, to_beat):
            return None
        if _is_settled(here, there, settled * size) or length < _LEAST_RADIUS**2 or not manager.can_probe:
            return trial
        if not manager.probe(trial) or _is_worse(search, aim, trial, centre):
            radius = length / 2
            if radius < _LEAST_RADIUS:
                break
            continue
        if move @ last_move < 0 and at_edge:
            radius /= 2
        elif at_edge:
            radius = min(2 * radius, _FIRST_RADIUS)
        centre = trial
        last_move = move
    return centre


def is_better(search: "Search", aim: Aim, design: Array, other: Array) -> bool:
    """Whether a design clearly beats another, on the interpolant."""
    problem = search.rough_problem
    old, new = (merit.allowing(ALL_BUT_KEPT) for merit in rough_merits(aim, problem, [other, design]))
    if new.violation or old.violation:
        return new.violation < old.violation - ALL_BUT_KEPT * bool(new.violation)
    return new.objective < old.objective - SETTLED * aim.size(problem.rough(other))


def _is_settled(here: Merit, there: Merit, least_gain: float) -> bool:
    mended = here.violation - there.violation
    if there.violation > _SMALL_CORRECTION:
        # No design near here meets the goal, so the objective does not count.
        return mended < SETTLED * there.violation
    return mended < _SMALL_CORRECTION and abs(here.objective - there.objective) < least_gain


def _is_worse(search: "Search", aim: Aim, trial: Array, centre: Array) -> bool:
    """Whether a probe has shown a trial to be worse in both its violation and its objective."""
    here, there = rough_merits(aim, search.rough_problem, [centre, trial])
    return there.violation >= here.violation and there.objective > here.objective
