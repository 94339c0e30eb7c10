"""The program and its exit codes. Nothing heavy is imported until a command runs, so that help is quick."""

import io
import sys
from collections.abc import Callable, Iterable
from typing import Annotated

from typer import Exit, Option, Typer

import pceq
from pceq.cli.analysis import analyze, compare, validate
from pceq.cli.console import say
from pceq.cli.housekeeping import init, runs
from pceq.cli.measured import capability
from pceq.cli.options import Command
from pceq.cli.synthesis import allocate, explore, optimize
from pceq.errors import InputError, ModelError

_COMMANDS = (analyze, validate, optimize, allocate, explore, compare, capability, init, runs)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"pceq {pceq.__version__}")
        raise Exit


def _root(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Tolerance analysis and synthesis by polynomial chaos.

    Exit 0: done. 1: the model failed, validation failed, or no design meets the goal. 2: bad input.
    """


def _program(commands: Iterable[Callable[..., None]]) -> Typer:
    program = Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    program.callback()(_root)
    for command in commands:
        program.command(cls=Command)(command)
    return program


app = _program(_COMMANDS)


def main() -> None:
    # Typer sets up the options of every command that it knows, which takes a while.
    named = [command for command in _COMMANDS if [command.__name__] == sys.argv[1:2]]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows pipe would otherwise have no σ
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="replace")
    try:
        (_program(named) if named else app)(prog_name="pceq")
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
