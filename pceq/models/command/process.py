"""Runs one program to its end, or ends it."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path

from pceq.errors import InputError, ModelError
from pceq.models.command.guard import APART, end_group, end_trees, guard

STDOUT, STDERR = "pceq-stdout.log", "pceq-stderr.log"

#: As a program: the interpreter that runs pceq. It is looked up at each run, as a worker's is elsewhere.
PYTHON = "{{python}}"

#: Whether the run in this thread is no longer wanted. Ctrl-C reaches only the main thread.
unwanted: ContextVar[Callable[[], bool]] = ContextVar("unwanted", default=lambda: False)


class Abandoned(BaseException):
    """The run was stopped because nobody waits for it any more. Like Ctrl-C, this is not a failure."""


class NoProgram(InputError):
    """The solver is not on this machine."""


def execute(arguments: Sequence[str], folder: Path, env: Mapping[str, str], deadline: float) -> None:
    """Run in `folder`, adding to its logs. Raise ModelError unless it exits 0 before `deadline`."""
    wanted = sys.executable if arguments[0] == PYTHON else arguments[0]
    name = Path(wanted).name
    environment = {**os.environ, "PWD": str(folder), **env}
    program = _find(wanted, folder, environment.get("PATH"))
    with open(folder / STDOUT, "ab") as stdout, open(folder / STDERR, "ab") as stderr:
        try:
            process = subprocess.Popen(
                [program, *arguments[1:]],
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                **APART,
            )
        except OSError as error:
            raise ModelError(f"{name} cannot be started ({error.strerror})") from None
    ended = threading.Event()

    def wait() -> None:
        process.wait()
        ended.set()

    try:
        guard.watch(process.pid)
        # Popen.wait(timeout) polls, and would add up to 50 ms to every run.
        threading.Thread(target=wait, daemon=True).start()
        while not ended.wait(min(0.1, max(deadline - time.monotonic(), 0))):
            if unwanted.get()():
                raise Abandoned
            if time.monotonic() >= deadline:
                raise ModelError(f"{name} timed out")
    finally:
        if process.returncode is None:
            end_trees(process.pid)
            process.wait()
        else:
            end_group(process.pid)
        guard.forget(process.pid)
    if process.returncode:
        raise ModelError(f"{name} {ending(process.returncode)}")


def ending(code: int) -> str:
    """An exit code in words."""
    if -code in set(signal.Signals):
        return f"was ended by {signal.Signals(-code).name}"
    return f"exited with code {code}"


def last_words(folder: Path) -> str:
    """The line of a run's logs that most likely says what went wrong."""
    for name in (STDERR, STDOUT):
        if (folder / name).is_file():
            with open(folder / name, "rb") as log:
                log.seek(max(0, log.seek(0, os.SEEK_END) - 4000))
                lines = [line for line in log.read().decode(errors="replace").splitlines() if line.strip()]
            if lines:
                errors = [line for line in lines if "error" in line.lower()]
                return " ".join((errors or lines)[-1].split())[:200]
    return ""


def _find(program: str, folder: Path, path: str | None) -> str:
    if os.path.dirname(program) and not os.path.isabs(program):
        return str(folder / program)  # an earlier command of the chain may have built it
    if found := shutil.which(program, path=path) or shutil.which(str(folder / program)):
        return os.path.abspath(found)
    mend = "install it, or give its full path"
    if os.path.isfile(folder / program):
        mend = "make it executable, or name its interpreter first"
    elif " " in program:
        mend += '; there is no shell, so write each argument apart, as in ["ccx", "job"]'
    raise NoProgram(f"model.command: there is no program {program!r} on {socket.gethostname()}; {mend}")
