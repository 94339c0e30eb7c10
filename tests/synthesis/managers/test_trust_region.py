import numpy as np
import pytest

import pceq
from pceq.synthesis.managers.base import Needs
from pceq.synthesis.managers.trust_region import TrustRegion

MOMENTS = Needs(yield_goal=False, moments=True)


class Recorded:
    def __init__(self, function):
        self.function = function
        self.points = []

    def __call__(self, x):
        self.points.append(x)
        return self.function(x)


@pytest.fixture
def manager_of(build):
    def make(function=lambda x: 100 / x**2, *, method=None, **options):
        model = Recorded(function)
        manager = build.search(build.sizing(model, usl=25, **options), method=method).manager
        assert isinstance(manager, TrustRegion)
        return manager, model.points

    return make


def sizes(manager, *designs):
    return [manager.space.parameters(design)[0].nominal for design in designs]


def test_probes_step_by_a_sigma_and_change_sides(manager_of):
    manager, points = manager_of()
    points.clear()
    assert manager.probe(manager.space.today)
    assert manager.probe(manager.space.today)
    assert sorted(set(points)) == pytest.approx([7.99, 8, 8.01])


def test_a_probe_at_the_end_of_the_range_steps_inwards(manager_of):
    manager, points = manager_of(start=10)
    points.clear()
    manager.probe(manager.space.today)
    manager.probe(manager.space.today)
    assert sorted(set(points)) == pytest.approx([9.99, 10])


def test_a_probe_fails_if_the_run_beside_it_does(manager_of):
    manager, _ = manager_of(lambda x: 100 / x**2 if abs(abs(x - 8) - 0.01) > 0.005 else np.nan)
    assert not manager.probe(manager.space.today)


def test_a_solve_stays_where_the_checks_are_valid(manager_of):
    manager, _ = manager_of()
    today = manager.space.today
    manager.move_to(today)
    for times in (1, 4):
        box = manager.bounds(today, manager.space.box, times)
        reach = times * 0.9 * 0.75 * 0.01
        assert sizes(manager, box.lower, box.upper) == pytest.approx([8 - reach, 8 + reach])


def test_the_local_surrogate_is_tested_on_new_runs_and_refitted_where_it_is_wrong(manager_of):
    # No run over the range shows this ripple, whose slope at today's design is 1.
    manager, _ = manager_of(
        lambda x: 100 / x**2 + 0.05 * np.sin(20 * (x - 8)) * np.exp(-(((x - 8) / 0.1) ** 2))
    )
    today = manager.space.today
    manager.move_to(today)
    check = manager.verify(today, MOMENTS, full=True)
    assert check.refitted
    while check.refitted:
        check = manager.verify(today, MOMENTS, full=True)
    estimate = manager.estimate(manager.space.inputs_at(today), check, full=True)
    offsets, weights = np.polynomial.hermite_e.hermegauss(20)
    x = 8 + 0.01 * offsets
    y = 100 / x**2 + 0.05 * np.sin(20 * (x - 8)) * np.exp(-(((x - 8) / 0.1) ** 2))
    assert estimate.converged
    assert estimate.statistics.std[0] == pytest.approx(
        np.sqrt(np.cov(y, aweights=weights, ddof=0)), rel=0.005
    )


def test_a_design_that_was_only_interpolated_is_not_converged(manager_of):
    manager, points = manager_of()
    points.clear()
    assert not manager.estimate_given(manager.space.inputs_at(manager.space.today), full=False).converged
    assert not points


def test_a_rough_model_gets_twice_the_first_runs(manager_of):
    assert len(manager_of(lambda x: np.sin(9 * x))[1]) == 2 * len(manager_of()[1])


def test_probes_leave_four_batches_for_the_checks(manager_of):
    # Eight runs fill the range, and a probe takes one beside its centre.
    assert manager_of(method=pceq.Adaptive(max_runs=41))[0].can_probe
    assert not manager_of(method=pceq.Adaptive(max_runs=40))[0].can_probe
