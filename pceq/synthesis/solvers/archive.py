"""The global search: every design that NSGA-II tried over the whole range, with rough figures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pceq.analysis.measures import Measure
from pceq.arrays import Array
from pceq.chaos.sampling import latin, stream
from pceq.synthesis.problem.problem import Constraint, DesignProblem
from pceq.synthesis.solvers.nsga2 import evolve, non_dominated, spread_out

#: Designs whose nominals differ by this share of a half-range may be in different basins.
_APART = 0.5
#: The front lies among the designs of the last ten generations.
_LATEST = 600
#: By default there are so many generations, so many more for each variable, and no more than the last.
_LEAST_GENERATIONS = 6
_GENERATIONS_PER_VARIABLE = 3
_MOST_GENERATIONS = 40
#: The moments are rough, so a design that is short of its level by this share may well be the best.
_ROUGH_ALLOWANCE = 0.05
#: With no goal, the useful span lies about these: a Cpk or Cpm of 1, and a reliability index of 3.
_USUAL_CAPABILITY = 1.0
_USUAL_INDEX = 3.0
_LEAST_SPAN = 0.1
#: Quality is held above the first, and a design that fails has the second violation, so that both are finite.
_WORST_QUALITY = -1e6
_FAILED = 1e9


@dataclass(frozen=True)
class Evolution:
    population: int = 60
    #: By default 40, or fewer for a few variables.
    generations: int | None = None
    #: Designs to put in the first population.
    starts: Sequence[Array] = ()


def useful_span(measure: Measure) -> tuple[float, float]:
    """From half the goal to twice it: beyond are designs that never work, or that cost far too much."""
    goal = measure.goal or (_USUAL_CAPABILITY if measure.of_moments else _USUAL_INDEX)
    return min(goal / 2, goal), max(2 * goal, goal + _LEAST_SPAN)


class Archive:
    """It trades cost against the `leading` measure, and against the objectives too if `trading`.

    Otherwise the objectives are weighted into the cost. `failing` says at which designs the model would fail.
    """

    def __init__(
        self,
        problem: DesignProblem,
        leading: Measure,
        evolution: Evolution,
        trading: bool,
        failing: Callable[[Array], Array],
    ) -> None:
        self._problem = problem
        self._leading = leading
        self._trading = trading
        self._failing = failing
        space = problem.space
        self._designs = np.zeros((0, len(space)))
        self._moments = np.zeros((2, 0, problem.surrogate.quantities.count))

        size = evolution.population
        starts = np.reshape([*evolution.starts, space.today], (-1, len(space)))
        cube = latin(size, len(space), stream(problem.seed, "first population"))
        first = np.concatenate(
            [starts[spread_out(starts, size // 2)], space.lower + (space.upper - space.lower) * cube]
        )
        usual = min(_LEAST_GENERATIONS + _GENERATIONS_PER_VARIABLE * len(space), _MOST_GENERATIONS)
        evolve(
            self._try, first[:size], space.lower, space.upper, evolution.generations or usual, problem.seed
        )

    def _try(self, designs: Array) -> tuple[Array, Array]:
        designs = self._problem.space.repaired(designs)
        moments = self._problem.rough_moments(designs)
        moments[:, self._failing(designs)] = np.nan
        self._designs = np.vstack([self._designs, designs])
        self._moments = np.concatenate([self._moments, moments], axis=1)
        return self._scores(designs, moments)

    def _scores(self, designs: Array, moments: Array) -> tuple[Array, Array]:
        """Cost, less quality and any objectives, all to minimise; and how far the constraints are broken."""
        problem = self._problem
        mean, std = np.nan_to_num(moments)
        cost = problem.rough_cost(designs, mean, std)
        low, high = useful_span(self._leading)
        quality = np.clip(self._leading.values(mean, std).min(axis=1), _WORST_QUALITY, high)
        violations = [np.zeros(len(designs)), _FAILED * np.isnan(moments).any(axis=(0, 2))]
        violations += [-measure.values(mean, std).min(axis=1) for measure in problem.constraints]
        if self._trading or self._leading.goal is not None:
            violations.append(low - quality)
        if self._trading:
            columns = [cost, -quality, mean[:, problem.objectives] * problem.signs]
        else:
            columns = [cost + mean @ problem.weights, -quality]
        return np.column_stack(columns), np.max(violations, axis=0)

    def basins(self, constraints: Sequence[Constraint], count: int) -> list[Array]:
        """The best few designs for these constraints that lie apart, the best first."""
        problem = self._problem
        mean, std = np.nan_to_num(self._moments)
        violation = np.zeros(len(mean))
        for each in [*constraints, *(Constraint(measure, 0.0) for measure in problem.constraints)]:
            shortfall = ((each.level - each.measure.values(mean, std)) / each.norm).max(axis=1)
            violation = np.maximum(violation, shortfall - _ROUGH_ALLOWANCE)
        violation[np.isnan(self._moments).any(axis=(0, 2))] = np.inf
        order = np.lexsort((problem.rough_cost(self._designs, mean, std) + mean @ problem.weights, violation))
        order = order[: max(np.isfinite(violation).sum(), 1)]
        found: list[Array] = []
        while len(order) and len(found) < count:
            found.append(self._designs[order[0]])
            gaps = np.abs(self._designs[order] - found[-1])[:, problem.space.nominal]
            order = order[gaps.max(axis=1, initial=0) > _APART]
        return found

    def trade_offs(self, count: int) -> Array:
        """Well-spread designs that no other beats in cost, quality and the objectives."""
        designs = self._designs[-_LATEST:]
        scores, violation = self._scores(designs, self._moments[:, -_LATEST:])
        rows = np.flatnonzero(violation <= violation.min())
        rows = rows[non_dominated(scores[rows])]
        return designs[rows[spread_out(scores[rows], count)]]
