"""Drift in σ, tolerances that follow the nominal, stock sizes, units and goals by KPC, from a study file."""

import pytest

import pceq

STUDY = """
[model]
type = "expression"
outputs = { gap = "bore - pin", height = "plate" }
[parameters]
bore = { nominal = 25, tol = "H7", unit = "mm" }
pin = { nominal = 25, tol = 0.006, shift_sigma = -1.5 }
[parameters.plate]
nominal = 1.5
tol = "5%"
allowed_nominals = [2, 1.2, 1.5]
processes = [{ name = "rolled", tol = "5%", cost = 1 }, { name = "ground", tol = 0.01, cost = 4 }]
[kpcs]
gap = { lsl = 0, reject_cost = 100, unit = "mm" }
height = { usl = 2.2 }
[goal]
min_cpk = { gap = 1.67, height = 1.33 }
"""


@pytest.fixture
def load(tmp_path):
    def read(old="", new="", **options):
        (tmp_path / "study.toml").write_text(STUDY.replace(old, new), encoding="utf-8")
        return pceq.load(tmp_path / "study.toml", **options)

    return read


def test_the_keys_mean_what_they_say(load):
    study = load()
    bore, pin, plate = study.parameters
    assert (bore.centre, bore.half_width, bore.unit) == (pytest.approx(25.0105), pytest.approx(0.0105), "mm")
    assert pin.law.mean == pytest.approx(25 - 1.5 * 0.002)
    assert (plate.allowed_nominals, plate.nominal_range) == ((1.2, 1.5, 2), (1.2, 2))
    assert plate.tol_range == pytest.approx((0.01, 0.1))
    assert (plate.processes[0].holds(2), plate.processes[1].curve(0.01)) == (pytest.approx((0.1, 0.1)), 4)
    assert (study.kpcs[0].reject_cost, study.goal.min_cpk) == (100, {"gap": 1.67, "height": 1.33})


def test_they_follow_a_change(load):
    bore, pin, plate = load().with_tolerances({"pin": 0.012}, {"bore": 40, "plate": 2}).parameters
    assert (bore.centre, plate.half_width, pin.law.mean) == pytest.approx((40.0125, 0.1, 25 - 1.5 * 0.004))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"H7"', '"W7"', "parameters.bore.tol: 25 W7 is not among"),
        ('"H7"', '"tight"', "a percentage or an ISO 286 class"),
        ("[2, 1.2, 1.5]", "1.5", "allowed_nominals: 1.5 is not a list"),
        ("tol = 0.01, ", "", "give either tol_range or tol"),
        ("lsl = 0, ", "", "nothing is rejected"),
        ("height = 1.33", "hieght = 1.33", "did you mean 'height'"),
        ("min_cpk", "min_yield", "not below 1"),
    ],
)
def test_faults_are_named(load, old, new, message):
    with pytest.raises(pceq.InputError, match=message):
        load(old, new)


def test_overrides(load):
    study = load(overrides={"bore.nominal": 40, "pin.shift_sigma": None, "gap.usl": 16, "kpcs.gap.lsl": 14})
    assert (study.parameters[0].half_width, study.parameters[1].law.mean) == pytest.approx((0.0125, 25))
    assert (study.kpcs[0].limits, study.kpcs[0].target) == ((14, 16), 15)
    assert "For this run, bore.nominal is 40, in place of 25." in study.notes
