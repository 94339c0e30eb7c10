from dataclasses import replace

import numpy as np
import pytest

import pceq
from pceq.synthesis import descent
from pceq.synthesis.aims import goal_aim
from pceq.synthesis.descent import descend, is_better
from pceq.synthesis.solvers.program import Merit


@pytest.fixture
def sizing(build):
    """A search for the least x whose stress of 100 / x² is within 25, which is at 2.03; and its aim."""

    def make(model=lambda x: 100 / x**2, **options):
        search = build.search(build.sizing(model, usl=25), **options)
        return search, goal_aim(search.space.study, search.measures)

    return make


def size(search, design):
    return search.space.parameters(design)[0].nominal


def at(search, x):
    space = search.space
    return space.from_unit(np.array([np.log10(x)]))


def probes_of(search, monkeypatch):
    probed = []
    probe = search.manager.probe
    monkeypatch.setattr(search.manager, "probe", lambda d: probed.append(size(search, d)) or probe(d))
    return probed


@pytest.mark.parametrize("start", [1.1, 8, 10])
def test_a_descent_reaches_the_limit_from_either_side(sizing, start):
    search, aim = sizing()
    assert size(search, descend(search, aim, at(search, start))) == pytest.approx(2.03, rel=0.003)


def test_no_step_is_longer_than_the_region(sizing, monkeypatch):
    search, aim = sizing()
    probed = probes_of(search, monkeypatch)
    descend(search, aim, at(search, 10))
    assert np.abs(np.diff(np.log10(probed))).max() == pytest.approx(0.4)


def test_a_start_at_the_optimum_takes_one_probe(sizing, monkeypatch):
    search, aim = sizing()
    probed = probes_of(search, monkeypatch)
    descend(search, aim, at(search, 2.03))
    assert len(probed) == 1


def test_a_trial_that_proves_worse_is_not_kept_and_halves_the_region(sizing, monkeypatch):
    search, aim = sizing()
    probed = probes_of(search, monkeypatch)
    monkeypatch.setattr(descent, "_is_worse", lambda *_: True)
    assert size(search, descend(search, aim, at(search, 10))) == pytest.approx(10, rel=0.005)
    assert 1 - np.log10(probed[1:4]) == pytest.approx([0.4, 0.2, 0.1])


def test_steps_that_swing_from_edge_to_edge_are_halved(sizing, monkeypatch):
    search, aim = sizing()
    probed = probes_of(search, monkeypatch)
    solve = descent.solve_roughly

    def swing(aim, problem, centre, region):
        return replace(
            solve(aim, problem, centre, region), design=[region.upper, region.lower][len(probed) % 2]
        )

    monkeypatch.setattr(descent, "solve_roughly", swing)
    monkeypatch.setattr(descent, "_is_worse", lambda *_: False)
    descend(search, aim, at(search, 7))
    assert np.diff(np.log10(probed[:5])) == pytest.approx([-0.4, 0.4, -0.2, 0.1])


def test_a_trial_is_worse_only_if_it_is_dearer_and_no_nearer_to_the_goal(sizing):
    search, aim = sizing()
    assert descent._is_worse(search, aim, at(search, 5), at(search, 4))
    assert not descent._is_worse(search, aim, at(search, 3), at(search, 4))
    assert not descent._is_worse(search, aim, at(search, 3), at(search, 1.5))


def test_a_descent_stops_short_of_where_the_model_fails(sizing):
    search, aim = sizing(lambda x: 100 / x**2 if x > 3 else np.nan)
    assert 3 < size(search, descend(search, aim, at(search, 8))) < 3.2
    assert descend(search, aim, at(search, 2)) is None


def test_a_basin_that_cannot_win_is_left_at_once(sizing):
    search, aim = sizing()
    assert descend(search, aim, at(search, 2.2), to_beat=at(search, 2.03)) is None


def test_with_no_runs_to_spare_the_start_stands(sizing):
    search, aim = sizing(method=pceq.Adaptive(max_runs=35))
    spent = search.job.spent
    assert size(search, descend(search, aim, at(search, 8))) == pytest.approx(8)
    assert search.job.spent == spent


@pytest.mark.parametrize(
    ("x", "other", "better"),
    [(3, 4, True), (4, 3, False), (3, 3.001, False), (9, 1.5, True), (1.5, 9, False), (1.8, 1.5, True)],
)
def test_a_design_is_better_by_its_violation_first_and_only_by_a_clear_gain(sizing, x, other, better):
    search, aim = sizing()
    assert is_better(search, aim, at(search, x), at(search, other)) == better


@pytest.mark.parametrize(
    ("here", "there", "settled"),
    [
        (Merit(0, 1), Merit(0, 0.95), True),
        (Merit(0, 1), Merit(0, 0.8), False),
        (Merit(0.5, 1), Merit(0, 1), False),
        (Merit(5, 1), Merit(5, 0.5), True),
        (Merit(5, 1), Merit(4.9, 1), False),
    ],
)
def test_a_descent_is_settled_when_a_step_neither_gains_nor_mends(here, there, settled):
    assert descent._is_settled(here, there, least_gain=0.1) == settled
