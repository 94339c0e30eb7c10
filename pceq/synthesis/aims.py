"""What a search is for, and how each aim is reached on one surrogate."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from pceq.analysis.measures import Measure
from pceq.arrays import Array
from pceq.errors import ModelError
from pceq.study.study import Study
from pceq.synthesis.search import Constraint, Local, Search, cheapest
from pceq.synthesis.solver import Problem, solve
from pceq.synthesis.space import Box

_MOST_STEPS = 30
_NEAR = 0.2  # a step of about 20% in a tolerance
#: A first step's reach in a nominal's half-ranges, and a later one's in a log tolerance for each of those.
_FIRST_REACH, _LOG_REACH = 0.4, 2.0
#: The share of the cost that a last step may still gain: where figures are exact, and where they are sampled.
_EXACT, _SAMPLED = 2e-6, 1e-3


class Aim(ABC):
    """A design problem. It is solved by sequential approximation (Barthelemy and Haftka, 1993): solve it as
    it looks from one design, go there, and look again, within move limits that halve when a step turns back.
    """

    #: The constraints on quality that it holds, for a population to be ranked by.
    constraints: Sequence[Constraint] = ()
    #: Whether any level near its own will do, so that a short step needs no second look.
    rough = False

    @abstractmethod
    def problem(self, local: Local) -> Problem: ...

    def step(self, local: Local, start: Array, box: Box) -> Array:
        return cheapest(self.problem(local), local.space, start, box)

    def merit(self, local: Local, design: Array) -> tuple[float, float]:
        """How far its constraints are broken, and its objective."""
        problem = self.problem(local)
        return -float(problem.slack(design)[0].min(initial=0)), problem.objective(design)[0]

    def size(self, local: Local) -> float:
        """What a change in the objective is measured against: its change over a unit of every variable."""
        return float(
            np.abs([local.objective(local.anchor)[1], local.space.cost_gradient(local.anchor)])
            .max(axis=0)
            .sum()
        )

    def solve(self, search: Search, start: Array, box: Box, near: bool = False) -> tuple[Array, Local]:
        """The design, and the problem as it looks from very near it. `near`: so is the start."""
        space, seen = search.space, list[tuple[tuple[float, float], Local]]()
        design, last = space.repaired(np.clip(start, box.lower, box.upper)), np.zeros(len(space))
        unit = np.where(space.nominal, 1.0, _LOG_REACH)
        unit[list(space.stock)] = np.inf  # the next size is no small step
        # A plane's approximation holds everywhere, and that of moments nearly so; a tail's does not.
        plane = search.surrogate.is_linear and space.inputs.normal
        wary = not plane and (space.moves or search.steers_by_rates)
        reach = _FIRST_REACH if wary else np.inf
        for _ in range(_MOST_STEPS):
            try:
                local = search.near(design)
                merit = self.merit(local, design)
            except ModelError:
                if not seen:
                    raise
                design, reach = seen[-1][1].anchor + last / 2, np.abs(last / unit).max() / 4
                design, last = space.repaired(design), last / 2
                continue
            found, limits = None, box.around(design, np.minimum(reach, 1e3) * unit)
            if near and space.discrete:  # choosing is slow, and a small correction will not change the choice
                found = self.step(local, design, space.keeping(design, limits))
            if found is None or self.merit(local, found)[0] > _EXACT:
                found = self.step(local, design, limits)
            near = bool(np.abs(found - design).max() < _NEAR)
            if near and self.rough:
                return found, local
            tolerance = max(_SAMPLED, local.noise / 3) if local.sampled else _EXACT
            size = self.size(local)
            after, move = self.merit(local, found), found - design
            if abs(merit[0] - after[0]) <= 5 * tolerance and abs(merit[1] - after[1]) <= tolerance * size:
                return found, local
            seen.append(((max(merit[0] - 5 * tolerance, 0), merit[1]), local))
            if any(np.allclose(found, other.anchor, rtol=0, atol=1e-7) for _, other in seen):
                break
            length = np.abs(move / unit).max()
            turned = (move / unit) @ (last / unit) < 0
            reach = min(reach, length) / 2 if turned else reach * (2 if length > 0.99 * reach else 1)
            design, last = space.repaired(design + move / 2) if turned and not space.discrete else found, move
        local = min(seen, key=lambda pair: pair[0])[1]
        return local.anchor, local


@dataclass(frozen=True)
class Cheapest(Aim):
    """The least objective under these constraints; without `weighted`, the least cost alone."""

    constraints: Sequence[Constraint] = ()
    weighted: bool = True
    rough: bool = False

    def problem(self, local: Local) -> Problem:
        return local.problem(self.constraints, weighted=self.weighted)


@dataclass(frozen=True)
class Best(Aim):
    """The most of one measure, within the study's constraints and a budget."""

    measure: Measure
    budget: float = np.inf

    def problem(self, local: Local) -> Problem:
        level = max(float(local.values(self.measure, local.anchor)[0].min()), self.measure.unit)

        def shortfall(design: Array) -> tuple[float, Array]:
            values, pullback = local.slack([Constraint(self.measure, level)], design)
            weights = softmax(-300 * values)
            return -float(values.min() + np.log(weights.max()) / 300), -pullback(weights[None])[0]

        return Problem(shortfall, local.problem([]).slack)

    def merit(self, local: Local, design: Array) -> tuple[float, float]:
        value = float(local.values(self.measure, design)[0].min())
        over = max(float(local.space.cost(design)) / self.budget - 1, 0) if self.budget > 0 else 0.0
        return super().merit(local, design)[0] + over, -float(np.arcsinh(value / self.measure.unit))

    def size(self, local: Local) -> float:
        return 1.0

    def step(self, local: Local, start: Array, box: Box) -> Array:
        space, problem = local.space, self.problem(local)
        tight = space.repaired(solve(problem, space.with_tolerances(start, box.lower), box.lower, box.upper))
        if np.isinf(self.budget):
            return tight
        # The most that the budget buys, by bisection on the level: each trial is a design that can be made.
        best = cheapest(local.problem([], weighted=False), space, start, box)
        low, high = (
            float(np.clip(local.values(self.measure, end)[0].min(), -40, 1e4)) for end in (best, tight)
        )
        ends, design = [float(space.cost(end)) - self.budget for end in (best, tight)], start
        for attempt in range(40 if ends[0] < 0 else 0):
            share = ends[0] / (ends[0] - ends[1]) if attempt % 2 == 0 and ends[1] > 0 else 0.5
            level = low + (high - low) * (1 - 1e-6 if attempt == 0 else share)
            design = cheapest(
                local.problem([Constraint(self.measure, level)], weighted=False), space, design, box
            )
            if (over := float(space.cost(design)) - self.budget) <= 0:
                low, ends[0], best = level, over, design
            else:
                high, ends[1] = level, over
            if high - low < 1e-5 * max(abs(high), 1) or -1e-6 * abs(self.budget) < over <= 0:
                break
        return best


@dataclass(frozen=True)
class TradeOff(Aim):
    """The least cost that is no worse than some design, in quality and in the objectives that are `held`."""

    held: Measure
    constraints: Sequence[Constraint] = ()

    def problem(self, local: Local) -> Problem:
        return local.problem([*self.constraints, Constraint(self.held, 0.0)])

    def step(self, local: Local, start: Array, box: Box) -> Array:
        design = super().step(local, start, box)
        if self.problem(local).feasible(design):
            return design
        # On a better surrogate that design can break a constraint, and then its objectives cannot be kept.
        return cheapest(local.problem(self.constraints), local.space, start, box)


def goal_aim(study: Study, measures: Sequence[Measure]) -> Aim:
    """The cheapest design that meets the goal; for a goal that is only a budget, the best that it buys."""
    if study.goal and study.goal.max_cost is not None and measures[0].goal is None:
        return Best(measures[0], study.goal.max_cost)
    return Cheapest([Constraint(measure, measure.goal) for measure in measures if measure.goal is not None])
