"""The groups of options that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from pceq.errors import InputError


def _panel(title: str) -> Callable[..., Any]:
    return lambda text, *names, **more: Option(
        *names, help=text, rich_help_panel=title, show_default=False, **more
    )


_limit, _table, _goal, _method, _runs, _output = map(
    _panel, ("Limits", "Tables", "Goal (these replace the study's)", "Method", "Runs", "Output")
)


@dataclass(frozen=True)
class Limits:
    lsl: Annotated[float | None, _limit("Lower limit of the only KPC.")] = None
    usl: Annotated[float | None, _limit("Upper limit of the only KPC.")] = None
    target: Annotated[float | None, _limit("Its target, if not the middle.")] = None


@dataclass(frozen=True)
class Reading:
    sheet: Annotated[str | None, _table("The sheet of a workbook.")] = None
    decimal: Annotated[str | None, _table('The decimal sign, "." or ",", where a file leaves doubt.')] = None


@dataclass(frozen=True)
class Source(Limits, Reading):
    column: Annotated[
        list[str] | None,
        _table("Say which column is which, as in nominal=Size. Repeatable.", metavar="ROLE=HEADER"),
    ] = None


@dataclass(frozen=True)
class GoalOptions:
    min_cpm: Annotated[float | None, _goal("For the worst KPC.")] = None
    min_cpk: Annotated[float | None, _goal("For the worst KPC.")] = None
    min_yield: Annotated[float | None, _goal("Joint yield, as a fraction.")] = None
    max_std: Annotated[float | None, _goal("For every KPC.")] = None
    max_cost: Annotated[float | None, _goal("Alone: the best quality that this buys.")] = None
    step: Annotated[float | None, _method("Round every free tolerance to a multiple of this.")] = None


@dataclass(frozen=True)
class Effort:
    accuracy: Annotated[float | None, _method("Allowed error as a fraction of σ (adaptive: 0.005).")] = None
    max_runs: Annotated[int | None, _method("The budget of model runs.")] = None
    batch: Annotated[
        int | None, _method("Runs to submit at a time (8); raise it to your number of workers.")
    ] = None


@dataclass(frozen=True)
class MethodOptions(Effort):
    method: Annotated[
        str | None,
        _method("adaptive (default), sparse-grid, tensor-grid, regression, monte-carlo, rss or worst-case."),
    ] = None
    level: Annotated[int | None, _method("Sparse grid: its level (2).")] = None
    growth: Annotated[str | None, _method("Sparse grid: exponential, odd or linear.")] = None
    levels: Annotated[
        list[str] | None,
        _method("Sparse grid: a lower level for one parameter. Repeatable.", metavar="NAME=LEVEL"),
    ] = None
    points: Annotated[int | None, _method("Tensor grid: nodes on each axis (3).")] = None
    degree: Annotated[int | None, _method("Regression: total degree (2).")] = None
    oversampling: Annotated[float | None, _method("Regression: runs for each term (2).")] = None
    sparse: Annotated[bool | None, _method("Regression: keep only the terms that help.", "--sparse")] = None
    runs: Annotated[int | None, _method("Regression: the number of runs.")] = None
    table: Annotated[Path | None, _method("Regression: a table of runs that you have.")] = None
    sampling: Annotated[str | None, _method("Monte Carlo: random, latin, sobol or number-theoretic.")] = None


@dataclass(frozen=True)
class Running:
    seed: Annotated[int, _runs("The same seed gives the same result (0).")] = 0
    jobs: Annotated[int, _runs("Local processes (1).")] = 1
    scheduler: Annotated[str | None, _runs("A Dask scheduler's address.", metavar="ADDRESS")] = None
    store: Annotated[
        Path | None, _runs("Keep runs in this file. Command and multibody models have one by default.")
    ] = None
    no_store: Annotated[bool, _runs("Use no run store.", "--no-store")] = False


@dataclass(frozen=True)
class Output:
    json: Annotated[bool, _output("Print the result as JSON.", "--json")] = False
    out: Annotated[
        Path | None, _output("Write the report, tables and plots into this folder.", metavar="DIR")
    ] = None


def _enough(samples: int | None) -> int | None:
    """Checked as the flags are read: the check itself comes last, perhaps after hours of runs."""
    if samples and samples < 10:
        raise InputError(f"--validate: {samples} is too few; write 10 or more, or 0 for no check")
    return samples


DryRun = Annotated[bool, _runs("Show the number of runs and the first deck, and run nothing.", "--dry-run")]
AllowFailures = Annotated[bool, _runs("Carry on past failed runs, and mark the result.", "--allow-failures")]
IncludeLoss = Annotated[bool, _method("Add the KPCs' Taguchi loss to the cost.", "--include-loss")]
Check = Annotated[
    int | None,
    _output(
        "Check the result with this many Monte Carlo runs. With --out, a vectorised model gets 10,000.",
        "--validate",
        metavar="SAMPLES",
        callback=_enough,
    ),
]


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a group as one argument, while typer sees its fields."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)}

    @wraps(command)
    def run(**values: Any) -> None:
        gathered = {
            name: group(**{f.name: values.pop(f.name) for f in fields(group)})
            for name, group in groups.items()
        }
        command(**values, **gathered)

    flat = [p for name, p in own.items() if name not in groups]
    flat += [p for group in groups.values() for p in inspect.signature(group).parameters.values()]
    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run
