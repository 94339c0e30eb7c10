"""The commands that choose tolerances and nominals."""

from typing import Annotated, Any

from typer import Option

import pceq
from pceq.cli import steps
from pceq.cli.arguments import designs_from, method_from
from pceq.cli.console import present_plan, running
from pceq.cli.options import (
    Check,
    DryRun,
    Effort,
    GoalOptions,
    IncludeLoss,
    MethodOptions,
    Output,
    Running,
    Source,
    grouped,
)
from pceq.cli.steps import StudyPath
from pceq.errors import InputError


@grouped
def optimize(
    study: StudyPath,
    source: Source,
    goal: GoalOptions,
    how: MethodOptions,
    runs: Running,
    output: Output,
    designs: Annotated[int, Option(help="About how many designs to put on the front.")] = 20,
    population: Annotated[int | None, Option(help="NSGA-II's population (60; 20 per candidate).")] = None,
    generations: Annotated[int | None, Option(help="NSGA-II's generations (40; 15 per candidate).")] = None,
    explore: Annotated[
        int | None,
        Option(help="Seed the search from this many Latin trials of the nominals.", metavar="TRIALS"),
    ] = None,
    per_candidate: Annotated[
        bool, Option("--per-candidate", help="The published scheme: a new grid for every candidate.")
    ] = False,
    check: Annotated[
        list[str] | None,
        Option(help="Price and check these half-widths beside the front. Repeatable.", metavar="a=0.1,b=0.2"),
    ] = None,
    include_loss: IncludeLoss = False,
    validate: Check = None,
    dry_run: DryRun = False,
) -> None:
    """The cheapest tolerances for each level of quality, and the design that meets the goal."""
    output = steps.guard(output, study, how.table, runs.store, writes="front.csv")
    include_loss = include_loss or goal.reject_cost is not None
    loaded, method = steps.load(study, source, goal), method_from(how)
    typed: dict[str, Any] = {"check": designs_from(check, loaded)} if check else {}
    if dry_run:
        from pceq.synthesis.front import planned_runs

        planned = planned_runs(loaded, method, not per_candidate, population, generations)
        return present_plan(loaded, steps.plus(planned, explore, validate), output)
    with running(runs) as keywords:
        starts = pceq.explore(loaded, plan="latin", samples=explore, **keywords).starts if explore else ()
        search: dict[str, Any] = {
            "designs": designs,
            "population": population,
            "generations": generations,
            "starts": starts,
        }
        result = pceq.optimize(
            loaded,
            method=method,
            include_loss=include_loss,
            reuse=not per_candidate,
            **search,
            **typed,
            **keywords,
        )
        checked = steps.check(result.chosen, validate, output, keywords) if result.chosen else None
    aimed = loaded.goal not in (None, pceq.Goal())
    missed = aimed and (result.chosen is None or result.chosen.meets_goal is False)
    steps.finish(result, output, checked, _missed(result.reason) if missed else None)


def _missed(reason: str | None) -> str:
    return f"No design meets the goal: {reason}" if reason else "The design does not meet the goal."


@grouped
def allocate(
    study: StudyPath,
    source: Source,
    goal: GoalOptions,
    effort: Effort,
    runs: Running,
    output: Output,
    method: Annotated[
        str | None,
        Option(
            help="yield, worst-case, rss, ellipsoid, multi-1, multi-1.5, multi-2, "
            "yield-surrogate; proportional, equal or equal-grade, which need no costs; or all, side by side."
        ),
    ] = None,
    include_loss: IncludeLoss = False,
    validate: Check = None,
    dry_run: DryRun = False,
) -> None:
    """The one cheapest design that meets the goal."""
    output = steps.guard(output, study, runs.store)
    include_loss = include_loss or goal.reject_cost is not None
    loaded, adaptive = steps.load(study, source, goal), method_from(effort)
    if dry_run:
        from pceq.synthesis.front import planned_runs

        return present_plan(loaded, steps.plus(planned_runs(loaded, adaptive), validate), output)
    if method == "all":
        if include_loss or validate:
            raise InputError(
                "--method all: --include-loss, --reject-cost and --validate are for one method; name one"
            )
        with running(runs) as keywords:
            compared = pceq.compare_allocators(loaded, adaptive=adaptive, **keywords)
        met = any(design.meets_goal for design in compared.designs.values())
        return steps.finish(compared, output, failure=None if met else "No design meets the goal.")
    with running(runs) as keywords:
        named: dict[str, Any] = {} if method is None else {"method": method}
        result = pceq.allocate(loaded, **named, include_loss=include_loss, adaptive=adaptive, **keywords)
        checked = steps.check(result, validate, output, keywords)
    missed = not result.feasible or result.meets_goal is False
    steps.finish(result, output, checked, _missed(result.reason) if missed else None)


@grouped
def explore(
    study: StudyPath,
    source: Source,
    runs: Running,
    output: Output,
    plan: Annotated[str | None, Option(help="factorial, or latin (the default with --samples).")] = None,
    levels: Annotated[int, Option(help="Factorial: values of each nominal.")] = 5,
    samples: Annotated[int | None, Option(help="Latin: the number of trials (200).")] = None,
) -> None:
    """Try many nominals, and list the feasible designs that no other beats."""
    if plan == "factorial" and samples is not None:
        raise InputError("--samples: a factorial plan is sized by --levels; remove it, or use --plan latin")
    output = steps.guard(output, study, runs.store, writes="trials.csv")
    loaded, plan = steps.load(study, source), plan or ("factorial" if samples is None else "latin")
    with running(runs) as keywords:
        result = pceq.explore(
            loaded, plan=plan, levels=levels, samples=200 if samples is None else samples, **keywords
        )
    steps.finish(result, output, failure=None if result.feasible else "No trial is feasible.")
