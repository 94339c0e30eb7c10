"""The benchmarks' oracles against closed forms, stated optima and plain Monte Carlo."""

import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

FOLDER = Path(__file__).parents[2] / "studies" / "benchmarks"
SAMPLES = 400_000


@pytest.fixture
def benchmark_module(monkeypatch):
    """Imports a benchmark by name. Their names are plain, so none is left behind for other tests to meet."""
    monkeypatch.syspath_prepend(FOLDER)
    yield import_module
    for path in FOLDER.glob("*.py"):
        if getattr(sys.modules.get(path.stem), "__file__", None) == str(path):
            del sys.modules[path.stem]


def scores(size):
    return np.random.default_rng(0).standard_normal((SAMPLES, size))


def assert_rate(failed, rate):
    assert failed.mean() == pytest.approx(rate, abs=4 * np.sqrt(rate / SAMPLES))


def assert_figures(sample, figures):
    assert sample.mean() == pytest.approx(figures.mean, abs=0.006 * figures.std)
    assert sample.std() == pytest.approx(figures.std, rel=0.006)


def test_importance_sampling_gives_the_joint_rate_of_a_curved_and_a_flat_limit(benchmark_module):
    textbook = benchmark_module("textbook")

    def margins(x):
        return np.stack([4.5 - np.hypot(x[..., 0], x[..., 1]), 4 - x[..., 2]], axis=-1)

    nominals = np.array([1.0, 0, 0])
    points = textbook.design_points(margins, nominals, np.ones(3), 2)
    shares = textbook.reject_shares(margins, nominals, np.ones(3), points, textbook.CHECK_POWER, seed=0)
    assert shares.sum() == pytest.approx(1 - stats.rice(1).cdf(4.5) * stats.norm.cdf(4), rel=0.01)


@pytest.mark.parametrize(("name", "least"), [("WeldedBeam", 2.5764), ("TensionSpring", 0.016854)])
def test_the_textbook_search_finds_the_stated_least(benchmark_module, name, least):
    assert getattr(benchmark_module("classic_designs"), name)().least == pytest.approx(least, rel=3e-4)


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_smooth_optimum_has_the_rejects_allowed_on_the_study_s_own_limits(benchmark_module, seed):
    problem = benchmark_module("smooth_designs").SmoothDesign(seed)
    best = problem.optimum
    x = best.nominals + best.tolerances / 3 * scores(problem.size)
    failed = np.zeros(SAMPLES, dtype=bool)
    for limit, kpc in zip(problem.limits, problem.study().kpcs, strict=True):
        output = limit.output(problem.relative(x))
        failed |= ~((output >= kpc.limits[0]) & (output <= kpc.limits[1]))
    assert_rate(failed, problem.rejects)
    total = (problem.prices / best.tolerances).sum() + problem.objective(x).mean()
    assert total == pytest.approx(problem.least, rel=3e-4)


def test_a_problem_with_conflicting_limits_has_no_least(benchmark_module):
    problem = benchmark_module("smooth_designs").SmoothDesign(18)
    assert problem.kind == "no design"
    assert problem.least is None


@pytest.mark.parametrize("seed", range(4))
def test_the_closed_forms_of_a_front_agree_with_monte_carlo(benchmark_module, seed):
    problem = benchmark_module("synthetic_fronts").SyntheticFront(seed)
    nominals = problem.today
    tolerances = 2 * problem.tolerances
    x = nominals + tolerances / 3 * scores(problem.size)
    if problem.kind == "moving nominals":
        variances = np.log1p((tolerances / 3 / nominals) ** 2)
        x = nominals * np.exp(np.sqrt(variances) * scores(problem.size) - variances / 2)
    outputs = problem.outputs(x)
    failed = np.zeros(SAMPLES, dtype=bool)
    for kpc in problem.study().kpcs:
        output = outputs[kpc.name]
        assert_figures(output, problem.figures(nominals, tolerances)[kpc.name])
        failed |= (output < kpc.limits[0]) | (output > kpc.limits[1])
    assert_rate(failed, problem.rate(nominals, tolerances))


def test_two_stops_have_two_basins(benchmark_module):
    problem = benchmark_module("synthetic_fronts").SyntheticFront(3)
    costs = [problem.local_optimum(problem.goal, *start) for start in problem.starts]
    assert max(costs) > 1.02 * problem.least


def test_the_closed_forms_of_the_pin_agree_with_monte_carlo(benchmark_module):
    pin = benchmark_module("classic_designs").PinInHole()
    tolerances = np.array([0.15, 0.1, 0.3, 0.1, 0.2, 0.05])
    clearance = pin.clearance(*(pin.today + tolerances / 3 * scores(6)).T)
    assert_figures(clearance, pin.figures(pin.today, tolerances)["clearance"])
    assert_rate(clearance < 0, pin.rate(pin.today, tolerances))


def test_the_sampled_truth_of_a_product_of_lognormals_is_its_closed_form(benchmark_module):
    model = benchmark_module("synthetic_shapes").SyntheticShape(3)
    assert model.form == "product of powers"
    variances = (model.powers * model.log_sigmas) ** 2
    law = stats.lognorm(np.sqrt(variances.sum()), scale=7 * np.exp(-model.powers @ model.log_sigmas**2 / 2))
    truth = model.truth
    assert (truth.mean, truth.std) == pytest.approx((law.mean(), law.std()), rel=1e-3)
    assert truth.rate == pytest.approx(law.sf(truth.usl) if model.upper else law.cdf(truth.lsl), rel=0.02)
    assert truth.sobol_total == pytest.approx(np.expm1(-variances) / np.expm1(-variances.sum()), abs=0.005)


@pytest.mark.parametrize(
    ("name", "stated"),
    [
        ("corner", {"mean": 56.0, "std": 832.5}),
        ("decibels", {"mean": 13.3348, "std": 3.3463}),
        ("bell", {"mean": 0.005587, "std": 0.03096}),
        ("Ishigami", {"mean": 3.5, "std": 3.7208}),
        ("TNO 55", {"ppm": 560_000}),
        ("TNO 77", {"ppm": 0.269}),
        ("TNO 63", {"ppm": 376.9}),
        ("skewed part, RSS", {"ppm": 11_400}),
    ],
)
def test_a_hard_analysis_has_its_stated_truth(benchmark_module, name, stated):
    assert benchmark_module("hard_analyses").ANALYSES[name].truth == pytest.approx(stated, rel=2e-3)
