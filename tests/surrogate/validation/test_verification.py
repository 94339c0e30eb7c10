import numpy as np
import pytest
from scipy import stats

from pceq.surrogate.validation.checks import Kind
from pceq.surrogate.validation.evidence import Aspect
from pceq.surrogate.validation.record import Record


@pytest.mark.parametrize(
    ("typical", "corners", "seen", "full", "complete"),
    [
        (6, 12, 2, True, True),
        (5, 12, 0, True, False),
        (6, 11, 0, True, False),
        (6, 12, 3, True, False),
        (6, 0, 6, False, True),
        (5, 12, 0, False, False),
    ],
)
def test_an_exact_surrogate_passes_only_with_all_its_checks(build, typical, corners, seen, full, complete):
    runs = build.typical(count=typical), build.corners(count=corners)
    evidence = build.verification(*runs, seen=seen, request={"full": full}).evidence
    assert evidence.failing == []
    assert evidence.passed is complete


@pytest.mark.parametrize("count", [1, 2])
def test_checks_are_complete_only_with_two_runs_on_each_limit(build, count):
    runs = build.typical(), build.corners(), build.runs(Kind.LIMIT, [3, 0] * count)
    verification = build.verification(
        *runs, statistics=build.statistics(usl=3), tails=build.tails(([3, 0], 1e-3))
    )
    assert verification.evidence.complete is (count == 2)


@pytest.mark.parametrize(("residual", "failing"), [(0.0049, []), (0.0051, [Aspect.MOMENTS])])
def test_a_few_runs_bound_the_moments_by_their_root_mean_square(build, residual, failing):
    evidence = build.verification(build.typical(residual), build.corners()).evidence
    assert evidence.error == pytest.approx(residual)
    assert evidence.failing == failing
    assert evidence.passed == (not failing)


def test_from_sixteen_runs_residuals_of_either_sign_cancel(build):
    residuals = np.resize([0.008, 0.008, -0.008, -0.008], 16)
    assert build.verification(build.typical(residuals[:14], 14)).evidence.error == pytest.approx(0.008)
    # The residuals move σ by their products with the response's deviations, whose mean is 0.008².
    products = residuals * (np.resize([1, -1], 16) + residuals)
    bound = products.mean() + stats.t.ppf(0.975, 15) * stats.sem(products) + 0.008**2 / 2
    assert build.verification(build.typical(residuals, 16)).evidence.error == pytest.approx(bound)


def test_variance_that_no_run_has_seen_is_error(build):
    statistics = build.statistics(lambda x: 5 * x[0] + 120 * x[1])
    evidence = build.verification(build.typical(1e-6), statistics=statistics).evidence
    assert evidence.error == pytest.approx((np.hypot(5, 120) - 5 * 5) / (3 * 5))


def test_the_variance_in_terms_of_high_degree_is_error(build):
    sixth = np.polynomial.HermiteE.basis(6) / np.sqrt(720)
    statistics = build.statistics(lambda x: x[0] + 0.1 * sixth(x[1]), degree=6)
    evidence = build.verification(build.typical(1e-6), statistics=statistics).evidence
    assert evidence.error == pytest.approx(0.1**2 / (1 + 0.1**2))


@pytest.mark.parametrize(("degree", "width", "failing"), [(3, 1.9, False), (3, 2.1, True), (2, 2.1, False)])
def test_a_cubic_is_not_believed_beyond_twice_the_width_of_its_fit(build, degree, width, failing):
    inputs = build.inputs(std=(1, width))
    statistics = build.statistics(lambda x: x[0] + 1e-3 * x[1] ** degree, degree=degree, inputs=inputs)
    evidence = build.verification(build.typical(1e-4), statistics=statistics).evidence
    assert (Aspect.MOMENTS in evidence.failing) is failing


@pytest.mark.parametrize(
    ("typical", "noise", "place", "allowed"),
    [
        pytest.param(0.001, 0, [1, 0], 10 * 0.005, id="ten times the accuracy"),
        pytest.param(0.02, 0, [1, 0], 5 * 0.02, id="five typical residuals"),
        pytest.param(0.001, 0.03, [1, 0], 5 * 0.03, id="five times the noise"),
        pytest.param(0.001, 0, [0, 4], 0.05 * 8, id="more far from the centre"),
        pytest.param(0.001, 0, [6, 0], 0.05 * 18 * 2, id="more far from the mean"),
    ],
)
def test_an_outlier_is_judged_against_what_a_smooth_model_could_show(build, typical, noise, place, allowed):
    runs = build.typical(typical), build.runs(Kind.NEAR, place, 0.2)
    assert build.verification(*runs, noise=noise).evidence.ratio(Aspect.OUTLIERS) == pytest.approx(
        0.2 / allowed
    )


def test_one_outlying_corner_fails_a_surrogate_and_widens_its_errors(build):
    evidence = build.verification(build.typical(), build.runs(Kind.CORNER, [0, 4], 0.8)).evidence
    assert evidence.failing == [Aspect.OUTLIERS]
    # Drawn in to a typical distance, the residual is 0.8 / 8.
    assert evidence.error == pytest.approx(0.1 / 3)
    assert evidence.shift == pytest.approx([0.1 * 3])


@pytest.mark.parametrize("kind", [Kind.NODE, Kind.STEP, Kind.JUMP])
def test_nodes_and_runs_beside_steps_are_never_outliers(build, kind):
    evidence = build.verification(build.typical(1e-4), build.runs(kind, [1, 0], 5.0)).evidence
    assert evidence.failing == []


@pytest.mark.parametrize(
    ("residuals", "failing"),
    [([0] * 9 + [1], False), ([0] * 8 + [1, 1], True), ([0] * 8, True), ([1, 1] + [0] * 10, False)],
)
def test_nine_of_the_last_ten_runs_beside_a_step_must_fall_on_the_right_side(build, residuals, failing):
    runs = build.typical(1e-4), build.runs(Kind.STEP, [0.01, 0] * len(residuals), residuals)
    evidence = build.verification(*runs, statistics=build.statistics(stepped=True)).evidence
    assert (Aspect.STEPS in evidence.failing) is failing


@pytest.mark.parametrize(("asked", "tolerance"), [(None, 0.85 * 0.15), (0.03, 0.03)])
def test_a_limit_may_shift_until_its_rate_is_out_of_tolerance(build, asked, tolerance):
    verification = build.verification(
        build.typical(0.004), statistics=build.statistics(usl=3), request={"rate_tolerance": asked}
    )
    allowed = 3 - stats.norm.isf((1 + tolerance) * stats.norm.sf(3) + 0.85e-6)
    assert verification.evidence.ratio(Aspect.RATES) == pytest.approx(4 * 0.004 / allowed)


def test_a_record_keeps_what_was_measured_on_the_limits_in_the_responses_units(build):
    record = Record(build.held_out(build.statistics(usl=3), build.typical(1e-4)), build.evidence(shift=0.02))
    narrower = build.statistics(usl=3, inputs=build.inputs(std=(0.5, 0.5)))
    assert record.evidence_at(narrower).shift == pytest.approx([0.04])


def test_a_record_has_no_evidence_where_no_run_is_valid(build):
    record = Record(build.held_out(build.statistics(), build.typical()), build.evidence())
    assert record.evidence_at(build.statistics(inputs=build.inputs((5, 0)))) is None


def test_a_record_of_an_exact_surrogate_has_no_error_in_its_rates(build):
    statistics = build.statistics(usl=3)
    record = Record(build.held_out(statistics, build.typical()), build.evidence())
    assert record.evidence_at(statistics).ratio(Aspect.RATES) == 0
