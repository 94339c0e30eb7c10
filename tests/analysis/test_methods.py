from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pceq
from pceq import KPC, MonteCarlo, Parameter, Regression, Study, WorstCase, analyze, validate
from pceq.models import Expression, Function

TRIO = [Parameter(name, 1, sigma=0.1) for name in "abc"]
PRODUCT = Study(Expression({"y": "a * b + c"}), TRIO, [KPC("y", usl=2.4)])
STD = np.sqrt(0.0301)


@pytest.mark.parametrize(
    ("sampling", "within"), [("random", 0.03), ("latin", 0.03), ("sobol", 0.003), ("number-theoretic", 0.005)]
)
def test_monte_carlo(sampling, within):
    result = analyze(PRODUCT, method=MonteCarlo(10_000, sampling=sampling))
    assert result.model_runs == 10_000 and not result.converged and "rejects of y" in result.warnings[0]
    assert analyze(replace(PRODUCT, kpcs=[KPC("y")]), method=MonteCarlo(10_000, sampling=sampling)).converged
    assert result.kpcs["y"].std == pytest.approx(STD, rel=within)
    assert list(result.kpcs["y"].sobol_first.values()) == pytest.approx([0.01 / 0.0301] * 3)
    assert not analyze(PRODUCT, method=MonteCarlo(100, sampling=sampling)).converged


def test_regression_oversamples_and_checks_itself():
    result = analyze(PRODUCT, method=Regression(2, oversampling=3))
    assert result.model_runs == 30 and result.converged
    assert result.kpcs["y"].std == pytest.approx(STD)
    assert not analyze(PRODUCT, method=Regression(1)).converged
    assert not analyze(PRODUCT, method=Regression(2, oversampling=1)).converged


def test_sparse_regression_needs_fewer_runs_than_terms():
    parameters = [Parameter(f"x{i}", 0, sigma=1) for i in range(15)]
    study = Study(Expression({"y": "x1 + x4 * x9 + x2^3"}), parameters, [KPC("y")])
    result = analyze(study, method=Regression(3, sparse=True, runs=90))  # of 816 terms
    assert result.converged and result.kpcs["y"].std == pytest.approx(np.sqrt(17))


def test_regression_on_a_table_runs_nothing():
    a, b, c = np.random.default_rng(0).uniform(0.7, 1.3, (3, 25))
    table, study = {"a": a, "b": b, "c": c, "y": a * b + c}, Study(None, TRIO, [KPC("y")])
    result = analyze(study, method=Regression(table=table))
    assert result.model_runs == 0 and result.converged and result.kpcs["y"].std == pytest.approx(STD)
    narrow = analyze(study, method=Regression(table=table | {"c": 1 + (c - 1) / 10}))
    assert not narrow.converged and "does not span the variation of c" in narrow.warnings[0]
    with pytest.raises(pceq.InputError, match=r"table\.y: run 3 has no number"):
        analyze(study, method=Regression(table=table | {"y": np.where(np.arange(25) == 2, np.nan, a)}))
    with pytest.raises(pceq.InputError, match="cannot tell the terms"):
        analyze(study, method=Regression(table=table | {"c": b}))


def test_rss_is_the_tangent_plane():
    result = analyze(PRODUCT, method=pceq.RSS())
    assert result.model_runs == 7 and not result.converged
    assert result.kpcs["y"].std == pytest.approx(np.sqrt(0.03))
    assert result.kpcs["y"].worst_case is None  # the plane's would be wrong


@pytest.mark.parametrize(
    ("formula", "extremes"),
    [
        ("a * b + c", (0.49 + 0.7, 1.69 + 1.3)),
        ("(a - 1.1)^2 - b", (-1.3, 0.16 - 0.7)),
        ("(a - 1) * (b - 1)", (-0.09, 0.09)),
        ("abs(a - b - 0.05) + c", (0.7, 0.65 + 1.3)),
        ("sin(9 * a) * cos(7 * b)", (-1, 1)),
    ],
)
def test_worst_case_searches_where_the_response_is_not_monotone(formula, extremes):
    result = analyze(Study(Expression({"y": formula}), TRIO, [KPC("y")]), method=WorstCase())
    assert result.kpcs["y"].worst_case == pytest.approx(extremes, abs=1e-3)


def test_a_linear_model_gives_exact_figures_with_no_grid():
    parameters = [Parameter("a", 10, tol=(0, 0.2)), Parameter("b", 4, tol=0.3, distribution="uniform")]
    result = analyze(Study(Expression({"y": "a - 2 * b"}), parameters, [KPC("y")]))
    y = result.kpcs["y"]
    assert result.model_runs == 3 and result.converged
    assert (y.nominal, y.mean, y.std) == pytest.approx((2, 2.1, np.sqrt(0.1**2 / 9 + 0.12)))
    assert (*y.worst_case, *y.rss) == pytest.approx((1.4, 2.8, 2.1 - np.sqrt(0.37), 2.1 + np.sqrt(0.37)))


def raises(a, b, c):
    if np.any(a > 1.15):
        raise ZeroDivisionError("no contact")
    return a * b + c


FAILING = [raises, Function(raises, vectorized=True), Expression({"y": "a * b + c + 0 * sqrt(1.15 - a)"})]


@pytest.mark.parametrize("model", FAILING)
@pytest.mark.parametrize("method", [None, pceq.SparseGrid(1), MonteCarlo(100)])
def test_a_failed_run_stops_with_its_parameter_values(model, method):
    with pytest.raises(
        pceq.ModelError, match=r"at a = 1\.[1-4]\d+, b = .*(no contact|finite|NaN|nan)"
    ) as caught:
        analyze(Study(model, TRIO, [KPC("y")]), method=method)
    assert all(point["a"] > 1.15 for point, _ in caught.value.failures)


@pytest.mark.parametrize("method", [None, pceq.SparseGrid(2), Regression()])
def test_allowed_failures_are_fitted_around_and_marked(method):
    result = analyze(Study(raises, TRIO, [KPC("y")]), method=method, allow_failures=True)
    assert result.kpcs["y"].std == pytest.approx(STD)
    assert not result.converged and "regression on the runs that worked" in result.warnings[0]
    assert result.failed_runs and all(
        "no contact" in run["reason"] for run in result.to_dict()["failed_runs"]
    )


def test_monte_carlo_counts_failed_runs_against_the_yield():
    result = analyze(Study(raises, TRIO, [KPC("y", usl=9)]), method=MonteCarlo(5000), allow_failures=True)
    assert len(result.failed_runs) == pytest.approx(5000 * stats.norm.sf(1.5), rel=0.15)
    assert result.joint_yield == pytest.approx(1 - len(result.failed_runs) / 5000)
    assert np.isfinite(result.kpcs["y"].std) and not result.converged


def test_an_undefined_kpc_expression_is_an_error_not_a_number():
    with pytest.raises(pceq.ModelError, match=r"kpcs\.root\.expression: undefined at y = "):
        analyze(Study(PRODUCT.model, TRIO, [KPC("root", expression="sqrt(y - 1.7)")]))


@pytest.mark.parametrize("samples", [30, 2000])
def test_sampling_noise_does_not_fail_a_right_estimate(samples):
    skewed = Study(Expression({"y": "exp(5 * a) * b"}), TRIO, [KPC("y", usl=400)])
    assert all(
        validate(study, samples=samples, seed=seed).passed
        for seed in range(12)
        for study in (PRODUCT, skewed)
    )


def test_a_validation_gives_both_estimates_and_their_runs():
    check = validate(PRODUCT, samples=4000, method=pceq.SparseGrid(2))
    std = check.kpcs["y"].std
    assert (check.estimate.model_runs, check.monte_carlo.model_runs, check.model_runs) == (37, 4000, 4037)
    assert std.estimate == pytest.approx(STD) and std.difference == std.estimate - std.monte_carlo
    assert np.diff(std.interval)[0] == pytest.approx(2 * 1.96 * STD / np.sqrt(8000), rel=0.1)
    assert check.joint_yield.interval[0] < check.joint_yield.monte_carlo < check.joint_yield.interval[1]


def test_a_grid_that_is_blind_off_the_axes_fails():
    check = validate(
        Study(Expression({"y": "(a - 1) * (b - 1)"}), TRIO, [KPC("y")]),
        samples=500,
        method=pceq.SparseGrid(1),
    )
    assert not check.passed and "σ of y" in check.verdict


def test_paired_points_show_an_error_that_is_within_the_sampling_interval():
    study = Study(Expression({"y": "a + 0.3 * (a - 1) * ((b - 1) / 0.1)^2 / 10"}), TRIO, [KPC("y")])
    check = validate(study, samples=500, method=pceq.SparseGrid(1))  # 3% low in σ, where the interval is ±6%
    assert not check.passed


@pytest.mark.parametrize(
    "method", [Regression(3, oversampling=10), Regression(3, sparse=True, runs=200), None]
)
@pytest.mark.parametrize("seed", range(5))
def test_variance_hidden_in_a_heavy_tail_is_not_called_converged(method, seed):
    parameters = [Parameter("r", distribution=stats.lognorm(1)), Parameter("z", 0, sigma=1)]
    result = analyze(
        Study(lambda r, z: z + 0.01 * np.log(r), parameters, [KPC("y")]), method=method, seed=seed
    )
    assert not result.converged or result.kpcs["y"].std == pytest.approx(np.sqrt(1.0001), rel=5e-3)


def test_a_nearly_linear_model_gets_no_linear_worst_case():
    study = Study(lambda a, b: a * b, [Parameter("a", 10, tol=0.1), Parameter("b", 5, tol=0.1)], [KPC("y")])
    assert analyze(study).kpcs["y"].worst_case is None
    assert analyze(study, method=WorstCase()).kpcs["y"].worst_case == pytest.approx((9.9 * 4.9, 10.1 * 5.1))


@pytest.mark.parametrize(("shape", "exact"), [("normal", True), ("uniform", False)])
def test_rss_through_a_kink_is_exact_only_for_normal_inputs(shape, exact):
    parameters = [Parameter("a", 0, tol=1, distribution=shape)]
    study = Study(Expression({"y": "a"}), parameters, [KPC("flush", expression="abs(y)")])
    result = analyze(study, method=pceq.RSS())
    assert result.converged == exact != any("the mean, σ" in warning for warning in result.warnings)


def test_a_handful_of_runs_does_not_certify_a_regression():
    study = Study(Expression({"y": "abs(a - 0.8) + b + c"}), TRIO, [KPC("y")])  # a kink at 2σ
    assert not any(analyze(study, method=Regression(1), seed=seed).converged for seed in range(5))
