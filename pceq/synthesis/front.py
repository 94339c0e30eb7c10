"""The cheapest design for each level of quality."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from pceq.analysis.analyze import study_warnings
from pceq.analysis.measures import Measure, measures_of
from pceq.analysis.methods.adaptive import Adaptive
from pceq.analysis.methods.base import Method
from pceq.analysis.methods.grids import SparseGrid
from pceq.arrays import Array
from pceq.errors import InputError, suggest
from pceq.result import Result
from pceq.runs.runner import RunOptions
from pceq.study.numbers import number, whole
from pceq.study.parameter import Parameter
from pceq.study.requirements import Goal
from pceq.study.study import Study
from pceq.surrogate.job import Job, open_job
from pceq.synthesis.aims import Aim, Best, Cheapest, TradeOff, goal_aim
from pceq.synthesis.basins import Evolution, useful_span
from pceq.synthesis.design import Design, shortfall
from pceq.synthesis.designer import Designer
from pceq.synthesis.evolution import non_dominated
from pceq.synthesis.per_candidate import search_per_candidate
from pceq.synthesis.search import Constraint
from pceq.synthesis.space import Space

_YIELD_SPAN = (0.0, 6.0)  # as reliability indices: from 50% to one reject in a billion


class Front(Result):
    """`designs` by rising cost. `chosen` is the cheapest that meets the goal, or None with a `reason`.
    If the evidence cannot confirm that it does, its `meets_goal` is False and there is a `reason` too.

    `today` is the study as it was stated, for comparison; `checked` are the designs that were given to be
    checked.

    Examples
    --------
    >>> import pceq
    >>> parts = [pceq.Parameter(n, 10, tol_range=(0.01, 1), cost=pceq.costs.ReciprocalPower(1)) for n in "ab"]
    >>> gap = pceq.KPC("gap", lsl=-0.3, usl=0.3)
    >>> study = pceq.Study(lambda a, b: a - b, parts, [gap], pceq.Goal(min_cpm=1))
    >>> front = pceq.optimize(study, designs=4)
    >>> round(front.chosen.cost, 2), front.designs[0].quality < front.designs[-1].quality
    (9.43, True)
    """

    keys = (
        *("designs", "chosen", "reason", "today", "checked", "measure", "seed"),
        *("model_runs", "reused_runs", "rechecked_runs", "converged", "warnings"),
    )

    def __init__(
        self,
        job: Job,
        measure: str,
        designs: list[Design],
        best: Design | None,
        today: Design | None,
        warnings: list[str],
        checked: Sequence[Design] = (),
    ) -> None:
        self.study = job.study
        self.seed = job.seed
        self.measure = measure
        self.designs = designs
        self.today = today
        self.model_runs, self.reused_runs = job.counts
        self.rechecked_runs, self.checked = job.rechecked, list(checked)
        self.chosen = best if best and best._seems_to_meet_goal else None
        self.reason: str | None = None
        if not designs:
            self.reason = "every candidate cost more than max_cost; raise it."
        elif best is None or best.meets_goal is None:
            self.reason = "the study has no goal; add one, or pick a design from the front."
        elif not best.meets_goal:
            self.reason = shortfall(best, job.spent)
        self.converged = bool(designs) and all(design.converged for design in designs)
        self.warnings = warnings


def optimize(
    study: Study,
    *,
    method: Method | None = None,
    designs: int = 20,
    population: int | None = None,
    generations: int | None = None,
    starts: Sequence[Mapping[str, float]] = (),
    check: Sequence[Mapping[str, float | str]] = (),
    include_loss: bool = False,
    reuse: bool = True,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Front:
    """The Pareto front of cost against quality, and against the study's objectives if it has any.

    Parameters
    ----------
    study : Study
        With at least one free tolerance or nominal.
    method : Method, optional
        How the first surrogate is built; an `Adaptive` also sets the accuracy and the run budget.
    designs : int
        About how many designs to polish and to check on the model.
    population, generations : int, optional
        The size of NSGA-II's search, which is made where nominals move or there are objectives.
    starts : list of dict
        Nominals by name, to put in its first population.
    check : list of dict
        Designs of your own to price and check beside the front: tolerances by name, and nominals by
        "name.nominal". What is left out is as the study states it.
    include_loss : bool
        Add the KPCs' Taguchi loss and the cost of their rejects to the cost.
    reuse : bool
        False is the published scheme, with a grid for every candidate.
    seed : int
        The same seed gives the same front.

    Examples
    --------
    >>> import pceq
    >>> parts = [pceq.Parameter(n, 10, tol_range=(0.01, 1), cost=pceq.costs.ReciprocalPower(1)) for n in "ab"]
    >>> gap = pceq.KPC("gap", lsl=-0.3, usl=0.3)
    >>> study = pceq.Study(lambda a, b: a - b, parts, [gap], pceq.Goal(min_cpm=1))
    >>> front = pceq.optimize(study, check=[{"a": 0.1, "b": 0.25}])
    >>> round(front.chosen.cost, 2), round(front.checked[0].cost, 2)
    (9.43, 14.0)
    """
    stated = generations is not None
    population, generations = _search_size(reuse, population, generations)
    count = whole(designs, "designs", 2)
    if not reuse and (include_loss or starts or check):
        raise InputError(
            "reuse: the per-candidate scheme takes no include_loss, starts or check; turn reuse on"
        )
    with open_job(study, seed, options, design=True) as job:
        space, measures = Space(study), measures_of(study.watched, study.goal)
        if not reuse:
            found, warnings = search_per_candidate(
                job, space, measures, method or SparseGrid(1), population, generations
            )
            warnings = [*study_warnings(study, today=False), *warnings, *job.notices]
            return Front(
                job, measures[0].key, _pareto(study, found, False), _pick(study, found), None, warnings
            )
        given = [_given(space, each) for each in check]
        evolution = Evolution(population, generations if stated else None, _starts(space, starts))
        designer, best = Designer(job, space, measures, method, include_loss, evolution), None
        # Where nominals move, the plan needs the surrogate of the whole range; else the later one is better.
        plan = _plan(designer, count) if space.moves else None
        if study.goal not in (None, Goal()):
            best = designer.design(goal_aim(study, measures))
        found = designer.designs(plan or _plan(designer, count))
        if best and best.meets_goal and measures[0].goal is not None and not study.objectives:
            # Within its wider error, a lightly checked design can undercut the one that was confirmed.
            found = [
                d
                for d in found
                if d.cost > best.cost * (1 + 1e-6 * np.sign(best.cost))
                or (d.cost < best.cost and d.quality < best.quality and not d._seems_to_meet_goal)
            ]
        front = _pareto(study, ([best] if best else []) + found, include_loss)
        if best and best._seems_to_meet_goal and best not in front:
            front = sorted([best, *front], key=lambda design: design.cost)
        checked, today = [designer.checked(each, improve=True) for each in given], designer.today()
        warnings = designer.warnings([*front, *checked])
        return Front(job, measures[0].key, front, best or _pick(study, front), today, warnings, checked)


def _given(space: Space, values: Mapping[str, float | str]) -> list[Parameter]:
    """The parameters of a design that the user has typed."""
    study = space.study
    names = [parameter.name for parameter in study.parameters]
    nominals = {
        k.removesuffix(".nominal"): v for k, v in values.items() if k not in names and k.endswith(".nominal")
    }
    tolerances = {key: value for key, value in values.items() if key in names or not key.endswith(".nominal")}
    for name in (tolerances.keys() | nominals.keys()) - set(names):
        raise InputError(f"check: unknown parameter {name!r}; {suggest(name, names)}")
    for name in (tolerances.keys() | nominals.keys()) - set(space.inputs.varying):
        if study.parameters[names.index(name)].zone is None:
            raise InputError(f"check: {name} is a constant of the study; give it a tol, or a nominal_range")
    for name in (name for name, tol in tolerances.items() if not isinstance(tol, str)):
        number(tolerances[name], f"check.{name}", least=0)
    moved = {name: number(value, f"check.{name}.nominal") for name, value in nominals.items()}
    return list(study.with_tolerances(tolerances, moved).parameters)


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
    return least, max(most, (method if isinstance(method, Adaptive) else Adaptive()).planned_runs(widest)[1])


def _starts(space: Space, starts: Sequence[Mapping[str, float]]) -> list[Array]:
    names, found = [parameter.name for parameter in space.study.parameters], []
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


def _levels(designer: Designer, starts: Sequence[Array], count: int) -> Array:
    """Levels of quality from the cheapest design's to the best in reach."""
    search, measure = designer.placement.search, designer.measures[0]
    aims = Cheapest(weighted=False), Best(measure)
    ends = [aim.solve(search, start, designer.space.box) for aim, start in zip(aims, starts, strict=True)]
    low, high = sorted(float(np.clip(local.values(measure, end)[0].min(), -1e3, 1e3)) for end, local in ends)
    if not measure.of_moments and low < _YIELD_SPAN[1] and high > _YIELD_SPAN[0]:
        low, high = max(low, _YIELD_SPAN[0]), min(high, max(_YIELD_SPAN[1], measure.goal or 0))
    high -= 1e-7 * abs(high)
    return (np.geomspace if low > 0.02 and measure.of_moments else np.linspace)(low, high, count)


def _plan(designer: Designer, count: int) -> list[tuple[Aim, Array | None]]:
    """The aim of each design of the front, the widest first; and where to begin, if not at the one before."""
    space, search, measure = designer.space, designer.placement.search, designer.measures[0]
    if len(search.objectives):
        return [
            (_trade_off(designer, measure, start), start)
            for start in designer.placement.archive(trading=True).trade_offs(count)
        ]
    if not space.moves:
        return [
            (Cheapest([Constraint(measure, level)], rough=not search.constraints), None)
            for level in _levels(designer, [space.today] * 2, count)
        ]
    archive = designer.placement.archive()
    levels = _levels(
        designer, [archive.basins([Constraint(measure, level)], 1)[0] for level in (0.0, 1e3)], count
    )
    aims = [Cheapest([Constraint(measure, level)]) for level in levels]
    return [(aim, archive.basins(aim.constraints, 1)[0]) for aim in aims]


def _trade_off(designer: Designer, measure: Measure, start: Array) -> Aim:
    search, statistics = designer.placement.search, designer.placement.search.near(start).statistics
    bounds = np.tile([-np.inf, np.inf], (len(statistics.moments[0]), 1))
    bounds[search.objectives, (search.signs > 0).astype(int)] = statistics.moments[0][search.objectives]
    level = min(float(measure.of(statistics).min()), useful_span(measure)[1])
    return TradeOff(search.on_means(bounds), [Constraint(measure, level)])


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
    step[1] = 1e-12 if designs[0].measure == "joint_yield" else 1e-6
    return sorted(
        (designs[row] for row in non_dominated(np.round(scores / step))),
        key=lambda design: (design.cost, design.quality),
    )


def _pick(study: Study, designs: list[Design]) -> Design | None:
    """Of designs found without aiming at the goal: the one that serves it best."""
    good, goal = [design for design in designs if design._seems_to_meet_goal], study.goal
    if good and goal and goal.asks_quality:
        return min(good, key=lambda design: design.cost)
    return max(good or designs, key=lambda design: design.quality, default=None)
