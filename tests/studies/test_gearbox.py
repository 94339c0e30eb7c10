"""The gearbox against a stack-up in the plane that is written out here."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pceq

STUDY = pceq.load(Path(__file__).parents[2] / "studies" / "gearbox" / "study.toml")
TODAY = {p.name: p.half_width for p in STUDY.parameters}
DOWEL, BORE, SPAN = 68 + 43j, 20, 90


def by_hand(zones, count=200_000):
    """The misalignment and the nose's true position with the cover centred. Places are complex numbers."""
    rng = np.random.default_rng(0)

    def axis(name, low, high, *heights):
        ends = rng.normal(0, zones[name] / 6, (2, count, 2)) @ [1, 1j]
        return [ends[0] + (ends[1] - ends[0]) * (z - low) / (high - low) for z in heights]

    def at_bore(first, second):
        """The best rigid motion for these offsets at the two dowels."""
        return (first + second) / 2 + 1j * ((second - first) / (2 * DOWEL)).imag * BORE

    # The housing's bore and the measurement both refer to the dowels, so the dowels' own error cancels.
    # So does the holes', but for their lean: they touch the dowels 1 below their middle.
    lean = [np.subtract(*axis("dowel_hole_position", 0, 10, 5, 4)) for _ in range(2)]
    below = axis("housing_bore", -70, -84, -77)[0]
    above = axis("cover_bore", 6, 20, 13)[0] + at_bore(*lean)
    slope = (above - below) / SPAN
    nose = [
        above + slope * (z - 13) + off
        for z, off in zip((40, 70), axis("nose_runout", 40, 70, 40, 70), strict=True)
    ]
    return np.degrees(np.abs(slope)), 2 * np.abs(nose).max(axis=0)


def test_with_the_cover_centred_it_agrees_with_the_stack_up():
    tables = dict(STUDY.model.description) | {"conventions": {"float": "centred"}}
    centred = replace(STUDY, model=pceq.models.Assembly(**tables))
    kpcs = pceq.analyze(centred, method=pceq.MonteCarlo(samples=20_000)).kpcs
    for name, values in zip(("misalignment", "nose"), by_hand(TODAY), strict=True):
        assert (kpcs[name].mean, kpcs[name].std) == pytest.approx((values.mean(), values.std()), rel=0.03)


def test_the_drawing_meets_the_fixed_fastener_formula():
    assert STUDY.model.extremes(STUDY.parameters, {"fit": 1}) == pytest.approx((0, 0.03), abs=1e-5)
