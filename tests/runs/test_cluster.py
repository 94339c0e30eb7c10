"""A real Dask scheduler and worker processes, on loopback."""

import json
import os
import signal
import socket
import subprocess
import threading
import time

import numpy as np
import pytest

from pceq.errors import InputError, ModelError
from pceq.files.models.python import read
from pceq.models import Function
from pceq.runs.runner import Runner

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, bench, folder, workers):
        self.bench, self.folder, file = bench, folder, folder / "scheduler.json"
        self.scheduler = self.dask("scheduler", "--port", "0", "--scheduler-file", file)
        bench.until(lambda: file.exists() and file.read_bytes().strip().endswith(b"}"))
        self.address = json.loads(file.read_bytes())["address"]
        self.workers = [
            self.dask("worker", self.address, "--nthreads", "1", "--no-nanny") for _ in range(workers)
        ]
        self.client = distributed.Client(self.address, set_as_default=False)
        self.client.wait_for_workers(workers, timeout=60)

    def dask(self, role, *arguments):
        env = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
        env["DASK_TEMPORARY_DIRECTORY"] = str(self.folder)
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        return self.bench.spawn("-m", "dask", role, *arguments, *LOOPBACK, cwd=self.folder, env=env, **quiet)


@pytest.fixture
def cluster(bench, tmp_path):
    (tmp_path / "far away").mkdir()
    cluster = Cluster(bench, tmp_path / "far away", workers=2)
    with cluster.client:
        yield cluster


def test_a_worker_is_killed_mid_study(bench, cluster):
    bench.write("command")
    (hold := bench.folder / "hold").touch()
    study = bench.start(scheduler=cluster.address)
    solvers = bench.held(2)
    # A result that is still on the worker dies with it, and its run is rightly repeated too.
    bench.until(lambda: bench.stored() == len(bench.started()) - len(solvers))
    orphans = [solver for solver in solvers if solver.ppid() == cluster.workers[0].pid]
    (script := bench.folder / "solver.py").rename(hidden := bench.folder / "hidden")  # no shared disk
    cluster.workers[0].kill()
    bench.until_gone(orphans)
    hold.unlink()
    result = bench.finish(study)
    assert len(orphans) == 1 and len(bench.started()) == bench.nodes + 1
    hidden.rename(script)
    assert result == bench.finish(bench.start(store=False))


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_stopping_a_study_stops_its_solvers_on_the_workers(bench, cluster):
    bench.write("command")
    (bench.folder / "hold").touch()
    for stop in (signal.SIGINT, signal.SIGKILL):
        study = bench.start(scheduler=cluster.address, recheck=False)
        solvers = bench.held(2)
        study.send_signal(stop)
        study.communicate(timeout=30)
        bench.until_gone(solvers)
        for path in bench.folder.glob("held-*"):
            path.unlink()
    assert len(bench.started()) <= 6 + 2 + 2


def test_a_lambda_on_a_borrowed_client_and_a_lost_scheduler(cluster, tmp_path):
    points = np.arange(600.0)[:, None]
    with Runner(Function(lambda x: 1 / x), "x", {"scheduler": cluster.client}, tmp_path) as gate:
        done = gate.run(points)
    assert list(done.failures) == [0] and np.array_equal(done.outputs["value"][1:], 1 / points[1:, 0])
    assert cluster.client.status == "running"

    def interrupt(progress):
        if progress.done:
            raise KeyboardInterrupt

    options = {"scheduler": cluster.client, "progress": interrupt}
    with pytest.raises(KeyboardInterrupt):
        Runner(Function(lambda x: time.sleep(0.5) or x), "x", options, tmp_path).run(points)
    cluster.bench.until(lambda: not any(cluster.client.processing().values()))  # else a minute's work

    # This point kills the worker, and then the one on which it is tried alone.
    with Runner(Function(lambda x: os._exit(1)), "x", {"scheduler": cluster.client}, tmp_path) as gate:
        assert "died" in gate.run(points[:1]).failures[0]

    options = {"scheduler": cluster.address}
    with (
        Runner(Function(lambda x: x), "x", options, tmp_path) as gate,
        pytest.raises(ModelError, match="dropped"),
    ):
        threading.Timer(1, cluster.scheduler.kill).start()
        gate.run(points)


def test_a_functions_files_reach_the_workers(cluster, bench, monkeypatch):
    source = """import os, pathlib
TABLE = pathlib.Path(__file__).with_name("tables") / "rate.txt"
def force(x):
    names = [TABLE, os.path.join(os.path.dirname(__file__), "gain.txt"), "gain.txt"]
    return x * sum(float(pathlib.Path(name).read_text()) for name in names)"""
    (bench.folder / "tables").mkdir()
    for name, text in {"model.py": source, "tables/rate.txt": "100", "gain.txt": "2"}.items():
        (bench.folder / name).write_text(text, encoding="utf-8")
    monkeypatch.chdir(bench.folder)
    model = read({"function": "model.py:force", "files": ["tables", "gain.txt"]}, bench.folder)
    for shared_disk in (True, False):
        with Runner(model, "x", {"scheduler": cluster.client}, bench.folder) as gate:
            gate._pool = gate._open_pool()  # which reads the files
            if not shared_disk:
                (bench.folder / "gain.txt").unlink()
                (bench.folder / "tables" / "rate.txt").unlink()
            assert gate.run(np.array([[1.0], [2.0]])).outputs["value"].tolist() == [104, 208]


def test_no_scheduler_there(tmp_path, monkeypatch):
    monkeypatch.setattr("pceq.runs.cluster.CONNECT", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        options = {"scheduler": f"tcp://127.0.0.1:{reserved.getsockname()[1]}"}
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            Runner(Function(lambda x: x), "x", options, tmp_path).run(np.ones((1, 1)))
