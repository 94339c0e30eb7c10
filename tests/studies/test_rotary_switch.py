"""The switch against plain Monte Carlo on its formula, and its two models against each other."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import pceq

FOLDER = Path(__file__).parents[2] / "studies" / "rotary_switch"
STUDY = pceq.load(FOLDER / "study.toml")
NAMES = [parameter.name for parameter in STUDY.parameters]
NOMINALS = np.array([15, 30, 0, 2, 0.4, 3, 0.15, 0.15])
TABLE_5_10 = {
    "initial": [0.083, 1.667, 1, 0.067, 0.013, 0.063, 0.008, 0.008],
    "manual": [0.083, 0.833, 1, 0.033, 0.013, 0.032, 0.008, 0.008],
    "optimised": [0.145, 0.169, 2.767, 0.027, 0.008, 0.023, 0.019, 0.038],
}
torque = runpy.run_path(str(FOLDER / "model.py"))["torque"]


@pytest.fixture(scope="module")
def sample():
    """Torques for given half-widths. The standard error of their σ is about 0.13%."""
    scores = np.random.default_rng(1).standard_normal((8, 300_000))
    return lambda tols: torque(*(NOMINALS[:, None] + np.array(list(tols))[:, None] / 3 * scores))


@pytest.fixture(scope="module")
def front():
    return pceq.optimize(STUDY)


@pytest.fixture(scope="module")
def dynamic():
    pytest.importorskip("exudyn")
    return pceq.load(FOLDER / "dynamic.toml")


def cpm(torques):
    return 7 / (3 * np.sqrt(np.mean((torques - 75) ** 2)))


def test_the_default_analysis_takes_at_most_80_runs(sample):
    analysis, torques = pceq.analyze(STUDY), sample(3 * np.array(TABLE_5_10["initial"]))
    assert analysis.converged and analysis.model_runs <= 80
    assert analysis.kpcs["torque"].mean == pytest.approx(torques.mean(), abs=0.01 * torques.std())
    assert analysis.kpcs["torque"].std == pytest.approx(torques.std(), rel=0.01)


def test_the_front_takes_at_most_250_runs_and_every_sigma_is_within_1_percent(front, sample):
    assert front.converged and front.model_runs <= 250 and len(front.designs) >= 15
    for design in front.designs:
        assert design.kpcs["torque"].std == pytest.approx(sample(design.tolerances.values()).std(), rel=0.01)
    assert cpm(sample(front.chosen.tolerances.values())) == pytest.approx(1, rel=0.01)


def test_scipy_on_the_formula_finds_nothing_cheaper(front):
    scores = np.random.default_rng(2).standard_normal((8, 20_000))
    scores = np.linalg.solve(np.linalg.cholesky(np.cov(scores)), scores - scores.mean(axis=1, keepdims=True))

    def slack(x):
        return cpm(torque(*(NOMINALS[:, None] + np.exp(x)[:, None] / 3 * scores))) - 1

    def cost(x):
        return sum(float(p.cost(tol)) for p, tol in zip(STUDY.parameters, np.exp(x), strict=True)) / 100

    bounds = np.log([parameter.tol_range for parameter in STUDY.parameters])
    best = minimize(cost, bounds.mean(axis=1), bounds=bounds, constraints={"type": "ineq", "fun": slack})
    assert best.success and front.chosen.cost == pytest.approx(100 * best.fun, rel=0.005)


@pytest.mark.parametrize("name", TABLE_5_10)
def test_each_design_of_the_thesis_has_a_cheaper_equal(name, sample):
    tolerances = 3 * np.array(TABLE_5_10[name])
    theirs = STUDY.with_tolerances(dict(zip(NAMES, tolerances, strict=True)))
    quality = cpm(sample(tolerances))
    ours = pceq.allocate(replace(theirs, goal=pceq.Goal(min_cpm=quality)))
    assert ours.today.quality == pytest.approx(quality, rel=0.01)
    assert cpm(sample(ours.tolerances.values())) == pytest.approx(quality, rel=0.01)
    assert ours.cost < ours.today.cost


def test_the_torque_curve_ends_at_the_peak_and_is_allocated_for():
    curve = runpy.run_path(str(FOLDER / "model.py"))["torque_curve"]
    study = pceq.load(FOLDER / "curve.toml")
    design, corridor = pceq.allocate(study), study.kpcs[0]
    spread = np.array(list(design.tolerances.values())) / 3
    draws = np.random.default_rng(4).normal(NOMINALS, spread, (20, 5000, 8))
    curves = (curve(*points.T)["torque"] for points in draws)
    rate = np.mean([((y < corridor.low) | (y > corridor.high)).any(axis=1) for y in curves])
    assert design.meets_goal and rate == pytest.approx(0.0027, abs=0.0006)
    assert study.parameters == STUDY.parameters
    across, foot = 15 * np.cos(np.radians(30)) + 3, 7.5
    curve.__globals__["TURN"] = np.degrees(np.diff(np.arctan2([foot, foot + 4.9756], across)))
    assert curve(*NOMINALS)["torque"] == pytest.approx([75], abs=0.01)


def test_both_files_state_the_same_study():
    static, moving = ((FOLDER / name).read_text(encoding="utf-8") for name in ("study.toml", "dynamic.toml"))
    assert static[static.index("[parameters") :] == moving[moving.index("[parameters") :]


def test_the_dynamic_torque_is_within_1_percent_of_the_quasi_static(dynamic):
    widest = np.array([parameter.tol_range[1] for parameter in STUDY.parameters])
    points = NOMINALS + widest * np.random.default_rng(3).uniform(-1, 1, (20, 8))
    for point in (NOMINALS, *points):
        peak = dynamic.model(**dict(zip(NAMES, point, strict=True)))["torque"]
        assert peak == pytest.approx(torque(*point), rel=0.01)


def test_the_dynamic_front_takes_at_most_250_simulations(dynamic, sample):
    front = pceq.optimize(dynamic, store=False)
    assert front.converged and front.model_runs <= 250
    for design in (front.designs[0], front.chosen, front.designs[-1]):
        assert design.kpcs["torque"].std == pytest.approx(sample(design.tolerances.values()).std(), rel=0.01)
