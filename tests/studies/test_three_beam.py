"""Shiu et al. (2003): equation 21, the measured runs and the allocations."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

import pceq

FOLDER = Path(__file__).parents[2] / "studies" / "three_beam"
STUDY = pceq.load(FOLDER / "study.toml")
EQUATION_21 = np.array([[1, 1, 0], [1, 1, -2], [-1, 1, 0]]) / np.sqrt(2)


def tolerances(design):
    return np.array([design.tolerances[name] for name in ("x1", "x2", "x3")])


def test_the_frame_gives_equation_21_and_follows_the_measured_runs():
    matrix = STUDY.model.influence().matrix
    assert matrix == pytest.approx(EQUATION_21, abs=5e-4)
    runs = np.loadtxt(FOLDER / "measured.csv", delimiter=",", skiprows=3, encoding="utf-8")
    assert len(runs) == 14
    # The paper's own predictions miss by up to 0.34, 0.84 and 0.29 mm.
    misfit = np.abs(runs[:, 4:] - runs[:, 1:4] @ matrix.T).max(axis=0)
    assert misfit == pytest.approx([0.34, 0.84, 0.29], abs=0.01)


def test_the_published_allocations():
    ellipsoid = pceq.allocate(STUDY, method="ellipsoid")
    assert tolerances(ellipsoid) / 3 == pytest.approx([0.7007, 0.7007, 0.3503], rel=0.005)
    assert ellipsoid.joint_yield == pytest.approx(0.9992, abs=5e-5)
    worst_case = pceq.allocate(STUDY, method="worst-case")
    assert tolerances(worst_case) == pytest.approx([1.3626, 1.3626, 0.6813], rel=0.005)


def test_the_true_yield_allows_wider_tolerances():
    sigma = tolerances(pceq.allocate(STUDY)) / 3
    assert (sigma > 1.2 * np.array([0.701, 0.701, 0.350])).all()
    moved = np.random.default_rng(1).normal(0, sigma, (10**6, 3)) @ EQUATION_21.T
    assert (np.abs(moved) <= 2.89).all(axis=1).mean() == pytest.approx(0.99, abs=4e-4)


@pytest.mark.parametrize(
    ("curve", "power", "weights"),
    [
        (pceq.costs.ReciprocalPower, 1, (2, 1, 1)),
        (pceq.costs.ReciprocalPower, 1, (1, 2, 1)),
        (pceq.costs.Log, 0, (4, 1, 1)),
        (pceq.costs.Log, 0, (1, 4, 1)),
    ],
)
def test_a_dearer_tolerance_is_widened_as_lagrange_says(curve, power, weights):
    # Only z2 touches the ellipsoid: Σ (c σ)² = 2.89² / K.
    row = EQUATION_21[1]
    shape = (np.array(weights) / row**2) ** (1 / (power + 2))
    exact = shape * 2.89 / np.sqrt(chi2.ppf(0.99, 3)) / np.linalg.norm(row * shape)
    priced = [replace(p, cost=curve(a=a)) for p, a in zip(STUDY.parameters, weights, strict=True)]
    design = pceq.allocate(replace(STUDY, parameters=priced), method="ellipsoid")
    assert tolerances(design) / 3 == pytest.approx(exact, rel=0.002)
