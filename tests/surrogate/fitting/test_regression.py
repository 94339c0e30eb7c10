import numpy as np
import pytest

from pceq.surrogate.fitting.direct import Direct
from pceq.surrogate.fitting.kriging import Kriging
from pceq.surrogate.fitting.regression import Options, Regressor
from pceq.surrogate.validation.thresholds import Thresholds

RUNS = np.random.default_rng(0).standard_normal((50, 2))
KINKED = np.abs(RUNS[:, 0] - RUNS[:, 1])


def fitted(build, values, x=RUNS, *, kriging=True, scale=None):
    job = build.job(build.study())
    return Regressor(job, Thresholds()).fit(job.inputs, x, values[:, None], scale, Options(kriging))


def test_a_polynomial_needs_no_kriging(build):
    surrogate, _ = fitted(build, RUNS[:, 0] * RUNS[:, 1])
    assert surrogate.parts == ()
    assert surrogate.values(np.array([[1.0, 2.0]]))[0] == pytest.approx([2], abs=1e-3)


def test_kriging_takes_over_a_kink_with_its_own_held_out_predictions(build):
    surrogate, held_out = fitted(build, KINKED)
    assert surrogate.replaced.all()
    assert surrogate.values(np.array([[1.0, 1.0], [1, -1]]))[:, 0] == pytest.approx([0, 2], abs=1e-3)
    assert held_out[:, 0] == pytest.approx(KINKED, abs=1e-2)


@pytest.mark.parametrize("options", [{"kriging": False}, {"scale": np.array([1e3])}])
def test_kriging_is_not_tried_unless_it_is_allowed_and_the_residual_matters(build, options):
    assert fitted(build, KINKED, **options)[0].parts == ()


def test_kriging_that_does_not_halve_the_residual_is_not_kept(build):
    noise = 0.1 * np.random.default_rng(1).standard_normal(len(RUNS))
    assert fitted(build, RUNS[:, 0] + noise)[0].parts == ()


def test_a_run_that_was_made_twice_does_not_vouch_for_itself(build):
    _, once = fitted(build, KINKED, kriging=False)
    _, twice = fitted(build, np.tile(KINKED, 2), np.tile(RUNS, (2, 1)), kriging=False)
    assert twice == pytest.approx(np.tile(once, (2, 1)))


def test_a_run_far_outside_the_frame_is_not_fitted(build):
    _, held_out = fitted(build, np.append(RUNS[:, 0], 1e3), np.vstack([RUNS, [7, 0]]), kriging=False)
    assert held_out[-1] == pytest.approx([7], abs=0.01)


def test_krigings_gradient_is_that_of_its_values(build, differences):
    frame = build.inputs((1, 2), (2, 0.5))
    part = Kriging(0, frame, frame.physical(RUNS), KINKED + np.sin(RUNS[:, 0]), np.random.default_rng(0))
    point = np.array([2.0, 1.5])
    expected = differences(lambda x: part(x[None])[0], point, 1e-3)
    assert part.gradient(point[None], np.ones((1, 1))) == pytest.approx(expected, rel=1e-3)


def test_kriging_finds_a_step_and_says_how_far_away_it_is(build):
    values = 0.1 * RUNS[:, 1] + (RUNS[:, 0] > 0.3)
    part = Kriging(0, build.inputs(), RUNS, values, np.random.default_rng(0))
    assert np.abs(part.step_distance(np.array([[1.3, 0]])))[0] == pytest.approx([1], abs=0.15)


def test_a_model_that_stands_in_for_itself_gives_its_own_gradient(build):
    job = build.job(build.study(lambda x: x[0] * x[1], vectorized=True))
    gradient = Direct(job, job.inputs, np.array([0])).gradient(np.array([[2.0, 5.0]]), np.ones((1, 1)))
    assert gradient[0] == pytest.approx([5, 2])
