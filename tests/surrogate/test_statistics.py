import numpy as np
import pytest


def test_moments_follow_inputs_that_the_surrogate_was_not_built_for(build):
    statistics = build.statistics(lambda x: x[0] * x[1], degree=2, inputs=build.inputs((2, 3), (0.5, 2)))
    assert statistics.mean == pytest.approx([6])
    assert statistics.std**2 == pytest.approx([2**2 * 2**2 + 3**2 * 0.5**2 + 0.5**2 * 2**2])
    assert statistics.sampling_error == 0


def test_an_interaction_counts_in_the_total_shares_alone(build):
    shares = build.statistics(lambda x: x[0] + x[0] * x[1], degree=2).contributors
    assert shares.first[0] == pytest.approx([0.5, 0])
    assert shares.total[0] == pytest.approx([1, 0.5])


def test_a_surrogates_gradient_is_in_physical_units(build):
    inputs = build.inputs((2, 3), (0.5, 2))
    surrogate = build.surrogate(build.study(), lambda x: x[0] ** 2 * x[1], degree=3, inputs=inputs)
    assert surrogate.gradient(np.array([[1.0, 4.0]]), np.array([0]))[0] == pytest.approx([8, 1])
