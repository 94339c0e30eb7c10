"""Ends the processes that pceq started, even if pceq itself is killed outright.

Run as a script, this file is a small process that is told what is running. Its standard input
closes when pceq dies, however that happens, and it then ends whatever is still on its list.
"""

import atexit
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

# Seconds between asking a process to end and killing it: time to hand back a licence.
GRACE = 2.0

#: Popen options for a process group of its own, which Ctrl-C at the terminal does not reach.
APART: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    APART = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


def end_group(pid: int) -> None:
    """Kill what is left of the process group that `pid` led."""
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def end_trees(*pids: int) -> None:
    """End these processes, their descendants and their process groups."""
    import psutil

    def alive(process: psutil.Process) -> bool:
        try:
            return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
        except psutil.Error:
            return False

    tree = []
    for pid in pids:
        with suppress(psutil.Error):
            tree.append(psutil.Process(pid))
    for end in (psutil.Process.terminate, psutil.Process.kill):
        for process in list(tree):
            with suppress(psutil.Error):
                tree += [child for child in process.children(recursive=True) if child not in tree]
        for process in tree:
            with suppress(psutil.Error):
                end(process)
        deadline = time.monotonic() + GRACE
        while (tree := list(filter(alive, tree))) and time.monotonic() < deadline:
            time.sleep(0.005)
    for pid in pids:
        end_group(pid)


class Guard:
    """pceq's end of the pipe. It lists process ids to end, and folders to remove."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._listed: set[int | str] = set()
        self._process: subprocess.Popen[bytes] | None = None

    def watch(self, item: int | str) -> None:
        with self._lock:
            self._listed.add(item)
            if self._process is None or self._process.poll() is not None:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", __file__],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    **APART,
                )
            self._send()

    def forget(self, item: int | str) -> None:
        with self._lock:
            self._listed.discard(item)
            self._send()

    def dismiss(self) -> None:
        """End the guard process, unless it has something to watch."""
        with self._lock:
            if self._process and not self._listed:
                with self._process as process:
                    process.kill()
                self._process = None

    def disown(self) -> None:
        """In a forked child: the parent's runs and the parent's guard are not ours."""
        if self._process and self._process.stdin:
            self._process.stdin.close()
        self._lock, self._listed, self._process = threading.Lock(), set(), None

    def _send(self) -> None:
        if self._process and self._process.stdin:
            with suppress(OSError):  # a guard that has died is replaced by the next `watch`
                self._process.stdin.write(json.dumps(list(self._listed)).encode() + b"\n")


guard = Guard()


def _serve() -> None:
    # A batch system or a shutdown signals every process at once; the guard must go last.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    last = b"[]"
    for line in sys.stdin.buffer:
        if line.endswith(b"\n"):
            last = line
    listed = json.loads(last)
    if pids := [item for item in listed if isinstance(item, int)]:
        end_trees(*pids)
    for item in listed:
        if isinstance(item, str):
            shutil.rmtree(item, ignore_errors=True)


if __name__ == "__main__":
    _serve()
else:
    atexit.register(guard.dismiss)
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=guard.disown)
