import os
import signal
import subprocess
import sys

import pytest
from hypothesis import settings

# The tests run in parallel already, and their matrices are small.
os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and so would the studies that the tests interrupt.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def run_pceq(tmp_path):
    """Runs the command in a process of its own, in a scratch folder."""

    def run(*arguments, cwd=tmp_path):
        command = [sys.executable, "-m", "pceq", *map(str, arguments)]
        environment = os.environ | {"COLUMNS": "120"}
        return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, encoding="utf-8")

    return run
