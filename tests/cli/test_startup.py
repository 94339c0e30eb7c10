"""What a command loads decides how quickly it starts. studies/benchmarks/startup.py measures the time."""

import json
import subprocess
import sys

import pytest

PROGRAM = """
import atexit, json, sys
atexit.register(lambda: open("modules.json", "w").write(json.dumps(list(sys.modules))))
from pceq.__main__ import run
run()
"""


def loaded(folder, *words):
    subprocess.run([sys.executable, "-c", PROGRAM, *words], cwd=folder, check=True, capture_output=True)
    return set(json.loads((folder / "modules.json").read_text()))


@pytest.mark.parametrize("limits", [[], ["--lsl", "0.1", "--usl", "0.6"]])
def test_a_stack_loads_nothing_that_it_does_not_use(tmp_path, limits):
    (tmp_path / "stack.csv").write_text("part,size,direction\nbore,20 +0.2/0,+\npin,19.7 +/-0.1,-\n")
    modules = loaded(tmp_path, "analyze", "stack.csv", *limits)
    assert "pceq.analysis.analyze" in modules
    libraries = {"scipy", "matplotlib", "jinja2", "openpyxl", "pymoo", "chaospy", "pandas", "loky", "sqlite3"}
    own = {"surrogate.fit", "synthesis.search", "models.assembly", "models.command.model", "report.designs"}
    assert not modules & (libraries | {f"pceq.{name}" for name in own})


def test_help_loads_no_numerical_library(tmp_path):
    assert not loaded(tmp_path, "--help") & {"numpy", "scipy"}
