"""Hard inputs, indices, distributions, correlation and tails, against closed forms."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import pceq
from pceq import KPC, Parameter, Study, analyze
from pceq.chaos.expansion import import_chaospy
from pceq.models import Expression

METHODS = [pceq.Adaptive(), pceq.SparseGrid(2), pceq.TensorGrid(3), pceq.Regression(2, oversampling=4)]
EVERY = [*METHODS, pceq.RSS(), pceq.WorstCase(), pceq.MonteCarlo(200), pceq.Regression(3, sparse=True)]


def identity(parameter, **limits):
    return analyze(Study(lambda x: x, [parameter], [KPC("y", **limits)])).kpcs["y"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_tight_tolerance_on_a_large_nominal_in_any_units(method, unit):
    def model(x):
        z = (x / unit - 101.6) / 0.004
        return z + 0.1 * z**2

    study = Study(model, [Parameter("x", 101.6 * unit, sigma=0.004 * unit)], [KPC("y")])
    assert analyze(study, method=method).kpcs["y"].std == pytest.approx(np.sqrt(1.02), rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_modulus_beside_a_gap(method):
    parameters = [Parameter("modulus", 2.07e11, sigma=2.07e9), Parameter("gap", 1e-5, sigma=2e-7)]
    study = Study(
        lambda modulus, gap: {"force": modulus * gap, "tiny": gap * 1e-9},
        parameters,
        [KPC("force"), KPC("tiny")],
    )
    kpcs = analyze(study, method=method).kpcs
    assert kpcs["force"].std == pytest.approx(2.07e6 * np.sqrt(1e-4 + 4e-4 + 4e-8), rel=1e-9)
    assert kpcs["tiny"].std == pytest.approx(2e-16, rel=1e-9, abs=0)


@pytest.mark.parametrize("method", EVERY)
@pytest.mark.parametrize(
    "model", [lambda a, b: 0.7, lambda a, b: np.sin(a) ** 2 + np.cos(a) ** 2, lambda a, b: (a + b) - a - b]
)
def test_round_off_is_no_variation(method, model):
    study = Study(
        model, [Parameter("a", 100.3, tol=0.3), Parameter("b", 7.1, tol=0.2)], [KPC("y", lsl=-2, usl=2)]
    )
    result = analyze(study, method=method)
    y = result.kpcs["y"]
    index = None if result.error is None else np.inf
    assert (y.std, y.cp, y.cpk) == (0, index, index) and "did not vary" in result.warnings[-1]
    # A method that makes no check cannot tell that nothing is rejected.
    assert (y.ppm, result.joint_yield) == ((None, None) if result.error is None else (0, 1))
    assert y.sobol_first == y.sobol_total == {"a": 0, "b": 0}
    json.dumps(result.to_dict(), allow_nan=False)
    assert "nan" not in repr(result).lower()


@pytest.mark.parametrize("method", EVERY)
def test_a_zero_tolerance_is_a_constant(method):
    seen = set()
    study = Study(
        lambda a, b: seen.add(b) or a * b, [Parameter("a", 1, tol=0.3), Parameter("b", 5, tol=0)], [KPC("y")]
    )
    y = analyze(study, method=method).kpcs["y"]
    assert (
        seen == {5}
        and y.std == pytest.approx(0.5, rel=0.1)
        and y.sobol_total == pytest.approx({"a": 1, "b": 0})
    )


@pytest.mark.parametrize("method", EVERY)
def test_a_study_of_constants_runs_once(method):
    result = analyze(Study(lambda a: 2 * a, [Parameter("a", 3)], [KPC("y", usl=5)]), method=method)
    assert (result.kpcs["y"].mean, result.kpcs["y"].std, result.joint_yield, result.model_runs) == (
        6,
        0,
        0,
        1,
    )
    json.dumps(result.to_dict(), allow_nan=False)


def test_sixteen_equal_inputs_share_equally():
    study = Study(
        lambda **x: sum(x.values()), [Parameter(f"x{i}", 1, tol=0.1) for i in range(16)], [KPC("y")]
    )
    assert list(analyze(study).kpcs["y"].sobol_first.values()) == pytest.approx([1 / 16] * 16)


@pytest.mark.parametrize(
    ("mean", "std", "target", "width", "cpm"), [(75.178, 1.261, 75, 7, 1.832), (34.36, 2.31, 35, 8, 1.112)]
)
def test_cpm_as_in_the_thesis(mean, std, target, width, cpm):
    y = identity(Parameter("x", mean, sigma=std), lsl=target - width, usl=target + width, loss_coefficient=2)
    assert y.cpm == pytest.approx(cpm, abs=1e-3)
    assert y.loss == pytest.approx(2 * (std**2 + (mean - target) ** 2))


def test_nist_capability_and_one_sided_limits():
    x = Parameter("x", 16, sigma=2)
    both = identity(x, lsl=8, usl=20)
    assert (both.cp, both.cpk, both.cnpk) == pytest.approx((1, 2 / 3, 2 / 3), rel=1e-4)
    assert both.ppm == pytest.approx(1e6 * (stats.norm.sf(2) + stats.norm.sf(4)))
    for one in (identity(x, usl=20), identity(x, lsl=-np.inf, usl=20)):
        assert (one.cp, one.cpm, one.cpk) == (None, None, pytest.approx(2 / 3))
    assert (identity(x).cpk, identity(x).ppm) == (None, None)


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({"nominal": 10, "tol": (-1, 5)}, stats.norm(12, 1)),
        ({"nominal": 40, "tol": (-0.09, -0.06)}, stats.norm(39.925, 0.005)),
        ({"nominal": 10, "tol": 0.6, "cp": 2, "shift": 0.15}, stats.norm(10.15, 0.1)),
        ({"nominal": 10, "tol": (0, 2), "distribution": "uniform"}, stats.uniform(10, 2)),
        ({"nominal": 10, "sigma": 1, "distribution": "uniform"}, stats.uniform(10 - np.sqrt(3), np.sqrt(12))),
        ({"nominal": 10, "tol": 1, "distribution": "triangular", "shape": 0.2}, stats.triang(0.2, 9, 2)),
        ({"nominal": 10, "tol": 1, "distribution": "beta", "shape": (2, 5)}, stats.beta(2, 5, 9, 2)),
        (
            {"nominal": 145, "tol": 20, "sigma": 10, "distribution": "truncated"},
            stats.truncnorm(-2, 2, 145, 10),
        ),
        ({"nominal": 5, "tol": 3, "shift": 1, "distribution": "truncated"}, stats.truncnorm(-4, 2, 6, 1)),
        (
            {"nominal": 500, "sigma": 270, "distribution": "lognormal"},
            stats.lognorm(np.sqrt(np.log(1.2916)), scale=500 / np.sqrt(1.2916)),
        ),
        ({"nominal": 8, "sigma": 4, "distribution": "gamma"}, stats.gamma(4, scale=2)),
        ({"nominal": 3, "sigma": 2, "distribution": "exponential"}, stats.expon(1, 2)),
        *(
            ({"nominal": law.mean(), "sigma": law.std(), "distribution": name}, law)
            for name, law in {
                "weibull": stats.weibull_min(2.5, scale=3),
                "rayleigh": stats.rayleigh(0, 2),
                "gumbel": stats.gumbel_r(5, 2),
            }.items()
        ),
        ({"distribution": stats.logistic(4, 0.5)}, stats.logistic(4, 0.5)),
        ({"distribution": stats.Normal(mu=4, sigma=0.5)}, stats.norm(4, 0.5)),
    ],
)
def test_each_distribution_has_its_moments_and_tails(keys, law):
    x = Parameter("x", **keys)
    y = identity(x, usl=law.isf(1e-4))
    assert (y.mean, y.std) == pytest.approx((law.mean(), law.std()), rel=1e-6)
    assert y.ppm == pytest.approx(100, rel=0.03)
    assert y.quantile(0.975) == pytest.approx(law.ppf(0.975), abs=2e-3 * law.std())
    square = analyze(Study(lambda x: x**2, [x], [KPC("y")])).kpcs["y"]
    assert square.std == pytest.approx(np.sqrt(law.moment(4) - law.moment(2) ** 2), rel=1e-3)


def test_the_screened_normal_of_the_reference_cases():
    assert identity(Parameter("x", 145, tol=20, sigma=10, distribution="truncated")).std == pytest.approx(
        8.796257, abs=1e-6
    )


def test_a_chaospy_distribution_is_an_input():
    y = identity(Parameter("x", distribution=import_chaospy().Gamma(4, 2, 1)))
    assert (y.mean, y.std, y.skewness, y.kurtosis) == pytest.approx((9, 4, 1, 4.5), rel=0.01)


@pytest.mark.parametrize("method", [*METHODS[:3], pceq.MonteCarlo(4096, sampling="sobol")])
@pytest.mark.parametrize(
    "data", [np.random.default_rng(0).gamma(2, size=200), [1, 1, 1, 2], [1, 2, 2, 4, 4, 4]]
)
def test_measured_values_are_an_input(method, data):
    study = Study(
        lambda x, z: x**2 + z, [Parameter("x", distribution=data), Parameter("z", 0, sigma=1)], [KPC("y")]
    )
    result, squares = analyze(study, method=method), np.square(data)
    exactness = 0.02 if isinstance(method, pceq.MonteCarlo) else 1e-9
    assert (result.kpcs["y"].mean, result.kpcs["y"].std) == pytest.approx(
        (squares.mean(), np.sqrt(squares.var() + 1)), rel=exactness
    )
    assert "only the given values of x" in result.warnings[0]


@pytest.mark.parametrize("correlation", [-1, -0.5, 0.8, 1])
@pytest.mark.parametrize("method", [None, pceq.RSS(), pceq.SparseGrid(2)])
def test_correlated_normals(correlation, method):
    parameters = [Parameter("a", 0, sigma=1), Parameter("b", 0, sigma=2)]
    study = Study(lambda a, b: a - b, parameters, [KPC("y")], correlations={("a", "b"): correlation})
    y, variance = analyze(study, method=method).kpcs["y"], 5 - 4 * correlation
    assert y.std == pytest.approx(np.sqrt(variance))
    assert y.sobol_first["a"] == pytest.approx((1 - 2 * correlation) / variance)


def test_a_correlated_product():
    parameters = [Parameter("a", 0, sigma=1), Parameter("b", 0, sigma=1)]
    y = analyze(Study(lambda a, b: a * b, parameters, [KPC("y")], correlations={("a", "b"): 0.6})).kpcs["y"]
    assert (y.mean, y.std) == pytest.approx((0.6, np.sqrt(1.36)), rel=2e-3)


def test_nataf_gives_the_stated_pearson_correlation():
    parameters = [
        Parameter("a", 5, sigma=3, distribution="lognormal"),
        Parameter("b", 0, tol=1, distribution="uniform"),
    ]
    study = Study(
        Expression({"p": "a", "q": "b"}), parameters, [KPC("p"), KPC("q")], correlations={("a", "b"): 0.6}
    )
    covariance = analyze(study, method=pceq.MonteCarlo(2**16, sampling="sobol")).covariance
    assert covariance[0, 1] / np.sqrt(covariance.diagonal().prod()) == pytest.approx(0.6, abs=3e-3)


@pytest.mark.parametrize("seed", range(3))
def test_three_ppm_of_a_skewed_quadratic(seed):
    law = stats.ncx2(3, 27)
    parameters = [Parameter(name, 3, sigma=1) for name in "abc"] + [Parameter("idle", 0, sigma=1)]
    study = Study(lambda a, b, c, idle: a**2 + b**2 + c**2, parameters, [KPC("y", usl=law.isf(3e-6))])
    y = analyze(study, seed=seed).kpcs["y"]
    assert y.ppm == pytest.approx(3, rel=0.03) and y.ppm_interval[0] < 3 < y.ppm_interval[1]
    assert (y.skewness, y.kurtosis - 3) == pytest.approx(law.stats("sk"), abs=0.02)
    assert y.cnpk == pytest.approx(
        (law.isf(3e-6) - law.median()) / (law.ppf(0.99865) - law.median()), rel=0.01
    )
    assert y.reject_drivers == pytest.approx({"a": 1 / 3, "b": 1 / 3, "c": 1 / 3, "idle": 0}, abs=0.02)
    assert y.effects == pytest.approx({"a": 6, "b": 6, "c": 6, "idle": 0}, abs=1e-9)


@pytest.mark.parametrize(
    ("expression", "limit"),
    [
        ("hypot(a, b)", np.sqrt(-2 * np.log(1e-6))),
        ("abs(a - b)", np.sqrt(2) * stats.norm.isf(5e-7)),
        ("max(a, b, c, d)", stats.norm.isf(2.5e-7)),
        ("a^2 + b^2 + c^2 + d^2", stats.chi2.isf(1e-6, 4)),
    ],
)
def test_one_ppm_with_many_ways_to_fail(expression, limit):
    study = Study(
        lambda a: a, [Parameter(n, 0, sigma=1) for n in "abcd"], [KPC("y", expression=expression, usl=limit)]
    )
    assert analyze(study).kpcs["y"].ppm == pytest.approx(1, rel=0.05)


def test_the_corner_of_a_bounded_stack():
    parameters = [Parameter(name, 0, tol=1, distribution="uniform") for name in "abc"]
    kpcs = [KPC("y", usl=3 - (48 * 2e-6) ** (1 / 3)), KPC("safe", expression="y", usl=3.01)]
    result = analyze(Study(Expression({"y": "a + b + c"}), parameters, kpcs))
    assert (result.kpcs["y"].ppm, result.kpcs["safe"].ppm) == (pytest.approx(2, rel=0.05), 0)


@pytest.mark.parametrize("curved", ["", " + 1e-5 * a^2"])
@pytest.mark.parametrize("limit", [0.3, 2.0, 4.0])
def test_joint_yield_of_correlated_kpcs_with_a_singular_covariance(curved, limit):
    outputs = {"p": "a" + curved, "q": "0.8 * a + 0.6 * b", "again": "2 * a", "constant": "1"}
    kpcs = [KPC("p", usl=limit), KPC("q", usl=limit), KPC("again", usl=2 * limit), KPC("constant", usl=2)]
    result = analyze(Study(Expression(outputs), [Parameter(name, 0, sigma=1) for name in "ab"], kpcs))
    both = stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]], abseps=1e-12).cdf([-limit, -limit])
    assert 1 - result.joint_yield == pytest.approx(2 * stats.norm.sf(limit) - both, rel=0.02)
    assert sum(kpc.reject_share for kpc in result.kpcs.values()) == pytest.approx(1)
    assert result.kpcs["p"].reject_share == pytest.approx(result.kpcs["again"].reject_share, abs=0.01)


def test_the_same_seed_gives_the_same_result_and_leaves_global_state_alone():
    study = Study(
        Expression({"y": "a * exp(b)"}), [Parameter(name, 1, tol=0.3) for name in "ab"], [KPC("y", usl=3.5)]
    )
    before = np.random.get_state()[1].copy()
    assert analyze(study, seed=3).to_dict() == analyze(pickle.loads(pickle.dumps(study)), seed=3).to_dict()
    assert (np.random.get_state()[1] == before).all()


def test_measured_values_on_a_limit_are_inside_it():
    assert (
        identity(
            Parameter("x", distribution=[9.98, 9.99, 10, 10, 10.01, 10.02, 10.01]), lsl=9.98, usl=10.02
        ).ppm
        == 0
    )


@pytest.mark.parametrize("seed", [0, 1, 9])
def test_a_kink_in_a_variable_of_few_values_is_exact(seed):
    values = np.array([-7, -3, -1, 0, 1, 2, 8])
    result = analyze(
        Study(Expression({"y": "abs(a)"}), [Parameter("a", distribution=values)], [KPC("y")]), seed=seed
    )
    assert result.converged and result.kpcs["y"].std == pytest.approx(np.abs(values).std())


def test_a_discrete_scipy_distribution_keeps_its_tail():
    y = identity(Parameter("x", distribution=stats.poisson(2)), usl=10.5)
    assert (y.mean, y.std) == pytest.approx((2, np.sqrt(2)))
    assert y.ppm_interval[0] <= 1e6 * stats.poisson(2).sf(10) <= y.ppm_interval[1]


@pytest.mark.parametrize(
    ("expression", "limit"), [("min(0.6 + 0.1 * a, 4.5 + b)", 0), ("min(4.49 - a, 0)", -0.01)]
)
def test_a_branch_that_only_takes_over_in_the_tail(expression, limit):
    study = Study(
        lambda a: a, [Parameter(n, 0, sigma=1) for n in "ab"], [KPC("y", expression=expression, lsl=limit)]
    )
    assert analyze(study).kpcs["y"].ppm == pytest.approx(1e6 * stats.norm.sf(4.5), rel=0.05)


@pytest.mark.parametrize("expression", ["exp(2 * y)", "max(y - 4, 0)", "1 / (y + 3)"])
def test_an_expression_that_sampling_cannot_settle_is_not_converged(expression):
    result = analyze(
        Study(Expression({"y": "a"}), [Parameter("a", 0, sigma=1)], [KPC("k", expression=expression)])
    )
    assert not result.converged and "heavy tail" in result.warnings[0]


@pytest.mark.parametrize("lsl", [0, 0.03])
def test_a_lower_limit_on_a_radius_does_not_hide_the_upper_one(lsl):
    kpc = KPC(
        "y", expression="hypot(a + b, c - d, 1.4142136 * e)", lsl=lsl, usl=np.sqrt(2) * stats.chi.isf(4e-6, 3)
    )
    y = analyze(Study(lambda a: a, [Parameter(n, 0, sigma=1) for n in "abcdefg"], [kpc])).kpcs["y"]
    assert y.ppm == pytest.approx(4 + 1e6 * stats.chi.cdf(lsl / np.sqrt(2), 3), rel=0.03)
