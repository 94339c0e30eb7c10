"""Real CalculiX against beam theory, on both sides of the gap."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import pceq

STUDY = Path(__file__).parents[2] / "studies" / "calculix_contact" / "study.toml"


def beam_theory(thickness, width, length, travel, gap):
    rate = 200e3 * width * thickness**3 / (4 * length**3)
    return rate * (travel + 25 / 7 * np.maximum(travel - 16 / 5 * gap, 0))


def sample(study, count):
    rng = np.random.default_rng(0)
    return {p.name: rng.normal(p.nominal, p.half_width / 3, count) for p in study.parameters}


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX (ccx) is not installed")
@pytest.mark.parametrize("overlap", [-0.2, -0.02, -0.001, 0.001, 0.02, 0.06, 0.2])
def test_the_deck_is_beam_theory_on_both_sides_of_the_gap(overlap):
    study = pceq.load(STUDY)
    for row in np.transpose([*sample(study, 2).values()]).tolist():
        point = dict(zip((p.name for p in study.parameters), row, strict=True))
        point["gap"] = 5 / 16 * point["travel"] - overlap
        # Shear, which beam theory leaves out, counts for more in the short span beyond a closed stop.
        within = 3e-3 if overlap > 0 else 3e-4
        assert study.model(**point)["force"] == pytest.approx(beam_theory(**point), rel=within)


def test_the_gap_closes_in_some_assemblies_and_those_decide_the_yield():
    study = pceq.load(STUDY)
    parts, kpc = sample(study, 400_000), study.kpcs[0]
    force, closed = beam_theory(**parts), 5 / 16 * parts["travel"] > parts["gap"]
    rejected = (force < kpc.lsl) | (force > kpc.usl)
    assert 0.05 < closed.mean() < 0.2
    assert rejected.mean() > 1 - study.goal.min_yield and closed[rejected].mean() > 0.99


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX (ccx) is not installed")
def test_the_solver_is_allocated_through_its_contact():
    design = pceq.allocate(pceq.load(STUDY), store=False)
    force, kpc = beam_theory(**sample(design.study, 2_000_000)), design.study.kpcs[0]
    assert design.meets_goal and design.model_runs <= 400 and design.cost == pytest.approx(1.71, rel=0.03)
    assert 700e-6 < np.mean((force < kpc.lsl) | (force > kpc.usl)) < 1250e-6
