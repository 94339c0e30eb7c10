"""Hard cases with closed forms: every number is right, or says that it may not be."""

import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pceq
from pceq import KPC, Adaptive, Goal, MonteCarlo, Parameter, Study, analyze


def normals(names):
    return [Parameter(name, 0, sigma=1) for name in names]


def covers(kpc, rate):
    return kpc.ppm_interval[0] <= 1e6 * rate <= kpc.ppm_interval[1]


@pytest.mark.parametrize("seed", range(4))
def test_a_second_branch_is_met(seed):
    study = Study(lambda a, b, c: min(3 * 3**0.5 - a - b - c, 3 - c), normals("abc"), [KPC("y", lsl=0)])
    result = analyze(study, seed=seed)
    y = result.kpcs["y"]
    assert result.converged and result.model_runs <= 300
    assert (y.mean, y.std) == pytest.approx((2.963, 1.019), abs=0.005) and y.ppm == pytest.approx(
        2576, rel=0.03
    )


def test_four_branches():
    def margin(a, b):
        return min(3 + 0.1 * (a - b) ** 2 - abs(a + b) / 2**0.5, 7 / 2**0.5 - abs(a - b))

    result = analyze(Study(margin, normals("ab"), [KPC("y", lsl=0)]))
    assert (
        result.converged
        and result.model_runs <= 300
        and result.kpcs["y"].ppm == pytest.approx(2223, rel=0.05)
    )


def test_the_smallest_of_three_gaps_in_eight_parameters_at_30_ppm():
    directions = np.linalg.qr(np.random.default_rng(5).normal(size=(8, 3)))[0].T
    index = stats.norm.isf(1e-5)
    study = Study(
        lambda **x: (index - directions @ [*x.values()]).min(), normals("abcdefgh"), [KPC("y", lsl=0)]
    )
    result = analyze(study)
    assert (
        result.converged and result.model_runs <= 300 and result.kpcs["y"].ppm == pytest.approx(30, rel=0.05)
    )
    assert result.kpcs["y"].mean == pytest.approx(index - 1.5 / np.sqrt(np.pi), abs=0.005)


def test_a_step_inside_a_costly_model():
    result = analyze(Study(lambda a, b, c: a + 1.5 * (b + c > 1), normals("abc"), [KPC("y", usl=4)]))
    share, y = stats.norm.sf(0.5**0.5), result.kpcs["y"]
    assert result.converged and result.model_runs <= 300
    assert (y.mean, y.std) == pytest.approx((1.5 * share, np.sqrt(1 + 2.25 * share * (1 - share))), abs=0.006)
    assert y.ppm == pytest.approx(
        1e6 * (share * stats.norm.sf(2.5) + (1 - share) * stats.norm.sf(4)), rel=0.05
    )


def test_a_ripple_is_not_taken_for_a_polynomial():
    result = analyze(Study(lambda x: 5 + x + np.cos(x), [Parameter("x", 0, sigma=4)], [KPC("y")]))
    assert result.converged and result.kpcs["y"].std == pytest.approx(16.5**0.5, rel=0.005)


def test_the_shares_of_a_wave():
    model = pceq.models.Function(lambda **x: np.cos(np.pi + 5 * sum(x.values())), vectorized=True)
    result = analyze(Study(model, [Parameter(n, distribution=stats.uniform()) for n in "abcde"], [KPC("y")]))
    assert result.converged and [*result.kpcs["y"].sobol_total.values()] == pytest.approx(
        [0.94] * 5, abs=0.03
    )


def test_a_smooth_model_that_does_not_converge_is_not_blamed_on_a_kink():
    study = Study(lambda **x: np.exp(np.sin(sum(x.values()))), normals("abcdef"), [KPC("y")])
    result = analyze(study, method=Adaptive(max_runs=35))
    assert (
        not result.converged
        and "the error in y may be" in result.warnings[0]
        and "branch" not in result.warnings[0]
    )


def test_a_few_products_among_many_pairs():
    rng = np.random.default_rng(0)
    matrix, pairs = (
        rng.normal(size=(10, 30)),
        np.array([rng.permutation(30)[:8].reshape(2, 4) for _ in range(10)]),
    )

    def model(**point):
        x = np.array([*point.values()])
        return dict(
            zip("ABCDEFGHIJ", matrix @ x + x[pairs].prod(axis=1).sum(axis=1) + 0.3 * x[:10] ** 2, strict=True)
        )

    result = analyze(Study(model, normals(f"x{k}" for k in range(30)), [KPC(name) for name in "ABCDEFGHIJ"]))
    assert result.converged and result.model_runs <= 600
    assert [k.std for k in result.kpcs.values()] == pytest.approx(
        np.sqrt((matrix**2).sum(axis=1) + 4.18), rel=5e-3
    )


def test_rss_at_the_tip_of_a_cone_cannot_tell():
    parameters = [Parameter(name, 0, tol=0.1) for name in "xy"]
    study = Study(lambda x, y: 2 * np.hypot(x, y), parameters, [KPC("position", usl=0.25)], Goal(min_cpk=1))
    result = analyze(study, method=pceq.RSS())
    position = result.kpcs["position"]
    assert (position.cpk, position.ppm, result.joint_yield, result.converged, result.meets_goal) == (
        None,
        None,
        None,
        False,
        False,
    )
    assert "cannot tell" in repr(result) and "∞" not in repr(result)


def test_the_interval_holds_the_rate_with_and_without_the_models_noise():
    def model(**x):
        return x["a"] + x["b"] + 0.3 * np.random.default_rng(zlib.crc32(repr(x).encode())).standard_normal()

    result = analyze(Study(model, normals("ab"), [KPC("y", usl=4.5)]))
    assert not result.converged and "noisy" in result.warnings[0]
    assert all(covers(result.kpcs["y"], stats.norm.sf(4.5 / np.sqrt(variance))) for variance in (2, 2.09))


def test_a_goal_that_a_few_samples_cannot_confirm():
    study = Study(lambda a: a, normals("a"), [KPC("y", usl=5)], Goal(min_yield=0.999))
    result = analyze(study, method=MonteCarlo(160))
    assert result.joint_yield == 1 and result.meets_goal is False and not result.converged
    assert (
        result.reason.startswith("not confirmed: the joint yield is between 0.977")
        and "runs would settle it" in result.reason
    )
    assert "At least 97.72%" in repr(result) and "99.99" not in repr(result)
    assert analyze(study, method=MonteCarlo(10_000)).meets_goal


def test_a_design_that_the_budget_cannot_confirm_says_so():
    parameters = [Parameter(n, 0, tol_range=(0.1, 3), cost=pceq.costs.ReciprocalPower(1)) for n in "abcd"]
    study = Study(
        lambda a, b, c, d: np.hypot(a, b) + abs(c - d), parameters, [KPC("y", usl=1)], Goal(min_yield=0.9999)
    )
    design = pceq.allocate(study, adaptive=Adaptive(max_runs=30))
    assert (
        design.model_runs <= 30 and design.meets_goal is False and design.reason.startswith("not confirmed")
    )


def test_a_model_need_not_run_at_the_corners_of_many_parameters():
    def model(**x):
        return sum(x.values()) if sum(value**2 for value in x.values()) < 60 else np.nan

    result = analyze(Study(model, normals("abcdefgh"), [KPC("y")]))
    assert result.kpcs["y"].std == pytest.approx(8**0.5) and "ran nearer the centre" in result.warnings[0]


# Mazur (2013), Table 5.4. From level 3, Genz and Keister's rule has fewer nodes than the table counts.
COUNTS = [(2, 1, 5), (2, 2, 17), (5, 2, 71), (10, 2, 241), (20, 2, 881)]


@pytest.mark.parametrize(
    ("dimensions", "level", "nodes", "law"),
    [
        *((*row, law) for row in COUNTS for law in ("normal", "uniform")),
        (3, 3, 111, "uniform"),
        (4, 4, 769, "uniform"),
    ],
)
def test_nested_rules_have_the_published_node_counts(dimensions, level, nodes, law):
    parameters = [Parameter(f"x{k}", 0, sigma=1, distribution=law) for k in range(dimensions)]
    study = Study(lambda **x: x["x0"] ** 2 + x["x0"] * x["x1"] * (level > 1), parameters, [KPC("y")])
    result = analyze(study, method=pceq.SparseGrid(level, rule="nested"))
    variance = {"normal": 2, "uniform": 0.8}[law] + (level > 1)
    assert result.model_runs == nodes and (result.kpcs["y"].mean, result.kpcs["y"].std ** 2) == pytest.approx(
        (1, variance)
    )


def test_nested_rules_refuse_other_distributions():
    study = Study(lambda a: a, [Parameter("a", 1, tol=0.1, distribution="triangular")], [KPC("y")])
    with pytest.raises(pceq.InputError, match="neither normal nor uniform"):
        analyze(study, method=pceq.SparseGrid(rule="nested"))


@pytest.fixture
def calibration(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "studies" / "benchmarks")
    yield __import__("calibration")
    for name in ("calibration", "synthetic", "synthetic_designs", "measure"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("seed", [8, 17, 34, 35, 52, 21, 22, 23])
def test_a_slice_of_the_calibration_benchmark(calibration, seed):
    outcome = calibration.outcome(calibration.Synthetic(seed))
    assert not outcome.false_claim and outcome.rate_ratio == pytest.approx(1, abs=0.15)
    assert outcome.converged or outcome.kind in ("noisy", "rounded")


def test_a_slice_of_the_allocation_benchmark(calibration):
    outcome = calibration.allocated(calibration.synthetic_designs.SyntheticDesign(0))
    assert outcome.confirmed and outcome.excess <= 0.01 and 0.8 <= outcome.rate_ratio <= 1.01
