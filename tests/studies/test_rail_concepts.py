"""Three rail concepts, against the force method and Monte Carlo."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import pceq

FOLDER = Path(__file__).parents[2] / "studies" / "rail_concepts"
STUDIES = {name: pceq.load(FOLDER / f"{name}.toml") for name in ("low", "zigzag", "tall")}


def cross(a, b):
    return (np.conj(a) * b).imag


def force_method(rail):
    """The two balls' forces per mm of oversize, from statics and the strain energy of one redundant."""
    nodes, loads = rail.geometry(rail.nominal)[0], {}
    rays = {n: at - nodes["ball_" + n.split("_")[2][:-1]] for n, at in nodes.items() if "_seat_" in n}
    rays = {name: ray / abs(ray) for name, ray in rays.items()}
    # Nothing else holds the upper profile up or down.
    pushes = {"lower": 1, "upper": -rays["upper_seat_lower2"].imag / rays["upper_seat_upper2"].imag}
    for track, push in pushes.items():
        names = f"lower_seat_{track}0", f"lower_seat_{track}1", f"upper_seat_{track}2"
        a, b, c = (rays[name] for name in names)
        loads |= zip(
            names, push * np.array([cross(b, c), cross(c, a), cross(a, b)]) / cross(a, b), strict=True
        )
    area, flexibility = rail.strip * 1.6, 0
    for profile in ("lower", "upper"):
        force = moment = 0
        for far, near in pairwise(reversed([name for name in nodes if name.startswith(profile)])):
            force += loads.get(far, 0) * rays.get(far, 0)
            step = nodes[far] - nodes[near]
            start, moment = moment, moment + cross(step, force)
            bending = (start**2 + start * moment + moment**2) / 3 / (area * 1.6**2 / 12)
            flexibility += (
                abs(step) * (bending + ((np.conj(step) * force).real / abs(step)) ** 2 / area) / 207e3
            )
    return sum(pushes.values()) * 0.5 * sum(loads.values()) / flexibility


@pytest.mark.parametrize("name", STUDIES)
def test_the_stiffness_is_that_of_the_force_method(name):
    rail = STUDIES[name].model
    assert rail(**rail.nominal)["stiffness"] == pytest.approx(force_method(rail), rel=1e-3)


def test_the_rankings_are_those_of_monte_carlo():
    runs = {}
    for name, study in STUDIES.items():
        # A sample with exact means and covariance, so that 1,000 runs are enough.
        scores = np.random.default_rng(1).normal(size=(1000, len(study.parameters)))
        scores = np.linalg.qr(scores - scores.mean(axis=0))[0] * np.sqrt(1000)
        values = {p.name: p.nominal + p.tol / 3 * z for p, z in zip(study.parameters, scores.T, strict=True)}
        runs[name] = study.model.evaluate(values).outputs
    efforts = {name: replace(study, kpcs=[pceq.KPC("signed_effort")]) for name, study in STUDIES.items()}
    for studies, decisive in ((STUDIES, "clearance"), (efforts, "signed_effort")):
        ranked = pceq.compare(studies)
        assert ranked.ranking == sorted(runs, key=lambda name: runs[name][decisive].std())
        for name, analysis in ranked.analyses.items():
            for output, kpc in analysis.kpcs.items():
                assert kpc.std == pytest.approx(runs[name][output].std(), rel=0.01)
                assert kpc.mean == pytest.approx(runs[name][output].mean(), abs=0.01 * kpc.std)
