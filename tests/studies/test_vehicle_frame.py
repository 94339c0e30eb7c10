"""Barari's (2013) frame under a varying load, and with tolerances on its members' lengths."""

from pathlib import Path

import numpy as np
import pytest

import pceq

FOLDER = Path(__file__).parents[2] / "studies" / "vehicle_frame"


def test_the_zone_scales_as_beam_theory_says():
    kpcs = pceq.analyze(pceq.load(FOLDER / "study.toml")).kpcs
    # The deflection goes as load / (modulus · radius⁴); the members' stretching is all but nothing.
    sigmas = np.array([1300 / 8696, 0.6 / 60, 6 / 206]) / 3
    load, radius, modulus = np.random.default_rng(1).normal(1, sigmas, (10**6, 3)).T
    scale = load / (modulus * radius**4)
    # Table 4 leaves 0.76 of 6 mm; the minimax fit leaves a deviation of 0.309 mm.
    for name, nominal in (("before", 6 - 0.76), ("after", 0.309)):
        assert kpcs[f"deviation_{name}"].mean == pytest.approx(nominal * scale.mean(), rel=0.002)
        assert kpcs[f"deviation_{name}"].std == pytest.approx(nominal * scale.std(), rel=0.005)
    assert kpcs["tolerance_before"].ppm == pytest.approx(1e6 * (5.24 * scale > 6).mean(), rel=0.12)
    assert kpcs["tolerance_after"].mean == pytest.approx(5.69, abs=0.005)


def test_the_allocated_lengths_give_the_yield():
    study = pceq.load(FOLDER / "fabrication.toml")
    design = pceq.allocate(study)
    rng, count = np.random.default_rng(1), 200_000
    lengths = {name: rng.normal(0, tol / 3, count) for name, tol in design.tolerances.items()}
    outputs = study.model.evaluate(lengths).outputs
    good = np.all([(k.lsl <= outputs[k.name]) & (outputs[k.name] <= k.usl) for k in study.kpcs], axis=0)
    assert good.mean() == pytest.approx(0.9973, abs=4e-4)
    # One tolerance for all members costs more, even at a lower yield.
    assert design.cost < 34 / 0.3 and design.today.joint_yield < 0.9973
    for left, right in ((2, 4), (3, 5), (11, 13), (23, 26), (32, 33)):
        assert design.tolerances[f"length_{left}"] == pytest.approx(
            design.tolerances[f"length_{right}"], rel=0.01
        )
