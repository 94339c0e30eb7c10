"""The spring and spigot of Mazur (2013, section 4.5)."""

from pathlib import Path

import numpy as np
import pytest
from Pynite import FEModel3D

import pceq

STUDY = pceq.load(Path(__file__).parents[2] / "studies" / "spring_spigot" / "study.toml")
NOMINAL = {parameter.name: parameter.nominal for parameter in STUDY.parameters}
INNER_SIGMA = np.linalg.norm([0.167, 0.0167, 0.0303]) / 2


def test_the_growth_is_that_of_pynite():
    frame = FEModel3D()
    wire, active, beams = 3.55, 25.19 - 2 * 3.55, 96
    frame.add_material("steel", 207e3, 207e3 / 2.6, 0.3, 0)
    frame.add_section("wire", np.pi * wire**2 / 4, *(np.pi * wire**4 / np.array([64, 64, 32])))
    shares = np.linspace(0, 1, beams + 1)
    plan = 13.1 * np.exp(2j * np.pi * shares * active / 11)
    for i, (at, share) in enumerate(zip(plan, shares, strict=True)):
        frame.add_node(f"n{i}", at.real, at.imag, share * (active - 4))
        if i:
            frame.add_member(f"m{i}", f"n{i - 1}", f"n{i}", "steel", "wire")
    for end in ("n0", f"n{beams}"):
        frame.def_support(end, *[True] * 6)
    frame.def_node_disp(f"n{beams}", "DZ", -8)
    frame.analyze_linear(check_stability=False)
    moved = np.array([node.DX["Combo 1"] + 1j * node.DY["Combo 1"] for node in frame.nodes.values()])
    assert STUDY.adapter(**NOMINAL)["growth"] == pytest.approx(np.abs(plan + moved).max() - 13.1, rel=1e-6)


def test_the_spread_is_the_published_one():
    kpcs = pceq.analyze(STUDY).kpcs
    assert kpcs["inner_clearance"].std == pytest.approx(INNER_SIGMA, rel=1e-6)
    # Table 4.3, from 1,000 samples, which fix a σ to about 2%.
    assert kpcs["inner_clearance"].std == pytest.approx(0.086, rel=0.02)
    assert kpcs["outer_clearance"].std == pytest.approx(0.083, rel=0.02)


def test_the_smallest_pocket_leaves_three_sigma_on_each_side():
    design = pceq.allocate(STUDY)
    assert design.nominals["pocket_inner"] == pytest.approx(26.2 - 3.55 - 6 * INNER_SIGMA, abs=2e-4)
    # A sample with exact means and covariance, so that 500 runs are enough.
    scores = np.random.default_rng(1).normal(size=(500, len(NOMINAL)))
    scores = np.linalg.qr(scores - scores.mean(axis=0))[0] * np.sqrt(500)
    values = {
        p.name: design.nominals[p.name] + p.sigma * z for p, z in zip(STUDY.parameters, scores.T, strict=True)
    }
    outer = STUDY.adapter.evaluate(values).outputs["outer_clearance"]
    assert outer.mean() / (3 * outer.std()) == pytest.approx(1, abs=0.002)
