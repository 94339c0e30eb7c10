"""Each callout, output and convention against a closed form."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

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

ON_A = {"datums": ["A"]}


def alone(output, conventions=None, **features):
    return Assembly({"p": {"A": plane([0, 0, 0], DOWN), **features}}, None, {"y": output}, conventions)


def std(model, parameters, name="y"):
    return draw(model, parameters, 100_000)[1][name].std()


def test_an_unequally_disposed_profile_moves_the_middle():
    model = alone({"gap": ["p.A", "p.top"]}, top=plane([0, 0, 9], profile={"zone": "t", "outside": 1 / 3}))
    assert exact(model, zones(t=0.3), "y") == approx((8.8, 9.1))


def test_runout_is_an_eccentricity_of_half_the_zone_and_a_tilt_of_a_face():
    ends = {"one": pin([0, 0, 0], 20, 10), "two": pin([0, 0, 90], 20, 10)}
    callout = {"zone": "t", "datums": [["one", "two"]]}
    model = alone(
        {"distance": ["p.one", "p.seat"], "at": [0, 0, 45]},
        **ends,
        seat=pin([0, 0, 40], 30, 10, runout=callout),
    )
    assert exact(model, zones(t=0.04), "y") == approx((0, 0.02), abs=1e-6)
    model = alone(
        {"point": "p.face", "at": [20, 0, 50]}, **ends, face=plane([0, 0, 50], size=(40, 40), runout=callout)
    )
    assert exact(model, zones(t=0.04), "y") == approx((-0.02, 0.02))


def test_perpendicularity_limits_the_lean_of_an_axis():
    model = alone(
        {"angle": ["p.A", "p.post"]}, post=pin([0, 0, 0], 8, 20, perpendicularity={"zone": "t", **ON_A})
    )
    assert exact(model, zones(t=0.05), "y") == approx((0, np.degrees(0.05 / 20)), abs=1e-6)


def test_a_refined_axis_keeps_both_ends_in_its_position_zone():
    post = pin(
        [0, 0, 0], 8, 20, position={"zone": "place", **ON_A}, perpendicularity={"zone": "lean", **ON_A}
    )
    model = alone({"point": "p.post", "at": [0, 0, 100], "direction": [3, 4, 0]}, post=post)
    limits = [
        lambda e: 0.1**2 - e[:2] @ e[:2],
        lambda e: 0.1**2 - e[2:] @ e[2:],
        lambda e: 0.05**2 - (e[2:] - e[:2]) @ (e[2:] - e[:2]),
    ]
    best = minimize(
        lambda e: -(5 * e[2:] - 4 * e[:2]) @ [0.6, 0.8],
        np.zeros(4),
        constraints=[{"type": "ineq", "fun": limit} for limit in limits],
        tol=1e-12,
    )
    assert exact(model, zones(place=0.2, lean=0.05), "y") == approx((best.fun, -best.fun), rel=1e-5)


def test_a_wall_that_is_square_to_one_datum_may_still_swing_about_it():
    wall = plane(
        [50, 0, 10],
        X,
        (60, 20),
        Y,
        profile={"zone": "place", **ON_A},
        perpendicularity={"zone": "lean", **ON_A},
    )
    for about, reach in ((Y, 0.02 / 20), (Z, 0.2 / 60)):
        model = alone(
            {"angle": ["p.other", "p.wall"], "about": about}, wall=wall, other=plane([0, 0, 9], X, along=Y)
        )
        assert exact(model, zones(place=0.2, lean=0.02), "y")[1] == approx(np.degrees(reach), rel=1e-5)


def test_angularity_holds_a_slanted_face():
    ramp = plane([0, 0, 30], [0.5, 0, 0.75**0.5], (40, 80), Y, angularity={"zone": "t", **ON_A})
    low, high = exact(alone({"angle": ["p.A", "p.ramp"]}, ramp=ramp), zones(t=0.1), "y")
    assert (low, high) == approx((150 - np.degrees(0.1 / 80), 150 + np.degrees(0.1 / 80)))


def test_two_directions_make_a_rectangular_zone():
    callouts = [{"zone": "wide", "direction": X}, {"zone": "narrow", "direction": Y}]
    model = alone({"point": "p.hole", "direction": [1, 1, 0]}, hole=hole([0, 0, 0], 6, position=callouts))
    assert exact(model, zones(wide=0.4, narrow=0.1), "y")[1] == approx(0.25 / 2**0.5)


def test_a_zone_of_zero_at_mmc_has_only_its_bonus():
    model = alone(
        {"point": "p.pin", "direction": X}, pin=pin([0, 0, 0], "d", position={"zone": "t", "material": "MMC"})
    )
    parameters = [size("d", 7.8, 8, distribution="uniform"), *zones(False, t=0)]
    assert exact(model, parameters, "y") == approx((-0.1, 0.1))
    assert std(model, parameters) == approx(0.2 / 3**0.5 / 6, rel=0.015)


def test_a_tab_in_a_slot():
    tab = slot([0, 0, 0], "tab", position={"zone": "t", "material": "MMC"}) | {"type": "tab"}
    model = stacked(
        {"tab": tab, "pins": pin(FOUR, 6)},
        {"slot": slot([0, 0, 0], 5.2), "holes": hole(FOUR, 6)},
        [["lid.holes", "base.pins"]],
        {"y": {"gap": ["base.tab", "lid.slot"]}},
    )
    assert exact(model, [size("tab", 4.9, 5), *zones(t=0.1)], "y") == approx((0.05, 0.15))


def test_gap_flush_and_least_gap():
    model = stacked(
        {"ledge": plane([0, 0, 10], size=(20, 20), profile="t")},
        {
            "roof": plane([10, 0, 13], DOWN, (20, 20)),
            "skin": plane([0, 0, 10.5], distance={"from": "bottom", "size": "h"}),
        },
        [],
        {
            "gap": {"gap": ["base.ledge", "lid.roof"]},
            "least": {"least_gap": ["base.ledge", "lid.roof"]},
            "flush": {"flush": ["lid.skin", "base.ledge"]},
        },
    )
    face = {f"base.ledge.profile.face.{k + 1}": value for k, value in enumerate([0.01, 0.04, -0.02])}
    parameters = [size("h", 10.4, 10.6), *zones(t=0.2)]
    assert run(model, parameters, h=10.55, **face) == approx({"gap": 2.97, "least": 2.93, "flush": 0.54})
    assert exact(model, parameters, "least") == approx((2.9, 3.1))


def test_a_shaft_in_two_bearings_may_spin():
    model = Assembly(
        {
            "frame": {
                "left": hole([0, 0, -1], 20, 2, position="t"),
                "right": hole([0, 0, 99], 20, 2, position="t"),
            },
            "shaft": {"journals": pin([[0, 0, -1], [0, 0, 99]], 20, 2), "nose": point([0, 0, 150])},
        },
        {"bearings": {"mates": [["shaft.journals", ["frame.left", "frame.right"]]]}},
        {"y": {"point": "shaft.nose", "direction": X}},
    )
    assert exact(model, zones(False, t=0.1), "y")[1] == approx(0.05 * (1.5 + 0.5), rel=1e-3)


@pytest.mark.parametrize(
    ("conventions", "keys", "expected"),
    [
        ({}, {}, 0.3 / 6),
        ({"sigmas": 4}, {}, 0.3 / 8),
        ({}, {"cp": 2}, 0.3 / 12),
        ({}, {"sigma": 0.02}, 0.02),
        ({}, {"distribution": "uniform"}, 0.3 / 4),
    ],
)
def test_the_scatter_of_an_axis_end(conventions, keys, expected):
    output = {"point": "p.hole", "at": [0, 0, 5], "direction": [1, 2, 0]}
    model = alone(output, conventions, hole=hole([0, 0, 0], 6, position="t"))
    assert std(model, [pceq.Parameter("t", zone=0.3, **keys)]) == approx(expected, rel=0.01)


def test_a_uniform_face_fills_its_zone():
    model = alone({"conformance": "p.top"}, top=plane([0, 0, 9], profile="t"))
    margin = draw(model, [pceq.Parameter("t", zone=0.2, distribution="uniform")], 50_000)[1]["y"]
    assert margin.min() >= 0 and (margin > 0.1).mean() == approx(1 / 8, abs=0.006)


def test_a_pattern_floats_uniformly_in_its_clearance():
    outputs = {"y": {"point": "lid.bottom", "at": [60, 40, 0], "direction": X}}
    model = stacked(
        {"pins": pin(FOUR, 8)}, {"holes": hole(FOUR, "bore")}, [["lid.holes", "base.pins"]], outputs
    )
    bore = [pceq.Parameter("bore", 8.2)]
    x, y, turn = np.random.default_rng(0).uniform(-0.1, 0.1, (3, 400_000)) / [[1], [1], [np.hypot(40, 25)]]
    fits = np.all([np.hypot(x - turn * b, y + turn * a) <= 0.1 for a, b, _ in FOUR], axis=0)
    expected, drawn = (x - 40 * turn)[fits], draw(model, bore, 100_000)[1]["y"]
    assert drawn.std() == approx(expected.std(), rel=0.02)
    assert np.abs(drawn).max() <= exact(model, bore, "y")[1] == approx(expected.max(), rel=0.04)


def filled_joint():
    at_mmc = {
        "zone": "holes",
        "material": "MMC",
        "datums": ["bottom", {"feature": "pilot", "material": "MMB"}],
    }
    model = stacked(
        {"top": plane(profile="seat"), "pins": pin(FOUR[:3], 8, position="pins")},
        {
            "pilot": hole([0, 0, 0], "pilot", perpendicularity={"zone": "lean", "datums": ["bottom"]}),
            "holes": hole(FOUR[:3], "bore", position=at_mmc),
        },
        [["lid.holes", "base.pins"]],
        {
            "x": {"point": "lid.pilot", "direction": X},
            "off": {"position": "lid.pilot", "relative_to": "base"},
            "fit": {"clearance": "mount"},
            "gauge": {"conformance": "lid.holes"},
        },
    )
    widths = {"seat": 0.1, "pins": 0.1, "holes": 0.1, "lean": 0.02}
    parameters = [pceq.Parameter(name, zone=zone, distribution="uniform") for name, zone in widths.items()]
    return model, parameters + [
        size(n, d, d + 0.1, distribution="uniform") for n, d in (("pilot", 20), ("bore", 8.3))
    ]


def test_no_assembly_of_conforming_parts_passes_the_worst_case():
    model, parameters = filled_joint()
    for name, values in draw(model, parameters, 4000)[1].items():
        low, high = model.extremes(parameters, {name: 1})
        assert low - 1e-6 <= values.min() and values.max() <= high + 1e-6, name
        assert np.ptp(values) > 0.3 * (high - low), name
    assert model.extremes(parameters, {"gauge": 1})[0] == approx(0, abs=1e-5)


def test_a_datum_that_leans_takes_up_its_own_shift():
    datum = pin([0, 0, 0], 8, perpendicularity={"zone": "lean", **ON_A})
    output = {"position": "p.hole", "datums": ["A", {"feature": "B", "material": "MMB"}, "C"]}
    side = plane([0, 30, 2], Y, (100, 4))
    model = alone(output, B=datum, C=side, hole=hole([40, 0, 0], 6, position={"zone": "t", "direction": X}))
    assert model.extremes(zones(lean=0.1, t=0.3), {"y": 1}) == approx((0, 0.3), abs=1e-3)
    # A feature with no deviation at all leaves the fit nothing to scale by but the datum.
    assert model.extremes(zones(lean=0.1, t=0), {"y": 1}) == approx((0, 0), abs=1e-6)


def test_the_inputs_of_another_design_serve_the_same_model():
    """A search keeps one model, and changes only the distribution of its inputs."""
    model, parameters = filled_joint()
    today = study(model, [replace(p, tol_range=(0.005, 0.5)) for p in parameters])
    other = today.with_tolerances({"seat": 0.3, "pins": 0.02, "holes": 0.2, "lean": 0.1, "bore": 0.02})
    values, outputs = draw(model, other.parameters, 50)
    assert today.inputs_of(other.parameters).std == approx(other.inputs.std)
    for name, column in today.adapter.evaluate(values).outputs.items():
        assert column == approx(outputs[name]), name


def test_a_tilted_seat_takes_from_the_clearance():
    model = stacked(
        {"top": plane(size=(120, 80), profile="seat"), "pins": pin(FOUR[::2], 8)},
        {"holes": hole(FOUR[::2], 8.4, position="t")},
        [["lid.holes", "base.pins"]],
        {"fit": {"clearance": "mount"}},
    )
    # A hole leans as far as it may, and the lid leans the same way, by 0.1 in 40, over half of the pin.
    assert exact(model, zones(seat=0.2, t=0.3), "fit") == approx((0.05 - 2.5 * 0.1 / 40, 0.2), abs=1e-5)


def test_a_worst_case_that_is_not_proved_says_so():
    spheres = {"p": point([0, 0, 0], position="t"), "q": point([0, 0, 0], position="t")}
    model = alone({"distance": ["p.p", "p.q"]}, **spheres)
    assert exact(model, zones(t=0.2), "y") == approx((0, 0.2), abs=1e-6)
    model, parameters = filled_joint()
    found = model.worst_case(parameters, {"fit": 1, "x": 1})
    assert found.doubt and found.low < found.high


def test_the_worst_case_of_expressions():
    model = Assembly(
        {"p": {"hole": hole([0, 0, 0], 6, position="t")}},
        outputs={"x": {"point": "p.hole", "direction": X}, "y": {"point": "p.hole", "direction": Y}},
    )
    expressions = {
        "sum": "3 * x - 4 * y + 1 - shim",
        "least": "min(x, y)",
        "bowl": "(x - 0.03)^2 + y^2 + shim",
    }
    kpcs = [pceq.KPC(name, expression=text) for name, text in expressions.items()]
    analysis = pceq.analyze(
        pceq.Study(model, [*zones(t=0.2), size("shim", 0, 0.2)], kpcs), method=pceq.WorstCase()
    )
    assert analysis.kpcs["sum"].worst_case == approx((0.3, 1.5))
    assert analysis.kpcs["least"].worst_case == approx((-0.1, 0.1 / 2**0.5), abs=2e-4)
    assert analysis.kpcs["bowl"].worst_case == approx((0, 0.13**2 + 0.2), abs=2e-4)
    doubted = [warning.split()[4] for warning in analysis.warnings if "may be too narrow" in warning]
    assert doubted == ["least", "bowl"] and not analysis.converged


def test_it_pickles_and_no_result_depends_on_its_batch():
    model, parameters = filled_joint()
    values, outputs = draw(model, parameters, 50)
    copy = pickle.loads(pickle.dumps(study(model, parameters).adapter))
    assert copy(**{name: column[7] for name, column in values.items()}) == approx(
        {name: column[7] for name, column in outputs.items()}, abs=1e-9
    )
