import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2, norm

import pceq

ANGLES = np.linspace(0, np.pi, 80, endpoint=False)
COST = pceq.costs.ReciprocalPower(1)
OFFSETS = [pceq.Parameter(name, 0, tol=3, tol_range=(0.5, 5), cost=COST) for name in "ab"]


def runout(a, b):
    """Standard normal at every angle. It stays within ±r where a² + b² < r², which is χ² with 2 degrees."""
    return {"runout": np.multiply.outer(a, np.cos(ANGLES)) + np.multiply.outer(b, np.sin(ANGLES))}


RING = pceq.Study(runout, OFFSETS, [pceq.Curve("runout", axis=ANGLES, lsl=-3.5, usl=3.5, unit="µm")])


def test_closed_forms_along_the_axis_and_for_the_corridor():
    analysis = pceq.analyze(RING)
    curve = analysis.curves["runout"]
    assert analysis.converged and not analysis.kpcs
    assert curve.std == pytest.approx(1) and curve.cpk == pytest.approx(3.5 / 3)
    assert curve.band == pytest.approx(np.outer([-3, 3], np.ones(80)), abs=1e-3)
    assert curve.ppm == pytest.approx(2e6 * norm.sf(3.5))
    assert curve.sobol_total["a"] == pytest.approx(np.cos(ANGLES) ** 2, abs=1e-9)
    low, high = curve.corridor_ppm_interval
    assert low < 1e6 * chi2.sf(3.5**2, 2) < high < 1.2 * low
    assert analysis.joint_yield == pytest.approx(curve.corridor_yield)
    assert analysis.what_if({"a": 1.5}).curves["runout"].std[0] == pytest.approx(0.5)


def test_tails_at_each_point_of_a_lognormal_curve():
    spread = np.linspace(0.15, 0.3, 40)
    study = pceq.Study(lambda a: np.exp(a * spread), OFFSETS[:1], [pceq.Curve("y", axis=spread, usl=2)])
    curve, exact = pceq.analyze(study).curves["y"], 1e6 * norm.sf(np.log(2) / spread)
    assert ((curve.ppm_interval[0] <= exact) & (exact <= curve.ppm_interval[1])).all()
    curve = pceq.analyze(study, method=pceq.Adaptive(accuracy=1e-4)).curves["y"]
    assert curve.ppm == pytest.approx(exact, rel=0.05)
    assert curve.band == pytest.approx(np.exp(np.outer([-3, 3], spread)), rel=0.01)
    assert curve.corridor_ppm == pytest.approx(exact[-1], rel=0.05)


TRAVEL = np.linspace(0, 1, 1000)


def buckling(k, c, w, travel=TRAVEL):
    k, c, w = (np.asarray(x)[..., None] for x in (k, c, w))
    return {"force": k * np.sin(w * travel) / (1 + c * travel)}


def test_a_thousand_points_against_monte_carlo():
    parts = [
        pceq.Parameter("k", 10, tol=0.9),
        pceq.Parameter("c", 0.5, tol=0.15),
        pceq.Parameter("w", 2, tol=0.2),
    ]
    nominal = buckling(10, 0.5, 2)["force"]
    force = pceq.Curve("force", axis=TRAVEL, lsl=0.88 * nominal, usl=1.12 * nominal)  # these meet at zero
    analysis = pceq.analyze(pceq.Study(buckling, parts, [force]))
    draws = np.random.default_rng(1).normal([10, 0.5, 2], [0.3, 0.05, 0.2 / 3], (40, 1000, 3))
    outside = [(np.abs(buckling(*x.T)["force"] - nominal) > 0.12 * nominal).any(axis=1) for x in draws]
    rate, error = np.mean(outside), np.std(outside) / 200
    assert analysis.converged and 1 - analysis.joint_yield == pytest.approx(rate, abs=3 * error + 0.03 * rate)
    end = pceq.KPC("force", lsl=0.88 * nominal[-1], usl=1.12 * nominal[-1])
    alone = pceq.analyze(pceq.Study(lambda k, c, w: buckling(k, c, w, 1.0)["force"], parts, [end]))
    assert analysis.model_runs <= 1.5 * alone.model_runs


@pytest.mark.parametrize("floor", [None, 0])
def test_a_point_that_rests_on_its_limit_hides_no_other(floor):
    travel = np.linspace(0, 2, 21)
    force = pceq.Curve("force", axis=travel, lsl=floor, usl=13 * travel + (floor is not None) * (travel == 0))
    analysis = pceq.analyze(pceq.Study(lambda a: (10 + a) * travel, OFFSETS[:1], [force]))
    assert analysis.converged and 1 - analysis.joint_yield == pytest.approx(norm.sf(3), rel=0.01)


def test_it_counts_in_the_joint_yield_under_each_condition():
    study = pceq.Study(
        lambda a, b, c, gain: {"runout": gain * runout(a, b)["runout"], "height": c},
        [*OFFSETS, pceq.Parameter("c", 0, sigma=1)],
        [*RING.kpcs, pceq.KPC("height", usl=2.5)],
        conditions={"new": {"gain": 1}, "worn": {"gain": 1.25}},
    )
    analysis = pceq.analyze(study)
    assert [c.std[7] for c in analysis.curves.values()] == pytest.approx([1, 1.25])
    assert list(analysis.curves) == ["runout@new", "runout@worn"] and analysis.covariance.shape == (2, 2)
    assert 1 - analysis.joint_yield == pytest.approx(1 - chi2.cdf(2.8**2, 2) * norm.cdf(2.5), rel=0.05)


@pytest.mark.parametrize(
    ("goal", "method", "tolerance", "within"),
    [
        (pceq.Goal(min_yield=0.999), None, 3 * 3.5 / np.sqrt(chi2.isf(0.001, 2)), 0.015),
        (pceq.Goal(min_cpk={"runout": 1.4}), None, 2.5, 1e-3),
        (pceq.Goal(max_std=0.5), None, 1.5, 1e-3),
        (None, "worst-case", 3.5 / 2**0.5, 1e-3),
        (None, "rss", 3.5, 1e-3),
    ],
)
def test_allocation(goal, method, tolerance, within):
    design = pceq.allocate(replace(RING, goal=goal), method=method)
    assert design.meets_goal and list(design.tolerances.values()) == pytest.approx(
        [tolerance] * 2, rel=within
    )
    assert design.study.kpcs == RING.kpcs and design.curves["runout"].std == pytest.approx(
        tolerance / 3, rel=within
    )


def test_the_worst_case_along_the_axis():
    axis = np.linspace(0, 1.5, 4)
    ring = replace(
        RING, model=lambda a, b: a * np.cos(axis) + b * np.sin(axis), kpcs=[pceq.Curve("y", axis=axis, usl=4)]
    )
    analysis = pceq.analyze(ring, method=pceq.WorstCase())
    assert analysis.curves["y"].worst_case == pytest.approx(np.outer([-3, 3], np.cos(axis) + np.sin(axis)))
    assert "y can exceed a limit" in repr(analysis)


def test_a_goal_out_of_reach_names_the_curve():
    design = pceq.allocate(replace(RING, goal=pceq.Goal(min_cpk=9)))
    assert list(design.blockers) == ["runout"] and "runout at" in design.reason


def test_validation_finds_one_wrong_point():
    axis = np.arange(1.0, 11)
    curve = pceq.Curve("runout", axis=axis, usl=25)
    bent = pceq.Study(lambda a: a * axis + a**2 * (axis == 4), OFFSETS[:1], [curve])
    assert pceq.validate(bent, samples=1000).passed
    check = pceq.validate(bent, samples=1000, method=pceq.RSS())
    assert not check.passed and check.curves["runout"].mean_at == 4
    assert "the mean of runout" in check.verdict


def test_a_costly_curve_with_kinks_says_that_it_is_not_converged():
    axis = np.linspace(-1, 1, 3)
    study = pceq.Study(
        lambda a, b: np.abs(np.abs(a * b) - axis), OFFSETS, [pceq.Curve("y", axis=axis, usl=4.5)]
    )
    analysis = pceq.analyze(study, method=pceq.Adaptive(max_runs=22))
    assert not analysis.converged and "not converged" in analysis.warnings[0]


def test_a_study_file_and_its_report(tmp_path):
    (tmp_path / "model.py").write_text("def f(k):\n    return [k * x for x in range(5)]\n")
    (path := tmp_path / "study.toml").write_text("""
model = { type = "python", function = "model.py:f", outputs = ["force"] }
parameters.k = { nominal = 5, tol = 0.6 }

[kpcs.force]
axis = { start = 0, stop = 4, points = 5 }
lsl = [[1, 4], [3, 13.5]]
usl = [inf, inf, inf, inf, 22]
unit = "N"
""")
    analysis = pceq.analyze(pceq.load(path))
    page = pceq.write_report(analysis, tmp_path / "out", validation=pceq.validate(analysis, samples=100))
    saved = json.loads((page.parent / "result.json").read_text())["curves"]["force"]
    assert saved["lsl"] == [None, 4, 8.75, 13.5, None] and saved["ppm"][0] is None
    assert saved["corridor_ppm"] == pytest.approx(2e6 * norm.sf(2.5), rel=0.01)
    assert (page.parent / "curve.png").exists() and "Along force" in page.read_text(encoding="utf-8")
    pytest.importorskip("pandas")
    assert analysis.curves["force"].to_pandas().loc[4, "std"] == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"axis": [1]}, "two or more"),
        ({"axis": {"start": 0, "stop": 1, "points": 10**12}}, "more than 5,000"),
        ({"axis": range(7)}, "the axis has 7 points, but the model gives 80"),
        ({"name": "run_out"}, "no curve of this name.*runout"),
        ({"lsl": [1, 2, 3]}, "it has 3 numbers, and the axis 80"),
        ({"lsl": "low"}, "not a number"),
        ({"lsl": np.nan}, "write -inf"),
        ({"lsl": 4}, "not below usl"),
        ({"lsl": [[2, 0], [1, 0]]}, "rising"),
        ({"lsl": [[8, 0], [9, 0]]}, "no point of the axis"),
        ({"target": 9}, "outside the limits"),
    ],
)
def test_bad_curves(keys, message):
    with pytest.raises(pceq.InputError, match=message):
        pceq.analyze(replace(RING, kpcs=[replace(RING.kpcs[0], **keys)]))


def test_a_curve_stated_as_a_number_gets_the_mend():
    with pytest.raises(pceq.InputError, match="is a curve; state it as"):
        pceq.analyze(replace(RING, kpcs=[pceq.KPC("runout")]))
