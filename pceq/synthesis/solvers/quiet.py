"""HiGHS prints some of its debugging lines whatever it is told, straight to the process's standard output."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_STANDARD_OUTPUT = 1


@contextmanager
def without_native_output() -> Iterator[None]:
    """Discard what compiled code prints meanwhile. It would otherwise spoil the output of `--json`."""
    try:
        kept = os.dup(_STANDARD_OUTPUT)
    except OSError:
        # A windowed program has no standard output to protect.
        yield
        return
    with suppress(AttributeError, OSError, ValueError):
        sys.stdout.flush()
    _flush_c_buffers()
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), _STANDARD_OUTPUT)
        yield
    finally:
        _flush_c_buffers()
        os.dup2(kept, _STANDARD_OUTPUT)
        os.close(kept)


def _flush_c_buffers() -> None:
    """When the output is a file or a pipe, C keeps what was printed until it is flushed."""
    with suppress(OSError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
