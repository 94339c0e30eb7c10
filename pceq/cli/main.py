"""The commands. Nothing heavy is imported until one runs, so that help is quick."""

import io
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import pceq
from pceq.cli.arguments import method_from, study_from
from pceq.cli.console import present, present_plan, quiet_output, running, say
from pceq.cli.options import (
    AllowFailures,
    Check,
    DryRun,
    Effort,
    GoalOptions,
    IncludeLoss,
    Limits,
    MethodOptions,
    Output,
    Reading,
    Running,
    Source,
    grouped,
)
from pceq.cli.starters import write_starter
from pceq.errors import InputError, ModelError
from pceq.files.models import MODEL_TYPES

app = Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
StudyPath = Annotated[
    Path, Argument(metavar="STUDY", help="A study file (.toml), or a stack-up (.csv, .tsv, .xlsx).")
]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"pceq {pceq.__version__}")
        raise Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Tolerance analysis and synthesis by polynomial chaos.

    Exit 0: done. 1: the model failed, validation failed, or no design meets the goal. 2: bad input.
    """


def _load(path: Path, source: Source, goal: GoalOptions | None = None) -> Any:
    with quiet_output():
        study = study_from(path, source, goal)
    for note in study.notes:
        say(note, "dim")
    return study


def _plus(runs: tuple[int, int], *samples: int | None) -> tuple[int, int]:
    more = sum(filter(None, samples))
    return runs[0] + more, runs[1] + more


def _check(result: Any, samples: int | None, output: Output, keywords: dict[str, Any]) -> Any:
    """The Monte Carlo check that was asked for, or that a report gets when the model is cheap."""
    adapter = result.study.adapter
    if not (samples or (samples is None and output.out and adapter and adapter.vectorized)):
        return None
    # A failed run here must not cost the result: it counts as a reject, and is listed.
    return pceq.validate(result, samples=samples or 10_000, allow_failures=True, **keywords)


def _finish(result: Any, output: Output, check: Any = None, failure: str | None = None) -> None:
    present(result, output, check)
    if failure and output.json:
        say(failure, "red")
    if failure or (check is not None and not check.passed):
        raise Exit(1)


@app.command()
@grouped
def analyze(
    study: StudyPath,
    source: Source,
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
    loaded, method = _load(study, source), method_from(how, samples)
    if dry_run:
        return present_plan(loaded, _plus((method or pceq.Adaptive()).planned_runs(loaded), validate), output)
    with running(runs, output) as keywords:
        result = pceq.analyze(loaded, method=method, allow_failures=allow_failures, **keywords)
        check = _check(result, validate, output, keywords)
    _finish(result, output, check)


@app.command()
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
    loaded, method = _load(study, source), method_from(how)
    if dry_run:
        return present_plan(loaded, _plus((method or pceq.Adaptive()).planned_runs(loaded), samples), output)
    with running(runs, output) as keywords:
        result = pceq.validate(
            loaded,
            samples=samples,
            method=method,
            tolerance=tolerance,
            allow_failures=allow_failures,
            **keywords,
        )
    _finish(result, output, failure=None if result.passed else result.verdict)


@app.command()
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
    include_loss: IncludeLoss = False,
    validate: Check = None,
    dry_run: DryRun = False,
) -> None:
    """The cheapest tolerances for each level of quality, and the design that meets the goal."""
    loaded, method = _load(study, source, goal), method_from(how)
    if dry_run:
        from pceq.synthesis.front import planned_runs

        planned = planned_runs(loaded, method, not per_candidate, population, generations)
        return present_plan(loaded, _plus(planned, explore, validate), output)
    with running(runs, output) as keywords:
        starts = pceq.explore(loaded, plan="latin", samples=explore, **keywords).starts if explore else ()
        search = {"designs": designs, "population": population, "generations": generations, "starts": starts}
        result = pceq.optimize(
            loaded, method=method, include_loss=include_loss, reuse=not per_candidate, **search, **keywords
        )
        check = _check(result.chosen, validate, output, keywords) if result.chosen else None
    missed = result.chosen is None and loaded.goal not in (None, pceq.Goal())
    _finish(result, output, check, f"No design meets the goal: {result.reason}" if missed else None)


@app.command()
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
            "yield-surrogate; or all, side by side."
        ),
    ] = None,
    include_loss: IncludeLoss = False,
    validate: Check = None,
    dry_run: DryRun = False,
) -> None:
    """The one cheapest design that meets the goal."""
    loaded, adaptive = _load(study, source, goal), method_from(effort)
    if dry_run:
        from pceq.synthesis.front import planned_runs

        return present_plan(loaded, _plus(planned_runs(loaded, adaptive), validate), output)
    if method == "all":
        if include_loss or validate:
            raise InputError("--method all: --include-loss and --validate are for one method; name one")
        with running(runs, output) as keywords:
            result = pceq.compare_allocators(loaded, adaptive=adaptive, **keywords)
        met = any(design.meets_goal for design in result.designs.values())
        return _finish(result, output, failure=None if met else "No design meets the goal.")
    with running(runs, output) as keywords:
        result = pceq.allocate(
            loaded, method=method, include_loss=include_loss, adaptive=adaptive, **keywords
        )
        check = _check(result, validate, output, keywords)
    _finish(result, output, check, None if result.feasible else f"No design meets the goal: {result.reason}")


@app.command()
@grouped
def explore(
    study: StudyPath,
    runs: Running,
    output: Output,
    plan: Annotated[str | None, Option(help="factorial, or latin (the default with --samples).")] = None,
    levels: Annotated[int, Option(help="Factorial: values of each nominal.")] = 5,
    samples: Annotated[int | None, Option(help="Latin: the number of trials (200).")] = None,
) -> None:
    """Try many nominals, and list the feasible designs that no other beats."""
    if plan == "factorial" and samples is not None:
        raise InputError("--samples: a factorial plan is sized by --levels; remove it, or use --plan latin")
    loaded, plan = _load(study, Source()), plan or ("factorial" if samples is None else "latin")
    with running(runs, output) as keywords:
        result = pceq.explore(
            loaded, plan=plan, levels=levels, samples=200 if samples is None else samples, **keywords
        )
    _finish(result, output, failure=None if result.feasible else "No trial is feasible.")


@app.command()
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
    loaded = [_load(study, source) for study in studies]
    with running(runs, output) as keywords:
        result = pceq.compare(loaded, by=by, kpcs=kpc or None, method=method_from(effort), **keywords)
    _finish(result, output)


@app.command()
@grouped
def capability(
    data: Annotated[Path, Argument(metavar="DATA", help="Measured values (.csv, .tsv, .xlsx).")],
    limits: Limits,
    reading: Reading,
    output: Output,
    column: Annotated[
        str | None, Option(help="The measured column; or several, as a,b,c, for a subgroup a row.")
    ] = None,
    subgroup: Annotated[str | None, Option(help="A column of subgroup labels, or a subgroup size.")] = None,
    confidence: Annotated[float, Option(help="Of the intervals.")] = 0.95,
) -> None:
    """Cp, Cpk, Cpm, Pp, Ppk and Cnpk of measured parts, with confidence intervals."""
    from pceq.files.tables.numeric import read_measurements

    measured = read_measurements(data, column=column, subgroup=subgroup, **vars(reading))
    for note in measured.notes:
        say(note, "dim")
    if limits.lsl is None and limits.usl is None:
        say("There are no limits, and so no indices; give --lsl, --usl or both.", "yellow")
    _finish(
        pceq.capability(measured.values, subgroups=measured.subgroups, confidence=confidence, **vars(limits)),
        output,
    )


@app.command()
def init(
    kind: Annotated[str, Argument(help=f"One of: {', '.join(MODEL_TYPES)}.")] = "expression",
    folder: Annotated[Path, Argument(help="Where to write it. No file is overwritten.")] = Path(),
) -> None:
    """Write a commented study that runs as it is."""
    written, path = write_starter(kind, folder), folder / "study.toml"
    study = f'"{path}"' if " " in str(path) else path
    print(f"Wrote {', '.join(map(str, written))}. Try: pceq analyze {study}")


@app.command()
def runs(
    store: Annotated[Path, Argument(help="A run store, or the study file that it is beside.")],
    csv: Annotated[Path | None, Option(help="Write every run to this file.")] = None,
) -> None:
    """Count the runs in a store, or export them."""
    from pceq.files.export import write_csv
    from pceq.runs.store import export_rows

    path = store.with_suffix(".runs.sqlite") if store.suffix == ".toml" else store
    header, rows = export_rows(path)
    if csv and csv.resolve() in (store.resolve(), path.resolve()):
        raise InputError(f"--csv: this would overwrite {csv}; name a new file")
    failed = sum(row[header.index("failure")] is not None for row in rows)
    if csv:
        write_csv(csv, [header, *rows])
    print(
        f"{len(rows):,} runs of {len({row[0] for row in rows})} version(s) of the model; {failed:,} failed."
    )


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows pipe would otherwise have no σ
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="replace")
    try:
        app(prog_name="pceq")
    except (InputError, ModelError) as error:
        for line in f"error: {error}".splitlines():
            say(line, "red")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        say(
            f"error: {error.filename or 'a file'}: {error.strerror or error}; check the path",
            "red",
        )
        sys.exit(2)
