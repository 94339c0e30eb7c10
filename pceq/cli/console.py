"""What the user sees: results on standard output; progress, warnings and errors on standard error."""

import json
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.text import Text

import pceq
from pceq.cli.options import Guarded, Output, Running
from pceq.errors import InputError
from pceq.messages import WARNING
from pceq.report.document import printable

_LOG_EVERY = 30.0  # seconds between progress lines, where there is no terminal to draw a bar on


def say(text: str, style: str = "") -> None:
    console = Console(stderr=True)
    console.print(Text(printable(text), style), soft_wrap=not console.is_terminal)


def say_notes(notes: Iterable[str]) -> None:
    """How the input was read. Warnings come last, where they are seen."""
    for note in sorted(notes, key=lambda note: note.startswith(WARNING)):
        doubt = note.startswith(WARNING)
        say(f"warning: {note.removeprefix(WARNING)}" if doubt else note, "yellow" if doubt else "dim")


@contextmanager
def quiet_output() -> Iterator[None]:
    """Whatever a model or a compiled library prints goes to standard error, so that JSON stays whole."""
    with ExitStack() as stack:
        with suppress(OSError, ValueError):  # a captured stream has no descriptor
            sys.stdout.flush()
            out, error = sys.stdout.fileno(), sys.stderr.fileno()
            saved = os.dup(out)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, out)
            stack.callback(_flush_c_streams)
            os.dup2(error, out)
        stack.enter_context(redirect_stdout(sys.stderr))
        yield


def _flush_c_streams() -> None:
    import ctypes

    with suppress(OSError, AttributeError, TypeError):
        (ctypes.CDLL("ucrtbase") if os.name == "nt" else ctypes.CDLL(None)).fflush(None)


class _Meter:
    """The total is only what has been asked for so far: an adaptive method decides as it goes."""

    def __init__(self, bar: Progress) -> None:
        self._bar, self._task = bar, bar.add_task("starting", total=None)
        self._start = self._logged = time.monotonic()

    def __call__(self, counts: Any) -> None:
        now = time.monotonic()
        text = f"runs: {counts.done:,} done, {counts.reused:,} reused, {counts.failed:,} failed"
        if counts.waiting and counts.done:
            minutes, seconds = divmod(round(counts.waiting * (now - self._start) / counts.done), 60)
            text += f"; {minutes // 60}:{minutes % 60:02}:{seconds:02} left for {counts.waiting:,} more"
        if not self._bar.disable:
            self._bar.update(
                self._task,
                description=text,
                completed=counts.done,
                total=counts.done + max(counts.waiting, 1),
            )
        elif now - self._logged > _LOG_EVERY:
            self._logged = now
            say(text)


@contextmanager
def running(options: Running) -> Iterator[dict[str, Any]]:
    """The keywords for a verb, with a progress bar while it works."""
    if options.store and options.no_store:
        raise InputError("--store and --no-store: they contradict each other; keep one")
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn())
    with (
        quiet_output(),
        Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar,
    ):
        store = False if options.no_store else options.store
        yield {
            "seed": options.seed,
            "jobs": options.jobs,
            "scheduler": options.scheduler,
            "store": store,
            "progress": _Meter(bar),
            **({"recheck": False} if options.no_recheck else {}),
        }


def present(result: Any, output: Output, check: Any = None) -> None:
    from pceq.report.contents import document
    from pceq.report.terminal import show

    if output.json:
        print(json.dumps(result.to_dict(), indent=1, allow_nan=False))
        if check is not None:
            say(check.verdict)
    else:
        show(document(result, check), Console(), whole=output.all, rest="with --all")
    for warning in dict.fromkeys([*result.warnings, *(check.warnings if check else ())]):
        say(f"warning: {warning}", "yellow")
    if output.out:
        inputs = output.inputs if isinstance(output, Guarded) else ()
        page = pceq.write_report(
            result, output.out, validation=check, inputs=inputs, title_block=output.title_block
        )
        say(f"Report: {page}")


def present_plan(study: Any, runs: tuple[int, int], output: Output) -> None:
    """A dry run: the number of runs, and what an external solver would be given first."""
    centre = {p.name: p.law.mean for p in study.parameters_in(next(iter(study.conditions), ""))}
    runs = runs[0] * study.runs_per_assembly, runs[1] * study.runs_per_assembly
    decks = study.adapter.preview(centre) if hasattr(study.adapter, "preview") else {}
    if output.json:
        print(json.dumps({"min_runs": runs[0], "max_runs": runs[1], "decks": decks}, indent=1))
        return
    count = f"{runs[0]:,}" if runs[0] == runs[1] else f"at least {runs[0]:,} and at most {runs[1]:,}"
    print(f"This would take {count} model runs, less any in the store. Nothing was run.")
    for name, text in decks.items():
        print(
            "\n".join(
                map(
                    printable,
                    ["", f"--- {name}, at the parameters' means ---", *text.expandtabs().splitlines()],
                )
            )
        )
