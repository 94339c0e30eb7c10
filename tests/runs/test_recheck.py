"""A model that changes where no fingerprint can see it never gets its old results back."""

import os
import sys

import numpy as np
import pytest

import pceq
from pceq.errors import InputError
from pceq.models import Command, Expression, Function
from pceq.runs.fingerprint import fingerprint
from pceq.runs.runner import Runner
from pceq.runs.store import export_rows

Y = {"y": {"regex": r"\S+"}}
POINTS = np.array([[1.0, 2.0], [1.0, 3.0], [1.0, 1.0], [0.5, 2.0], [1.5, 2.0], [1.5, 3.0], [0.5, 1.0]])


def environment_variable(folder, monkeypatch, gain):
    monkeypatch.setenv("GAIN", str(gain))
    return lambda x: x * setting("GAIN")


def setting(name):
    return float(os.environ[name])


def data_file(folder, monkeypatch, gain):
    (folder / "gain.txt").write_text(str(gain), encoding="utf-8")
    return lambda x: x * float(np.loadtxt("gain.txt"))


def started_script(folder, monkeypatch, gain):
    (folder / "helper.py").write_text(f"print({gain})", encoding="utf-8")

    def model(x):
        import subprocess

        return x * float(subprocess.check_output([sys.executable, "-S", "helper.py"]))

    return model


def imported_module(folder, monkeypatch, gain):
    (folder / "material.py").write_text(f"GAIN = {gain}", encoding="utf-8")
    code = "import material; print({{x}} * material.GAIN)"
    return Command([sys.executable, "-SB", "-c", code], outputs=Y, env={"PYTHONPATH": str(folder)})


def mesh_by_full_path(folder, monkeypatch, gain):
    (mesh := folder / "part.msh").write_text(str(gain), encoding="utf-8")
    code = "import sys; print({{x}} * float(open(sys.argv[1]).read()))"
    return Command([sys.executable, "-S", "-c", code, mesh], outputs=Y)


def solver_on_path(folder, monkeypatch, gain):
    if os.name == "nt":
        pytest.skip("needs a #! line")
    (release := folder / f"release {gain}").mkdir(exist_ok=True)
    (release / "solve").write_text(
        f'#!/bin/sh\nawk "BEGIN {{ printf \\"%.17g\\", $1 * {gain} }}"', encoding="utf-8"
    )
    (release / "solve").chmod(0o755)
    monkeypatch.setenv("PATH", str(release), prepend=os.pathsep)
    return Command(["solve", "{{x}}"], outputs=Y)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def analyze(model, **options):
    study = pceq.Study(model, [pceq.Parameter("x", 1, sigma=0.1)], [pceq.KPC("y", usl=9)])
    return pceq.analyze(study, method=pceq.SparseGrid(level=1), store=True, **options)


def run(model, points=POINTS, **options):
    with Runner(model, "ab", {"store": "runs", **options}, "unused") as gate:
        return gate.run(points).outputs, gate


@pytest.mark.parametrize(
    "change",
    [environment_variable, data_file, started_script, imported_module, mesh_by_full_path, solver_on_path],
)
def test_a_change_behind_the_store(change, tmp_path, monkeypatch):
    first = analyze(change(tmp_path, monkeypatch, 2))
    changed = analyze(model := change(tmp_path, monkeypatch, 5))
    again = analyze(model)
    assert [r.kpcs["y"].mean for r in (first, changed, again)] == pytest.approx([2, 5, 5])
    runs = first.model_runs
    assert (changed.model_runs, changed.reused_runs, again.model_runs, again.reused_runs) == (
        runs,
        0,
        0,
        runs,
    )
    models = [row[0] for row in export_rows("pceq.runs.sqlite")[1]]
    assert len(models) == 2 * runs and len(set(models)) == 2 and len({name[:12] for name in models}) == 1


@pytest.mark.parametrize("options", [{}, {"vectorized": True}, {"jobs": 2}])
def test_notices_counts_and_a_change_that_is_undone(monkeypatch, options):
    model = Function(lambda a, b: a * b * float(np.loadtxt("gain")), vectorized="vectorized" in options)

    def at(gain, **more):
        np.savetxt("gain", [gain])
        outputs, gate = run(model, jobs=options.get("jobs", 1), **more)
        return outputs["value"][0] / 2, gate.progress.done, gate.rechecked, gate.notices

    assert at(2) == (2, 7, 0, [])
    assert at(2) == (2, 0, 1, [])
    assert at(5, recheck=False) == (2, 0, 0, [])
    *counts, [notice] = at(5)
    assert counts == [5, 7, 3] and "at a = 1.5, b = 3, value was 9 and is now 22.5" in notice
    assert at(5, recheck=False)[0] == 5
    assert at(2)[:2] == (2, 0)
    assert at(2) == (2, 0, 1, [])


@pytest.mark.parametrize(
    "formula",
    [lambda a, b: 1 + (a - 1) * (b - 2) * setting("GAIN"), lambda a, b: max(1 - a, 0) * setting("GAIN")],
)
def test_a_change_that_the_nominals_or_a_zero_would_hide(monkeypatch, formula):
    for gain in ("2", "5"):
        monkeypatch.setenv("GAIN", gain)
        assert run(Function(formula))[0]["value"].tolist() == [formula(*point) for point in POINTS]


def test_new_points_are_not_mixed_with_stale_ones(monkeypatch):
    model = Function(lambda a, b: a * setting("GAIN"))
    monkeypatch.setenv("GAIN", "2")
    run(model, POINTS[:3])
    monkeypatch.setenv("GAIN", "5")
    run(model, POINTS[5:])
    assert run(model)[0]["value"].tolist() == (5 * POINTS[:, 0]).tolist()


class Noisy(pceq.models.PointModel):
    def __init__(self, points):
        self.points, self._gain, self._rng = points, 2, np.random.default_rng(0)

    def run(self, point):
        return {"y": self._gain * point["a"] + 0.05 * self._rng.standard_normal(self.points)}


@pytest.mark.parametrize("points", [1, 50])
def test_noise_is_no_change_and_hides_no_large_one(points):
    for trial in range(15):
        model, options = Noisy(points), {"store": f"runs {trial}"}
        model._rng = np.random.default_rng(trial)
        run(model, POINTS[5:], **options)
        for _ in range(3):
            assert run(model, POINTS[5:], **options)[1].progress.reused == 2
        model._gain = 3
        assert run(model, POINTS[5:], **options)[1].progress.reused == 0


def test_a_last_digit_is_no_change(monkeypatch):
    for gain in ("2", "2.0000001"):
        monkeypatch.setenv("GAIN", gain)
        gate = run(Function(lambda a, b: a * b * setting("GAIN")))[1]
    assert (gate.progress.reused, gate.progress.rechecked) == (7, 1)


def test_a_model_that_now_fails_gets_no_stored_result(monkeypatch):
    model = Function(lambda a, b: {"y": a / setting("LICENCES")})
    monkeypatch.setenv("LICENCES", "1")
    run(model)
    monkeypatch.setenv("LICENCES", "0")
    outputs, gate = run(model)
    assert not outputs and gate.progress.failed == 7 and "now fails (ZeroDivisionError" in gate.notices[0]
    monkeypatch.setenv("LICENCES", "1")
    assert run(model)[1].progress.reused == 7


def test_without_the_solver_its_runs_are_used_with_a_warning(tmp_path, monkeypatch):
    model, points = solver_on_path(tmp_path, monkeypatch, 2), np.array([[3.0]])
    for _ in range(2):
        with Runner(model, "x", {}, "runs") as gate:
            assert gate.run(points).outputs["y"].tolist() == [6]
        monkeypatch.setenv("PATH", str(tmp_path))
    assert "unchecked" in gate.notices[0] and "no program 'solve'" in gate.notices[0]


def test_the_option_is_true_or_false():
    with pytest.raises(InputError, match="recheck: 'no' does not fit"):
        run(Expression({"y": "a"}), recheck="no")


def test_built_in_models_keep_the_keys_of_release_0_1_0():
    pytest.importorskip("exudyn")
    outputs = {"y": {"sensor": "x", "at": 1}, "z": {"sensor": "x", "reduce": "peak", "window": [0, 1]}}
    model = pceq.models.Multibody(lambda system, mass: {}, outputs=outputs, duration=2, steps=10)
    model.function, model.exudyn_version = None, "1"  # these differ from one Python to the next
    assert fingerprint(model)[:16] == "2d5ce8a8904ff855"
