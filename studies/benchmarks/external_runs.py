"""What pceq adds to an external solver's time. Run it on a quiet machine: python external_runs.py"""

import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median

import numpy as np

from pceq.models import Command
from pceq.runs.outcome import Outcome
from pceq.runs.runner import Runner
from pceq.runs.store import Store

rng = np.random.default_rng(0)


def seconds_in_pceq(folder: Path, runs: int, jobs: int = 1) -> float:
    """From the model's construction to the last commit."""
    start = time.perf_counter()
    outputs = {"y": {"regex": r"\S+"}}
    model = Command([sys.executable, "solver.py"], templates=["deck"], outputs=outputs, folder=folder)
    with Runner(model, ["x"], {"jobs": jobs, "recheck": False}, folder / "runs.sqlite") as runner:
        done = runner.run(rng.random((runs, 1)))
    assert runner.progress.done == runs and not done.failures
    return time.perf_counter() - start


def seconds_bare(folder: Path, runs: int) -> float:
    start = time.perf_counter()
    for _ in range(runs):
        subprocess.run([sys.executable, "solver.py"], cwd=folder, capture_output=True, check=True)
    return time.perf_counter() - start


def look_up_times(folder: Path) -> tuple[float, float, float]:
    """Seconds a look-up in a store of 1,000 runs and in one of 100,000, and to open the latter."""
    stores, rounds = [], []
    for size in (1_000, 100_000):
        points = [dict(zip("abcd", row, strict=True)) for row in rng.random((size, 4)).tolist()]
        with closing(Store(folder / str(size))) as store:
            store.add("model", [(point, Outcome({"y": point["a"]})) for point in points])
        start = time.perf_counter()
        stores.append((Store(folder / str(size)), points))
        opening = time.perf_counter() - start
    for store, points in stores * 15:
        asked = [dict(points[at]) for at in rng.choice(len(points), 1_000, replace=False)]
        start = time.perf_counter()
        assert all(store.find("model", point) for point in asked)
        rounds.append((time.perf_counter() - start) / len(asked))
    for store, _ in stores:
        store.close()
    return median(rounds[::2]), median(rounds[1::2]), opening


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, solver = Path(name), "print(2 * float(open('deck').read().replace('{{x}}', '0')))"
        (folder / "deck").write_text("{{x}}", encoding="utf-8")
        (folder / "solver.py").write_text(solver, encoding="utf-8")
        pairs = [(seconds_in_pceq(folder, 50) / 50, seconds_bare(folder, 50) / 50) for _ in range(5)]
        ours, bare = map(median, zip(*pairs, strict=True))
        print(f"a trivial solver: {ours * 1e3:.1f} ms a run, stored; subprocess.run {bare * 1e3:.1f} ms")
        print(f"  ratio {ours / bare:.2f} (goal: at most 2)")

        (folder / "solver.py").write_text(f"import time; time.sleep(1); {solver}", encoding="utf-8")
        one, two = (seconds_in_pceq(folder, 8, jobs) for jobs in (1, 2))
        print(f"8 runs of a solver that waits one second: {one:.2f} s on one job, {two:.2f} s on two")
        print(f"  speed-up {one / two:.2f} (goal: at least 1.8)")

        small, large, opening = look_up_times(folder)
        print(f"a look-up: {small * 1e6:.1f} µs among 1,000 runs, {large * 1e6:.1f} µs among 100,000")
        print(f"  ratio {large / small:.2f}; the large store opens and is checked in {opening * 1e3:.0f} ms")


if __name__ == "__main__":
    main()
