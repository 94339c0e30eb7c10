"""Where a local solve should begin: in the best basin of the whole range."""

from typing import TYPE_CHECKING

from pceq.arrays import Array
from pceq.errors import ModelError
from pceq.synthesis.aims import Aim
from pceq.synthesis.managers.trust_region import FIRST_REACH
from pceq.synthesis.solvers.sequential import Solution
from pceq.synthesis.variables.space import Box

if TYPE_CHECKING:
    from pceq.synthesis.loop import Search

#: Beyond this many variables a population of 60 searches nothing, and the gradient solves are left to it.
_MOST_EVOLVED = 80
#: How many of NSGA-II's basins are polished, and how many of those are run. The runner-up is run too, since
#: a surrogate that is wrong about it would never look there again.
_POLISHED = 3
_SCOUTED = 2
_MOST_ROUNDS = 4
#: A constraint that is broken by this share of its level will be kept once the level has been calibrated.
_ALL_BUT_KEPT = 0.02
#: A gain, as a share of the cost, that is beyond the scatter of two solves in one basin.
_OTHER_BASIN = 0.02
#: With more random variables than this, a second solve on the model itself takes a minute.
_MOST_SAMPLED = 8


def best_basin(search: "Search", aim: Aim) -> Array:
    """NSGA-II finds the basins. Each is polished and tried on the model, until the best stays the best."""
    space = search.space
    manager = search.manager
    problem = search.problem
    may_have_basins = space.moves or (space.discrete and (problem.scrap.any() or problem.weights.any()))
    if not may_have_basins or len(space) > _MOST_EVOLVED:
        return space.today
    if manager.is_local:
        manager.widen()
    ranked = _polished(search, aim, search.archive().basins(aim.constraints, _POLISHED))
    scouted: list[Array] = []
    for _ in range(_MOST_ROUNDS - 1):
        best = ranked[0]
        new = [design for design in ranked if _is_apart(search, design, scouted)][:_SCOUTED] or [best]
        scouted += new
        if not (manager.is_local and manager.scout(new)):
            break
        ranked = _polished(search, aim, [*search.archive().basins(aim.constraints, _POLISHED), best])
        if space.distance(ranked[0], best) < FIRST_REACH:
            break
    return ranked[0]


def restart_elsewhere(search: "Search", aim: Aim, solution: Solution, box: Box) -> Array | None:
    """A better design in another basin of the tolerances, as where either of two stops may hold a limit.

    The solve starts from the design's mirror image: loose where it was tightened, and tight where it was not.
    """
    space = search.space
    surrogate = search.manager.surrogate
    if surrogate.is_polynomial or (surrogate.runs_model and len(space.inputs) > _MOST_SAMPLED):
        return None
    design = solution.design
    mirrored = space.with_tolerances(design, 2 * space.today - design)
    try:
        other = aim.solve(search.problem, mirrored, search.manager.bounds(design, box))
    except ModelError:
        return None
    here = aim.merit(solution.subproblem, design)
    there = aim.merit(other.subproblem, other.design)
    is_cheaper = here.objective - there.objective > _OTHER_BASIN * aim.size(solution.subproblem)
    return other.design if is_cheaper and there.violation <= _ALL_BUT_KEPT else None


def _is_apart(search: "Search", design: Array, others: list[Array]) -> bool:
    return all(search.space.distance(design, other) > FIRST_REACH for other in others)


def _polished(search: "Search", aim: Aim, starts: list[Array]) -> list[Array]:
    """The distinct optima from these starts, the best first."""
    found = []
    failure = None
    for start in starts:
        try:
            solution = aim.solve(
                search.problem, start, search.manager.failures.bounds(start, search.space.box)
            )
        except ModelError as error:
            failure = error
            continue
        found.append(
            (aim.merit(solution.subproblem, solution.design).allowing(_ALL_BUT_KEPT), solution.design)
        )
    if failure and not found:
        raise failure
    ranked = [design for _, design in sorted(found, key=lambda each: each[0])]
    return [design for number, design in enumerate(ranked) if _is_apart(search, design, ranked[:number])]
