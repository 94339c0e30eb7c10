import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest

from pceq.errors import InputError, ModelError
from pceq.files.models.loop import read
from pceq.models import Loop
from pceq.models.loop.dual import Dual
from pceq.models.support.formula import FUNCTIONS, OPERATORS, Formula

NOMINAL = {"a": 40.0, "b": 120.0, "c": 80.0, "d": 100.0, "turn": 0.7}


def four_bar(side=1):
    return Loop(
        unknowns={"coupler": 0.4 * side, "rocker": 1.2 * side},
        loops={"bars": [("a", "turn"), ("b", "coupler"), ("-c", "rocker"), ("-d", 0)]},
    )


def circles(tip, pivot, b, c, side):
    """The joint b from `tip` and c from `pivot`, as a complex number; NaN if the circles miss."""
    gap = np.abs(pivot - tip)
    with np.errstate(invalid="ignore"):
        corner = np.arccos((b**2 + gap**2 - c**2) / (2 * b * gap))
    return tip + b * (pivot - tip) / gap * np.exp(1j * side * corner)


def rocker(a, b, c, d, turn, side=1):
    return np.angle(circles(a * np.exp(1j * turn), d, b, c, side) - d)


def batch(count, **columns):
    return {name: np.full(count, value) for name, value in NOMINAL.items()} | columns


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_crank_rocker_keeps_its_branch_over_whole_turns_in_any_units(side, unit):
    nominal = {name: value * (1 if name == "turn" else unit) for name, value in NOMINAL.items()}
    rng = np.random.default_rng(0)
    values = {name: value * rng.uniform(0.97, 1.03, 200) for name, value in nominal.items()}
    values["turn"] = rng.uniform(-7, 7, 200)
    done = four_bar(side).anchored(nominal).evaluate(values)
    assert done.outputs["rocker"] == pytest.approx(rocker(**values, side=side), abs=1e-12)


def test_a_drag_link_counts_its_turns():
    nominal = {"a": 80, "b": 90, "c": 100, "d": 30, "turn": 2.0}
    model = four_bar().anchored(nominal)
    again = model(**nominal | {"turn": 2 + 2 * np.pi})
    assert again["rocker"] == pytest.approx(model(**nominal)["rocker"] + 2 * np.pi)


def test_exactly_the_assemblies_that_cannot_close_fail():
    shortest = 80 - abs(40 * np.exp(0.7j) - 100)
    values = batch(42, b=np.r_[np.linspace(1, 200, 40), shortest + 1e-6, shortest - 1e-6])
    done, exact = four_bar().anchored(NOMINAL).evaluate(values), rocker(**values)
    assert sorted(done.failures) == np.flatnonzero(np.isnan(exact)).tolist() != []
    assert all(reason.startswith("cannot close") for reason in done.failures.values())
    assert done.outputs["rocker"] == pytest.approx(exact, abs=1e-9, nan_ok=True)


def test_a_parallelogram_is_not_driven_through_its_change_point():
    nominal = {"a": 40, "b": 100, "c": 40, "d": 100, "turn": 1.0}
    model = four_bar().anchored(nominal)
    assert model(**nominal | {"turn": 0.01})["rocker"] == pytest.approx(0.01)
    with pytest.raises(ModelError, match=r"could flip at 50\.0%"):
        model(**nominal | {"turn": -1.0})
    beyond = {name: np.full(200, float(value)) for name, value in nominal.items()}
    assert len(model.evaluate(beyond | {"turn": np.linspace(-3, -1e-3, 200)}).failures) == 200


def test_two_loops_that_flip_together_are_seen():
    model = Loop(unknowns={"u": 1, "v": 1}, equations={"u": "u^2 - p^2", "v": "v^2 - p^2"})
    with pytest.raises(ModelError, match="cannot close"):
        model.anchored({"p": 1})(p=-0.7)


@pytest.mark.parametrize("anchor", [True, False])
def test_a_result_does_not_depend_on_its_batch_or_on_earlier_calls(anchor):
    rng = np.random.default_rng(1)
    values = batch(12, b=rng.uniform(60, 190, 12), turn=rng.uniform(0, 2, 12))
    model = four_bar().anchored(NOMINAL) if anchor else four_bar()
    together = model.evaluate(values)
    assert 0 < len(together.failures) < 12
    for row in reversed(range(12)):
        alone = model.evaluate({name: column[row : row + 1] for name, column in values.items()})
        np.testing.assert_array_equal(alone.outputs["rocker"], together.outputs["rocker"][row])
        assert alone.failures.get(0) == together.failures.get(row)


def test_anchoring_returns_a_copy_that_pickles_and_has_its_own_identity():
    model = four_bar()
    before = repr(model.identity())
    twin = pickle.loads(pickle.dumps(model.anchored(NOMINAL)))
    assert repr(model.identity()) == before != repr(twin.identity())
    assert twin(**NOMINAL)["rocker"] == pytest.approx(rocker(**NOMINAL))
    assert model(**NOMINAL)["rocker"] == pytest.approx(rocker(**NOMINAL))


def test_a_clutch_from_equations_values_and_a_guess_that_reads_parameters():
    model = Loop(
        unknowns={"angle": 0.2, "contact": "roller / 4"},
        values={"arm": "(ring - roller) / 2"},
        equations={"x": "arm * sin(angle) - contact", "y": "arm * cos(angle) - (hub + roller) / 2"},
        outputs={"angle": "angle", "clear": "width - contact"},
    )
    point = {"hub": 55.29, "roller": 22.86, "ring": 101.6, "width": 9}
    angle = np.arccos(78.15 / 78.74)
    assert model.anchored(point)(**point) == pytest.approx(
        {"angle": angle, "clear": 9 - 39.37 * np.sin(angle)}
    )
    assert set(model.inputs) == set(point)


def test_a_root_at_zero_is_found():
    model = Loop(unknowns={"u": 0.3, "v": 0.1}, equations={"a": "sin(u) + 0.3*v - p", "b": "u - 0.7*v"})
    assert model.anchored({"p": 0})(p=0) == pytest.approx({"u": 0, "v": 0}, abs=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        f"{name}({', '.join(['x', '0.9 - x*x', '3*x'][: count or 3])})"
        for name, (_, count) in FUNCTIONS.items()
    ]
    + [f"(x {sign} (1 + x*x)) + (2 {sign} x) + (x {sign} 2)" for sign in OPERATORS]
    + ["(-x)^2", "where(x > 1, x, x*x)"],
)
def test_every_operation_of_a_formula_has_its_derivative(text):
    formula, x = Formula(f"x + ({text})"), np.array([0.3, 0.8])
    difference = (formula({"x": x + 1e-6}) - formula({"x": x - 1e-6})) / 2e-6
    assert formula({"x": Dual(x, np.ones(2))}).slope == pytest.approx(difference, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"unknowns": {}}, "model.unknowns: there is none"),
        ({"unknowns": {"u": 1, "v": 1}}, r"2 unknown\(s\) for 1 equation"),
        ({"equations": {"e": "p - 1"}}, "model.unknowns.u: no equation"),
        ({"equations": {"e": "u - pp"}}, "model.equations.e: unknown name 'pp'; did you mean 'p'"),
        ({"equations": {"e": "u^2 + p"}}, "nominal assembly cannot close"),
        ({"unknowns": {"u": 0}}, "nominal assembly cannot close"),
        ({"unknowns": {"u": "u"}}, "a guess cannot read 'u'"),
        ({"unknowns": {"p": 1}}, "model.unknowns.p: this is also the name of a parameter"),
        ({"outputs": {"u": "2 * p"}}, "model.outputs.u: this is also the name of an unknown"),
        ({"loops": {"l": [[1, 2], [3]]}}, "model.loops.l: this is not a loop"),
        ({"equation": {}}, "model.equation: unknown key; did you mean 'equations'"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        read({"unknowns": {"u": 1}, "equations": {"e": "u^2 - p"}} | change, Path()).anchored({"p": 2})


def test_the_seat_linkage_matches_a_construction_over_its_design_ranges():
    file = Path(__file__).parents[3] / "studies/seat_linkage/study.toml"
    study = tomllib.loads(file.read_text(encoding="utf-8"))
    del study["model"]["type"]
    given, rng = study["parameters"], np.random.default_rng(2)
    model = read(study["model"], file.parent).anchored({name: p["nominal"] for name, p in given.items()})
    x = {name: rng.uniform(*p.get("nominal_range", [p["nominal"]] * 2), 300) for name, p in given.items()}

    def pose(turn):
        tip = x["rear_link"] * np.exp(1j * np.radians(x["low_angle"] + turn))
        joint = circles(tip, x["pivot_span"] + 1j * x["front_height"], x["seat_span"], x["front_link"], 1)
        return tip + (60 + 120j) * (joint - tip) / x["seat_span"], np.angle(joint - tip, deg=True)

    (low, low_slope), (high, high_slope) = pose(0), pose(x["sweep"])
    outputs = model.evaluate(x).outputs
    assert outputs["lift"] == pytest.approx((high - low).imag)
    assert outputs["setback"] == pytest.approx((low - high).real)
    assert outputs["tilt"] == pytest.approx(low_slope - high_slope)
    rise = (pose(1e-4)[0] - pose(-1e-4)[0]).imag / 2e-4
    assert outputs["effort"] == pytest.approx(900 * rise * 3 / 120)
