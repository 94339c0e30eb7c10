import numpy as np
import pytest

from pceq.surrogate.validation.checks import Checks, Kind
from pceq.surrogate.validation.enrichment import Planner
from pceq.surrogate.validation.evidence import Aspect, Request
from pceq.surrogate.validation.thresholds import Thresholds


def planner_of(variables=2):
    checks = Checks(variables, 1, Thresholds(), 0.0)
    return Planner(checks, variables, 0), checks


def planned(verification, plan):
    """The points that `plan` adds through a planner."""
    checks = verification.residuals.checks
    plan(Planner(checks, 2, 0))
    return checks.points[len(checks) :]


@pytest.mark.parametrize(("full", "corners"), [(True, 12), (False, 8)])
def test_first_checks_are_planned_only_once(build, full, corners):
    planner, checks = planner_of()
    for _ in range(2):
        planner.first_checks(Request(build.inputs(), full), borrow=not full)
        assert (checks.count(Kind.TYPICAL), checks.count(Kind.CORNER)) == (6, corners)


@pytest.mark.parametrize(("borrow", "typical"), [(True, 6), (False, 12)])
def test_a_wider_designs_checks_serve_only_where_they_may_be_borrowed(build, borrow, typical):
    planner, checks = planner_of()
    planner.first_checks(Request(build.inputs(std=(3, 3))), borrow=False)
    planner.first_checks(Request(build.inputs(), full=False), borrow=borrow)
    assert checks.count(Kind.TYPICAL) == typical


def test_typical_points_carry_on_one_sequence(build):
    at_once, whole = planner_of()
    at_once.typical(build.inputs(), 8)
    in_parts, parts = planner_of()
    in_parts.typical(build.inputs(), 3)
    in_parts.typical(build.inputs(), 5)
    assert np.array_equal(parts.points.x, whole.points.x)


@pytest.mark.parametrize(("variables", "radius"), [(2, 4.5), (8, 2.8 * np.sqrt(8))])
def test_corners_are_mirrored_and_at_right_angles(build, variables, radius):
    planner, checks = planner_of(variables)
    planner.corners(build.inputs([0] * variables, [1] * variables), 2 * variables)
    first = checks.points.scores[0::2]
    assert np.array_equal(checks.points.scores[1::2], -first)
    assert first @ first.T == pytest.approx(radius**2 * np.eye(variables), abs=1e-9)


def test_later_corners_are_new_ones(build):
    planner, checks = planner_of()
    for _ in range(3):
        planner.corners(build.inputs(), 4)
    assert len(np.unique(checks.points.x, axis=0)) == 12


@pytest.mark.parametrize(("full", "count"), [(True, 3), (False, 0)])
def test_last_checks_make_up_the_fresh_runs_of_full_validation(build, full, count):
    verification = build.verification(build.typical(), seen=5, request={"full": full})
    points = planned(verification, lambda planner: planner.last_checks(verification))
    assert points.kind.tolist() == [Kind.TYPICAL] * count


def test_runs_on_a_limit_go_first_to_the_mode_that_no_run_covers(build):
    tails = build.tails(*[([3, 0], 1e-4)] * 50, ([0, 4], 1e-4), ([0, 4.1], 1e-4))
    runs = build.typical(), build.runs(Kind.LIMIT, [3, 0] * 2)
    verification = build.verification(*runs, statistics=build.statistics(usl=3), tails=tails)
    points = planned(verification, lambda planner: planner.on_limits(verification, 0))
    assert sorted(points.scores.tolist()) == [[0, 4], [0, 4.1]]


def test_runs_at_a_jump_stand_to_each_side_in_turn(build):
    tails = build.tails(([3, 0], 1e-3), ([3, 0], 1e-3), jump=True)
    verification = build.verification(build.typical(), statistics=build.statistics(usl=3), tails=tails)
    points = planned(verification, lambda planner: planner.on_limits(verification, 0))
    assert points.kind.tolist() == [Kind.JUMP] * 2
    assert points.scores[:, 0] == pytest.approx([3.02, 2.98])


def test_an_outlier_gets_neighbours_a_little_nearer_the_centre(build):
    verification = build.verification(build.typical(), build.runs(Kind.CORNER, [0, 4], 2.0))
    points = planned(verification, lambda planner: planner.enrich(verification, [Aspect.OUTLIERS], 400))
    near = points.scores[points.kind == Kind.NEAR]
    assert near.mean(axis=0) == pytest.approx([0, 0.87 * 4], abs=0.1)
    assert near.std(axis=0) == pytest.approx([0.5, 0.5], abs=0.1)


def test_a_doubted_step_gets_a_whole_set_of_runs_close_beside_it(build):
    verification = build.verification(build.typical(), statistics=build.statistics(stepped=True))
    points = planned(verification, lambda planner: planner.enrich(verification, [Aspect.STEPS], 2))
    beside = points.x[points.kind == Kind.STEP, 0]
    assert len(beside) >= 10
    assert np.abs(beside).max() < 0.02
