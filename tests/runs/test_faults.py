"""Models that never work, crash, are interrupted, or give curves."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import pceq
from pceq.errors import ModelError
from pceq.models import Command, Function, PointModel
from pceq.runs.runner import Runner


def study(model):
    cost = pceq.costs.ReciprocalPower(a=1, k=1)
    parameters = [
        pceq.Parameter(name, 1, tol=0.1, tol_range=(0.01, 0.3), cost=cost) for name in "abcdefghijkl"
    ]
    return pceq.Study(model, parameters, [pceq.KPC("y", usl=9)], goal=pceq.Goal(min_cpk=1))


VERBS = {
    "default": pceq.analyze,
    "sampling": lambda s, **o: pceq.analyze(s, method=pceq.MonteCarlo(300), allow_failures=True, **o),
    "regression": lambda s, **o: pceq.analyze(s, method=pceq.Regression(), allow_failures=True, **o),
    "grid": lambda s, **o: pceq.analyze(s, method=pceq.SparseGrid(level=2), **o),
    "worst case": lambda s, **o: pceq.analyze(s, method=pceq.WorstCase(), **o),
    "validate": pceq.validate,
    "allocate": pceq.allocate,
    "optimize": pceq.optimize,
}


@pytest.mark.parametrize(("verb", "jobs"), [*((verb, 1) for verb in VERBS), ("sampling", 32)])
def test_a_solver_that_never_works_is_given_up(tmp_path, verb, jobs):
    code = "import sys; open('../launches', 'a').write('x'); sys.exit('no licence')"
    model = Command(
        [sys.executable, "-IS", "-c", code, "{{a+b+c+d+e+f+g+h+i+j+k+l}}"],
        outputs={"y": {"regex": r"\S+"}},
        workdir=tmp_path,
    )
    with pytest.raises(ModelError, match="no licence") as caught:
        VERBS[verb](study(model), jobs=jobs, store=False)
    assert (tmp_path / "launches").stat().st_size == 2 * len(caught.value.failures) <= 20


def test_a_grid_that_begins_in_a_bad_corner_is_not_given_up(tmp_path):
    with Runner(Function(lambda x: np.sqrt(x)), "x", {}, tmp_path) as gate:
        assert len(gate.run(np.arange(-80.0, 20)[:, None]).failures) == 80


@pytest.mark.parametrize("crash", ["ctypes.string_at(0)", "os._exit(0)"])
def test_a_crash_with_one_job_is_explained(crash):
    code = f"""import ctypes, os, numpy
from pceq.models import Function
from pceq.runs.runner import Runner
with Runner(Function(lambda gap: 1 if gap < 2 else {crash}), ["gap"], {{}}, "unused") as gate:
    gate.run(numpy.array([[1], [2.5]]))"""
    if os.name == "nt" and "ctypes" in crash:
        pytest.skip("ctypes turns this into an exception")
    errors = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "while the model was running at gap = 2.5" in errors and "--jobs 2" in errors


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("in_python", [False, True])
def test_ctrl_c_inside_exudyn_is_an_interrupt(tmp_path, in_python):
    item = pytest.importorskip("exudyn.itemInterface")
    import exudyn

    def build(system, mass):
        node = system.AddNode(item.NodePoint())
        system.AddObject(item.MassPoint(mass=mass, nodeNumber=node))
        if in_python:
            system.SetPreStepUserFunction(lambda system, time: True)
        sensor = item.SensorNode(nodeNumber=node, outputVariableType=exudyn.OutputVariableType.Position)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.1)
        return {"x": system.AddSensor(sensor)}

    outputs = {"y": {"sensor": "x", "component": 0, "at": 1}}
    model = pceq.models.Multibody(build, outputs=outputs, duration=1, steps=3_000_000)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), Runner(model, ["mass"], {"store": False}, tmp_path) as gate:
            gate.run(np.array([[1.0], [2.0]]))
    finally:
        signal.signal(signal.SIGVTALRM, before)
    assert gate.progress.failed == 0


AXIS = np.linspace(0, 1, 1000)


class Ramp(PointModel):
    def run(self, point):
        return {"torque": point["x"] * AXIS, "peak": point["x"]}


@pytest.mark.parametrize(
    "model",
    [
        Ramp(),
        Function(lambda x: {"torque": x * AXIS, "peak": x}),
        Function(lambda x: (np.outer(x, AXIS), x), vectorized=True, outputs=["torque", "peak"]),
    ],
)
def test_a_curve_is_an_output_for_each_point(tmp_path, model):
    x = np.array([1.0, 2.0, 3.0])
    results = [model.evaluate({"x": x})]
    for store in (False, True, True):
        with Runner(model, "x", {"store": store}, tmp_path / "runs") as gate:
            results.append(gate.run(x[:, None]))
    assert gate.progress.reused == 3
    for done in results:
        assert list(done.outputs) == [*(f"torque[{at}]" for at in range(1000)), "peak"]
        assert np.array_equal(list(done.outputs.values()), np.outer([*AXIS, 1], x))


def test_a_curve_of_another_length_fails_its_own_run(tmp_path):
    model, x = Function(lambda x: {"y": np.ones(int(x))}), np.array([3, 4, 2, 1, 3.5])
    with Runner(model, "x", {}, tmp_path) as gate:
        for done in (gate.run(x[:, None]), model.evaluate({"x": x})):
            assert list(done.failures) == [1, 2, 3] and "4 points, but 3 in the first" in done.failures[1]
            np.testing.assert_array_equal(done.outputs["y[2]"], [1, np.nan, np.nan, np.nan, 1])
        assert list(gate.run(np.array([[5], [3.2]])).failures) == [0]
