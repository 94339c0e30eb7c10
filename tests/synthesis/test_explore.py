import numpy as np
import pytest

import pceq
from pceq import KPC, Constraint, Goal, Objective, Parameter, Study
from pceq.models import Expression

# The objectives are least at (0, 0) and (2, 0), so the non-dominated designs lie between.
STUDY = Study(
    Expression({"near": "a^2 + b^2", "far": "(a - 2)^2 + b^2", "y": "a + b + 0 * sqrt(2.9 - a)"}),
    [
        Parameter(
            "a",
            1,
            tol=0.03,
            nominal_range=(-1, 3),
            tol_range=(0.01, 0.1),
            cost=pceq.costs.ReciprocalPower(1e-3),
        ),
        Parameter("b", 0.5, tol=0.03, nominal_range=(-1, 1)),
    ],
    [KPC("y", lsl=-0.25)],
    Goal(min_cpk=1),
    objectives=[Objective("near"), Objective("far")],
    constraints=[Constraint("a", max=1.5)],
)


def test_a_factorial_finds_the_feasible_and_non_dominated_designs():
    found = pceq.explore(STUDY, levels=9)
    grid = [(a, b) for a in np.linspace(-1, 3, 9) for b in np.linspace(-1, 1, 9)]
    assert (found.trials, len(found.failed_runs)) == (81, 9) and "9 trial(s) failed" in found.warnings[0]
    assert len(found.feasible) == sum(a <= 1.5 and a + b >= -0.25 for a, b in grid)
    assert found.starts == [{"a": a, "b": 0} for a in (0, 0.5, 1, 1.5)]


def test_its_designs_seed_a_front_with_objectives():
    starts = pceq.explore(STUDY, plan="latin", samples=100).starts
    front = pceq.optimize(STUDY, starts=starts, designs=8, generations=10)
    assert front.chosen.nominals == pytest.approx({"a": 1, "b": 0}, abs=1e-3)
    assert all(design.nominals["a"] <= 1.5 for design in front.designs)
    assert np.ptp([design.objectives["near"] for design in front.designs]) > 1


def concept(name, formula, **limits):
    return Study(Expression({"y": formula}), [Parameter("a", 1, sigma=0.1)], [KPC("y", **limits)], name=name)


def test_concepts_are_ranked_by_robustness():
    plain = [concept("stiff", "3 * a + 97"), concept("soft", "a"), concept("middling", "2 * a + 8")]
    assert pceq.compare(plain).ranking == ["soft", "middling", "stiff"]
    assert pceq.compare(plain, by="variation").ranking == ["stiff", "middling", "soft"]
    ranked = pceq.compare([concept("tight", "a", usl=1.15), concept("roomy", "2 * a", usl=2.6)])
    assert ranked.ranking == ["roomy", "tight"] and ranked.scores == pytest.approx({"tight": 0.5, "roomy": 1})
    with pytest.raises(pceq.InputError, match="needs limits"):
        pceq.compare(plain, by="cpk")


def test_a_front_with_an_objective_and_no_cost_is_polished():
    parameters = [
        Parameter("hole", 11, sigma=0.1, nominal_range=(10, 12)),
        Parameter("pin", 10, sigma=0.1, nominal_range=(9, 10)),
    ]
    kpcs = [KPC("play", lsl=0), KPC("pin", lsl=9)]
    study = Study(
        Expression({"play": "hole - pin"}), parameters, kpcs, Goal(min_cpk=3), objectives=[Objective("hole")]
    )
    designs = pceq.optimize(study, designs=6).designs
    assert len(designs) > 3
    for design in designs:
        least = max(9 + design.quality * (0.3 + 0.3 * np.sqrt(2)), 10)
        assert design.nominals["hole"] == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize("plan", ["factorial", "latin"])
def test_only_stock_sizes_are_tried(plan):
    sheet = pceq.Parameter("sheet", 1.2, allowed_nominals=[1, 1.2, 3])
    study = pceq.Study(lambda sheet: 2 * sheet, [sheet], [pceq.KPC("wall", lsl=0)])
    trials = pceq.explore(study, plan=plan, samples=12).feasible
    assert {trial.outputs["wall"] for trial in trials} == {2, 2.4, 6}


def test_a_fit_follows_the_nominal_of_each_trial():
    bore = pceq.Parameter("bore", 10, tol="H7", nominal_range=(10, 200))
    study = pceq.Study(lambda bore: bore, [bore], [pceq.KPC("size", lsl=0)])
    sizes = [trial.outputs["size"] for trial in pceq.explore(study, levels=2).feasible]
    assert sizes == pytest.approx([10 + 0.015 / 2, 200 + 0.046 / 2], abs=1e-9)  # IT7, from ISO 286


def test_an_assembly_is_explored_with_every_feature_in_its_place():
    face = {"type": "plane", "normal": [0, 0, 1], "along": [1, 0, 0], "size": [100, 60]}
    features = {
        "seat": face | {"at": [0, 0, 0], "profile": "flat"},
        "top": face | {"at": [0, 0, 40], "distance": {"size": "height", "from": "seat"}},
    }
    model = pceq.models.Assembly({"block": features}, outputs={"lift": {"point": "block.top"}})
    parameters = [
        pceq.Parameter("flat", zone=0.2),
        pceq.Parameter("height", 40, tol=0.1, nominal_range=(39, 41)),
    ]
    trials = pceq.explore(pceq.Study(model, parameters, [pceq.KPC("lift", lsl=-0.5)]), levels=3).feasible
    assert [trial.outputs["lift"] for trial in trials] == pytest.approx([0, 1], abs=1e-9)


@pytest.mark.parametrize("options", [{"by": "cpk"}, {"by": "joint_yield", "method": pceq.SparseGrid(1)}])
def test_a_concept_with_no_score_is_given_none_and_stands_last(options, tmp_path):
    rest = [pceq.Parameter("a", 2, sigma=0.1)], [pceq.KPC("y", lsl=0, usl=2.3)]
    studies = {"stuck": pceq.Study(lambda a: 1.0, *rest), "plain": pceq.Study(lambda a: a, *rest)}
    result = pceq.compare(studies, **options)
    assert (result.ranking, result.ranked_on, result.scores["stuck"]) == (["plain", "stuck"], ["y"], None)
    assert result.scores["plain"] == pytest.approx(1 if options["by"] == "cpk" else 0.99865, abs=1e-4)
    assert "its place in the ranking means nothing" in pceq.write_report(result, tmp_path).read_text("utf-8")
    assert "cannot be ranked" in repr(pceq.compare([studies["stuck"]] * 2, **options))
