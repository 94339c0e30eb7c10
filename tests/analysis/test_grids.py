import numpy as np
import pytest

import pceq
from pceq import KPC, Parameter, SparseGrid, Study, TensorGrid, analyze
from pceq.chaos.expansion import import_chaospy


def normals(function, count):
    return Study(function, [Parameter(f"x{i}", 0, sigma=1) for i in range(count)], [KPC("y")])


@pytest.mark.parametrize(
    ("count", "level", "growth", "nodes"),
    [
        (8, 1, "exponential", 17),
        (8, 2, "exponential", 177),
        (22, 1, "exponential", 45),
        (22, 2, "exponential", 1101),
        (2, 2, "exponential", 21),
        (8, 2, "odd", 161),
        (22, 2, "odd", 1057),
        (8, 2, "linear", 145),
        (22, 2, "linear", 1013),
        (63, 2, "linear", 8065),
        (5, 0, "odd", 1),
    ],
)
def test_a_grid_runs_exactly_its_distinct_nodes(count, level, growth, nodes):
    seen = []
    study, method = (
        normals(lambda **x: seen.append(tuple(x.values())) or 0.0, count),
        SparseGrid(level, growth=growth),
    )
    assert analyze(study, method=method).model_runs == len(seen) == len(set(seen)) == nodes
    assert method.planned_runs(study) == (nodes, nodes)


@pytest.mark.parametrize(
    "method", [*(SparseGrid(3, growth=g) for g in ("exponential", "odd", "linear")), TensorGrid(4)]
)
def test_a_cubic_is_exact_to_round_off(method):
    result = analyze(normals(lambda x0, x1, x2: 2 + x0**3 + 3 * x0 * x1 * x2 + x1**2, 3), method=method)
    y = result.kpcs["y"]
    assert (y.mean, y.std) == pytest.approx((3, np.sqrt(15 + 9 + 2)), rel=1e-12)
    assert y.sobol_first == pytest.approx({"x0": 15 / 26, "x1": 2 / 26, "x2": 0}, abs=1e-12)
    assert y.sobol_total == pytest.approx({"x0": 24 / 26, "x1": 11 / 26, "x2": 9 / 26}, abs=1e-12)
    assert not result.converged and "not checked" in result.warnings[0]


@pytest.mark.parametrize("growth", ["exponential", "odd", "linear"])
def test_the_error_falls_with_the_level(growth):
    study, variance = normals(lambda x0, x1, x2: np.exp(0.3 * x0 + 0.2 * x1 + 0.1 * x2), 3), 0.14
    stds = [analyze(study, method=SparseGrid(level, growth=growth)).kpcs["y"].std for level in range(1, 6)]
    errors = np.abs(np.array(stds) / np.sqrt(np.exp(variance) * np.expm1(variance)) - 1)
    assert (errors[1:] < errors[:-1] / 4).all()


def test_the_highest_rule_keeps_its_digits():
    y = analyze(normals(lambda x0: np.exp(x0), 1), method=SparseGrid(7)).kpcs["y"]
    assert y.std == pytest.approx(np.sqrt(np.e * (np.e - 1)), rel=1e-10)


def test_results_agree_with_chaospy():
    chaospy = import_chaospy()

    def model(x0, x1, x2):
        return np.exp(0.2 * x0) * (1 + 0.3 * np.sin(x1)) + 0.1 * x2 * x0

    joint = chaospy.Iid(chaospy.Normal(0, 1), 3)
    nodes, weights = chaospy.generate_quadrature(9, joint, rule="gaussian")
    basis = chaospy.generate_expansion(7, joint, normed=True)
    coefficients = chaospy.fit_quadrature(basis, nodes, weights, model(*nodes), retall=1)[1]
    y = analyze(normals(model, 3), method=SparseGrid(5, growth="odd")).kpcs["y"]
    assert (y.mean, y.std) == pytest.approx((coefficients[0], np.linalg.norm(coefficients[1:])), rel=1e-5)


def test_an_anisotropic_grid_spends_its_runs_where_told():
    study = normals(lambda x0, x1: x0**6 + x1, 2)
    result = analyze(study, method=SparseGrid(3, growth="odd", levels={"x1": 1}))
    assert result.model_runs == 7 + 2
    assert result.kpcs["y"].std == pytest.approx(np.sqrt(10395 - 225 + 1))
    assert analyze(study, method=TensorGrid({"x0": 7, "x1": 2})).model_runs == 14


def test_covariance_comes_from_the_coefficients():
    study = Study(
        lambda a, b: {"p": a + b**2, "q": a - 2 * b**2},
        [Parameter("a", 0, sigma=1), Parameter("b", 0, sigma=1)],
        [KPC("p"), KPC("q")],
    )
    assert analyze(study, method=SparseGrid(1)).covariance == pytest.approx(np.array([[3, -3], [-3, 9]]))


@pytest.mark.parametrize(
    ("method", "size"), [(SparseGrid(2, growth="linear"), "2,002,001"), (TensorGrid(3), r"10\^477")]
)
def test_a_grid_too_large_is_refused_with_its_size_and_a_cheaper_choice(method, size):
    with pytest.raises(pceq.InputError, match=f"{size} nodes.*adaptive.*2,001 runs"):
        analyze(normals(lambda **x: pytest.fail("it ran"), 1000), method=method)


@pytest.mark.parametrize(("points", "variance", "exact"), [(2, 3, True), ({"a": 1}, 2, False)])
def test_a_grid_is_exact_on_a_linear_model_only_if_it_moves_every_parameter(points, variance, exact):
    parameters = [Parameter(name, 1, sigma=1) for name in "abc"]
    study = Study(pceq.models.Expression({"y": "a + b + c"}), parameters, [KPC("y")])
    result = analyze(study, method=TensorGrid(points))
    assert result.kpcs["y"].std ** 2 == pytest.approx(variance)
    assert result.converged == exact != bool(result.warnings)
