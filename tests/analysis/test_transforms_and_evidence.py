"""Expansions in other variables than the inputs, and claims that need evidence."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pceq

FORMAT_2 = Path(__file__).parents[1] / "chaos" / "expansion_v2.json"
POINTS = np.array([[0.5, 2.0], [1.0, 1.0], [4.0, 0.3]])


def decibels(x):
    return 10 * np.log10(x[0] / x[1])


@pytest.fixture(scope="module")
def of_lognormals():
    return pceq.propagate(decibels, [stats.lognorm(1), stats.lognorm(0.5)], usl=15)


def test_the_logarithm_of_a_lognormal_is_normal(of_lognormals):
    std = 10 / np.log(10) * np.hypot(1, 0.5)
    kpc = of_lognormals.kpcs["y"]
    assert of_lognormals.converged
    assert of_lognormals.model_runs <= 60
    assert (kpc.mean, kpc.std) == pytest.approx((0, std), abs=0.002 * std)
    assert kpc.ppm == pytest.approx(1e6 * stats.norm.sf(15 / std), rel=0.03)


def test_a_transformed_expansion_is_saved_in_format_2_and_opens_again(of_lognormals, tmp_path):
    of_lognormals.expansion.save(path := tmp_path / "decibels.json")
    assert json.loads(path.read_text())["version"] == 2
    for saved in (path, FORMAT_2):
        assert pceq.Expansion.load(saved)(POINTS)[:, 0] == pytest.approx(decibels(POINTS.T), abs=1e-3)


def test_a_plain_expansion_is_still_saved_in_format_1(tmp_path):
    pceq.propagate(lambda x: x[0] * x[1], [stats.norm(3, 0.1)] * 2).expansion.save(
        path := tmp_path / "e.json"
    )
    assert json.loads(path.read_text())["version"] == 1


@pytest.mark.parametrize("seed", range(2))
def test_a_bell_ends_on_an_expansion(seed):
    analysis = pceq.propagate(lambda x: np.exp(-(x[0] ** 2) - x[1] ** 2), [stats.norm()] * 2, seed=seed)
    kpc = analysis.kpcs["y"]
    std = np.sqrt(1 / 5 - 1 / 9)
    assert analysis.converged
    assert analysis.model_runs <= 120
    assert (kpc.mean, kpc.std) == pytest.approx((1 / 3, std), abs=0.005 * std)
    assert analysis.expansion([[0.5, 1.0]])[0, 0] == pytest.approx(np.exp(-1.25), abs=0.005)


def test_an_output_that_is_flat_in_most_runs_is_not_called_flat():
    analysis = pceq.propagate(lambda x: max(x[0] + x[1] - 3, 0), [stats.norm()] * 2)
    beyond = 3 / 2**0.5
    mean = 2**0.5 * (stats.norm.pdf(beyond) - beyond * stats.norm.sf(beyond))
    assert analysis.kpcs["y"].mean == pytest.approx(mean, rel=0.1)


def test_rss_claims_no_yield_of_parts_that_are_not_normal():
    parts = [pceq.Parameter(name, 0, tol=1, distribution="uniform") for name in "ab"]
    model = pceq.models.Expression({"y": "a + b"})
    study = pceq.Study(model, parts, [pceq.KPC("y", usl=1)], pceq.Goal(min_yield=0.88))
    # A normal sum would give 89.0%, and the true triangular one gives 87.5%.
    assert not pceq.analyze(study, method=pceq.RSS()).meets_goal
    worst_case = pceq.analyze(study, method=pceq.WorstCase())
    assert worst_case.joint_yield == pytest.approx(0.875, abs=0.002)
    assert not worst_case.meets_goal


def test_a_polynomial_in_place_of_kriging_holds_no_variance_beyond_its_points():
    parts = [stats.norm(0, 2 / 3)] * 3
    analysis = pceq.propagate(lambda x: np.sin(x[0] + x[1]) * np.cos(x[2]), parts, seed=1)
    variance = (1 - np.exp(-16 / 9)) * (1 + np.exp(-8 / 9)) / 4
    assert analysis.converged
    assert analysis.expansion is not None
    assert analysis.kpcs["y"].std == pytest.approx(variance**0.5, rel=0.005)
