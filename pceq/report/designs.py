"""The documents of designs, fronts and explorations."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from pceq.analysis.validate import Validation
from pceq.report import curves, plots, tables
from pceq.report.analyses import constants_in_words, figures_of, goal_in_words, quality_sentence, units_of
from pceq.report.document import (
    Document,
    Plot,
    Table,
    index,
    ppm,
    resolved_yield,
    shown,
    span,
    with_unit,
    yield_of,
)
from pceq.study.requirements import Goal
from pceq.synthesis.allocate import Allocation, AllocatorComparison
from pceq.synthesis.design import Design
from pceq.synthesis.explore import Exploration
from pceq.synthesis.front import Front
from pceq.synthesis.solvers.archive import GlobalSearch


def _verdict(subject: str, design: Design, today: Design | None) -> list[str]:
    label, goal = plots.MEASURES[design.measure], goal_in_words(design.study)
    price = f" at a cost of {shown(design.cost)}" * bool(design.cost)
    sentences = [
        f"{subject} has a {label} of {shown(_measure(design))}{price}." + f" The goal is {goal}." * bool(goal)
    ]
    if not design.converged:
        sentences.append("Not converged: read the warnings before you use these figures.")
    if today is not None:
        before = f"Today's design has {shown(_measure(today))}{' (unchecked)' * (not today.converged)}"
        if design.cost > 0 and 0 < today.cost < np.inf:
            change = design.cost / today.cost - 1
            size = (
                f"{1 + change:.1f} times as much"
                if change > 1
                else f"{abs(change):.1%} {'less' if change <= 0 else 'more'}"
            )
            before += f" at a cost of {shown(today.cost)}, so this one costs {size}"
        sentences.append(f"{before}.")
    if design.loss and any(kpc.reject_cost for kpc in design.study.kpcs):
        sentences.append(
            f"Its losses and rejects cost {shown(design.loss)} more, which makes "
            f"{shown(design.cost + design.loss)} in all."
        )
    return [*sentences, quality_sentence(design, design.kpcs_and_curves), *constants_in_words(design.study)]


def _measure(design: Design) -> Any:
    if design.measure != "joint_yield":
        return index(design.quality)
    return _yield(design) if design.quality == design.joint_yield else yield_of(design.quality)


def _rejects(design: Design) -> float:
    """In ppm, where the yield has rounded to 1."""
    return 1e6 * float(design.estimate.statistics.rejects.rates.sum())


def _yield(design: Design) -> Any:
    return resolved_yield(design.joint_yield, design.joint_yield_interval)


def _design_parts(
    design: Design, today: Design | None, check: Validation | None, title: str
) -> list[Table | Plot]:
    units = units_of(design.study)
    outcomes = [
        [name, units.get(name), today.objectives[name] if today else None, value]
        for name, value in design.objectives.items()
    ]
    return [
        tables.tolerances(design, today, title),
        Table("Objectives and constraints", ["mean of", "unit", "today", "this design"], outcomes),
        *figures_of(design.kpcs, check),
        *curves.parts(design.curves, check),
    ]


def of_design(result: Design, check: Validation | None) -> Document:
    verdict = _verdict("This design", result, None)
    return Document("design", verdict, parts=_design_parts(result, None, check, "Tolerances"))


def of_allocation(result: Allocation, check: Validation | None) -> Document:
    verdict = _verdict("This design", result, result.today)
    if result.reason:
        verdict.insert(
            0,
            f"The goal is {'' if result.reason.startswith('not confirmed') else 'not met: '}{result.reason}",
        )
    if result.assumed_yield and result.method != "yield":
        verdict.append(
            f"The {result.method} rule assumed a yield of {shown(yield_of(result.assumed_yield, True))}."
        )
    tone: Any = "good" if result.meets_goal and result.converged else "bad"
    made = Document("allocation", verdict, tone, _design_parts(result, result.today, check, "Tolerances"))
    if result.reliability:
        rows = [[limit.kpc, limit.limit, index(limit.index)] for limit in result.reliability]
        note = f"Lee and Woo's bounds on the yield: {span(result.yield_bounds, yield_of)}."
        made.parts.insert(
            1, Table("Reliability indices", ["KPC", "limit", "Hasofer–Lind index"], rows, note, 12)
        )
    made.facts["method"] = result.method
    if result.global_search:
        made.facts["search"] = _search_in_words(result.global_search)
    return made


def _search_in_words(search: GlobalSearch | None) -> str:
    if search is None:
        return "local gradient solves"
    return f"{search.algorithm}, {search.designs:,} designs in {search.generations} generations"


def front_rows(result: Front) -> list[list[Any]]:
    """The whole front as one table, header first, in the keys of its JSON."""
    free = [p for p in result.study.parameters if p.tol_range or p.nominal_range]
    rows: list[list[Any]] = []
    for design in result.designs:
        cells = {"cost": design.cost, result.measure: design.quality, "joint_yield": design.joint_yield}
        cells |= {f"objectives.{name}": value for name, value in design.objectives.items()}
        cells |= {f"tolerances.{p.name}": design.tolerances[p.name] for p in free if p.tol_range}
        cells |= {f"nominals.{p.name}": design.nominals[p.name] for p in free if p.nominal_range}
        cells |= {
            f"kpcs.{name}.{key}": getattr(kpc, key)
            for name, kpc in design.kpcs.items()
            for key in ("mean", "std")
        }
        words = {f"processes.{p.name}": design.processes.get(p.name) for p in free if p.processes}
        row: dict[str, Any] = {
            **cells,
            **words,
            "chosen": design is result.chosen,
            "converged": design.converged,
        }
        rows += [list(row)] * (not rows) + [list(row.values())]
    return rows


def _nearest_to_goal(result: Front) -> int | None:
    """The chosen design, or else the best that the goal's cost allows; None with no goal."""
    goal, designs = result.study.goal or Goal(), result.designs
    if result.chosen:
        return designs.index(result.chosen)
    if goal.max_cost is not None:
        return max(sum(design.cost <= goal.max_cost for design in designs) - 1, 0)
    return None if goal == Goal() else len(designs) - 1


def of_front(result: Front, check: Validation | None) -> Document:
    chosen, designs, goal = result.chosen, result.designs, result.study.goal
    made = Document(
        "cost against quality", [f"No design is chosen: {result.reason}"], "bad" if goal else "plain"
    )
    made.facts["search"] = _search_in_words(result.global_search)
    objectives = [objective.name for objective in result.study.objectives]
    label = plots.MEASURES[result.measure]
    if chosen:
        made.verdict = _verdict("The chosen design", chosen, result.today)
        made.verdict[:0] = [f"The goal is {result.reason}"] if result.reason else []
        made.tone = "good" if chosen.converged and chosen.meets_goal else "bad"
    if not designs:
        return made
    rows = [
        [
            *(
                number,
                d.cost or None,
                None if result.measure == "joint_yield" else _measure(d),
                _yield(d),
                None if d.joint_yield is None else ppm(1e6 * (1 - d.joint_yield) or _rejects(d)),
            ),
            *(d.objectives[name] for name in objectives),
            ", ".join(["chosen"] * (d is chosen) + ["unchecked"] * (not d.converged)),
        ]
        for number, d in enumerate(designs, 1)
    ]
    asked, units = goal or Goal(), units_of(result.study)
    levels = {"cpm": asked.min_cpm, "cpk": asked.min_cpk or asked.min_cpm, "joint_yield": asked.min_yield}
    stated = levels.get(result.measure, 1.0)
    level = max(stated.values()) if isinstance(stated, Mapping) else stated
    axes = plots.front_axes(designs, objectives)
    draw = partial(
        plots.front,
        designs=designs,
        marks={"chosen": chosen, "today": result.today},
        goal=level,
        axes=axes,
        units=units,
    )
    spots = [
        (
            *plots.front_point(d, axes),
            tables.tolerances(
                d, None, f"Design {number}: cost {shown(d.cost)}, {label} {shown(_measure(d))}"
            ),
        )
        for number, d in enumerate(designs, 1)
    ]
    made.parts = [
        Plot("front", "The cheapest design for each level of quality", draw, spots),
        Table(
            "Front",
            [
                "design",
                "cost",
                label,
                "yield",
                "ppm",
                *(with_unit(name, units.get(name, "")) for name in objectives),
                "",
            ],
            rows,
            marked=designs.index(chosen) if chosen else None,
            focus=_nearest_to_goal(result),
        ),
    ]
    if result.checked:
        own = [
            [number, d.cost or None, _measure(d), _yield(d), d.meets_goal, "" if d.converged else "unchecked"]
            for number, d in enumerate(result.checked, 1)
        ]
        made.parts.append(
            Table("Your designs", ["design", "cost", label, "yield", "meets the goal", ""], own)
        )
    if chosen:
        answer, *more = _design_parts(chosen, result.today, check, "Chosen tolerances")
        made.parts = [answer, *made.parts, *more]
    return made


def of_allocators(result: AllocatorComparison, check: None) -> Document:
    designs = result.designs
    rows = [
        [name, d.cost, yield_of(d.assumed_yield, True), _yield(d), d.feasible, d.meets_goal]
        for name, d in designs.items()
    ]
    free = [p for p in result.study.parameters if p.tol_range]
    good = {name: design.cost for name, design in designs.items() if design.meets_goal}
    verdict = (
        f'The cheapest that meets the goal is "{min(good, key=good.__getitem__)}".'
        if good
        else "None meets the goal."
    )
    parts: list[Table | Plot] = [
        Table(
            "Allocators",
            ["method", "cost", "assumed yield", "true yield", "its rule holds", "meets the goal"],
            rows,
        ),
        Plot(
            "allocators",
            "Cost by method",
            partial(
                plots.bars,
                label="cost (with the true yield; grey misses the goal)",
                muted=[not d.meets_goal for d in designs.values()],
                values={f"{n} ({shown(_yield(d))})": d.cost for n, d in designs.items()},
            ),
        ),
        Table(
            "Tolerances (± or zone)" if any(p.zone is not None for p in free) else "Tolerances (±)",
            ["parameter", "unit", *designs],
            [[p.name, p.unit, *(d.tolerances[p.name] for d in designs.values())] for p in free],
            brief=0,
        ),
    ]
    return Document("allocators side by side", [verdict], "good" if good else "bad", parts)


def of_exploration(result: Exploration, check: None) -> Document:
    verdict = (
        f"Trials: {result.trials:,}. Feasible: {len(result.feasible):,}. "
        f"Non-dominated: {len(result.non_dominated):,}."
    )
    made = Document("exploration", [verdict], "plain" if result.feasible else "bad")
    if not result.feasible:
        return made
    first = result.feasible[0]
    units = units_of(result.study)
    header = [with_unit(name, units.get(name, "")) for name in (*first.nominals, *first.outputs)]
    feasible, best = (
        [[*t.nominals.values(), *t.outputs.values()] for t in part]
        for part in (result.feasible, result.non_dominated)
    )
    objectives = [len(first.nominals) + list(first.outputs).index(o.name) for o in result.study.objectives]
    axes = objectives[:2] if len(objectives) > 1 else [0, (objectives or [len(first.nominals)])[0]]
    draw = partial(
        plots.trials,
        names=[header[k] for k in axes],
        feasible=np.array(feasible)[:, axes],
        best=np.array(best)[:, axes],
    )
    made.parts = [
        Plot("trials", "Feasible trials", draw),
        Table("Non-dominated trials", header, best[:2000], brief=20),
    ]
    return made
