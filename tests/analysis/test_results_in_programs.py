"""What a program does with a result: reduce it, pickle it, and count its runs."""

import math
import pickle
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import pceq
from pceq import KPC, Goal, Parameter, Study
from pceq.models import Expression, Function

SIDES = [Parameter("a", 3, sigma=0.1), Parameter("b", 2, sigma=0.1), Parameter("c", 5)]


class CountedRadius:
    """A vectorised model that no polynomial fits, and that counts its own runs."""

    def __init__(self):
        self.runs = 0

    def __call__(self, x, y):
        self.runs += len(x)
        return np.hypot(x, y)


def radius_study(model):
    price = pceq.costs.ReciprocalPower(1)
    parts = [Parameter(name, 0, tol=0.1, tol_range=(0.02, 0.3), cost=price) for name in "xy"]
    return Study(Function(model, vectorized=True), parts, [KPC("r", usl=0.125)], Goal(min_yield=0.999))


def area_and_stock(a, b, c):
    return {"area": a * b, "stock": c}


@pytest.mark.parametrize("method", [None, pceq.MonteCarlo(200), pceq.Regression(2, runs=30)])
@pytest.mark.parametrize(("usl", "index"), [(6, math.inf), (4.5, -math.inf)])
def test_a_kpc_that_reads_no_varying_parameter_has_an_infinite_index(method, usl, index):
    study = Study(area_and_stock, SIDES, [KPC("area", lsl=4, usl=8), KPC("stock", lsl=4, usl=usl)])
    result = pceq.analyze(study, method=method)
    assert result.kpcs["stock"].cpk == index
    assert min(kpc.cpk for kpc in result.kpcs.values()) == min(index, result.kpcs["area"].cpk)


@pytest.mark.parametrize("method", [pceq.RSS(), pceq.SparseGrid(1), pceq.WorstCase()])
def test_a_method_with_no_check_knows_what_a_formula_cannot_depend_on(method):
    model = Expression({"area": "a * b", "stock": "2 * c"})
    kpcs = [KPC("area", lsl=4), KPC("stock", lsl=4), KPC("c", lsl=4)]
    result = pceq.analyze(Study(model, SIDES, kpcs), method=method)
    assert (result.kpcs["stock"].cpk, result.kpcs["c"].cpk) == (math.inf, math.inf)
    assert result.joint_yield == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    "verb",
    [
        lambda study: pceq.analyze(study, method=pceq.MonteCarlo(500)),
        pceq.analyze,
        pceq.allocate,
        lambda study: pceq.validate(study, samples=200),
        lambda study: pceq.optimize(study, designs=3),
    ],
    ids=["Monte Carlo", "analyze", "allocate", "validate", "optimize"],
)
def test_a_sampled_result_counts_every_run_and_survives_a_pickle(verb):
    model = CountedRadius()
    result = verb(radius_study(model))
    figures = result.to_dict()
    repr(result)
    assert model.runs == result.model_runs
    assert pickle.loads(cloudpickle.dumps(result)).to_dict() == figures


def test_a_sampled_result_of_a_formula_needs_only_the_standard_pickle():
    parts = [Parameter(name, 0, tol=0.1) for name in "xy"]
    study = Study(Expression({"r": "hypot(x, y)"}), parts, [KPC("r", usl=0.125)])
    for method in (pceq.MonteCarlo(500), None):
        result = pceq.analyze(study, method=method)
        assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_validating_a_sampled_design_makes_only_monte_carlos_runs():
    model = CountedRadius()
    design = pceq.allocate(radius_study(model))
    before = model.runs
    check = pceq.validate(design, samples=300)
    assert (model.runs - before, check.model_runs) == (300, 300)


def test_what_if_takes_a_band():
    study = Study(Expression({"gap": "a - b"}), [Parameter(n, 5, tol=0.3) for n in "ab"], [KPC("gap")])
    gap = pceq.analyze(study).what_if({"a": (0, 0.6), "b": [-0.8, 0]}).kpcs["gap"]
    assert (gap.mean, gap.std) == pytest.approx((0.7, 0.5 / 3))
    with pytest.raises(pceq.InputError, match=r"parameters\.a\.tol: low 0\.6 is above high 0"):
        pceq.analyze(study).what_if({"a": (0.6, 0)})


def test_what_if_allows_the_failures_that_its_analysis_allowed():
    study = Study(lambda a: math.sqrt(a), [Parameter("a", 1, sigma=0.5)], [KPC("root", lsl=0.1)])
    first = pceq.analyze(study, method=pceq.MonteCarlo(2000), allow_failures=True)
    wider = first.what_if({"a": 3}, run=True)
    assert len(wider.failed_runs) / 2000 == pytest.approx(stats.norm.cdf(-1), abs=0.03)
    assert not wider.converged


@pytest.mark.parametrize("law", ["normal", "uniform"])
def test_quantiles_of_a_list(law):
    study = Study(Expression({"y": "a"}), [Parameter("a", 0, sigma=1, distribution=law)], [KPC("y")])
    y = pceq.analyze(study).kpcs["y"]
    true = stats.norm() if law == "normal" else stats.uniform(-(3**0.5), 2 * 3**0.5)
    assert y.quantile([0.1, 0.9]) == pytest.approx(true.ppf([0.1, 0.9]), abs=1e-3)
    assert type(y.quantile(np.float64(0.1))) is float
    for bad in ([0.5, 1.5], "half"):
        with pytest.raises(pceq.InputError, match="probability"):
            y.quantile(bad)


def test_what_compiled_code_prints_in_a_solve_is_discarded():
    script = """
import ctypes, sys
from pceq.synthesis.solvers.quiet import without_native_output
print("before")
with without_native_output():
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).puts(b"stray")
print("after")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["before", "after"]
