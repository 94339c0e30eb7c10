from dataclasses import replace

import numpy as np
import pytest

import pceq


def fails_beyond_two(x):
    return np.nan if x[0] > 2 else x[0]


def test_a_failed_run_is_an_error_unless_it_is_tolerated(build):
    job = build.job(build.study(fails_beyond_two))
    points = np.array([[1.0, 0], [3, 0]])
    assert job.run(points, tolerate=True)[:, 0] == pytest.approx([1, np.nan], nan_ok=True)
    with pytest.raises(pceq.ModelError, match="x0 = 3"):
        job.run(points)


def test_the_log_holds_each_good_run_once(build):
    job = build.job(build.study(fails_beyond_two))
    job.run(np.array([[1.0, 0], [3, 0], [-1, 0], [1, 0]]), tolerate=True)
    points, values = job.log()
    assert points.tolist() == [[1, 0], [-1, 0]]
    assert values.tolist() == [[1], [-1]]


def test_a_job_under_other_inputs_counts_its_own_runs_in_both(build):
    job = build.job(build.study())
    job.run(np.eye(2))
    other = job.under(build.inputs((10, 0), (2, 1)))
    assert other.run(np.array([[1.0, 0]])).tolist() == [[12]]
    assert (job.spent, other.spent) == (3, 1)


def test_an_assembly_keeps_its_deviation_under_each_condition_and_counts_once(build):
    job = build.job(replace(build.study(), conditions={"cold": {"x0": -5}, "hot": {"x0": 7}}))
    assert job.run(np.array([[0.5, 0]])).tolist() == [[-4.5, 7.5]]
    assert job.spent == 1


def test_a_constant_is_flat_and_a_real_effect_is_not(build):
    values = np.array([[5.0, 5.0], [5.0, 5.001], [5.0, 4.998]])
    assert build.job(build.study()).flat(values).tolist() == [True, False]
