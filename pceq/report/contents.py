"""The document for each kind of result."""

import platform
from collections.abc import Mapping
from functools import partial, singledispatch
from importlib.metadata import version
from typing import Any

import numpy as np

from pceq.analysis.analyze import Analysis
from pceq.analysis.kpc_result import Estimated, KPCResult
from pceq.analysis.validate import Validation
from pceq.quality.capability import Capability
from pceq.report import plots, tables
from pceq.report.document import (
    Document,
    Plot,
    Table,
    beside,
    exact,
    index,
    percent,
    ppm,
    shown,
    span,
    yield_of,
)
from pceq.study.requirements import Goal
from pceq.study.study import Study
from pceq.synthesis.allocate import Allocation, AllocatorComparison
from pceq.synthesis.compare import Ranking
from pceq.synthesis.demands import demands_of
from pceq.synthesis.design import Design
from pceq.synthesis.explore import Exploration
from pceq.synthesis.front import Front
from pceq.synthesis.goal import meets


def document(result: Any, check: Validation | None = None) -> Document:
    """`check` is a Monte Carlo check of the result's study, or of its chosen design."""
    made = _contents(result, check)
    if check is not None and check is not result:
        made.verdict.append(check.verdict)
        made.tone = made.tone if check.passed else "bad"
        made.parts.append(tables.monte_carlo(check))
    study: Study | None = getattr(result, "study", None)
    if study is not None:
        made.title, made.notes = (
            f"{study.name}: {made.title}" if study.name else made.title.capitalize(),
            study.notes,
        )
        made.parts += tables.inputs(result.today.study if getattr(result, "today", None) else study)
        made.facts |= {"study": study.path.name} if study.path else {}
    made.warnings = list(
        dict.fromkeys([*getattr(result, "warnings", ()), *(check.warnings if check else ())])
    )
    if hasattr(result, "model_runs"):
        stored = f", and {result.reused_runs:,} from the store" * bool(result.reused_runs)
        made.facts |= {"model runs": f"{result.model_runs:,}{stored}", "seed": str(result.seed)}
    return made


def versions() -> str:
    return ", ".join(
        [
            *(f"{name} {version(name)}" for name in ("pceq", "numpy", "scipy", "pymoo")),
            f"Python {platform.python_version()}",
        ]
    )


@singledispatch
def _contents(result: Any, check: Validation | None) -> Document:
    raise TypeError(f"{type(result).__name__} is not a pceq result")


def _quality(result: Estimated, kpcs: Mapping[str, KPCResult]) -> str:
    joint_yield, interval = result.joint_yield, result.joint_yield_interval
    worst = tables.by_concern(kpcs)[0]
    figures = f"a mean of {shown(beside(worst.mean, worst.std))} and σ {shown(worst.std)}"
    if joint_yield is None or interval is None:
        return f"{worst.name} has {figures}. No limits are set, so there is no yield."
    capability = f"Cpk {shown(index(worst.cpk))}" if worst.cpm is None else f"Cpm {shown(index(worst.cpm))}"
    subject = f"The weakest KPC, {worst.name}," if len(kpcs) > 1 else worst.name
    rejects = f"{shown(ppm(1e6 * (1 - joint_yield)))} ppm are not"
    if joint_yield - interval[0] > max(0.25 * (1 - joint_yield), 1e-7):
        rejects += f", but it may be up to {shown(ppm(1e6 * (1 - interval[0])))}"
    return f"{shown(yield_of(joint_yield, interval[0] < 1 - 1e-7))} of assemblies are within limits ({rejects}). {subject} has {capability}, {figures}."


def _figures(kpcs: Mapping[str, KPCResult], check: Validation | None) -> list[Table | Plot]:
    return [*tables.statistics(kpcs), *tables.details(kpcs, check.monte_carlo.kpcs if check else None)]


@_contents.register
def _kpc(result: KPCResult, check: None) -> Document:
    return Document(result.name, [], parts=_figures({result.name: result}, None))


@_contents.register
def _analysis(result: Analysis, check: Validation | None) -> Document:
    if not result.converged:
        trust = "Not converged: read the warnings before you use these figures."
    elif result.error:
        trust = f"Converged: the error in each σ and mean is estimated at {max(100 * result.error, 0.01):.2g}% of σ or less."
    else:
        trust = "The means and σ are exact."
    made = Document(
        "analysis", [_quality(result, result.kpcs), trust], "plain" if result.converged else "bad"
    )
    if (met := _meets_goal(result)) is not None:
        made.verdict.insert(1, "That meets the goal." if met else "That does not meet the goal.")
        made.tone = "good" if met and result.converged else "bad"
    made.parts = _figures(result.kpcs, check)
    failed = [[run.reason, *run.point.values()] for run in result.failed_runs]
    made.parts.append(Table("Failed runs", ["reason", *result.study.inputs.names], failed, brief=0))
    made.facts["method"] = result.method
    return made


def _meets_goal(result: Analysis) -> bool | None:
    goal = result.study.goal
    if goal is None or not goal.asks_quality or (result.joint_yield is None and not goal.max_std):
        return None
    return meets(demands_of(result.study.kpcs, goal), result._statistics)


@_contents.register
def _validation(result: Validation, check: Validation | None) -> Document:
    made = _analysis(result.estimate, result)
    made.title, made.verdict = "validation", [result.verdict, made.verdict[0]]
    made.tone = "good" if result.passed else "bad"
    made.parts.insert(0, tables.monte_carlo(result))
    return made


def _saving(design: Design, today: Design | None) -> str:
    sentence = f"costs {shown(design.cost)}" if design.cost else "moves only nominals"
    if today is None or not (design.cost and np.isfinite(today.cost) and today.cost > 0):
        return sentence
    change = design.cost / today.cost - 1
    size = (
        f"{1 + change:.1f} times"
        if change > 1
        else f"{abs(change):.1%} {'less' if change <= 0 else 'more'} than"
    )
    quality = shown(_measure(today)) + " (unchecked)" * (not today.converged)
    return (
        f"{sentence}: {size} today's {shown(today.cost)}, whose {plots.MEASURES[design.measure]} is {quality}"
    )


def _measure(design: Design) -> Any:
    return (yield_of if design.measure == "joint_yield" else index)(design.quality)


def _design_parts(
    design: Design, today: Design | None, check: Validation | None, title: str
) -> list[Table | Plot]:
    outcomes = [
        [name, today.objectives[name] if today else None, value] for name, value in design.objectives.items()
    ]
    return [
        tables.tolerances(design, today, title),
        Table("Objectives and constraints", ["mean of", "today", "this design"], outcomes),
        *_figures(design.kpcs, check),
    ]


@_contents.register
def _design(result: Design, check: Validation | None) -> Document:
    verdict = [f"This design {_saving(result, None)}.", _quality(result, result.kpcs)]
    return Document("design", verdict, parts=_design_parts(result, None, check, "Tolerances"))


@_contents.register
def _allocation(result: Allocation, check: Validation | None) -> Document:
    verdict = [f"This design {_saving(result, result.today)}.", _quality(result, result.kpcs)]
    if result.reason:
        verdict.insert(0, f"The goal is not met: {result.reason}")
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
    return made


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


@_contents.register
def _front(result: Front, check: Validation | None) -> Document:
    chosen, designs, goal = result.chosen, result.designs, result.study.goal
    made = Document(
        "cost against quality", [f"No design is chosen: {result.reason}"], "bad" if goal else "plain"
    )
    objectives, label = (
        [objective.name for objective in result.study.objectives],
        plots.MEASURES[result.measure],
    )
    if chosen:
        made.verdict = [
            f"The chosen design {_saving(chosen, result.today)}.",
            _quality(chosen, chosen.kpcs),
        ]
        made.tone = "good" if chosen.converged else "bad"
    if not designs:
        return made
    rows = [
        [
            *(
                number,
                d.cost or None,
                None if result.measure == "joint_yield" else _measure(d),
                yield_of(d.joint_yield),
            ),
            *(d.objectives[name] for name in objectives),
            ", ".join(["chosen"] * (d is chosen) + ["unchecked"] * (not d.converged)),
        ]
        for number, d in enumerate(designs, 1)
    ]
    asked = goal or Goal()
    levels = {"cpm": asked.min_cpm, "cpk": asked.min_cpk or asked.min_cpm, "joint_yield": asked.min_yield}
    level = levels.get(result.measure, 1.0)
    axes = plots.front_axes(designs, objectives)
    draw = partial(
        plots.front, designs=designs, marks={"chosen": chosen, "today": result.today}, goal=level, axes=axes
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
            ["design", "cost", label, "yield", *objectives, ""],
            rows,
            marked=designs.index(chosen) if chosen else None,
        ),
    ]
    if chosen:
        made.parts += _design_parts(chosen, result.today, check, "Chosen tolerances")
    return made


@_contents.register
def _allocators(result: AllocatorComparison, check: None) -> Document:
    designs = result.designs
    rows = [
        [name, d.cost, yield_of(d.assumed_yield, True), yield_of(d.joint_yield), d.feasible, d.meets_goal]
        for name, d in designs.items()
    ]
    free = [p.name for p in result.study.parameters if p.tol_range]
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
                values={f"{n} ({shown(yield_of(d.joint_yield))})": d.cost for n, d in designs.items()},
            ),
        ),
        Table(
            "Tolerances (±)",
            ["parameter", *designs],
            [[name, *(d.tolerances[name] for d in designs.values())] for name in free],
            brief=0,
        ),
    ]
    return Document("allocators side by side", [verdict], "good" if good else "bad", parts)


@_contents.register
def _exploration(result: Exploration, check: None) -> Document:
    verdict = f"Of {result.trials:,} trials, {len(result.feasible):,} are feasible and {len(result.non_dominated):,} of those are non-dominated."
    made = Document("exploration", [verdict], "plain" if result.feasible else "bad")
    if not result.feasible:
        return made
    first = result.feasible[0]
    header = [*first.nominals, *first.outputs]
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


@_contents.register
def _ranking(result: Ranking, check: None) -> Document:
    rows = [
        [
            rank,
            name,
            result.scores[name],
            kpc.name,
            beside(kpc.mean, kpc.std),
            kpc.std,
            percent(kpc.std / abs(kpc.mean)) if abs(kpc.mean) > kpc.std / 10 else None,
            index(kpc.cpk),
            yield_of(result.analyses[name].joint_yield),
        ]
        for rank, name in enumerate(result.ranking, 1)
        for kpc in map(result.analyses[name].kpcs.__getitem__, result.shared)
    ]
    label = {
        "cpk": "worst Cpk",
        "joint_yield": "joint yield",
        "std": "relative σ",
        "variation": "relative σ / mean",
    }[result.by]
    draw = partial(plots.bars, values={name: result.scores[name] for name in result.ranking}, label=label)
    table = Table(
        "Concepts", ["rank", "concept", label, "KPC", "mean", "σ", "σ / mean", "Cpk", "yield"], rows
    )
    return Document(
        "Concepts compared",
        [f"The most robust concept, by {label} on {', '.join(result.ranked_on)}, is {result.ranking[0]}."],
        parts=[table, Plot("ranking", "Ranking", draw)],
    )


@_contents.register
def _capability(result: Capability, check: None) -> Document:
    spreads = {"cp": "within", "cpk": "within", "cnpk": "percentiles"}
    rows = [
        [key.capitalize(), index(getattr(result, key)), span(ends, index), spreads.get(key, "overall")]
        for key, ends in result.intervals.items()
        if ends
    ]
    verdict = [
        f"{result.n:,} values with a mean of {shown(beside(result.mean, result.std_overall))}; {result.outside:,} are outside the limits."
    ]
    if test := result.normality:
        verdict.append(
            f"They {'may be' if test.normal else 'are not'} normal ({test.test}, p = {test.p_value:.2g})."
        )
    if fit := result.box_cox:
        verdict.append(
            f"After a Box–Cox power of {fit.power:.2f}: Pp {shown(index(fit.pp))}, Ppk {shown(index(fit.ppk))}."
        )
    spread = [
        ["within", result.std_within, result.within_estimator],
        ["overall", result.std_overall, "sample standard deviation"],
    ]
    parts: list[Table | Plot] = [
        Table("Capability", ["index", "value", f"{100 * result.confidence:g}% interval", "σ used"], rows),
        Table("Spread", ["σ", "value", "estimator"], spread),
        Table(
            "Limits",
            ["LSL", "target", "USL"],
            [[exact(result.lsl), exact(result.target), exact(result.usl)]],
            brief=0,
        ),
        Plot(
            "histogram",
            "Measured values",
            partial(
                plots.histogram,
                name="value",
                samples=result.values,
                limits={"LSL": result.lsl, "target": result.target, "USL": result.usl},
            ),
        ),
    ]
    return Document("Process capability", verdict, parts=parts)
