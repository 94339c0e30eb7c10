import numpy as np
import pytest

from pceq.surrogate.fitting.products import with_products

POINTS = np.random.default_rng(0).standard_normal((40, 15))


def added(build, residual, points=POINTS):
    """What the pursuit adds to the plane x0 + x1, at the point (1, 2, 3, …)."""
    study = build.study(variables=15)
    plane = build.surrogate(study, lambda x: x[0] + x[1]).expansion.polynomial
    richer = with_products(plane, study.inputs.marginals, points, residual(points.T)[:, None], np.array([0]))
    return richer(np.arange(1.0, 16)[None])[0, 0] - 3


def test_products_are_found_even_among_variables_with_no_effect_of_their_own(build):
    assert added(build, lambda x: 2 * x[0] * x[1] - x[4] * x[9]) == pytest.approx(2 * 1 * 2 - 5 * 10)


def test_a_product_that_leaves_much_of_the_residual_is_not_believed(build):
    assert added(build, lambda x: x[0] * x[1] + 0.3 * np.sin(50 * x[2])) == pytest.approx(0, abs=1e-9)


def test_each_product_needs_five_runs(build):
    assert added(build, lambda x: x[0] * x[1], POINTS[:4]) == pytest.approx(0, abs=1e-9)
    assert added(build, lambda x: x[0] * x[1], POINTS[:5]) == pytest.approx(2)


def test_a_run_at_the_centre_has_no_more_weight_than_a_typical_one(build):
    assert added(build, lambda x: x[0] * x[1], np.vstack([POINTS, np.zeros(15)])) == pytest.approx(2)
