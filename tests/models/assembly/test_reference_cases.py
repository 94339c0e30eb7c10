"""Seven cases whose figures were worked out without pceq. Millimetres.

The fixed fastener that is not projected is from ASME Y14.5's appendix B, and the two supports are from the
help of SOLIDWORKS TolAnalyst.
"""

import numpy as np
import pytest
from pytest import approx

import pceq
from pceq.models import Assembly

from .shapes import (
    DOWN,
    FOUR,
    X,
    Y,
    Z,
    draw,
    exact,
    hole,
    pin,
    plane,
    point,
    run,
    size,
    slot,
    stacked,
    study,
    zones,
)

FIT = {"fit": {"clearance": "mount"}}


def moved(feature, callout, shifts):
    """The inputs that translate the places of a pattern."""
    return {
        f"{feature}.{place + 1}.{callout}.shift.{axis + 1}": shift
        for place, pair in enumerate(shifts)
        for axis, shift in enumerate(pair)
    }


@pytest.mark.parametrize(
    ("fastener", "bore", "upper", "lower", "tapped", "projected"),
    [
        (3.5, 3.94, 0.44, 0.44, False, None),
        (3.5, 3.94, 0.22, 0.22, True, 12),
        (6.35, 8.15, 0.2, 0.4, True, None),
        (6.35, 6.95, 0.2, 0.4, True, 12),
    ],
)
def test_1_the_fastener_formulas_leave_no_margin(fastener, bore, upper, lower, tapped, projected):
    position = {"zone": "lower", "projected": projected}
    model = stacked(
        {"holes": hole(FOUR, fastener if tapped else bore, 8, DOWN, tapped=tapped, position=position)},
        {"holes": hole(FOUR, bore, 12, position="upper")},
        [["lid.holes", "base.holes"]],
        FIT,
        fastener=fastener,
    )
    assert exact(model, zones(upper=upper, lower=lower), "fit")[0] == approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("tapped", "floats", "reach"), [(True, False, 1.5), (True, True, 3), (False, False, 2), (False, True, 4)]
)
def test_2_bonus_and_float(tapped, floats, reach):
    at_mmc, places = {"zone": "half", "material": "MMC"}, [[-52.5, 0, 0], [52.5, 0, 0]]
    holes = hole(places, "plate_bore", axis=DOWN, position=at_mmc)
    holes = hole(places, 10, axis=DOWN, tapped=True, position="half") if tapped else holes
    parts, joints = {"plate": {"top": plane(size=(200, 60)), "holes": holes}}, {}
    for number, (name, side) in enumerate((("left", -1), ("right", 1))):
        parts[name] = {
            "foot": plane(places[number], DOWN, (55, 40)),
            "hole": hole(places[number], f"{name}_bore", position=at_mmc),
            "face": plane([25 * side, 0, 10], [-side, 0, 0], (40, 20), Y),
        }
        mates = [[f"{name}.foot", "plate.top"], [f"{name}.hole", f"plate.holes.{number + 1}"]]
        joints[name] = {"mates": mates, "fastener": 10, "float": floats}
    model = Assembly(parts, joints, {"gap": {"gap": ["left.face", "right.face"]}})
    least = 11 if tapped else 10.5
    parameters = [size(f"{name}_bore", least, least + 0.5) for name in ("left", "right", "plate")]
    assert exact(model, parameters + zones(False, half=0.5), "gap") == approx((50 - reach, 50 + reach))


def tilting_face(**refinement):
    base = {"top": plane(profile="seat", **refinement), "under": plane([0, 0, -20], DOWN)}
    places = {"centre": [0, 0, 0], "corner": [50, 30, 0], "beyond": [150, 60, 0]}
    outputs = {name: {"point": "lid.bottom", "at": at, "direction": Z} for name, at in places.items()}
    outputs["sway"] = {"point": "lid.mast", "direction": X}
    places = [[-40, 0, -0.5], [40, 0, -0.5]]  # so that the pins' middles lie in the face
    base["holes"] = hole(places, 6, 1)
    lid = {"mast": point([0, 0, 200]), "pins": pin(places, 6, 1)}
    return stacked(base, lid, [["lid.pins", "base.holes"]], outputs)


def test_3_a_face_that_tilts():
    model, parameters = tilting_face(), zones(seat=0.2)
    assert [exact(model, parameters, name)[1] for name in model.outputs] == approx([0.1, 0.1, 0.3, 0.4], 1e-4)
    analysis = pceq.analyze(study(model, parameters))
    assert analysis.converged
    assert [kpc.std for kpc in analysis.kpcs.values()] == approx(
        [0.019245, 0.033333, 0.072008, 0.07698], 1e-4
    )


def test_3_parallelism_limits_the_tilt():
    model = tilting_face(parallelism={"zone": "level", "datums": ["under"]})
    ends = np.array([exact(model, zones(seat=0.2, level=0.05), name) for name in model.outputs])
    assert ends[:, 1] == approx([0.1, 0.1, 0.15, 0.1], 1e-4) and ends[:, 0] == approx(-ends[:, 1])


def one_hole(material, conventions=None):
    feature = hole([0, 0, 0], "bore", position={"zone": "place", "material": material})
    outputs = {"margin": {"conformance": "plate.hole"}, "x": {"point": "plate.hole", "direction": X}}
    return Assembly({"plate": {"hole": feature}}, outputs=outputs, conventions=conventions)


@pytest.mark.parametrize(("material", "share"), [("RFS", 0.86467), ("MMC", 0.98347), ("LMC", 0.98347)])
def test_4_a_bonus_lets_more_parts_conform(material, share):
    parameters = [size("bore", 10, 10.2), pceq.Parameter("place", zone=0.2, sigma=0.05, tilt=False)]
    margin = draw(one_hole(material), parameters, 400_000)[1]["margin"]
    assert (margin >= 0).mean() == approx(share, abs=4 * np.sqrt(share * (1 - share) / len(margin)))


@pytest.mark.parametrize(("bonus", "std"), [("used", 0.050308), ("spare", 0.033333)])
def test_4_a_process_that_uses_its_bonus_scatters_more(bonus, std):
    parameters = [size("bore", 10, 10.2), *zones(False, place=0.2)]
    x = draw(one_hole("MMC", {"bonus": bonus}), parameters, 400_000)[1]["x"]
    assert x.std() == approx(std, rel=0.004)


def pin_hole_and_slot(floats):
    model = stacked(
        {"first": pin([0, 0, 0], 8, position="pin_1"), "second": pin([200, 0, 0], 8, position="pin_2")},
        {
            "hole": hole([0, 0, 0], 8.1, position="hole"),
            "slot": slot([200, 0, 0], 8.1, position="slot"),
            "far": point([300, 100, 0]),
        },
        [["lid.hole", "base.first"], ["lid.slot", "base.second"]],
        {"x": {"point": "lid.far", "direction": X}, "y": {"point": "lid.far", "direction": Y}},
        float=floats,
    )
    return model, zones(False, hole=0.2, slot=0.2, pin_1=0.1, pin_2=0.1)


@pytest.mark.parametrize(
    ("floats", "stds", "worst"),
    [(False, [0.045644, 0.058926], [0.242705, 0.3]), (True, [0.055434, 0.074185], [0.323607, 0.4])],
)
def test_5_pin_hole_and_slot(floats, stds, worst):
    whole = study(*pin_hole_and_slot(floats))
    assert [kpc.std for kpc in pceq.analyze(whole).kpcs.values()] == approx(
        stds, rel=0.005 if floats else 2e-5
    )
    kpcs = pceq.analyze(whole, method=pceq.WorstCase()).kpcs
    for kpc, reach in zip(kpcs.values(), worst, strict=True):
        assert kpc.worst_case == approx((-reach, reach), abs=1e-6)


def test_5_each_callout_is_one_contributor():
    kpcs = pceq.analyze(study(*pin_hole_and_slot(False))).kpcs
    for name, shares in (("x", [66.67, 13.33, 16.67, 3.33]), ("y", [8, 72, 2, 18])):
        expected = dict(zip(["hole", "slot", "pin_1", "pin_2"], np.divide(shares, 100), strict=True))
        assert kpcs[name].sobol_total == approx(expected, abs=1e-4)


def pattern(radial, places=FOUR):
    model = stacked(
        {"pins": pin(places, 8, position="pins")},
        {"holes": hole(places, 8 + 2 * radial, position="holes")},
        [["lid.holes", "base.pins"]],
        FIT,
    )
    return model, zones(False, pins=0.3, holes=0.3)


@pytest.mark.parametrize(
    ("places", "shares"), [(FOUR, [0.6907, 0.97649, 0.999497]), (FOUR[::2], [0.9545, 0.9973, 0.999937])]
)
def test_6_the_share_that_assembles_at_the_best_shift_and_turn(places, shares):
    needed = 0.1 - draw(*pattern(0.1, places), 100_000)[1]["fit"]
    for radial, share in zip((0.1, 0.15, 0.2), shares, strict=True):
        assert (needed <= radial).mean() == approx(share, abs=4 * np.sqrt(share * (1 - share) / len(needed)))
    if len(places) == 4:
        assert (needed.mean(), needed.std()) == approx((0.0871, 0.0288), abs=4e-4)


def test_6_one_assembly():
    shifts = [(0.12, 0.05), (-0.03, 0.14), (0.08, -0.06), (0.15, 0.10)]
    fit = run(*pattern(0.2), **moved("lid.holes", "position", shifts))["fit"]
    assert 0.2 - fit == approx(0.10825, abs=5e-6)


def test_6_rare_failures_are_resolved_or_within_the_interval():
    fit = pceq.analyze(study(*pattern(0.3), fit={"lsl": 0})).kpcs["fit"]
    assert 0.0063 < fit.ppm < 0.0252 or fit.ppm_interval[0] <= 0.0126 <= fit.ppm_interval[1]
    assert (0.3 - fit.mean, fit.std) == approx((0.0871, 0.0288), abs=4e-4)


A_AND_B = ["A", {"feature": "B", "material": "MMB"}]


@pytest.mark.parametrize(("datum", "needed"), [(20, 0.36), (20.1, 0.26), (20.2, 0.16)])
def test_7_datum_shift_moves_a_pattern_only_as_a_whole(datum, needed):
    holes = hole(FOUR, 6, position={"zone": "place", "datums": A_AND_B})
    model = Assembly(
        {"plate": {"A": plane(), "B": hole([0, 0, 0], "datum"), "holes": holes}},
        outputs={"zone": {"position": "plate.holes"}},
        conventions={"datum_shift": "centred"},
    )
    parameters = [size("datum", 20, 20.2), *zones(False, place=0.2)]
    outward = 0.15 * np.array(FOUR)[:, :2] / np.hypot(40, 25)
    for shifts, zone in (([(0.18, 0)] * 4, needed), (outward, 0.3)):
        found = run(model, parameters, datum=datum, **moved("plate.holes", "position", shifts))
        assert found["zone"] == approx(zone, abs=1e-5)


@pytest.mark.parametrize(
    ("edge", "simultaneous", "wall"),
    [
        ({"datums": A_AND_B}, True, (11.5, 12.3)),
        ({"datums": ["A", "B"]}, True, (11.4, 12.4)),
        # Each then has a shift of its own.
        ({"datums": A_AND_B, "separate": True}, True, (11.3, 12.5)),
        ({"datums": A_AND_B}, False, (11.3, 12.5)),
    ],
)
def test_7_a_shift_that_two_callouts_share_cancels(edge, simultaneous, wall):
    features = {
        "A": plane(),
        "B": hole([0, 0, 0], "datum"),
        "hole": hole([25, 0, 0], "bore", position={"zone": "place", "material": "MMC", "datums": A_AND_B}),
        "edge": plane([40, 0, 2.5], X, (60, 5), Y, profile={"zone": "edge", **edge}),
    }
    outputs = {"wall": {"gap": ["plate.hole", "plate.edge"]}}
    model = Assembly({"plate": features}, outputs=outputs, conventions={"simultaneous": simultaneous})
    parameters = [size("datum", 20, 20.2), size("bore", 6, 6.2), *zones(place=0.2, edge=0.4)]
    assert exact(model, parameters, "wall") == approx(wall)
