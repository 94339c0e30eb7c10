"""The seat linkage against a four-bar closed by intersecting circles."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import pceq

STUDY = pceq.load(Path(__file__).parents[2] / "studies" / "seat_linkage" / "study.toml")
RANGES = [parameter.nominal_range for parameter in STUDY.parameters[:5]]
SPANS = [270, 300]


def linkage(rear_link, front_link, front_height, low_angle, sweep, seat_span, pivot_span):
    """Lift, setback, effort and tilt. Points are complex numbers."""

    def pose(angle):
        tip = rear_link * np.exp(1j * np.radians(angle))
        to_pivot = pivot_span + 1j * front_height - tip
        turn = np.arccos(
            (seat_span**2 + abs(to_pivot) ** 2 - front_link**2) / (2 * seat_span * abs(to_pivot))
        )
        slope = np.angle(to_pivot) + turn
        return tip + (60 + 120j) * np.exp(1j * slope), np.degrees(slope)

    (low, low_slope), (high, high_slope) = pose(low_angle), pose(low_angle + sweep)
    rise_a_degree = (pose(low_angle + 0.01)[0] - pose(low_angle - 0.01)[0]).imag / 0.02
    return (high - low).imag, (low - high).real, 900 * rise_a_degree * 3 / 120, low_slope - high_slope


@pytest.fixture(scope="module")
def exploration():
    return pceq.explore(STUDY)


@pytest.fixture(scope="module")
def front(exploration):
    return pceq.optimize(STUDY, starts=exploration.starts, designs=5)


def test_explore_finds_the_feasible_and_the_non_dominated(exploration):
    grid = np.array(list(product(*(np.linspace(*ends, 5) for ends in RANGES))))
    lift, setback, effort, tilt = linkage(*grid.T, *SPANS)
    feasible = (lift >= 60) & (tilt >= 4) & (tilt <= 9)
    assert (exploration.trials, len(exploration.feasible)) == (len(grid), feasible.sum())
    scores = np.column_stack([setback, effort])[feasible]
    gains = np.round(scores[:, None] - scores[None], 9)
    beaten = ((gains >= 0).all(axis=2) & (gains > 0).any(axis=2)).any(axis=1)
    found = {tuple(np.round(list(start.values()), 6)) for start in exploration.starts}
    assert found == {tuple(row) for row in np.round(grid[feasible][~beaten], 6)}


def test_monte_carlo_confirms_the_chosen_design(front):
    chosen = front.chosen
    nominals, tolerances = (
        np.array(list(values.values())) for values in (chosen.nominals, chosen.tolerances)
    )
    parts = np.random.default_rng(0).normal(nominals, tolerances / 3, (200_000, 7))
    lift, setback, effort, tilt = linkage(*parts.T)
    assert chosen.kpcs["lift"].std == pytest.approx(lift.std(), rel=0.01)
    assert (lift.mean() - 60) / (3 * lift.std()) == pytest.approx(1.33, rel=0.01)
    means = {"setback": setback.mean(), "effort": effort.mean(), "tilt": tilt.mean()}
    assert chosen.objectives == pytest.approx(means, rel=0.001)
    assert 4 <= tilt.mean() <= 9.005


def test_scipy_on_the_closed_form_finds_nothing_better(front):
    def figures(x):
        centre, steps = np.append(x[:5], SPANS), np.diag(x[5:] / 3)
        std = np.linalg.norm(linkage(*(centre + steps).T)[0] - linkage(*(centre - steps).T)[0]) / 2
        lift, setback, effort, tilt = linkage(*centre)
        cost = sum(float(p.cost(tol)) for p, tol in zip(STUDY.parameters, x[5:], strict=True))
        return cost + setback + effort, [lift - 60 - 3 * 1.33 * std, tilt - 4, 9 - tilt]

    bounds = np.array([*RANGES, *(parameter.tol_range for parameter in STUDY.parameters)], dtype=float)
    constraints = {"type": "ineq", "fun": lambda x: figures(x)[1]}
    best = minimize(lambda x: figures(x)[0], bounds.mean(axis=1), bounds=bounds, constraints=constraints)
    chosen = front.chosen
    assert best.success
    total = chosen.cost + chosen.objectives["setback"] + chosen.objectives["effort"]
    assert total == pytest.approx(best.fun, rel=0.002)
