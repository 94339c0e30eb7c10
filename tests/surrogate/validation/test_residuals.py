import numpy as np
import pytest

from pceq.surrogate.validation.checks import Kind


def test_residuals_are_fractions_of_the_surrogates_sigma(build):
    residuals = build.verification(
        build.typical(0.1), statistics=build.statistics(lambda x: 2 * x[0])
    ).residuals
    assert residuals.scale == pytest.approx([2])
    assert residuals.rms == pytest.approx([0.05])


def test_a_wild_surrogate_is_scaled_by_three_times_the_spread_of_the_runs(build):
    # The runs all have x1 = 0, so none of them sees the steep slope.
    wild = build.statistics(lambda x: x[0] + 100 * x[1])
    assert build.verification(build.typical(0.1), statistics=wild).residuals.scale == pytest.approx([3])


def test_a_flat_surrogate_is_scaled_by_a_fiftieth_of_the_largest_residual(build):
    flat = build.statistics(lambda x: 0 * x[0])
    residuals = build.verification(build.typical([0, 0, 0, 0, 1, -5]), statistics=flat).residuals
    assert residuals.scale == pytest.approx([0.1])


def test_a_stated_least_scale_stands_for_a_smaller_sigma(build):
    assert build.verification(build.typical(0.1), least_scale=10).residuals.rms == pytest.approx([0.01])


def test_round_off_is_no_residual(build):
    assert build.verification(build.typical(1e-15)).residuals.rms.tolist() == [0]


def test_with_no_typical_run_the_residual_is_a_whole_sigma(build):
    assert build.verification(build.corners(1e-6)).residuals.rms.tolist() == [1]


def test_only_typical_runs_of_their_own_since_the_last_change_are_fresh(build):
    borrowed = build.typical(inputs=build.inputs(std=(3, 3)))
    assert build.verification(build.typical(), build.corners(), borrowed, seen=4).residuals.fresh == 2


def test_runs_are_borrowed_only_while_too_few_are_their_own(build):
    wider = build.typical(inputs=build.inputs(std=(3, 3)))
    assert build.verification(wider, build.typical(count=5)).residuals.borrowed
    assert not build.verification(wider, build.typical(count=6)).residuals.borrowed


def test_remoteness_is_the_mean_square_score_and_at_least_one(build):
    residuals = build.verification(build.runs(Kind.TYPICAL, [[0.1, 0], [3, 4]])).residuals
    assert np.ravel(residuals.remoteness) == pytest.approx([1, 12.5])
