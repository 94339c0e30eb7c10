import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

from pceq.errors import InputError, ModelError
from pceq.files.models.multibody import read
from pceq.files.source import load_object

exudyn = pytest.importorskip("exudyn")

SOURCE = """
import exudyn as exu
from exudyn import itemInterface as item

def build(system, mass, rate=4.0):
    "x = cos(wt) - 2, from rest at -1."
    exu.Print("building")
    node = system.AddNode(item.NodePoint(initialCoordinates=[-1, 0, 0]))
    body = system.AddObject(item.MassPoint(mass=mass, nodeNumber=node))
    ends = [system.AddMarker(item.MarkerBodyPosition(bodyNumber=b))
            for b in (system.AddObject(item.ObjectGround()), body)]
    spring = item.CartesianSpringDamper(markerNumbers=ends, stiffness=[rate, 0, 0], offset=[-2, 0, 0])
    system.AddObject(spring)
    kind = exu.OutputVariableType.Position
    return {"x": system.AddSensor(item.SensorNode(nodeNumber=node, outputVariableType=kind, fileName="x"))}

def silent(system, mass):
    build(system, mass)

def stopped(system, mass):
    system.SetPreStepUserFunction(lambda system, time: time < 1)
    return build(system, mass)
"""
X = {"sensor": "x", "component": 0}


@pytest.fixture
def oscillator(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(SOURCE, encoding="utf-8")
    table = {"function": "model.py:build", "duration": np.pi, "steps": 2000, "outputs": {"y": X | {"at": 1}}}
    return lambda **change: read(table | change, tmp_path)


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        ({"reduce": "peak"}, 3),
        ({"reduce": "maximum"}, -1),
        ({"reduce": "minimum"}, -3),
        ({"reduce": "minimum", "component": "norm"}, 1),
        ({"reduce": "final"}, -1),
        ({"reduce": "mean"}, -2),
        ({"reduce": "rms"}, np.sqrt(4.5)),
        ({"at": 0.777}, np.cos(1.554) - 2),
        ({"reduce": "maximum", "window": [0.5, 2]}, np.cos(1) - 2),
        ({"reduce": "mean", "window": [0.5, 2]}, (np.sin(4) - np.sin(1)) / 3 - 2),
    ],
)
def test_reductions_of_a_harmonic_oscillator(oscillator, output, expected):
    assert oscillator(outputs={"y": X | output})(mass=1, unused=5)["y"] == pytest.approx(expected, abs=1e-5)


def test_a_list_of_times_makes_a_curve(oscillator):
    model = oscillator(outputs={"x": X | {"at": [0, 0.5, np.pi]}})
    assert model(mass=1) == pytest.approx({"x[0]": -1, "x[1]": np.cos(1) - 2, "x[2]": -1}, abs=1e-5)
    assert model.outputs == ("x[0]", "x[1]", "x[2]")


@pytest.mark.parametrize(("solver", "ratio"), [("GeneralizedAlpha", 4), ("RK44", 16)])
def test_histories_converge_at_the_order_of_the_solver(oscillator, solver, ratio):
    errors = []
    for steps in (100, 200):
        history = oscillator(steps=steps, solver=solver).histories(mass=1, rate=9)["x"]
        assert history.values.shape == (steps + 1, 3)
        errors.append(np.abs(history.values[:, 0] + 2 - np.cos(3 * history.time)).max())
    assert errors[0] / errors[1] == pytest.approx(ratio, rel=0.05)


def test_a_failed_solve_is_a_failed_row_and_nothing_is_printed_or_left(oscillator, tmp_path, capfd):
    model = oscillator()
    done = model.evaluate({"mass": np.array([1.0, 0.0, 4.0])})
    assert done.outputs["y"] == pytest.approx([np.cos(2) - 2, np.nan, np.cos(1) - 2], abs=1e-5, nan_ok=True)
    assert list(done.failures) == [1] and done.failures[1].startswith("Exudyn failed")
    with pytest.raises(ModelError, match="Exudyn failed"):
        model.histories(mass=0)
    assert capfd.readouterr().out == ""
    assert [path.name for path in tmp_path.iterdir()] == ["model.py"]
    assert exudyn.config.printToConsole


def test_a_run_that_ends_early_gives_no_number(oscillator):
    with pytest.raises(ModelError, match=r"stopped at time 0\.99|stopped at time 1"):
        oscillator(function="model.py:stopped")(mass=1)


def test_it_runs_in_another_process_without_its_source(oscillator, tmp_path):
    data = cloudpickle.dumps(oscillator())
    (tmp_path / "model.py").unlink()
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)(mass=1)['y'])"
    done = subprocess.run([sys.executable, "-c", code], input=data, capture_output=True, check=True)
    assert float(done.stdout) == pytest.approx(np.cos(2) - 2, abs=1e-5)


def test_threads_do_not_disturb_each_other(oscillator):
    model, masses = oscillator(), np.arange(1.0, 7)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda mass: model(mass=mass)["y"], masses))
    assert results == pytest.approx(np.cos(2 / np.sqrt(masses)) - 2, abs=1e-5)


def test_settings_reach_the_solver(oscillator):
    settings = {
        "timeIntegration": {"generalizedAlpha": {"spectralRadius": 0.0}},
        "linearSolver.solverType": "EigenSparse",
    }
    damped = oscillator(settings=settings, steps=20, outputs={"y": X | {"reduce": "final"}})
    assert damped(mass=1e-4)["y"] == pytest.approx(-2, abs=1e-6)


def test_without_exudyn_the_error_has_the_install_command(oscillator, monkeypatch):
    monkeypatch.setitem(sys.modules, "exudyn", None)
    with pytest.raises(InputError, match=r'pip install "pceq\[multibody\]"'):
        oscillator()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"duration": 0}, "model.duration"),
        ({"outputs": {}}, "model.outputs: there is none"),
        ({"outputs": {"y": X}}, "outputs.y: what to take is unclear"),
        ({"outputs": {"y": X | {"at": 4}}}, "outputs.y.at: 4 is outside"),
        ({"outputs": {"y": X | {"reduce": "rms", "window": [2, 1]}}}, "outputs.y.window"),
        ({"outputs": {"y": {"sensor": "x", "at": 1}}}, "outputs.y.component: sensor 'x' has 3"),
        ({"outputs": {"y": {"sensor": "xx", "at": 1}}}, "unknown sensor 'xx'; did you mean 'x'"),
        ({"solver": "rk4"}, "did you mean 'RK44'"),
        ({"settings": {"timeIntegration.newtn.maxIterations": 3}}, "did you mean 'newton'"),
        ({"settings": {"timeIntegration.newton.maxIterations": "many"}}, "Exudyn refuses 'many'"),
        ({"settings": {"timeIntegration.endTime": 3}}, "pceq sets this itself"),
        ({"function": "model.py:silent"}, "return its sensors by name"),
    ],
)
def test_bad_input(oscillator, change, message):
    with pytest.raises(InputError, match=message):
        oscillator(**change)(mass=1)


class TestRotarySwitch:
    NAMES = "switch_radius ramp_angle ramp_yaw preload spring_rate ball_radius mu_switch mu_slider"
    NOMINAL = np.array([15, 30, 0, 2, 0.4, 3, 0.15, 0.15])
    TOLERANCE = np.array([0.45, 5, 8, 0.2, 0.04, 0.19, 0.06, 0.06])

    def torques(self, offsets):
        folder = Path(__file__).parents[2] / "studies/rotary_switch"
        dynamic = pickle.loads(cloudpickle.dumps(load_object("dynamic.py:switch", folder, "model")))
        values = dict(zip(self.NAMES.split(), (self.NOMINAL + offsets * self.TOLERANCE).T, strict=True))
        return dynamic.evaluate(values).outputs["torque"], load_object("model.py:torque", folder, "model")(
            **values
        )

    def test_it_is_within_one_percent_of_the_quasi_static_torque(self):
        offsets = np.vstack([np.zeros(8), np.random.default_rng(0).uniform(-2, 2, (30, 8))])
        dynamic, static = self.torques(offsets)
        assert dynamic == pytest.approx(static, rel=0.01)

    def test_it_is_smooth_in_the_parameters(self):
        along = np.linspace(-1, 1, 25)
        dynamic, _ = self.torques(np.outer(along, [1, -1, 1, 1, -1, 1, -1, 1]))
        assert dynamic == pytest.approx(np.polynomial.Chebyshev.fit(along, dynamic, 10)(along), abs=1e-5)
