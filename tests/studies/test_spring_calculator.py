"""The workbook against the same formulas in Python."""

import runpy
from dataclasses import replace
from pathlib import Path

import pytest

import pceq

pytest.importorskip("ironcalc")
FOLDER = Path(__file__).parents[2] / "studies" / "spring_calculator"
spring = runpy.run_path(str(FOLDER / "formula.py"))["spring"]
NOMINAL = {"wire": 2, "outside": 18, "free_length": 45, "coils": 10, "fitted": 30}


@pytest.fixture(scope="module")
def study():
    return pceq.load(FOLDER / "study.toml")


@pytest.mark.parametrize("change", [{}, {"wire": 0.9}, {"wire": 2.5}, {"wire": 2.49}, {"free_length": 29}])
def test_each_row_of_the_look_up_and_each_branch(study, change):
    point = NOMINAL | change
    found, exact = study.model(**point), spring(**point)
    assert {name: found[name] for name in exact} == pytest.approx(exact, rel=1e-13)
    assert found["travel_force[6]"] == pytest.approx(exact["rate"] * (point["free_length"] - 24))
    assert study.model.notices == ()


def test_a_spring_fitted_below_its_solid_length_is_a_failed_run(study):
    with pytest.raises(pceq.ModelError, match=r"#N/A \(from Calc!B9\)"):
        study.model(**NOMINAL | {"fitted": 19})


def test_the_analysis_is_that_of_python(study):
    ours, theirs = pceq.analyze(study), pceq.analyze(replace(study, model=spring))
    assert ours.converged
    for name, kpc in theirs.kpcs.items():
        assert (ours.kpcs[name].mean, ours.kpcs[name].std) == pytest.approx((kpc.mean, kpc.std), rel=1e-9)
    assert ours.joint_yield == pytest.approx(theirs.joint_yield, rel=1e-6)


def test_the_allocation_is_that_of_python(study):
    ours, theirs = pceq.allocate(study), pceq.allocate(replace(study, model=spring))
    assert ours.meets_goal
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-4)
    assert ours.tolerances == pytest.approx(theirs.tolerances, rel=1e-3)
