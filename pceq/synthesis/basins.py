"""Where a search begins: in the best basin of the whole range, which NSGA-II looks for."""

from typing import TYPE_CHECKING

import numpy as np

from pceq.arrays import Array
from pceq.errors import ModelError
from pceq.surrogate.fitting.kriging import Kriging
from pceq.synthesis.aims import Aim
from pceq.synthesis.descent import ALL_BUT_KEPT, descend, is_better
from pceq.synthesis.solvers.archive import Archive
from pceq.synthesis.solvers.sequential import Solution
from pceq.synthesis.solvers.textbook import rough_merits, solve_roughly
from pceq.synthesis.variables.space import Box

if TYPE_CHECKING:
    from pceq.synthesis.loop import Search

#: How many of NSGA-II's basins are polished.
_POLISHED = 3
#: How many basins that promise more than the best so far are tried on the model.
_MOST_TRIED = 3
#: A gain, as a share of the cost, that is beyond the scatter of two solves in one basin.
_OTHER_BASIN = 0.02
#: With more random variables than this, each further solve on the model itself takes a minute.
_MOST_SAMPLED = 8
#: Designs whose nominals differ by less than this share of their ranges are in one basin.
_SAME_BASIN = 0.05
#: Optima in which some tolerance differs by more than this in log, about 50%, are in different basins.
_OTHER_PROPORTION = 0.4


def first_design(search: "Search", aim: Aim) -> Array:
    if search.manager.is_local:
        return _best_on_model(search, aim)
    space = search.space
    problem = search.problem
    may_have_basins = space.moves or (space.discrete and (problem.scrap.any() or problem.weights.any()))
    if not (may_have_basins and search.can_evolve):
        return space.today
    starts = [space.today, *search.archive().basins(aim.constraints, _POLISHED)]
    return best_solution(search, aim, starts, space.box).design


def _best_on_model(search: "Search", aim: Aim) -> Array:
    """The optimum that today's design leads to, unless a basin that NSGA-II finds proves better."""
    space = search.space
    manager = search.manager
    best = descend(search, aim, space.today)
    archive = search.archive() if search.can_evolve else None
    tried = [space.today] if best is None else [best]
    for _ in range(_MOST_TRIED):
        whole = search.rough_problem
        starts = (
            archive.on(whole).basins(aim.constraints, _POLISHED) if archive else list(manager.failures.ran)
        )
        starts = [start for start in starts if _is_apart(search, start, tried)][:_POLISHED]
        if best is not None:
            starts = [
                solve_roughly(aim, whole, start, manager.failures.bounds(start, space.box)).design
                for start in starts
            ]
            starts = [start for start in starts if _is_apart(search, start, tried)]
        if not starts:
            break
        merits = [merit.allowing(ALL_BUT_KEPT) for merit in rough_merits(aim, whole, [*tried[:1], *starts])][
            1:
        ]
        start = starts[merits.index(min(merits))]
        if best is not None and not is_better(search, aim, start, best):
            break
        found = descend(search, aim, start, to_beat=best)
        tried.append(start)
        if found is not None and (best is None or is_better(search, aim, found, best)):
            best = found
            tried.insert(0, best)
    return manager.failures.ran[-1] if best is None else best


def _is_apart(search: "Search", design: Array, others: list[Array]) -> bool:
    space = search.space
    return all(space.distance(space.to_unit(design), space.to_unit(other)) > _SAME_BASIN for other in others)


def has_tolerance_basins(search: "Search") -> bool:
    """Whether the tolerances can have several optima, as where either of two stops may hold a limit."""
    surrogate = search.manager.surrogate
    if not search.can_evolve or search.space.tolerances < 2:
        return False
    if surrogate.runs_model:
        return len(search.space.inputs) <= _MOST_SAMPLED
    # One quantity that is only clipped or folded has no second branch to trade against.
    joins_several = any(len(each.read) > 1 for each in surrogate.quantities.composed.values())
    return joins_several or any(isinstance(part, Kriging) for part in surrogate.parts)


def tolerance_basins(search: "Search", aim: Aim, archive: Archive) -> list[Array]:
    """A design in each of the basins that NSGA-II's designs lead to, for one aim."""
    first = archive.basins(aim.constraints, 1)[0]
    found: list[Array] = []
    for start in [first, *archive.other_allocations(aim.constraints, first)]:
        design = aim.solve(search.problem, start, search.manager.bounds(start, search.space.box)).design
        if all(np.abs(design - other).max() > _OTHER_PROPORTION for other in found):
            found.append(design)
    return found


def better_basin(search: "Search", aim: Aim, solution: Solution, box: Box) -> Array | None:
    """A clearly better design among the basins of the tolerances that NSGA-II finds, if there is one."""
    if not has_tolerance_basins(search):
        return None
    design = solution.design
    bounds = search.manager.bounds(design, box)
    starts = search.archive(within=bounds).other_allocations(aim.constraints, design)
    try:
        other = best_solution(search, aim, starts, bounds)
    except ModelError:
        return None
    return other.design if beats(aim, other, solution) else None


def beats(aim: Aim, solution: Solution, other: Solution) -> bool:
    """Whether a solution keeps the constraints, and is cheaper than another by more than their scatter."""
    new = aim.merit(solution.subproblem, solution.design)
    old = aim.merit(other.subproblem, other.design)
    is_cheaper = old.objective - new.objective > _OTHER_BASIN * aim.size(other.subproblem)
    return new.violation <= ALL_BUT_KEPT and (is_cheaper or old.violation > ALL_BUT_KEPT)


def best_solution(search: "Search", aim: Aim, starts: list[Array], box: Box) -> Solution:
    """The best of the solutions from these starts. The model may fail at some of them."""
    found = []
    failure = None
    for start in starts:
        try:
            found.append(aim.solve(search.problem, start, search.manager.failures.bounds(start, box)))
        except ModelError as error:
            failure = error
    if failure and not found:
        raise failure
    return min(found, key=lambda each: aim.merit(each.subproblem, each.design).allowing(ALL_BUT_KEPT))
