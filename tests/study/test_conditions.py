"""A pin in a bore that shrinks when cold: play = bore − pin + 0.001 · (T − 20), so all is normal."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import pceq
from pceq.cli.main import main

CONDITIONS = {"cold": {"T": -40}, "hot": {"T": 100}}
COST = pceq.costs.ReciprocalPower(1)
PARTS = [
    pceq.Parameter("bore", 20.2, tol=0.12, tol_range=(0.01, 0.3), cost=COST),
    pceq.Parameter("pin", 20, tol=0.09, tol_range=(0.01, 0.3), cost=COST),
]


def play(bore, pin, T):
    return bore - pin + 0.001 * (T - 20)


STUDY = pceq.Study(play, PARTS, [pceq.KPC("play", lsl=0, usl=0.4)], conditions=CONDITIONS)


def rejects(std):
    """The same parts, so only the cold lower limit and the hot upper one decide."""
    return norm.sf(0.14 / std) + norm.sf(0.12 / std)


@pytest.mark.parametrize("stated", [[], [pceq.Parameter("T", 20)]])
def test_one_joint_yield_over_the_same_parts(stated):
    analysis = pceq.analyze(replace(STUDY, parameters=[*PARTS, *stated]))
    assert {name: kpc.mean for name, kpc in analysis.kpcs.items()} == pytest.approx(
        {"play@cold": 0.14, "play@hot": 0.28}
    )
    assert 1 - analysis.joint_yield == pytest.approx(rejects(0.05), rel=0.005)
    assert analysis.covariance == pytest.approx(np.full((2, 2), 0.05**2))
    assert "play@hot" in repr(analysis) and "Held constant" not in repr(analysis)


def test_a_condition_moves_the_nominal_and_keeps_the_spread():
    parts = [*PARTS, pceq.Parameter("T", 20, sigma=120)]
    study = replace(STUDY, parameters=parts, conditions={"room": {}, "cold": {"T": -40}})
    analysis = pceq.analyze(study)
    assert [kpc.mean for kpc in analysis.kpcs.values()] == pytest.approx([0.2, 0.14])
    assert analysis.covariance == pytest.approx(np.full((2, 2), 0.13**2))
    with pytest.raises(pceq.InputError, match="run=True"):  # its surrogate would move the cold play too
        analysis.what_if({}, {"T": 30})
    moved = analysis.what_if({}, {"T": 30}, run=True)
    assert [kpc.mean for kpc in moved.kpcs.values()] == pytest.approx([0.21, 0.14])


def test_formulas_read_their_own_condition():
    kpcs = [pceq.KPC("square", expression="play ^ 2"), pceq.KPC("T")]
    study = replace(STUDY, model=pceq.models.Expression({"play": "bore - pin + 0.001 * (T - 20)"}), kpcs=kpcs)
    means = [kpc.mean for kpc in pceq.analyze(study).kpcs.values()]
    assert means == pytest.approx([0.14**2 + 0.0025, 0.28**2 + 0.0025, -40, 100], rel=1e-3)


def test_each_condition_is_a_run_of_its_own(tmp_path):
    options = {"method": pceq.RSS(), "store": tmp_path / "runs.sqlite"}
    first = pceq.analyze(STUDY, jobs=2, **options)
    more = pceq.analyze(replace(STUDY, conditions={**CONDITIONS, "room": {"T": 20}}), **options)
    assert [(a.model_runs, a.reused_runs) for a in (first, more)] == [(10, 0), (5, 10)]
    assert more.kpcs["play@hot"].mean == first.kpcs["play@hot"].mean == pytest.approx(0.28)


def test_max_runs_counts_every_condition():
    rough = replace(STUDY, model=lambda bore, pin, T: abs(np.sin(90 * bore * T)) + pin)
    assert 40 < pceq.analyze(rough, method=pceq.Adaptive(max_runs=61)).model_runs <= 61
    with pytest.raises(pceq.InputError, match=r"30 is too few.*allow 38"):
        pceq.analyze(rough, method=pceq.Adaptive(max_runs=30))


def test_a_failed_run_names_its_condition():
    frozen = replace(STUDY, model=lambda bore, pin, T: bore - pin + np.sqrt(T))
    with pytest.raises(pceq.ModelError, match=r"condition cold \(T = -40\)"):
        pceq.analyze(frozen)


@pytest.mark.parametrize(
    ("goal", "std"),
    [
        (pceq.Goal(min_cpk=1), 0.04),
        (pceq.Goal(min_cpk={"play": 1}), 0.04),
        (pceq.Goal(min_cpk={"play": 0.5, "play@cold": 1}), 0.14 / 3),
        (pceq.Goal(min_yield=0.999), brentq(lambda std: rejects(std) - 0.001, 0.01, 0.1)),
    ],
)
def test_a_goal_covers_every_condition(goal, std):
    design = pceq.allocate(replace(STUDY, goal=goal))
    assert design.meets_goal and design.tolerances["bore"] == pytest.approx(3 * std / 2**0.5, rel=0.005)
    assert design.study.conditions == CONDITIONS and design.study.kpcs == STUDY.kpcs
    assert pceq.analyze(design.study).kpcs["play@hot"].std == pytest.approx(std, rel=0.005)
    assert "play@" in repr(design)


def test_fronts_checks_and_what_if():
    front = pceq.optimize(replace(STUDY, goal=pceq.Goal(min_cpk=1)), designs=4)
    assert front.chosen.kpcs["play@hot"].std == pytest.approx(0.04, rel=1e-3)
    check = pceq.validate(front.chosen, samples=500)
    assert check.passed and check.monte_carlo.model_runs == 1000
    other = pceq.analyze(STUDY).what_if({"bore": 0.09})
    assert not other.model_runs and 1 - other.joint_yield == pytest.approx(rejects(0.03 * 2**0.5), rel=0.01)
    ranked = pceq.compare({"today": STUDY, "tight": other.study}, kpcs=["play"])
    assert ranked.ranking[0] == "tight" and ranked.ranked_on == ["play@cold", "play@hot"]


def test_constraints_hold_in_each_condition_and_objectives_on_average():
    study = replace(
        STUDY,
        parameters=[replace(PARTS[0], nominal_range=(20.1, 20.3)), PARTS[1]],
        goal=pceq.Goal(min_cpk=1),
        objectives=[pceq.Objective("loose", expression="play", weight=1e5)],
        constraints=[pceq.Constraint("film", expression="play", min=0.12)],
    )
    assert pceq.allocate(study).objectives == pytest.approx(
        {"loose": 0.19, "film@cold": 0.12, "film@hot": 0.26}, rel=1e-3
    )


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        (["cold"], "write them by name"),
        ({"cold": -40}, "conditions.cold: it is not a table"),
        ({"cold": {"T": "low"}}, "conditions.cold.T"),
        ({"cold": {"T": 0}, "hot": {}}, "conditions.hot: it has no value for 'T'"),
        ({"cold": {"T": 0, "Temp": 0}}, "conditions.cold.Temp: the model does not read it"),
        ({"a@b": {"T": 0}}, "leave it out"),
    ],
)
def test_bad_conditions(conditions, message):
    with pytest.raises(pceq.InputError, match=message):
        replace(STUDY, conditions=conditions)


def test_a_study_file_and_its_dry_run(tmp_path, monkeypatch, capsys):
    (path := tmp_path / "study.toml").write_text("""
model = { type = "expression", outputs.play = "bore - 20 + 0.001 * (T - 20)" }
parameters.bore = { nominal = 20.2, tol = 0.15 }
kpcs.play = { lsl = 0, usl = 0.4 }

[conditions]
cold = { T = -40 }
hot = { T = 100 }
""")
    analysis = pceq.analyze(pceq.load(path))
    assert 1 - analysis.joint_yield == pytest.approx(rejects(0.05), rel=0.005)
    monkeypatch.setattr("sys.argv", ["pceq", "analyze", str(path), "--dry-run", "--json"])
    with pytest.raises(SystemExit):
        main()
    assert json.loads(capsys.readouterr().out)["max_runs"] == analysis.model_runs == 4
