"""The clutch against its exact distribution.

The angle is below θ where hub + roller > (ring − roller)·cos θ, which is linear in normal inputs.
"""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr

import pceq

PATH = Path(__file__).parents[2] / "studies" / "clutch" / "study.toml"
MEANS = np.array([55.29, 22.85, 101.6])


def below(angle, tolerances):
    cos = np.cos(np.atleast_1d(angle))
    weights = np.column_stack([np.ones_like(cos), 1 + cos, -cos])
    return ndtr(weights @ MEANS / np.linalg.norm(weights * tolerances / 3, axis=1))


def moments(tolerances):
    edges = np.linspace(0, 0.25, 5001)
    shares, angles = np.diff(below(edges, tolerances)), (edges[1:] + edges[:-1]) / 2
    mean = shares @ angles
    return mean, np.sqrt(shares @ (angles - mean) ** 2)


def cpm(tolerances):
    mean, std = moments(tolerances)
    return 0.035 / (3 * np.hypot(std, mean - 0.122))


def half_widths(design):
    return np.array(list(design.tolerances.values()))


@pytest.fixture(scope="module")
def front():
    return pceq.optimize(pceq.load(PATH))


def test_every_design_has_the_exact_moments(front):
    assert front.converged and len(front.designs) >= 15
    for design in front.designs:
        mean, std = moments(half_widths(design))
        assert design.kpcs["angle"].mean == pytest.approx(mean, abs=0.005 * std)
        assert design.kpcs["angle"].std == pytest.approx(std, rel=0.005)


def test_the_chosen_design_is_the_cheapest(front):
    best = minimize(
        lambda x: np.exp(-x) @ [0.06, 0.008, 0.1],
        np.log([0.08, 0.01, 0.1]),
        bounds=np.log([[0.01, 0.2], [0.002, 0.04], [0.01, 0.2]]),
        constraints={"type": "ineq", "fun": lambda x: cpm(np.exp(x)) - 1.33},
    )
    assert best.success and front.chosen.cost == pytest.approx(best.fun, rel=0.005)


def test_its_rejects_are_within_10_percent(front):
    low, high = below([0.087, 0.157], half_widths(front.chosen))
    assert front.chosen.kpcs["angle"].ppm == pytest.approx(1e6 * (low + 1 - high), rel=0.1)
