import sys

import numpy as np
import pytest
from scipy import stats

import pceq
from pceq.chaos.expansion import import_chaospy

INPUTS = [stats.norm(3, 0.3), stats.uniform(1, 2)]
# A product of independent values: E[a²] E[b²] − (E[a] E[b])².
STD = np.sqrt(9.09 * (4 + 1 / 3) - 36)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("f", "given", "names"),
    [
        (lambda x: x[0] * x[1], INPUTS, ["x0", "x1"]),
        (lambda x: np.prod(x, axis=0), tuple(INPUTS), ["x0", "x1"]),
        (lambda a, b: a * b, INPUTS, ["x0", "x1"]),
        (lambda *x: [x[0] * x[1]], INPUTS, ["x0", "x1"]),
        (lambda b, a: a * b, dict(zip("ab", INPUTS, strict=True)), ["a", "b"]),
        (lambda x: x["a"] * x["b"] * x["c"], dict(zip("abc", [*INPUTS, 1], strict=True)), ["a", "b", "c"]),
    ],
)
def test_each_way_to_write_the_function(f, given, names, vectorized):
    y = pceq.propagate(f, given, vectorized=vectorized).kpcs["y"]
    assert (y.mean, y.std) == pytest.approx((6, STD), rel=1e-5)
    assert list(y.sobol_total) == names


def test_a_chaospy_joint_distribution_and_several_outputs():
    chaospy, calls = import_chaospy(), []

    def f(x):
        calls.append(x)
        return np.array([x[0] * x[1], x[0] + x[1]])

    analysis = pceq.propagate(f, chaospy.J(chaospy.Normal(3, 0.3), chaospy.Uniform(1, 3)))
    assert [kpc.std for kpc in analysis.kpcs.values()] == pytest.approx(
        [STD, np.sqrt(0.09 + 1 / 3)], rel=1e-4
    )
    assert list(analysis.kpcs) == ["y0", "y1"] and analysis.model_runs == len(calls)


def test_limits_correlations_and_named_outputs():
    analysis = pceq.propagate(
        lambda x: {"sum": x.sum()}, [stats.norm(), stats.norm()], usl=4, correlations={("x0", "x1"): 0.5}
    )
    assert analysis.kpcs["sum"].ppm == pytest.approx(1e6 * stats.norm.sf(4 / np.sqrt(3)), rel=0.02)


def test_runs_are_stored_and_shipped(tmp_path):
    options = {"store": tmp_path / "runs.sqlite", "method": pceq.RSS()}
    first = pceq.propagate(lambda x: x[0] * x[1], INPUTS, jobs=2, **options)
    other = pceq.propagate(lambda x: x[0] + x[1], INPUTS, recheck=False, **options)
    assert (first.model_runs, other.model_runs) == (5, 5)
    assert (first.kpcs["y"].mean, other.kpcs["y"].mean) == pytest.approx((6, 5))


@pytest.mark.parametrize(
    ("f", "given", "message"),
    [
        (lambda a, b, c: a, INPUTS, "does not fit the inputs x0, x1"),
        (3, INPUTS, "not a function"),
        (sum, [(3, 0.3)], "not a distribution"),
        (sum, [], "there is none"),
        (sum, stats.multivariate_normal([0, 0]), "depend on each other"),
        (lambda x: np.outer(x, x), INPUTS, "flat sequence"),
    ],
)
def test_bad_input(f, given, message):
    with pytest.raises(pceq.InputError, match=message):
        pceq.propagate(f, given)


def test_a_failing_function_says_where():
    with pytest.raises(pceq.ModelError, match=r"x0 = 3.*IndexError"):
        pceq.propagate(lambda x: x[2], INPUTS)


def test_each_result_has_a_table():
    pytest.importorskip("pandas")
    cost = pceq.costs.ReciprocalPower(1)
    parts = [pceq.Parameter(name, 10, tol=0.3, tol_range=(0.01, 1), cost=cost) for name in "ab"]
    model, gap = pceq.models.Expression({"gap": "a - b"}), pceq.KPC("gap", lsl=-0.3, usl=0.3)
    study = pceq.Study(model, parts, [gap, pceq.KPC("a")], pceq.Goal(min_cpk=1))
    analysis = pceq.analyze(study)
    table = analysis.to_pandas()
    assert table.loc["gap", "std"] == pytest.approx(0.1 * 2**0.5) and np.isnan(table.loc["a", "cpk"])
    assert analysis.kpcs["gap"].to_pandas().loc["b", "sobol_total"] == pytest.approx(0.5)
    assert pceq.validate(study, samples=100).to_pandas().loc[("gap", "mean"), "estimate"] == pytest.approx(0)
    assert pceq.allocate(study).to_pandas().loc["a", "tolerance"] == pytest.approx(0.3 / 2**0.5, rel=1e-4)
    front = pceq.optimize(study, designs=3).to_pandas()
    assert front[front.chosen].quality.item() == pytest.approx(1, rel=1e-4)
    rules = pceq.compare_allocators(study, methods=["worst-case"]).to_pandas()
    assert rules.loc["worst-case", "tolerances.a"] == pytest.approx(0.15, rel=1e-4)
    tight = study.with_tolerances({"a": 0.1})
    assert list(pceq.compare({"loose": study, "tight": tight}).to_pandas().index) == ["tight", "loose"]
    moving = pceq.Study(model, [pceq.Parameter("a", 10, nominal_range=(9, 11)), parts[1]], [gap])
    assert pceq.explore(moving, levels=3).to_pandas()["nominals.a"].tolist() == [10]
    assert pceq.capability([1.0, 2.0, 3.0], usl=5).to_pandas().ppk.item() == pytest.approx(1)


def test_without_pandas_the_error_names_the_mend(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        pceq.capability([1.0, 2.0, 3.0], usl=5).to_pandas()
