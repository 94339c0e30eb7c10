"""A study whose solver logs every run, and can be made to hang part-way."""

import json
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import psutil
import pytest

SOLVER = """import os, sys, time
def solve(a, b):
    with open(os.path.join(FOLDER, "started"), "a") as log:
        log.write(f"{os.getpid()} {a!r},{b!r}\\n")
    with open(os.path.join(FOLDER, "started")) as log:
        late = len(log.readlines()) > 6
    deadline = time.time() + 60
    while late and os.path.exists(os.path.join(FOLDER, "hold")) and time.time() < deadline:
        open(os.path.join(FOLDER, f"held-{os.getpid()}"), "w").close()
        time.sleep(0.02)
    return {"y": a * b + a * a}
if __name__ == "__main__":
    print(solve(*map(float, sys.argv[1:]))["y"])
"""
MODELS = {
    "command": f"""type = "command"
command = [{json.dumps(sys.executable)}, "-S", "solver.py", "{{{{a}}}}", "{{{{b}}}}"]
workdir = "scratch"
outputs.y = {{ regex = '\\S+' }}""",
    "python": 'type = "python"\nfunction = "solver.py:solve"',
}
REST = """
[parameters.a]
nominal = 3
sigma = 0.5
[parameters.b]
nominal = 2
sigma = 0.25
[kpcs.y]
usl = 30
"""
SCRIPT = """import json, sys, pceq
method = pceq.SparseGrid(level=2, growth="linear")
result = pceq.analyze(pceq.load("study.toml"), method=method, **json.loads(sys.argv[1]))
print(json.dumps([result.kpcs["y"].mean, result.kpcs["y"].std, result.model_runs, result.reused_runs]))
"""


class Bench:
    #: Of y = ab + a², in closed form; and the distinct nodes of the grid.
    mean, variance, nodes = 15.25, 8**2 * 0.25 + 3**2 * 0.0625 + 2 * 0.5**4 + 0.25 * 0.0625, 13

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}

    def write(self, kind):
        (self.folder / "solver.py").write_text(f"FOLDER = {str(self.folder)!r}\n{SOLVER}", encoding="utf-8")
        (self.folder / "study.toml").write_text(f"[model]\n{MODELS[kind]}{REST}", encoding="utf-8")

    def spawn(self, *arguments, **options):
        self.processes.append(subprocess.Popen([sys.executable, *arguments], **options))
        return self.processes[-1]

    def start(self, **options):
        return self.spawn(
            "-c", SCRIPT, json.dumps(options), cwd=self.folder, start_new_session=True, **self.pipes
        )

    def finish(self, process):
        """The mean, σ, runs made and runs reused of a study that must succeed."""
        out, errors = process.communicate(timeout=60)
        assert process.returncode == 0, errors
        mean, std, *counts = json.loads(out)
        assert (mean, std**2) == pytest.approx((self.mean, self.variance), rel=1e-12)
        return mean, std, *counts

    def started(self):
        return [
            line.split()[1] for line in (self.folder / "started").read_text(encoding="utf-8").splitlines()
        ]

    def stored(self):
        with closing(sqlite3.connect(self.folder / "study.runs.sqlite")) as store:
            return store.execute("SELECT count(*) FROM runs").fetchone()[0]

    def held(self, count):
        """The processes that hang, once there are `count` of them."""
        self.until(lambda: len(list(self.folder.glob("held-*"))) >= count)
        return [psutil.Process(int(path.name[5:])) for path in self.folder.glob("held-*")]

    @staticmethod
    def until(condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.02)

    def until_gone(self, processes):
        def gone(process):
            with suppress(psutil.NoSuchProcess):
                return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
            return True

        self.until(lambda: all(map(gone, processes)))


@pytest.fixture
def bench(tmp_path):
    (tmp_path / "my study").mkdir()
    yield (bench := Bench(tmp_path / "my study"))
    (bench.folder / "hold").unlink(missing_ok=True)
    for process in bench.processes:
        with process:
            process.kill()
