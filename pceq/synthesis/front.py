"""The cheapest design for each level of quality."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from pceq.analysis.analyze import study_warnings
from pceq.analysis.job import Job, open_job
from pceq.analysis.methods.adaptive import Adaptive
from pceq.analysis.methods.base import Method
from pceq.analysis.methods.grids import SparseGrid
from pceq.arrays import Array
from pceq.chaos.sampling import latin
from pceq.errors import InputError, suggest
from pceq.result import Result
from pceq.runs.runner import RunOptions
from pceq.study.numbers import whole
from pceq.study.requirements import Goal
from pceq.study.study import Study
from pceq.synthesis.atlas import Atlas, run_budget
from pceq.synthesis.demands import Demand, Yield, demands_of
from pceq.synthesis.design import Design, shortfall
from pceq.synthesis.designer import Designer
from pceq.synthesis.evolution import evolve, non_dominated, spread_out
from pceq.synthesis.goal import Truth, goal_finder, tilted
from pceq.synthesis.per_candidate import search_per_candidate
from pceq.synthesis.search import Search, Target
from pceq.synthesis.space import Space

_SEEDS = 6
_YIELD_SPAN = (0.0, 6.0)  # as reliability indices: from 50% to one reject in a billion


class Front(Result):
    """`designs` by rising cost. `chosen` is the cheapest that meets the goal, or None with a `reason`.

    `today` is the study as it was stated, for comparison.
    """

    keys = (
        *("designs", "chosen", "reason", "today", "measure", "seed"),
        *("model_runs", "reused_runs", "converged", "warnings"),
    )

    def __init__(
        self,
        job: Job,
        measure: str,
        designs: list[Design],
        best: Design | None,
        today: Design | None,
        warnings: list[str],
    ) -> None:
        self.study, self.seed, self.measure, self.designs, self.today = (
            job.study,
            job.seed,
            measure,
            designs,
            today,
        )
        self.model_runs, self.reused_runs = job.counts
        self.chosen = best if best and best.meets_goal else None
        self.reason: str | None = None
        if not designs:
            self.reason = "every candidate cost more than max_cost; raise it."
        elif best is None or best.meets_goal is None:
            self.reason = "the study has no goal; add one, or pick a design from the front."
        elif not best.meets_goal:
            self.reason = shortfall(best)
        self.converged = bool(designs) and all(design.converged for design in designs)
        self.warnings = [*study_warnings(job.study, today=False), *warnings]


def optimize(
    study: Study,
    *,
    method: Method | None = None,
    designs: int = 20,
    population: int | None = None,
    generations: int | None = None,
    starts: Sequence[Mapping[str, float]] = (),
    include_loss: bool = False,
    reuse: bool = True,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Front:
    """The Pareto front of cost against quality, and against the study's objectives if it has any.

    NSGA-II searches on one expansion built by `method`, seeded by gradient solves and by the nominals in
    `starts`. About `designs` of its results are polished and checked on the real model. `include_loss` adds
    the KPCs' Taguchi loss to the cost. `reuse=False` is the published scheme, with a grid per candidate.
    """
    population, generations = _search_size(reuse, population, generations)
    count = whole(designs, "designs", 2)
    if not reuse and (include_loss or starts):
        raise InputError("reuse: the per-candidate scheme takes no include_loss or starts; turn reuse on")
    with open_job(study, seed, options, design=True) as job:
        space, demands = Space(study), demands_of(study.kpcs, study.goal)
        if not reuse:
            found, warnings = search_per_candidate(
                job, space, demands, method or SparseGrid(1), population, generations
            )
            return Front(
                job, demands[0].key, _pareto(study, found, False), _pick(study, found), None, warnings
            )
        designer, leading = Designer(Atlas(job, space, method, include_loss), demands), demands[0]
        evolved = _evolve(designer.search, leading, _starts(space, starts), population, generations, job)
        best = None
        if study.goal not in (None, Goal()):
            best = designer.choose(goal_finder(study, demands), _likeliest(designer.search, demands, evolved))
        # The tightest first: they are the likeliest to be smooth, and the wide ones may spend the budget.
        plan = sorted(_plan(designer.search, leading, evolved, count), key=lambda step: -step[0])
        found = designer.sketch([(partial(_polish, leading, level), start) for level, start in plan])
        if best and best.meets_goal and not study.objectives:
            # Within sampling noise, a lightly checked design can undercut the one that was confirmed.
            found = [
                d for d in found if not (d.meets_goal and demands[0].goal is not None and d.cost < best.cost)
            ]
        front = _pareto(study, ([best] if best else []) + found, include_loss)
        if best and best.meets_goal and best not in front:
            front = sorted([best, *front], key=lambda design: design.cost)
        today = designer.today()
        return Front(job, demands[0].key, front, best or _pick(study, front), today, designer.warnings(front))


def _search_size(reuse: bool, population: int | None, generations: int | None) -> tuple[int, int]:
    usual = (60, 40) if reuse else (20, 15)
    return (
        usual[0] if population is None else whole(population, "population", 4),
        usual[1] if generations is None else whole(generations, "generations", 1),
    )


def planned_runs(
    study: Study,
    method: Method | None,
    reuse: bool = True,
    population: int | None = None,
    generations: int | None = None,
) -> tuple[int, int]:
    """The fewest and the most model runs of a search for designs."""
    space = Space(study)
    widest = replace(study, parameters=space.parameters(space.upper))
    least, most = (method or (Adaptive() if reuse else SparseGrid(1))).planned_runs(widest)
    if not reuse:
        return least, most * math.prod(_search_size(reuse, population, generations))
    if least == most and isinstance(method or Adaptive(), Adaptive):
        return least, most  # a linear model, whose designs need no checks
    return least, max(most, run_budget(study, method))


def _starts(space: Space, starts: Sequence[Mapping[str, float]]) -> list[Array]:
    names, found = space.study.inputs.names, []
    half_widths, nominals = space.values(space.today)
    for start in starts:
        for name in start.keys() - set(names):
            raise InputError(f"starts: unknown parameter {name!r}; {suggest(name, names)}")
        found.append(
            space.locate(
                half_widths, np.array([start.get(n, x) for n, x in zip(names, nominals, strict=True)])
            )
        )
    return found


def _levels(search: Search, demand: Demand, count: int) -> Array:
    """Levels of quality from the cheapest design's to the best in reach."""
    cheapest = search.cheapest(search.problem(search.with_constraints([]), weighted=False))
    ends = (cheapest, search.best(demand, search.space.today))
    low, high = sorted(float(np.clip(demand.values(*search.moments(end)).min(), -1e3, 1e3)) for end in ends)
    if isinstance(demand, Yield) and low < _YIELD_SPAN[1] and high > _YIELD_SPAN[0]:
        low, high = max(low, _YIELD_SPAN[0]), min(high, max(_YIELD_SPAN[1], demand.goal or 0))
    high -= 1e-7 * abs(high)
    return (
        np.geomspace(low, high, count)
        if low > 0.02 and not isinstance(demand, Yield)
        else np.linspace(low, high, count)
    )


def _useful_span(demand: Demand) -> tuple[float, float]:
    """The qualities worth trading against objectives: from half the goal to twice it."""
    goal = demand.goal or (3.0 if isinstance(demand, Yield) else 1.0)
    return min(goal / 2, goal), max(2 * goal, goal + 0.1)


def _scores(search: Search, demand: Demand, designs: Array) -> tuple[Array, Array]:
    """Cost, less quality and the objectives, all to minimise; and how far the constraints are broken."""
    designs = search.space.repaired(designs)
    mean, std = search.population(designs)
    quality = np.clip(demand.values(mean, std).min(axis=1), -1e6, 1e6)
    columns = [
        search.space.cost(designs) + search.loss(mean, std),
        -quality,
        mean[:, search.objectives] * search.signs,
    ]
    broken = [-constraint.values(mean, std).min(axis=1) for constraint in search.constraints]
    if len(search.objectives):  # or the front would fill with designs that never work, or cost far too much
        low, high = _useful_span(demand)
        columns[1], broken = -np.minimum(quality, high), [*broken, low - quality]
    return np.column_stack(columns), np.max([np.zeros(len(designs)), *broken], axis=0)


def _evolve(
    search: Search, demand: Demand, starts: list[Array], population: int, generations: int, job: Job
) -> Array:
    space, seeds, design = search.space, [], None
    for level in _levels(search, demand, _SEEDS):
        design = search.cheapest(search.problem(search.with_constraints([Target(demand, level)])), design)
        seeds.append(design)
    if starts:
        seeds += [starts[row] for row in spread_out(np.array(starts), population // 2)]
    random = space.lower + (space.upper - space.lower) * latin(population, len(space), job.rng("population"))
    first = np.concatenate([seeds, random])[:population]
    return space.repaired(
        evolve(partial(_scores, search, demand), first, space.lower, space.upper, generations, job.seed)
    )


def _likeliest(search: Search, demands: Sequence[Demand], evolved: Array) -> Array | None:
    """The cheapest of the population that seems to meet the goal."""
    problem = search.problem(
        search.with_constraints([Target(d, d.goal) for d in demands if d.goal is not None])
    )
    return min(
        filter(problem.feasible, evolved), key=lambda design: problem.objective(design)[0], default=None
    )


def _plan(search: Search, demand: Demand, evolved: Array, count: int) -> list[tuple[float, Array]]:
    """The levels to polish at, each with the member of the population to start from."""
    scores, broken = _scores(search, demand, evolved)
    rows = np.flatnonzero(broken <= broken.min())
    rows = rows[non_dominated(scores[rows])]
    if len(search.objectives):
        return [(-scores[row, 1], evolved[row]) for row in rows[spread_out(scores[rows], count)]]
    # The rows come by rising cost, and so by rising quality.
    levels = _levels(search, demand, count)
    nearest = np.minimum(np.searchsorted(-scores[rows, 1], levels), len(rows) - 1)
    return list(zip(levels.tolist(), evolved[rows[nearest]], strict=True))


def _polish(demand: Demand, level: float, search: Search, truth: Truth, start: Array | None) -> Array:
    held = search.with_constraints([] if start is None else search.no_worse_than(start))
    target = Target(demand, level)
    design = search.cheapest(problem := search.problem([target, *held]), start)
    if len(search.objectives) and not problem.feasible(design):
        # On a better surface the start can break a constraint, and then its objectives cannot be kept.
        held = search.with_constraints([])
        design = search.cheapest(search.problem([target, *held]), start)
    if isinstance(demand, Yield) and (better := tilted(search, target, design, truth(design, "search"))):
        design = search.cheapest(search.problem([better, *held]), design)
    return design


def _pareto(study: Study, designs: list[Design], include_loss: bool) -> list[Design]:
    if not designs:
        return []
    scores = np.array(
        [
            [
                d.cost + d.loss * include_loss,
                -d.quality,
                *(o.sign * d.objectives[o.name] for o in study.objectives),
            ]
            for d in designs
        ]
    )
    # Designs that differ only by the solver's tolerance are one design.
    step = (
        1e-6 * np.maximum(np.ptp(np.clip(scores, -1e30, 1e30), axis=0), 1e-3 * np.abs(scores).min(axis=0))
        + 1e-300
    )
    step[1] = 1e-12 if designs[0].measure == Yield.key else 1e-6
    return sorted(
        (designs[row] for row in non_dominated(np.round(scores / step))),
        key=lambda design: (design.cost, design.quality),
    )


def _pick(study: Study, designs: list[Design]) -> Design | None:
    """Of designs found without aiming at the goal: the one that serves it best."""
    good, goal = [design for design in designs if design.meets_goal], study.goal
    if good and goal and goal.asks_quality:
        return min(good, key=lambda design: design.cost)
    return max(good or designs, key=lambda design: design.quality, default=None)
