"""The global search: every design that NSGA-II tried, with its rough figures."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pceq.analysis.measures import Measure
from pceq.arrays import Array
from pceq.chaos.sampling import latin, stream
from pceq.synthesis.problem.problem import Constraint, DesignProblem
from pceq.synthesis.problem.rough import RoughFigures
from pceq.synthesis.solvers.nsga2 import evolve, non_dominated, spread_out
from pceq.synthesis.variables.space import Box

#: Designs whose nominals differ by this share of a range may be in different basins.
_APART = 0.25
#: By default there are so many generations, so many more for each variable, and no more than the last.
_LEAST_GENERATIONS = 6
_GENERATIONS_PER_VARIABLE = 3
_MOST_GENERATIONS = 40
#: The figures are rough, so a design that is short of its level by this share may well be the best.
_ROUGH_ALLOWANCE = 0.05
#: Other allocations are looked for among these shares of the designs, the best for the constraints. The first
#: is all of them, since a normal response is a poor likeness of one with branches, and may rank a basin low.
_PROMISING_SHARES = (1.0, 0.5)
#: With no goal, the useful span lies about these: a Cpk or Cpm of 1, and a reliability index of 3.
_USUAL_CAPABILITY = 1.0
_USUAL_INDEX = 3.0
_LEAST_SPAN = 0.1
#: Quality is held within the first, and a design that fails has the second violation, so that both are
#: finite.
_MOST_QUALITY = 1e6
_FAILED = 1e9


@dataclass(frozen=True)
class Evolution:
    population: int = 60
    #: By default 40, or fewer for a few variables.
    generations: int | None = None
    #: Designs to put in the first population.
    starts: Sequence[Array] = ()
    #: A pymoo algorithm, in place of NSGA-II.
    algorithm: Any = None


@dataclass(frozen=True)
class GlobalSearch:
    """What a pymoo algorithm did for a result: its name, its generations, and the designs that it tried."""

    algorithm: str
    generations: int
    designs: int


def useful_span(measure: Measure) -> tuple[float, float]:
    """From half the goal to twice it: beyond are designs that never work, or that cost far too much."""
    goal = measure.goal or (_USUAL_CAPABILITY if measure.of_moments else _USUAL_INDEX)
    return min(goal / 2, goal), max(2 * goal, goal + _LEAST_SPAN)


@dataclass(frozen=True)
class Scoring:
    """Cost against the `leading` measure, and against the objectives too if `trading`.

    Otherwise the objectives are weighted into the cost. `failing` says at which designs the model would fail.
    With `near_goal`, only the measure's useful span counts.
    """

    problem: DesignProblem
    leading: Measure
    trading: bool
    failing: Callable[[Array], Array]
    near_goal: bool = True

    def __call__(self, designs: Array, figures: RoughFigures) -> tuple[Array, Array]:
        """Cost, less quality and any objectives, all to minimise; and how far the constraints are broken."""
        problem = self.problem
        mean = np.nan_to_num(figures.mean)
        cost = np.nan_to_num(problem.rough_cost(designs, figures), nan=_FAILED, posinf=_FAILED)
        quality = np.nan_to_num(problem.rough_values(self.leading, figures).min(axis=1), nan=-_MOST_QUALITY)
        quality = np.clip(quality, -_MOST_QUALITY, _MOST_QUALITY)
        violations = [np.zeros(len(designs)), _FAILED * self.fails(designs, figures)]
        violations += [-measure.values(mean, mean).min(axis=1) for measure in problem.constraints]
        if self.near_goal:
            low, high = useful_span(self.leading)
            quality = np.minimum(quality, high)
            if self.trading or self.leading.goal is not None:
                violations.append(low - quality)
        if self.trading:
            columns = [cost, -quality, mean[:, problem.objectives] * problem.signs]
        else:
            columns = [cost + mean @ problem.weights, -quality]
        return np.column_stack(columns), np.max(violations, axis=0)

    def fails(self, designs: Array, figures: RoughFigures) -> Array:
        return np.isnan(figures.mean).any(axis=1) | self.failing(designs)


class Archive:
    """It runs the algorithm within a box, on the variables of `Space.to_unit`."""

    def __init__(self, scoring: Scoring, evolution: Evolution, box: Box) -> None:
        problem = scoring.problem
        space = problem.space
        self._scoring = scoring
        tried: list[Array] = []

        def score(unit: Array) -> tuple[Array, Array]:
            tried.append(space.repaired(space.from_unit(unit)))
            return scoring(tried[-1], problem.rough_figures(tried[-1]))

        lower = space.to_unit(box.lower)
        upper = space.to_unit(box.upper)
        size = getattr(evolution.algorithm, "pop_size", None) or evolution.population
        starts = np.clip(space.to_unit(np.array([*evolution.starts, space.today])), lower, upper)
        random = lower + (upper - lower) * latin(size, len(space), stream(problem.seed, "first population"))
        first = np.concatenate([starts[spread_out(starts, size // 2)], random])[:size]
        usual = min(_LEAST_GENERATIONS + _GENERATIONS_PER_VARIABLE * len(space), _MOST_GENERATIONS)
        generations = evolution.generations or usual
        evolve(score, first, lower, upper, generations, problem.seed, evolution.algorithm)

        # The first call only showed pymoo how many objectives there are.
        self._designs = np.concatenate(tried[1:])
        self._figures = problem.rough_figures(self._designs)
        name = "NSGA-II" if evolution.algorithm is None else type(evolution.algorithm).__name__
        self.search = GlobalSearch(name, generations, len(self._designs))

    def on(self, problem: DesignProblem) -> "Archive":
        """The same designs, with their figures on another surrogate."""
        if problem.surrogate is self._scoring.problem.surrogate:
            return self
        other = copy(self)
        other._scoring = replace(self._scoring, problem=problem)
        other._figures = problem.rough_figures(self._designs)
        return other

    def _ranked(self, constraints: Sequence[Constraint]) -> Array:
        """The rows of the designs that run, the best for these constraints first."""
        problem = self._scoring.problem
        figures = self._figures
        violation = np.zeros(len(self._designs))
        for each in [*constraints, *(Constraint(measure, 0.0) for measure in problem.constraints)]:
            shortfall = ((each.level - problem.rough_values(each.measure, figures)) / each.norm).max(axis=1)
            violation = np.fmax(violation, shortfall - _ROUGH_ALLOWANCE)
        violation[self._scoring.fails(self._designs, figures)] = np.inf
        objective = problem.rough_cost(self._designs, figures) + figures.mean @ problem.weights
        return np.lexsort((objective, violation))[: max(np.isfinite(violation).sum(), 1)]

    def basins(self, constraints: Sequence[Constraint], count: int) -> list[Array]:
        """The best few designs for these constraints whose nominals lie apart, the best first."""
        space = self._scoring.problem.space
        designs = self._designs[self._ranked(constraints)]
        found: list[Array] = []
        while len(designs) and len(found) < count:
            found.append(designs[0])
            gaps = np.abs(space.to_unit(designs) - space.to_unit(designs[0]))[:, space.nominal]
            designs = designs[gaps.max(axis=1, initial=0) > _APART]
        return found

    def other_allocations(self, constraints: Sequence[Constraint], design: Array) -> list[Array]:
        """Designs whose tolerances' proportions are most unlike this design's and each other's."""
        count = self._scoring.problem.space.tolerances
        ranked = self._ranked(constraints)
        designs = np.vstack([design, self._designs[ranked]])
        proportions = designs[:, :count] - designs[:, :count].mean(axis=1, keepdims=True)
        gaps = np.linalg.norm(proportions - proportions[0], axis=1)
        found = []
        for share in _PROMISING_SHARES:
            farthest = gaps[: 2 + int(share * len(ranked))].argmax()
            found.append(designs[farthest])
            gaps = np.minimum(gaps, np.linalg.norm(proportions - proportions[farthest], axis=1))
        return found

    def trade_offs(self, count: int) -> Array:
        """Well-spread designs that no other beats in cost, quality and the objectives."""
        scores, violation = self._scoring(self._designs, self._figures)
        rows = np.flatnonzero(violation <= violation.min())
        rows = rows[non_dominated(scores[rows])]
        return self._designs[rows[spread_out(scores[rows], count)]]
