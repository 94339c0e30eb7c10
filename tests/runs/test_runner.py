"""Counting, failures and local workers."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from pceq.errors import InputError
from pceq.models import Command, Evaluation, Expression, Function, Model
from pceq.runs.runner import Progress, Runner

POINTS = np.array([[1.0, 2.0], [-1.0, 3.0], [1.0, 2.0], [4.0, 5.0]])


def runner(model, tmp_path, **options):
    return Runner(model, ["a", "b"], options, tmp_path / "study.runs.sqlite")


@pytest.mark.parametrize("store", [False, True])
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_point_runs_once_and_nan_is_a_failure(tmp_path, vectorized, store):
    model = Function(lambda a, b: {"root": np.sqrt(a), "b": b}, vectorized=vectorized)
    with runner(model, tmp_path, store=store) as gate:
        done, again = gate.run(POINTS), gate.run(POINTS[::-1])
    np.testing.assert_array_equal(done.outputs["root"], [1, np.nan, 1, 2])
    np.testing.assert_array_equal(again.outputs["b"], [5, 2, np.nan, 2])
    assert done.failures == {1: "output 'root' is NaN"} and list(again.failures) == [2]
    assert gate.progress == Progress(done=3, failed=1)


def test_fresh_samples_are_screened_too(tmp_path):
    done = runner(Expression({"y": "1 / (a + 1)"}), tmp_path).run(POINTS, fresh=True)
    assert done.failures == {1: "output 'y' is infinite"}


def test_an_output_that_some_runs_lack(tmp_path):
    gate = runner(Function(lambda a, b: {"y": a} if a < 0 else {"y": a, "z": b}), tmp_path)
    assert "no output 'z'" in gate.run(POINTS).failures[1]
    assert list(gate.run(np.array([[-5.0, 0.0]])).failures) == [0]


def test_progress_comes_run_by_run(tmp_path):
    seen = []
    runner(Function(lambda a, b: np.sqrt(a)), tmp_path, progress=seen.append).run(POINTS)
    assert [(p.done, p.failed, p.waiting) for p in seen] == [(0, 0, 3), (1, 0, 2), (2, 1, 1), (3, 1, 0)]


def test_an_interrupted_batch_can_be_asked_for_again(tmp_path):
    stops = [KeyboardInterrupt]

    def model(a, b):
        if a == 4 and stops:
            raise stops.pop()
        return a * b

    gate = runner(Function(model), tmp_path)
    with pytest.raises(KeyboardInterrupt):
        gate.run(POINTS)
    assert gate.run(POINTS).outputs["value"].tolist() == [2, -3, 2, 20]


def test_processes_run_a_closure_and_survive_a_crash(tmp_path):
    scale, points = 3.0, np.column_stack([np.arange(500.0), np.ones(500)])

    def model(a, b):
        if a == 200:
            os._exit(7)
        if a == 300:
            sys.exit("diverged")
        return {"y": scale * a / (a - 400), "pid": os.getpid()}

    with runner(Function(model), tmp_path, jobs=2) as gate:
        done = gate.run(points)
    assert done.failures == {
        200: "the worker process exited with code 7",
        300: "the model called exit('diverged')",
        400: "ZeroDivisionError: float division by zero",
    }
    good = np.delete(np.arange(500), [200, 300, 400])
    assert np.array_equal(done.outputs["y"][good], 3.0 * good / (good - 400))
    assert os.getpid() not in done.outputs["pid"]
    assert gate.progress == Progress(done=500, failed=3)


def test_workers_get_a_module_as_it_is_in_memory(tmp_path, monkeypatch):
    (tmp_path / "spring_model.py").write_text("K = 1\ndef force(a, b): return K * a", encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    module = __import__("spring_model")
    module.K = 10
    with runner(Function(module.force), tmp_path, jobs=2) as gate:
        assert gate.run(POINTS[:1]).outputs["value"].tolist() == [10]
    del sys.modules["spring_model"]


def test_two_solvers_run_at_once(tmp_path):
    meet = "import os, sys, time\nopen('../at' + sys.argv[1], 'w')\n"
    meet += (
        "while sum(n.startswith('at') for n in os.listdir('..')) < 2: time.sleep(0.01)\nprint(sys.argv[1])"
    )
    command = [sys.executable, "-S", "-c", meet, "{{a * b}}"]
    model = Command(command, outputs={"y": {"regex": r"\S+"}}, workdir=tmp_path, timeout=20, retries=0)
    with runner(model, tmp_path, jobs=2) as gate:
        assert gate.run(POINTS).outputs["y"].tolist() == [2, -3, 2, 20]


def test_bad_input_in_a_worker_stops_the_study(tmp_path):
    with pytest.raises(InputError, match="array of shape"):
        runner(Function(lambda a, b: [a, b]), tmp_path, jobs=2).run(POINTS[:1])
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        runner(Function(lambda a, b: lock.locked()), tmp_path, jobs=2).run(POINTS)


@pytest.mark.parametrize("options", [{"jobs": 0}, {"jobs": 1.5}, {"jobs": "2"}, {"store": 3}])
def test_bad_options(tmp_path, options):
    with pytest.raises(InputError, match="does not fit"):
        runner(Expression({"y": "a"}), tmp_path, **options)


def test_a_formula_loads_no_store_and_no_workers():
    code = """import sys, numpy
from pceq.models import Expression
from pceq.runs.runner import Runner
with Runner(Expression({"y": "a"}), ["a"], {"jobs": 2}, "unused") as gate: gate.run(numpy.ones((3, 1)))
print({"sqlite3", "loky", "distributed", "psutil"} & set(sys.modules))"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("names", ["a", "ab"])
def test_a_model_that_works_in_place_leaves_the_points_alone(names, tmp_path):
    def double(a):
        a *= 2
        return {"y": a}

    class Doubler(Model):
        def evaluate(self, values):
            return Evaluation(double(values["a"]))

    points = np.arange(6.0).reshape(-1, len(names))
    before = points.copy()
    for model in (Function(double, vectorized=True), Doubler()):
        with Runner(model, names, {}, tmp_path / "unused") as gate:
            assert gate.run(points).outputs["y"].tolist() == (2 * before[:, 0]).tolist()
        assert (points == before).all()
