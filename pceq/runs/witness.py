"""Says what happened if a model takes pceq's own process down with it.

A segmentation fault, or a library's exit(), leaves Python no last word. So the run under way is noted in
shared memory, and a small process reads that note when pceq has gone. Unlike a signal handler, this does
not disturb libraries that use signals themselves, as Java does.
"""

import mmap
import struct
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Self

from pceq.models.command.guard import APART

_IDLE, _POINT, _BATCH = range(3)
_SHOWN = 30  # parameters

# Its standard input closes when pceq ends. Its standard output is the file with the note.
_SCRIPT = f"""
import os, sys
sys.stdin.buffer.read()
os.lseek(1, 0, 0)
state, *values = memoryview(os.read(1, {8 + 8 * _SHOWN})).cast("d")
point = ", ".join(f"{{name}} = {{value:.10g}}" for name, value in zip(sys.argv[1:], values))
if state != {_IDLE}:
    where, mend = (f"at {{point}}", "use") if state == {_POINT} else ("on a batch", "drop vectorized and use")
    print(
        f"pceq ended while the model was running {{where}}. Unless you stopped it, the model crashed; "
        f"{{mend}} --jobs 2 (jobs=2 in Python), and a crash fails only its own run.",
        file=sys.stderr,
    )
"""


class Witness:
    """`with witness.watching(point):` goes around a run in this process. It starts when first needed."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names[:_SHOWN]
        self._layout = struct.Struct(f"{1 + len(self._names)}d")
        self._note: mmap.mmap | bytearray | None = None
        self._resources = ExitStack()
        weakref.finalize(self, self._resources.close)

    def watching(self, point: Mapping[str, float] | None) -> Self:
        """None stands for a whole batch."""
        if self._note is None:
            self._note = self._start()
        values = [point[name] for name in self._names] if point else [0.0] * len(self._names)
        self._layout.pack_into(self._note, 0, _POINT if point else _BATCH, *values)
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        if self._note is not None:
            struct.pack_into("d", self._note, 0, _IDLE)

    def close(self) -> None:
        self._note = None
        self._resources.close()

    def _start(self) -> mmap.mmap | bytearray:
        keep, size = self._resources.enter_context, self._layout.size
        # A study does not need its witness, so it goes on where no file or process can be made.
        with suppress(OSError, ValueError):
            file = keep(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
            file.write(bytes(size))
            note = keep(mmap.mmap(file.fileno(), size))
            command = [sys.executable, "-I", "-S", "-c", _SCRIPT, *self._names]
            process = keep(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=file, **APART))
            self._resources.callback(process.kill)
            return note
        return bytearray(size)
