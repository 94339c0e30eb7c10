"""The documents of analyses, validations and rankings."""

from collections.abc import Mapping
from functools import partial

from pceq.analysis.analyze import Analysis
from pceq.analysis.estimated import Estimated
from pceq.analysis.kpc_result import KPCResult
from pceq.analysis.validate import Validation
from pceq.messages import listed
from pceq.report import curves, plots, tables
from pceq.report.document import (
    Document,
    Plot,
    Table,
    beside,
    index,
    percent,
    ppm,
    resolved_yield,
    shown,
)
from pceq.study.requirements import Goal
from pceq.study.study import Study
from pceq.synthesis.compare import Ranking


def quality_sentence(result: Estimated, kpcs: Mapping[str, KPCResult]) -> str:
    joint_yield, interval, goal = result.joint_yield, result.joint_yield_interval, result.study.goal or Goal()
    key = "cpk" if goal.min_cpk and not goal.min_cpm else "cpm"
    worst = _weakest(kpcs, key, getattr(goal, f"min_{key}"))
    unit = f" {worst.kpc.unit}".rstrip()
    figures = f"a mean of {shown(beside(worst.mean, worst.std))}{unit} and σ {shown(worst.std)}{unit}"
    if joint_yield is None or interval is None:
        limited = any(kpc.lsl is not None or kpc.usl is not None for kpc in kpcs.values())
        why = (
            "This method saw no variation in a KPC, so it cannot tell the yield."
            if limited
            else "No limits are set, so there is no yield."
        )
        return f"{worst.name} has {figures}. {why}"
    value, label = (worst.cpm, "Cpm") if key == "cpm" and worst.cpm is not None else (worst.cpk, "Cpk")
    capability = "" if value is None else f"{label} {shown(index(value))}, "
    subject = f"The weakest KPC, {worst.name}," if len(kpcs) > 1 else worst.name
    rejects = f"{shown(ppm(1e6 * (1 - joint_yield)))} ppm are not"
    if joint_yield - interval[0] > max(0.25 * (1 - joint_yield), 1e-7):
        rejects += f", but it may be up to {shown(ppm(1e6 * (1 - interval[0])))}"
    within = shown(resolved_yield(joint_yield, interval))
    return (
        f"{within[0].upper()}{within[1:]} of assemblies are within limits ({rejects}). {subject} has "
        f"{capability}{figures}."
    )


def _weakest(kpcs: Mapping[str, KPCResult], key: str, goal: float | Mapping[str, float] | None) -> KPCResult:
    """The KPC that is furthest below its own goal in an index; with no such goal, that of least Cpk."""
    levels = {
        name: kpc.kpc.level_in(goal) if isinstance(goal, Mapping) else goal for name, kpc in kpcs.items()
    }
    goals = {name: level for name, level in levels.items() if level}
    values = {name: getattr(kpcs[name], key) or kpcs[name].cpk for name in goals}
    ratios = {name: value / goals[name] for name, value in values.items() if value is not None}
    return kpcs[min(ratios, key=ratios.__getitem__)] if ratios else tables.by_concern(kpcs)[0]


def units_of(study: Study) -> dict[str, str]:
    """By name. An objective or a constraint has the unit of the KPC or the parameter of its name."""
    return {p.name: p.unit for p in study.parameters} | {kpc.name: kpc.unit for kpc in study.kpcs}


def goal_in_words(study: Study, *, cost: bool = True) -> str:
    goal, parts = study.goal or Goal(), []
    units = {name: kpc.unit for kpc in study.watched for name in kpc.goal_names}
    units["each KPC"] = next(iter(units.values())) if len(set(units.values())) == 1 else ""
    forms = {
        "min_yield": "a yield of {:.10g}%",
        "min_cpm": "Cpm ≥ {:g}",
        "min_cpk": "Cpk ≥ {:g}",
        "max_std": "σ ≤ {:g}",
    }
    for key, form in forms.items():
        stated, factor = getattr(goal, key), 100 if key == "min_yield" else 1
        table = stated if isinstance(stated, Mapping) else {"each KPC" if key == "max_std" else "": stated}
        parts += [
            form.format(factor * level)
            + f" {units[name] if key == 'max_std' else ''}".rstrip()
            + f" for {name}" * bool(name)
            for name, level in table.items()
            if level
        ]
    parts += [f"a cost of at most {goal.max_cost:g}"] if cost and goal.max_cost is not None else []
    return " and ".join(parts)


def constants_in_words(study: Study) -> list[str]:
    """A forgotten tolerance makes a constant, and flatters the yield; so name them. A zone is none."""
    set_anyway = {name for values in study.conditions.values() for name in values}
    held = [p.name for p in study.parameters if not (p.law.std or p.zone or p.name in set_anyway)]
    return [f"Held constant: {listed(held)}."] * bool(held)


def figures_of(kpcs: Mapping[str, KPCResult], check: Validation | None) -> list[Table | Plot]:
    return [*tables.statistics(kpcs), *tables.details(kpcs, check.monte_carlo.kpcs if check else None)]


def of_kpc(result: KPCResult, check: None) -> Document:
    return Document(result.name, [], parts=figures_of({result.name: result}, None))


def of_analysis(result: Analysis, check: Validation | None) -> Document:
    if not result.converged:
        trust = "Not converged: read the warnings before you use these figures."
    elif result.error:
        most = max(100 * result.error, 0.01)
        trust = f"Converged: the error in each σ and mean is estimated at {most:.2g}% of σ or less."
    else:
        trust = "The means and σ are exact."
    made = Document(
        "analysis",
        [quality_sentence(result, result.kpcs_and_curves), trust],
        "plain" if result.converged else "bad",
    )
    if (met := result.meets_goal) is not None:
        goal = goal_in_words(result.study, cost=False)
        outcome = f"That {'meets' if met else 'does not meet'} the goal of {goal}."
        made.verdict.insert(1, f"The goal of {goal} is {result.reason}" if result.reason else outcome)
        made.tone = "good" if met and result.converged else "bad"
    ranges = [(kpc, ends) for kpc in result.kpcs.values() if (ends := kpc.worst_case) and kpc.cpk is not None]
    passing = curves.beyond_limits(result.curves)
    if (ranges or passing) and len(result.kpcs) <= 6:
        beyond = [
            kpc.name
            for kpc, (low, high) in ranges
            if (kpc.lsl is not None and low < kpc.lsl - 1e-9 * kpc.std)
            or (kpc.usl is not None and high > kpc.usl + 1e-9 * kpc.std)
        ] + [name for name, passes in passing.items() if passes]
        made.verdict.insert(
            -1,
            f"In the worst case, {', '.join(beyond)} can exceed a limit."
            if beyond
            else "The worst case is within the limits.",
        )
    made.verdict += constants_in_words(result.study)
    made.parts = [*figures_of(result.kpcs, check), *curves.parts(result.curves, check)]
    failed = [[run.reason, *run.point.values()] for run in result.failed_runs]
    made.parts.append(Table("Failed runs", ["reason", *result.study.inputs.names], failed, brief=0))
    made.facts["method"] = result.method
    return made


def of_validation(result: Validation, check: Validation | None) -> Document:
    made = of_analysis(result.estimate, result)
    made.title, made.verdict = "validation", [result.verdict, made.verdict[0]]
    made.tone = "good" if result.passed else "bad"
    made.parts.insert(0, tables.monte_carlo(result))
    return made


def of_ranking(result: Ranking, check: None) -> Document:
    rows = [
        [
            rank,
            name,
            index(result.scores[name]) if result.by != "joint_yield" else None,
            kpc.name,
            kpc.kpc.unit,
            beside(kpc.mean, kpc.std),
            kpc.std,
            percent(kpc.std / abs(kpc.mean)) if abs(kpc.mean) > kpc.std / 10 else None,
            index(kpc.cpk),
            resolved_yield(result.analyses[name].joint_yield, result.analyses[name].joint_yield_interval),
        ]
        for rank, name in enumerate(result.ranking, 1)
        for kpc in map(result.analyses[name].kpcs_and_curves.__getitem__, result.shared)
    ]
    label = {
        "cpk": "worst Cpk",
        "joint_yield": "joint yield",
        "std": "relative σ",
        "variation": "relative σ / mean",
    }[result.by]
    scores = {name: score for name in result.ranking if (score := result.scores[name]) is not None}
    draw = partial(plots.bars, values=scores, label=label)
    best = f"The most robust concept, by {label} on {', '.join(result.ranked_on)}, is {result.ranking[0]}."
    table = Table(
        "Concepts", ["rank", "concept", label, "KPC", "unit", "mean", "σ", "σ / mean", "Cpk", "yield"], rows
    )
    return Document(
        "Concepts compared",
        [best if scores else f"No concept has a {label}, so they cannot be ranked."],
        parts=[table, Plot("ranking", "Ranking", draw)],
    )
