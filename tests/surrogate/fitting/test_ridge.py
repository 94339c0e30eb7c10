import numpy as np
import pytest

from pceq.chaos.marginals import NORMAL
from pceq.surrogate.fitting.likelihood import deviance, inverted, left_out_residuals
from pceq.surrogate.fitting.ridge import rich_basis, ridge

COVARIANCE = np.array([[2.0, 1, 0.5], [1, 3, 1], [0.5, 1, 4]])
VALUES = np.array([1.0, -2, 3])


def test_left_out_residuals_are_those_of_refitting_without_each_run():
    _, residuals = left_out_residuals(COVARIANCE, inverted(COVARIANCE)[0], VALUES)
    for run in range(3):
        rest = np.arange(3) != run
        predicted = COVARIANCE[run, rest] @ np.linalg.solve(COVARIANCE[np.ix_(rest, rest)], VALUES[rest])
        assert residuals[run] == pytest.approx(VALUES[run] - predicted)


def test_the_deviance_is_a_normals_negative_log_density(differences):
    value, gradient = deviance(COVARIANCE, VALUES[:, None])
    assert 2 * value == pytest.approx(
        VALUES @ np.linalg.solve(COVARIANCE, VALUES) + np.log(np.linalg.det(COVARIANCE))
    )
    by_diagonal = differences(
        lambda extra: deviance(COVARIANCE + np.diag(extra), VALUES[:, None])[0], np.zeros(3)
    )
    assert gradient.diagonal() == pytest.approx(by_diagonal)


@pytest.mark.parametrize(("variables", "degree"), [(2, 7), (8, 4), (30, 4)])
def test_the_basis_is_as_rich_as_the_time_allows(variables, degree):
    assert rich_basis([NORMAL] * variables).degrees.sum(axis=1).max() == degree


def test_a_quadratic_is_recovered_from_fewer_runs_than_terms():
    basis = rich_basis([NORMAL] * 3)
    x = np.random.default_rng(0).standard_normal((30, 3))
    found = ridge(basis, x, (5 + x[:, 0] + 0.2 * x[:, 1] * x[:, 2])[:, None])
    assert len(basis.terms) > len(x)
    assert basis.matrix(np.array([[1.0, 2, -1]]))[0] @ found.coefficients == pytest.approx([5.6], abs=1e-3)


def test_a_left_out_prediction_does_not_see_its_own_run():
    x = np.random.default_rng(0).standard_normal((40, 2))
    y = x[:, :1].copy()
    y[0] += 0.5
    assert ridge(rich_basis([NORMAL] * 2), x, y).left_out[0] == pytest.approx(x[0, :1], abs=0.05)
