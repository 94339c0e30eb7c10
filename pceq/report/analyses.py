"""The documents of analyses, validations and rankings."""

from collections.abc import Mapping
from functools import partial

from pceq.analysis.analyze import Analysis
from pceq.analysis.kpc_result import Estimated, KPCResult
from pceq.analysis.validate import Validation
from pceq.report import plots, tables
from pceq.report.document import (
    Document,
    Plot,
    Table,
    beside,
    index,
    percent,
    ppm,
    shown,
    yield_of,
)
from pceq.study.requirements import Goal
from pceq.study.study import Study
from pceq.synthesis.compare import Ranking
from pceq.synthesis.demands import demands_of
from pceq.synthesis.goal import meets


def quality_sentence(result: Estimated, kpcs: Mapping[str, KPCResult]) -> str:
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
    within = shown(yield_of(joint_yield, counted=interval[0] < 1 - 1e-7))
    return f"{within} of assemblies are within limits ({rejects}). {subject} has {capability}, {figures}."


def goal_in_words(goal: Goal | None, *, cost: bool = True) -> str:
    goal = goal or Goal()
    spreads = goal.max_std if isinstance(goal.max_std, Mapping) else {"each KPC": goal.max_std}
    parts = [f"a yield of {100 * goal.min_yield:.10g}%"] if goal.min_yield else []
    parts += [
        f"{label} ≥ {level:g}" for label, level in (("Cpm", goal.min_cpm), ("Cpk", goal.min_cpk)) if level
    ]
    parts += [f"σ ≤ {most:g} for {name}" for name, most in spreads.items() if most]
    parts += [f"a cost of at most {goal.max_cost:g}"] if cost and goal.max_cost is not None else []
    return " and ".join(parts)


def constants_in_words(study: Study) -> list[str]:
    """A forgotten tolerance makes a constant, and flatters the yield; so name them."""
    held = [p.name for p in study.parameters if not (p.law.std or p.tol_range)]
    return [f"Held constant: {', '.join(held[:12])}{' and more' * (len(held) > 12)}."] * bool(held)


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
        "analysis", [quality_sentence(result, result.kpcs), trust], "plain" if result.converged else "bad"
    )
    if (met := _meets_goal(result)) is not None:
        goal = goal_in_words(result.study.goal, cost=False)
        made.verdict.insert(
            1,
            f"That {'meets' if met else 'does not meet'} the goal of {goal}.",
        )
        made.tone = "good" if met and result.converged else "bad"
    ranges = [(kpc, ends) for kpc in result.kpcs.values() if (ends := kpc.worst_case) and kpc.cpk is not None]
    if ranges and len(result.kpcs) <= 6:
        beyond = [
            kpc.name
            for kpc, (low, high) in ranges
            if (kpc.lsl is not None and low < kpc.lsl - 1e-9 * kpc.std)
            or (kpc.usl is not None and high > kpc.usl + 1e-9 * kpc.std)
        ]
        made.verdict.insert(
            -1,
            f"In the worst case, {', '.join(beyond)} can pass a limit."
            if beyond
            else "The worst case is within the limits.",
        )
    made.verdict += constants_in_words(result.study)
    made.parts = figures_of(result.kpcs, check)
    failed = [[run.reason, *run.point.values()] for run in result.failed_runs]
    made.parts.append(Table("Failed runs", ["reason", *result.study.inputs.names], failed, brief=0))
    made.facts["method"] = result.method
    return made


def _meets_goal(result: Analysis) -> bool | None:
    goal = result.study.goal
    if goal is None or not goal.asks_quality or (result.joint_yield is None and not goal.max_std):
        return None
    return meets(demands_of(result.study.kpcs, goal), result._statistics)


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
