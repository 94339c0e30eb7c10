"""The floor pan against plain Monte Carlo on its matrix, and its allocators against each other."""

from pathlib import Path

import numpy as np
import pytest

import pceq

STUDY = pceq.load(Path(__file__).parents[2] / "studies" / "floor_pan" / "study.toml")
LIMITS = np.array([kpc.usl for kpc in STUDY.kpcs])


def sample(tolerances):
    """A million assemblies, drawn in the KPCs' own space. Near 98% the yield's standard error is 0.014%."""
    model = STUDY.model
    assert list(model.outputs) == [kpc.name for kpc in STUDY.kpcs]
    spread = np.asarray(model.matrix) * [tolerances[name] / 3 for name in model.inputs]
    return np.random.default_rng(0).standard_normal((10**6, 12)) @ np.linalg.qr(spread.T, mode="r")


def share_within(deviations):
    return (np.abs(deviations) <= LIMITS).all(axis=1).mean()


@pytest.fixture(scope="module")
def designs():
    methods = ["yield", "multi-1.5", "ellipsoid", "yield-surrogate"]
    return pceq.compare_allocators(STUDY, methods=methods).designs


def test_the_analysis_agrees_with_monte_carlo():
    assert (len(STUDY.parameters), len(STUDY.kpcs)) == (63, 12)
    analysis, deviations = pceq.analyze(STUDY), sample({p.name: p.tol for p in STUDY.parameters})
    assert [kpc.std for kpc in analysis.kpcs.values()] == pytest.approx(deviations.std(axis=0), rel=0.004)
    assert analysis.joint_yield == pytest.approx(share_within(deviations), abs=0.0006)


def test_each_true_yield_is_that_of_monte_carlo(designs):
    for design in designs.values():
        assert design.joint_yield == pytest.approx(share_within(sample(design.tolerances)), abs=0.001)


def test_huangs_method_meets_the_goal_with_little_to_spare(designs):
    design = designs["yield-surrogate"]
    assert design.meets_goal
    assert 0.98 <= share_within(sample(design.tolerances)) <= 0.984


def test_the_yield_method_meets_the_goal_for_least(designs):
    best = designs["yield"]
    assert best.meets_goal and share_within(sample(best.tolerances)) == pytest.approx(0.98, abs=0.0006)
    assert best.cost <= designs["yield-surrogate"].cost
    assert all(best.cost <= design.cost for design in designs.values() if design.meets_goal)
