import pickle

import numpy as np
import pytest
from scipy import stats

import pceq
from pceq import KPC, Parameter, Study, analyze

PAIR = [Parameter("a", 2, tol=0.3), Parameter("b", 3, tol=0.6)]


def product_std(a, b, mean_a=2):
    return np.sqrt((mean_a * b / 3) ** 2 + a**2 + (a * b / 9) ** 2)


def test_within_the_checked_range_it_is_right_with_no_run():
    calls = []
    first = analyze(Study(lambda a, b: calls.append(a) or a * b, PAIR, [KPC("y", usl=7.5)]))
    made = len(calls)
    other = first.what_if({"a": 0.4, "b": 0.2}, {"a": 2.02})
    assert (other.converged, other.model_runs, len(calls), other.warnings) == (True, 0, made, [])
    assert (other.kpcs["y"].mean, other.kpcs["y"].std) == pytest.approx((6.06, product_std(0.4, 0.2, 2.02)))
    assert other.study.parameters[0].tol == 0.4


def test_beyond_it_the_result_says_so_until_the_model_is_run():
    first = analyze(Study(lambda a, b: min(a, 2.8) + b, PAIR, [KPC("y")]))
    blind = first.what_if({"a": 3.0})
    assert not blind.converged and "extrapolates" in blind.warnings[0] and blind.error is None
    assert blind.what_if({"a": 0.3}).converged
    run = first.what_if({"a": 3.0}, run=True)
    mean = 5 - (stats.norm.pdf(0.8) - 0.8 * stats.norm.sf(0.8))
    assert run.converged and run.model_runs and run.kpcs["y"].mean == pytest.approx(mean, abs=5e-3)


def test_a_linear_model_holds_everywhere():
    first = analyze(Study(pceq.models.Expression({"y": "a - b"}), PAIR, [KPC("y", lsl=-4)]))
    other = first.what_if({"a": 3.0, "b": 4.0})
    assert other.converged and other.model_runs == 0
    assert other.kpcs["y"].ppm == pytest.approx(1e6 * stats.norm.sf(3 / (5 / 3)))


def test_a_kink_that_was_learnt_is_reused():
    first = analyze(Study(lambda a, b: abs(a - b + 1), PAIR, [KPC("y", usl=0.7)]))
    other = first.what_if({"b": 0.5})
    assert other.converged and other.model_runs == 0
    assert other.kpcs["y"].ppm == pytest.approx(2e6 * stats.norm.sf(2.1 / np.hypot(0.3, 0.5)), rel=0.05)


@pytest.mark.parametrize("change", [({"c": 0.1}, None), ({}, {"c": 2})])
def test_a_constant_is_no_variable_of_the_surrogate(change):
    first = analyze(Study(lambda a, b, c: a * b * c, [*PAIR, Parameter("c", 1)], [KPC("y")]))
    with pytest.raises(pceq.InputError, match="run=True"):
        first.what_if(*change)
    assert first.what_if(*change, run=True).kpcs["y"].std > 1.05 * product_std(0.3, 0.6)


def test_it_works_after_a_pickle():
    first = pickle.loads(
        pickle.dumps(analyze(Study(pceq.models.Expression({"y": "a * b"}), PAIR, [KPC("y")])))
    )
    assert first.what_if({"a": 0.2}).kpcs["y"].std == pytest.approx(product_std(0.2, 0.6))


def product(*functions):
    parts = [pceq.Parameter(name, 2, tol=0.3) for name in "ab"]
    return pceq.Study(*functions, parts, [pceq.KPC("y")])


def test_a_regression_holds_at_tighter_tolerances_while_its_error_is_within_its_accuracy():
    study = product(lambda a, b: a * b + 0.1 * (a - 2) ** 3)
    analysis = pceq.analyze(study, method=pceq.Regression(2, runs=20))
    near, tight = (analysis.what_if({"a": tol, "b": tol}) for tol in (0.18, 0.01))
    assert analysis.converged and near.converged
    assert near.kpcs["y"].std == pytest.approx(0.06 * 8**0.5, rel=0.005)
    assert not tight.converged and "may be out by" in tight.warnings[0]


def test_a_searched_worst_case_is_searched_again():
    changed = {"a": 0.1}
    cheap = product(pceq.models.Expression({"y": "a * b"}))
    other = pceq.analyze(cheap, method=pceq.WorstCase()).what_if(changed)
    assert other.kpcs["y"].worst_case == pytest.approx((1.9 * 1.7, 2.1 * 2.3))
    with pytest.raises(pceq.InputError, match="run=True"):
        pceq.analyze(product(lambda a, b: a * b), method=pceq.WorstCase()).what_if(changed)
