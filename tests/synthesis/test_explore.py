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
