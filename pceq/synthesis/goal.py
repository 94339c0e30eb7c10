"""Meeting a goal in truth, by correcting the search's quick measures with exact ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pceq.analysis.statistics import Statistics, SurfaceStatistics
from pceq.arrays import Array
from pceq.study.study import Study
from pceq.synthesis.demands import Demand, Yield
from pceq.synthesis.search import Search, Target

#: A design's true statistics. Their purpose, "search" or "report", picks the samples.
Truth = Callable[[Array, str], Statistics]
#: Finds a design on a surface, from a start if there is one.
Finder = Callable[[Search, Truth, Array | None], Array]
_MARGIN = 1e-6
#: Standard errors to aim above a sampled goal, and to accept: enough for fresh samples to confirm it.
_AIM, _ACCEPT = 2.6, 1.8


def meets(demands: Sequence[Demand], statistics: Statistics) -> bool:
    return all(
        demand.goal is None or demand.measure(statistics)[0].min() >= demand.goal for demand in demands
    )


def goal_finder(study: Study, demands: Sequence[Demand]) -> Finder:
    """The cheapest design that meets the goal; for a goal that is only a budget, the best that it buys."""
    budget = study.goal.max_cost if study.goal and demands[0].goal is None else None

    def find(search: Search, truth: Truth, start: Array | None) -> Array:
        seeker = _Seeker(search, demands, truth)
        return seeker.cheapest(start) if budget is None else seeker.best_for(budget, start)

    return find


def tilted(search: Search, target: Target, design: Array, statistics: Statistics) -> Target | None:
    """The yield target through this design, with the true yield's gradient; None if that is no different."""
    if not isinstance(statistics, SurfaceStatistics):
        return None
    plain = Target(target.demand, target.demand.values(*search.moments(design)))
    assumed = search.slack([plain])(design)[1](plain.norm[None])[0]
    by_mean, by_log_std = statistics.reject_gradient()
    true = -search.space.chain(design, by_mean[None], by_log_std[None])[0]
    if true @ assumed <= 0:
        return None
    # Only the direction is taken, since the level is corrected separately.
    sizes = slice(search.space.tolerances or None)
    overlap = true[sizes] @ assumed[sizes]
    tilt = true * (assumed[sizes] @ assumed[sizes]) / overlap - assumed if overlap > 0 else 0 * true
    return (
        replace(plain, tilt=tilt, anchor=design)
        if np.linalg.norm(tilt) > 0.01 * np.linalg.norm(assumed)
        else None
    )


@dataclass(frozen=True)
class _Landing:
    design: Array
    targets: list[Target]
    statistics: Statistics
    reached: bool


class _Seeker:
    def __init__(self, search: Search, demands: Sequence[Demand], truth: Truth) -> None:
        self.search, self.truth = search, truth
        self.demands = [demand for demand in [*demands, *search.constraints] if demand.goal is not None]
        self.leading = demands[0]
        self._purpose = "search" if isinstance(self.leading, Yield) else "report"

    def cheapest(self, start: Array | None) -> Array:
        """The cheapest design that meets every demand, or else the best in reach."""
        goals = [float(demand.goal or 0) for demand in self.demands]
        targets = [
            Target(d, goal + _MARGIN * max(abs(goal), d.unit))
            for d, goal in zip(self.demands, goals, strict=True)
        ]
        best = self._land(targets, goals, start)
        if not (best.reached and isinstance(self.leading, Yield) and self.leading.goal is not None):
            return best.design
        best = self._follow_gradient(best, goals) if self._snug(best, goals) else self._by_truth(best, goals)
        for _ in range(3):
            confirmed, error = self.leading.measure(self.truth(best.design, "report"))
            if confirmed[0] >= self.leading.goal:
                break
            goals[0] += self.leading.goal - confirmed[0] + error
            best = self._land(best.targets, goals, best.design)
        return best.design

    def _snug(self, landing: _Landing, goals: list[float]) -> bool:
        """Whether the yield is no higher than it has to be, or the KPCs are normal and so steer it well."""
        true, error = self.leading.measure(landing.statistics)
        if landing.statistics.gaussian or goals[0] <= 0 or not self.search.space.tolerances:
            return True
        return bool(true[0] <= goals[0] + 5 * error + 0.05)

    def _by_truth(self, best: _Landing, goals: list[float]) -> _Landing:
        """For a response so far from normal that the quick measure is no guide.

        Loosen evenly until the true yield is the goal, and from there steer by the true gradient alone.
        """
        search, space = self.search, self.search.space
        path, low, high = space.with_tolerances(best.design, search.upper) - best.design, 0.0, 1.0
        others = search.problem(best.targets[1:])
        for step in range(8):
            middle = (low + high) / 2 if step else 1.0
            design = best.design + middle * path
            good = (
                others.feasible(design) and self.leading.measure(self.truth(design, "search"))[0] >= goals[0]
            )
            low, high = (middle, high) if good else (low, middle)
        anchor = best.design + low * path
        if not low and not others.feasible(best.design + high * path):
            return best  # something else than the yield holds it there
        for _ in range(3):
            statistics, sized = self.truth(anchor, "search"), np.arange(len(space)) < space.tolerances
            shares = np.zeros(len(space))
            if isinstance(statistics, SurfaceStatistics):
                shares = space.chain(anchor, *(part[None] for part in statistics.reject_gradient()))[0]
            if (shares * sized).sum() <= 0:  # a step has no gradient; then keep the present balance
                shares = -space.cost_gradient(anchor)
            total = np.maximum(shares * sized, 0).sum() or 1.0
            target = Target(
                self.leading,
                1.0,
                -shares * ~sized / total,
                anchor,
                np.maximum(shares * sized / total, 1e-6 * sized),
            )
            trial = self._land([target, *best.targets[1:]], goals, anchor)
            gain = search.objective(best.design)[0] - search.objective(trial.design)[0]
            if not trial.reached or gain <= 0:
                break
            best, anchor = trial, trial.design
        return best

    def _follow_gradient(self, best: _Landing, goals: list[float]) -> _Landing:
        weight = 1.0
        for _ in range(3):
            target = tilted(self.search, best.targets[0], best.design, best.statistics)
            if target is None or target.tilt is None:
                break
            old = 0.0 if best.targets[0].tilt is None else best.targets[0].tilt
            targets = [replace(target, tilt=old + weight * (target.tilt - old)), *best.targets[1:]]
            trial = self._land(targets, goals, best.design)
            cost, gradient = self.search.objective(best.design)
            gain = (cost - self.search.objective(trial.design)[0]) / (np.abs(gradient).sum() or 1.0)
            if trial.reached and gain > 0:
                best = trial
            else:
                weight /= 3
            if trial.reached and abs(gain) < 1e-3:
                break
        return best

    def _land(self, targets: list[Target], goals: list[float], start: Array | None) -> _Landing:
        """Adjust the levels, by secants within brackets, until the true values just reach the goals."""
        search, best, brackets = self.search, None, [_Bracket() for _ in targets]
        for _ in range(12):
            problem = search.problem(targets)
            start = search.cheapest(problem, start)
            statistics = self.truth(start, self._purpose)
            reached, settled, following = True, True, []
            for target, goal, bracket in zip(targets, goals, brackets, strict=True):
                true, error = target.demand.measure(statistics)
                quick, unit = search.values(target, start), max(abs(goal), target.demand.unit)
                gearing = 1.0 if target.shares is None else unit  # the true index for a unit of the quick one
                level = bracket.level(quick, (true - goal - _AIM * error - _MARGIN * unit) / gearing)
                reached &= bool(true.min() >= goal + _ACCEPT * error)
                binding = quick < target.level + 0.2 * target.norm
                settled &= bool(
                    ((target.level - level) <= 1e-4 * target.norm + error / gearing)[binding].all()
                )
                following.append(replace(target, level=level))
            landing = _Landing(start, targets, statistics, reached)
            if reached and (best is None or search.objective(start)[0] < search.objective(best.design)[0]):
                best = landing
            hopeless = not reached and not problem.feasible(start)
            if (reached and settled) or hopeless:
                break
            targets = following
        return best or landing

    def best_for(self, budget: float, start: Array | None) -> Array:
        """The best leading quality that the budget buys, or the cheapest design if it buys none."""
        design = self._spend(Target(self.leading, 0.0), budget, start)
        for _ in range(2 if isinstance(self.leading, Yield) else 0):
            statistics = self.truth(design, "search")
            if (target := tilted(self.search, Target(self.leading, 0.0), design, statistics)) is None:
                break
            trial = self._spend(target, budget, design)
            if self.leading.measure(self.truth(trial, "search"))[0] <= self.leading.measure(statistics)[0]:
                break
            design = trial
        return design

    def _spend(self, target: Target, budget: float, start: Array | None) -> Array:
        search, space = self.search, self.search.space
        dear = search.best(target.demand, space.today if start is None else start)
        design = search.cheapest(search.problem(search.with_constraints([])))
        low, high = (float(np.clip(search.values(target, end).min(), -40, 1e4)) for end in (design, dear))
        best, ends = design, [float(space.cost(end)) - budget for end in (design, dear)]
        for attempt in range(40 if ends[0] < 0 else 0):
            # Regula falsi, with every other step a bisection; first the top, which the budget may well buy.
            share = ends[0] / (ends[0] - ends[1]) if attempt % 2 == 0 and ends[1] > 0 else 0.5
            level = low + (high - low) * (1 - 1e-6 if attempt == 0 else share)
            design = search.cheapest(
                search.problem(search.with_constraints([replace(target, level=level)])), design
            )
            if (over := float(space.cost(design)) - budget) <= 0:
                low, ends[0], best = level, over, design
            else:
                high, ends[1] = level, over
            if (
                high - low < 1e-5 * max(abs(high), 1)
                or -1e-6 * np.abs(space.cost_gradient(design)).sum() < over <= 0
            ):
                break
        return best


class _Bracket:
    """Finds, for each of k values, the quick value at which the true excess over the aim is zero."""

    def __init__(self) -> None:
        self.low: Array | float = -np.inf
        self.high: Array | float = np.inf
        self.last: tuple[Array, Array] | None = None

    def level(self, quick: Array, excess: Array) -> Array:
        quick, excess = np.clip(quick, -1e6, 1e6), np.clip(excess, -1e6, 1e6)
        slope = np.ones(len(quick))
        if self.last is not None:
            moved = np.abs(quick - self.last[0]) > 1e-9
            slope[moved] = np.clip((excess - self.last[1])[moved] / (quick - self.last[0])[moved], 0.3, 10)
        self.last = quick, excess
        if len(quick) > 1:
            return quick - excess / slope  # a bracket holds only while one value decides the design
        self.low = np.where(excess < 0, np.maximum(self.low, quick), self.low)
        self.high = np.where(excess >= 0, np.minimum(self.high, quick), self.high)
        # A bounded response goes from some rejects to none at all: do not leap on that.
        level = quick - np.minimum(excess / slope, 0.3 * np.abs(quick) + 0.1)
        known = np.isfinite(self.low) & np.isfinite(self.high) & (self.low < self.high)
        return (self.low + self.high) / 2 if known and not self.low <= level <= self.high else level
