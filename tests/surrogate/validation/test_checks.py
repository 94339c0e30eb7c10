import numpy as np
import pytest

import pceq
from pceq.surrogate.validation.checks import Kind

CENTRE = np.zeros((1, 2))


def checks_from(build, *origins, slack=0.0):
    checks = build.checks(slack)
    for origin in origins:
        checks.plan(origin, CENTRE, Kind.TYPICAL)
    return checks


@pytest.mark.parametrize(("offset", "valid"), [(0.7, True), (0.8, False), (-0.8, False)])
def test_runs_are_valid_only_while_each_mean_is_within_the_pooled_offset(build, offset, valid):
    checks = checks_from(build, build.inputs())
    assert checks.distances(build.inputs((0, offset))).tolist() == [0 if valid else np.inf]


@pytest.mark.parametrize(("offset", "valid"), [(2.9, True), (3.1, False)])
def test_wider_runs_cover_a_mean_that_moves_within_their_extra_spread(build, offset, valid):
    checks = checks_from(build, build.inputs(std=(5, 5)))
    assert np.isfinite(checks.distances(build.inputs((offset, 0)))[0]) == valid


def test_slack_lets_the_mean_of_a_constant_move(build):
    checks = checks_from(build, build.inputs(std=(1, 0)), slack=2.0)
    assert checks.close_to(build.inputs((0, 1.4), (1, 0))).all()
    assert not checks.close_to(build.inputs((0, 1.6), (1, 0))).any()


@pytest.mark.parametrize(("log_width", "valid"), [(0.39, True), (0.41, False)])
def test_runs_are_not_valid_for_inputs_that_are_wider_in_any_variable(build, log_width, valid):
    checks = checks_from(build, build.inputs())
    assert np.isfinite(checks.distances(build.inputs(std=(1, np.exp(log_width))))[0]) == valid


def test_the_distance_is_the_root_mean_square_of_the_log_widths(build):
    checks = checks_from(build, build.inputs(std=np.exp([1, 2])))
    assert checks.distances(build.inputs()) == pytest.approx([np.sqrt(2.5)])


def test_wider_runs_are_borrowed_nearest_first_and_only_as_many_as_are_wanted(build):
    checks = checks_from(build, *(build.inputs(std=(width, width)) for width in (4, 1, 2, 0.5)))
    rows = [checks.valid_for(build.inputs(), Kind.TYPICAL, wanted).tolist() for wanted in (0, 2, 9)]
    assert rows == [[1], [1, 2], [0, 1, 2]]
    assert not len(checks.valid_for(build.inputs(), Kind.CORNER, 9))


def run_where_the_model_fails(build, kind, most):
    job = build.job(build.study(lambda x: np.nan if x[0] > 3 else x[0]))
    checks = build.checks()
    checks.plan(job.inputs, np.array([[4.0, 1.0]]), kind)
    checks.run(job, build.statistics().surrogate, most)
    return job, checks


def test_a_failed_corner_is_run_again_nearer_the_centre(build):
    job, checks = run_where_the_model_fails(build, Kind.CORNER, 2)
    assert checks.points.x[0] == pytest.approx([2.4, 0.6])
    assert checks.values[0] == pytest.approx([2.4])
    assert (len(checks.far_failures), len(job.failures)) == (1, 0)


@pytest.mark.parametrize(("kind", "most"), [(Kind.TYPICAL, 2), (Kind.LIMIT, 2), (Kind.CORNER, 1)])
def test_a_failure_is_raised_unless_it_is_a_corners_with_a_run_to_spare(build, kind, most):
    with pytest.raises(pceq.ModelError, match="x0 = 4"):
        run_where_the_model_fails(build, kind, most)


def test_points_beyond_the_budget_are_dropped(build):
    job = build.job(build.study())
    checks = build.checks()
    checks.plan(job.inputs, np.arange(10.0).reshape(5, 2), Kind.TYPICAL)
    assert checks.run(job, build.statistics().surrogate, 3) == 3
    assert (job.spent, checks.waiting) == (3, 0)


def test_an_overspent_budget_keeps_the_runs_that_were_made(build):
    held_out = build.held_out(build.statistics(), build.typical())
    assert held_out.checks.run(build.job(build.study()), build.statistics().surrogate, -2) == 0
    assert len(held_out.checks.points) == 6


def test_runs_in_which_a_variable_was_constant_are_not_valid_where_it_varies(build):
    assert checks_from(build, build.inputs(std=(1, 0))).distances(build.inputs()).tolist() == [np.inf]
