"""The commands that analyse studies as they stand."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import pceq
from pceq.cli import steps
from pceq.cli.arguments import method_from
from pceq.cli.console import present_plan, running
from pceq.cli.options import (
    AllowFailures,
    Check,
    DryRun,
    Effort,
    MethodOptions,
    Output,
    Quality,
    Running,
    Source,
    grouped,
)
from pceq.cli.steps import StudyPath


@grouped
def analyze(
    study: StudyPath,
    source: Source,
    goal: Quality,
    how: MethodOptions,
    runs: Running,
    output: Output,
    samples: Annotated[
        int | None, Option(help="Monte Carlo: the number of runs (10,000).", rich_help_panel="Method")
    ] = None,
    validate: Check = None,
    allow_failures: AllowFailures = False,
    dry_run: DryRun = False,
) -> None:
    """How much each KPC varies, how many assemblies fail, and which parts are to blame."""
    output = steps.guard(output, study, how.table, runs.store)
    loaded, method = steps.load(study, source, goal), method_from(how, samples)
    if dry_run:
        return present_plan(
            loaded, steps.plus((method or pceq.Adaptive()).planned_runs(loaded), validate), output
        )
    with running(runs) as keywords:
        result = pceq.analyze(loaded, method=method, allow_failures=allow_failures, **keywords)
        checked = steps.check(result, validate, output, keywords)
    steps.finish(result, output, checked)


@grouped
def validate(
    study: StudyPath,
    source: Source,
    how: MethodOptions,
    runs: Running,
    output: Output,
    samples: Annotated[int, Option(help="Monte Carlo runs of the real model.")] = 10_000,
    tolerance: Annotated[
        float, Option(help="The difference that does not matter, as a fraction of σ.")
    ] = 0.01,
    allow_failures: AllowFailures = False,
    dry_run: DryRun = False,
) -> None:
    """Whether Monte Carlo on the real model agrees with the analysis."""
    output = steps.guard(output, study, how.table, runs.store)
    loaded, method = steps.load(study, source), method_from(how)
    if dry_run:
        return present_plan(
            loaded, steps.plus((method or pceq.Adaptive()).planned_runs(loaded), samples), output
        )
    with running(runs) as keywords:
        result = pceq.validate(
            loaded,
            samples=samples,
            method=method,
            tolerance=tolerance,
            allow_failures=allow_failures,
            **keywords,
        )
    steps.finish(result, output, failure=None if result.passed else result.verdict)


@grouped
def compare(
    studies: Annotated[
        list[Path], Argument(metavar="STUDY...", help="Two or more concepts that share a KPC.")
    ],
    source: Source,
    effort: Effort,
    runs: Running,
    output: Output,
    by: Annotated[str | None, Option(help="cpk, joint_yield, std or variation (σ over the mean).")] = None,
    kpc: Annotated[list[str] | None, Option(help="Rank on this KPC only. Repeatable.")] = None,
) -> None:
    """Rank several concepts by robustness."""
    output = steps.guard(output, *studies, runs.store)
    loaded = [steps.load(study, source) for study in studies]
    with running(runs) as keywords:
        result = pceq.compare(loaded, by=by, kpcs=kpc or None, method=method_from(effort), **keywords)
    steps.finish(result, output)
