from types import SimpleNamespace

import numpy as np
import pytest

from pceq.synthesis.levels import calibrated
from pceq.synthesis.problem.problem import Constraint


def levels(*intervals, as_solved=2.0, attempt=0):
    """For a goal of 2 on one measure, with a reported interval for each of its values."""
    measure = SimpleNamespace(unit=0.02, of_moments=True, interval=lambda estimate: np.transpose(intervals))
    subproblem = SimpleNamespace(values=lambda measure, design: (np.full(len(intervals), as_solved), None))
    return calibrated([Constraint(measure, 2.0)], None, subproblem, np.zeros(1), attempt)


@pytest.mark.parametrize(("low", "met"), [(1.999, False), (2.0, True)])
def test_a_goal_is_met_only_at_the_conservative_bound_of_every_value(low, met):
    assert levels((low, 3.0), (5.0, 6.0)).met is met


@pytest.mark.parametrize(("attempt", "margin"), [(0, 0.01), (2, 0.03)])
def test_the_level_rises_by_the_shortfall_and_a_margin_that_grows_with_each_attempt(attempt, margin):
    [constraint] = levels((1.9, 2.1), attempt=attempt).constraints
    assert constraint.level == pytest.approx([2.1 + margin], abs=1e-5)


@pytest.mark.parametrize(("excess", "within"), [(0.039, True), (0.041, False)])
def test_calibration_stops_when_the_tightest_value_is_within_four_margins(excess, within):
    assert levels((2 + excess, 2.2 + excess), (5.0, 5.2)).within_tolerance is within


@pytest.mark.parametrize(("as_solved", "level"), [(2.0, 0.7 * 2), (5.0, 2.0)])
def test_a_level_is_eased_by_no_more_than_a_part_or_back_to_the_goal(as_solved, level):
    [constraint] = levels((8.0, 8.0), as_solved=as_solved).constraints
    assert constraint.level == pytest.approx([level])
