"""Real CalculiX against beam theory."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import pceq

pytestmark = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX (ccx) is not installed")


def beam_theory(thickness, width, reach, height):
    """Castigliano's theorem for an L-frame with a load on its tip: bending, and the post's shortening."""
    load, modulus = 50, 210e3
    bending = modulus * width * thickness**3 / 12
    sag = load * (reach**3 / 3 + reach**2 * height) / bending + load * height / (modulus * width * thickness)
    return {"sag": sag, "sway": load * reach * height**2 / (2 * bending)}


@pytest.fixture
def path(tmp_path):
    study = Path(__file__).parents[2] / "studies" / "calculix_bracket"
    return (
        shutil.copytree(study, tmp_path / "the study", ignore=shutil.ignore_patterns("*.sqlite*"))
        / "study.toml"
    )


def test_without_poissons_effect_it_is_beam_theory(path):
    deck = path.with_name("bracket.inp")
    deck.write_bytes(deck.read_bytes().replace(b"210000, 0.3", b"210000, 0.0"))
    # Numbers whose repr is long, as CalculiX reads only 20 characters of each.
    point = {"thickness": 14 / 3, "width": 12 + 1 / 7, "reach": 120 + 1 / 3, "height": 79 + 2 / 3}
    solved, exact = pceq.load(path).model(**point), beam_theory(**point)
    assert -solved["lift"] == pytest.approx(exact["sag"], rel=1e-3)  # shear adds 0.04%
    assert solved["sway"] == pytest.approx(exact["sway"], rel=1e-5)


def test_the_spread_is_that_of_beam_theory(path):
    analysis = pceq.analyze(pceq.load(path), jobs=2)
    assert analysis.converged and analysis.model_runs < 100
    samples = np.random.default_rng(0).normal(
        [5, 12, 120, 80], np.array([0.1, 0.2, 0.8, 0.8]) / 3, (10**6, 4)
    )
    for name, exact in beam_theory(*samples.T).items():
        # CalculiX holds the sections at the foot and the corner rigid, which beam theory does not.
        assert analysis.kpcs[name].mean == pytest.approx(exact.mean(), rel=0.015)
        assert analysis.kpcs[name].std == pytest.approx(exact.std(), rel=0.02)
    assert pceq.analyze(pceq.load(path)).model_runs == 0


def test_monte_carlo_agrees(path):
    assert pceq.validate(pceq.load(path), samples=60, seed=0, jobs=2).passed


def test_the_chosen_tolerances_give_the_spread_of_beam_theory(path):
    chosen = pceq.optimize(pceq.load(path), seed=0, jobs=2).chosen
    sigmas = [chosen.tolerances[name] / 3 for name in ("thickness", "width", "reach", "height")]
    samples = np.random.default_rng(0).normal([5, 12, 120, 80], sigmas, (10**6, 4))
    for name, exact in beam_theory(*samples.T).items():
        assert chosen.kpcs[name].std == pytest.approx(exact.std(), rel=0.02)
    assert min(kpc.cpm for kpc in chosen.kpcs.values()) == pytest.approx(1.33, rel=0.01)
