"""Which designs a front is made of: an aim for each, and where its solve begins."""

from collections.abc import Sequence

import numpy as np

from pceq.arrays import Array
from pceq.synthesis.aims import Aim, Best, Cheapest, TradeOff
from pceq.synthesis.basins import has_tolerance_basins, tolerance_basins
from pceq.synthesis.loop import Plan, Search
from pceq.synthesis.problem.problem import MOST_VALUE, Constraint
from pceq.synthesis.solvers.archive import useful_span
from pceq.synthesis.solvers.textbook import solve_roughly

#: A yield front spans these reliability indices at most: from 50% to one reject in a billion.
_LEAST_INDEX = 0.0
_MOST_INDEX = 6.0
#: The top level is this share below the best in reach, so that the solver can meet it.
_TOP_MARGIN = 1e-7
#: Levels of a Cpk or Cpm are in even ratios if the lowest is above this, and else in even steps.
_LEAST_GEOMETRIC = 0.02


def plan_front(search: Search, count: int) -> Plan:
    """NSGA-II's best design for each level of quality is the start of that level's solve."""
    space = search.space
    problem = search.problem
    measure = search.measures[0]
    if len(problem.objectives):
        starts = search.archive(trading=True).trade_offs(count)
        return [(_trade_off(search, start), [start]) for start in starts]
    archive = search.archive(near_goal=False) if search.can_evolve else None
    ends = [space.today] * 2
    if archive and space.moves:
        ends = [archive.basins([Constraint(measure, level)], 1)[0] for level in (-MOST_VALUE, MOST_VALUE)]
    rough = not (space.moves or problem.constraints)
    aims = [Cheapest([Constraint(measure, level)], rough=rough) for level in _levels(search, ends, count)]
    if archive is None:
        return [(aim, []) for aim in aims]
    basins = []
    if not search.manager.is_local and has_tolerance_basins(search):
        basins = tolerance_basins(search, aims[len(aims) // 2], archive)
    others = basins if len(basins) > 1 else []
    return [(aim, [*archive.basins(aim.constraints, 1), *others]) for aim in aims]


def _levels(search: Search, starts: Sequence[Array], count: int) -> Array:
    """Levels of quality from the cheapest design's to the best in reach, found from the two `starts`."""
    measure = search.measures[0]
    ends = []
    for aim, start in zip((Cheapest(weighted=False), Best(measure)), starts, strict=True):
        if search.manager.is_local:
            bounds = search.manager.failures.bounds(start, search.space.box)
            solution = solve_roughly(aim, search.rough_problem, start, bounds)
        else:
            solution = aim.solve(search.problem, start, search.space.box)
        value = solution.subproblem.values(measure, solution.design)[0].min()
        ends.append(float(np.clip(value, -MOST_VALUE, MOST_VALUE)))
    low, high = sorted(ends)
    if not measure.of_moments and low < _MOST_INDEX and high > _LEAST_INDEX:
        low = max(low, _LEAST_INDEX)
        high = min(high, max(_MOST_INDEX, measure.goal or 0))
    high -= _TOP_MARGIN * abs(high)
    if measure.of_moments and low > _LEAST_GEOMETRIC:
        return np.geomspace(low, high, count)
    return np.linspace(low, high, count)


def _trade_off(search: Search, start: Array) -> Aim:
    """The cheapest design that is as good as this one in its quality and in every objective."""
    problem = search.problem
    measure = search.measures[0]
    figures = search.rough_problem.rough_figures(start[None])
    bounds = np.tile([-np.inf, np.inf], (figures.mean.shape[1], 1))
    bounds[problem.objectives, (problem.signs > 0).astype(int)] = figures.mean[0, problem.objectives]
    level = min(float(problem.rough_values(measure, figures).min()), useful_span(measure)[1])
    return TradeOff(problem.on_means(bounds), [Constraint(measure, level)])
