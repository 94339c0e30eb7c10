"""`pceq init`, and the starter studies against formulas written out here."""

import json
from importlib.resources import files

import numpy as np
import pytest

import pceq
from pceq.cli.starters import write_starter
from pceq.files.models import MODEL_TYPES


def rocker(crank, coupler, rocker, base):
    to_tip = crank * np.exp(1j * np.radians(40)) - base
    turn = np.arccos((rocker**2 + abs(to_tip) ** 2 - coupler**2) / (2 * rocker * abs(to_tip)))
    return np.degrees(np.angle(to_tip) - turn)


def end_stop(mass, rate, damping):
    zeta = damping / (2 * np.sqrt(rate * mass))
    return 1.5 * np.sqrt(mass / rate) * np.exp(-zeta * np.arccos(zeta) / np.sqrt(1 - zeta**2))


def portal_sway(beam_length, foot_spacing, foot_height):
    """By slope-deflection, with members that do not stretch."""
    ratio = 800 / 1200
    return (foot_spacing - beam_length) / 2 - foot_height * ratio * 3 * ratio / (1 + 6 * ratio)


def bracket(foot, bend, rear_pad, front_pad, side_pad):
    # The pads' plane, taken out to the tip at (300, 50).
    return foot + 110 * np.radians(bend) - 0.75 * rear_pad + 1.25 * front_pad + 0.5 * side_pad


def sensor_pad(seat, pin_position, sensor_position, arm_height):
    # `seat` comes with a σ of a third of its zone. The pad lies 1.8 half-lengths from the seat's middle.
    return arm_height - 40 + seat / (2 * np.sqrt(3)) * np.hypot(1, 1.8)


# The first KPC of each starter.
FORMULAS = {
    "expression": lambda hub, roller, ring: np.degrees(np.arccos((hub + roller) / (ring - roller))),
    "python": lambda wire, coil, free, pocket, turns: 1e4 * wire**4 / (coil**3 * turns) * (free - pocket),
    "stack": lambda housing, *parts: housing - sum(parts),
    "linear": lambda upper, lower, door, opening: 4 - 1.5 * upper + 0.5 * lower - door + opening,
    "loop": rocker,
    "frame": portal_sway,
    "stations": bracket,
    "assembly": sensor_pad,
    "multibody": end_stop,
    "workbook": lambda cord, bore, groove: 100 * (1 - (bore - groove) / 2 / cord),
    "fmu": end_stop,
    "command": lambda thickness, width, length: 4 * 50 * length**3 / (210e3 * width * thickness**3),
}


def sample(kind, study):
    rng, columns = np.random.default_rng(0), []
    for parameter in study.parameters:
        uniform = parameter.distribution == "uniform"
        scores = rng.uniform(-1, 1, 200_000) if uniform else rng.standard_normal(200_000) / 3
        middle = parameter.nominal + (np.mean(parameter.tol) if np.ndim(parameter.tol) else 0)
        columns.append(middle + parameter.half_width * scores)
    return FORMULAS[kind](*columns)


def test_every_type_of_model_has_a_starter():
    folders = {item.name for item in (files("pceq.cli") / "starter_studies").iterdir() if item.is_dir()}
    assert folders == set(MODEL_TYPES)


@pytest.mark.parametrize("kind", MODEL_TYPES)
def test_a_starter_runs_as_it_is(kind, tmp_path, monkeypatch):
    if kind == "multibody":
        pytest.importorskip("exudyn")
    if kind == "fmu":
        pytest.importorskip("fmpy")
    monkeypatch.setenv("PATH", str(tmp_path))  # so there is no python to find
    write_starter(kind, tmp_path / "a new földer")
    study = pceq.load(tmp_path / "a new földer" / "study.toml")

    analysis = pceq.analyze(study)
    check = pceq.validate(study, samples=20 if kind in ("command", "multibody", "fmu") else 2000)
    front = pceq.optimize(study, designs=3, generations=3)
    assert analysis.converged and check.passed and front.converged and front.chosen.meets_goal
    assert analysis.warnings + check.warnings + front.warnings == []
    assert front.designs[0].cost < front.chosen.cost < front.designs[-1].cost

    for result in (analysis, front.chosen):
        kpc, values = result.kpcs[study.kpcs[0].name], sample(kind, result.study)
        assert kpc.mean == pytest.approx(values.mean(), abs=0.02 * values.std())
        assert kpc.std == pytest.approx(values.std(), rel=0.01)


def test_init_writes_here_and_names_the_next_command(run_pceq):
    done = run_pceq("init")
    assert done.returncode == 0 and "pceq analyze study.toml" in done.stdout
    assert json.loads(run_pceq("analyze", "study.toml", "--json").stdout)["converged"]


@pytest.mark.parametrize("name", ["study.toml", "beam.inp"])
def test_nothing_is_overwritten_and_nothing_is_half_written(name, run_pceq, tmp_path):
    (tmp_path / name).write_text("mine", encoding="utf-8")
    done = run_pceq("init", "command")
    assert done.returncode == 2 and name in done.stderr and "Traceback" not in done.stderr
    assert {path.name: path.read_text(encoding="utf-8") for path in tmp_path.iterdir()} == {name: "mine"}


def test_a_misspelt_kind_gets_the_nearest(run_pceq, tmp_path):
    done = run_pceq("init", "fram", "new")
    assert done.returncode == 2 and "frame" in done.stderr
    assert not any(tmp_path.iterdir())
