from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pceq
from pceq import KPC, Goal, Parameter, Process, costs
from pceq.files.parameter_table import read_parameter

STUDY = """\
name = "Maß"
[model]
type = "expression"
outputs.gap = "ring - hub"
[parameters.hub]
nominal = 55
tol = 0.3
[parameters.ring]
nominal = 56
sigma = 0.1
[kpcs.gap]
lsl = 0.5
usl = 1.5
"""


def load(folder, text, encoding="utf-8", **keys):
    (folder / "study.toml").write_bytes(text.encode(encoding))
    return pceq.load(folder / "study.toml", **keys)


def test_price_quotes_may_stand_in_either_order(tmp_path):
    (tmp_path / "quotes.csv").write_text("Price,Tol\n9,0.1\n3,0.5\n")
    cost = {"type": "table", "quotes": "quotes.csv"}
    part = read_parameter("a", {"nominal": 1, "tol": 0.1, "cost": cost}, tmp_path, [])
    assert part.cost(0.3) == pytest.approx(6)


def test_a_version_1_file_says_what_python_says():
    study = pceq.load(Path(__file__).with_name("study_v1.toml"))
    processes = [
        Process("turned", tol_range=(0.05, 0.3), cost=costs.Exponential(5, 3, 1)),
        Process("ground", tol_range=(0.01, 0.1), cost=costs.Table([0.01, 0.1], [20, 8])),
    ]
    assert study.parameters == (
        Parameter(
            "hub",
            55,
            tol=(-0.1, 0.2),
            cp=1.33,
            shift=0.01,
            tol_range=(0.01, 0.3),
            nominal_range=(54, 56),
            cost=costs.ReciprocalPower(0.1, 2),
            step=0.01,
            description="The hub",
        ),
        Parameter(
            "ring",
            56,
            tol=0.2,
            distribution="beta",
            shape=(2, 3),
            processes=processes,
            allowed=(0.02, 0.1),
            group="bores",
        ),
        Parameter("load", 500, sigma=50, distribution="lognormal"),
        Parameter("stiffness", 1e4),
    )
    assert study.kpcs == (
        KPC("gap", lsl=0.2, usl=1.5, target=0.9, loss_coefficient=3),
        KPC("flush", expression="abs(gap - 1)", usl=0.5),
    )
    assert study.goal == Goal(min_cpm=1, min_yield=0.99, max_std={"gap": 0.2}, max_cost=100)
    assert study.correlations == {("hub", "ring"): 0.4}
    assert study.objectives == (pceq.Objective("size", expression="hub", sense="max", weight=2),)
    assert study.constraints == (pceq.Constraint("gap", min=0.5),)
    assert study.model(hub=55, ring=56, load=500, stiffness=1e4) == pytest.approx({"gap": 0.95})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_saved_by_windows_editors(tmp_path, encoding):
    study = load(tmp_path, STUDY.replace("\n", "\r\n"), encoding)
    assert study.name == "Maß" and pceq.analyze(study).kpcs["gap"].std == pytest.approx(np.sqrt(0.02))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tol = 0.3", "toll = 0.3", "parameters.hub.toll: unknown key; did you mean 'tol'?"),
        ("[kpcs.gap]", "[kpc.gap]", "kpc: unknown key; did you mean 'kpcs'?"),
        ("usl", "USL", "kpcs.gap.USL: unknown key; did you mean 'usl'?"),
        ("outputs.gap", "output.gap", "model.output: unknown key; did you mean 'outputs'?"),
        ("ring - hub", "ring - hubb", "model.outputs.gap: unknown name 'hubb'; did you mean 'hub'?"),
        ("kpcs.gap", "kpcs.gapp", "kpcs.gapp: the model has no output of this name; did you mean 'gap'?"),
        ('"expression"', '"expresion"', "model.type: unknown 'expresion'; did you mean 'expression'?"),
        ("lsl = 0.5", "lsl = 2.5", "kpcs.gap: lsl 2.5 is not below usl 1.5; swap or mend them"),
        ("tol = 0.3", "tol = -0.3", "parameters.hub.tol: -0.3 is negative"),
        ("tol = 0.3", "tol = true", "parameters.hub.tol: True is not a finite number"),
        ("tol = 0.3", "tol = 0,3", "line 7"),
        ('"Maß"', "“Maß”", "use plain quotes"),
        ("tol = 0.3", 'cost = { type = "exponential", a = 1 }', "parameters.hub.cost.b: missing"),
        ("tol = 0.3", 'cost = { type = "log", a = -1 }', "parameters.hub.cost.a: -1 is too low"),
        ("tol = 0.3", 'distribution = { scipy = "gamma", b = 1 }', "it takes a, loc, scale"),
        ('name = "Maß"', "version = 2", "newer format 2; upgrade pceq"),
        ('name = "Maß"', "x = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_gives_one_line_with_the_place_and_the_mend(tmp_path, old, new, message):
    with pytest.raises(pceq.InputError) as caught:
        load(tmp_path, STUDY.replace(old, new))
    assert message in str(caught.value) and "\n" not in str(caught.value)


VALUES = [
    "0",
    "-1",
    "1e308",
    "nan",
    "inf",
    '"x"',
    '""',
    "true",
    "[]",
    "[1]",
    "[2, 1]",
    "[0.1, 0.2]",
    "[[1, 2], [3, 4]]",
    '["a", "b"]',
    "{}",
    "{ a = 1 }",
    "1979-05-27",
    "9" * 400,
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("mutants")


@given(st.data())
def test_any_value_in_any_place_gives_a_study_or_an_input_error(folder, data):
    lines = Path(__file__).with_name("study_v1.toml").read_text(encoding="utf-8").splitlines()
    row = data.draw(
        st.sampled_from([row for row, line in enumerate(lines) if " = " in line and line[0] != "#"])
    )
    lines[row] = f"{lines[row].partition(' = ')[0]} = {data.draw(st.sampled_from(VALUES))}"
    try:
        assert load(folder, "\n".join(lines)).parameters
    except pceq.InputError as error:
        assert ": " in str(error) and "\n" not in str(error)


def test_paths_are_relative_to_the_file_and_an_edit_is_seen(tmp_path):
    text = STUDY.replace('"expression"\noutputs.gap = "ring - hub"', '"python"\nfunction = "model.py:gap"')
    (tmp_path / "model.py").write_text(
        "from sizes import SHIM\ndef gap(ring, hub):\n    return ring - hub - SHIM\n"
    )
    for shim in (0.25, 0.125):
        (tmp_path / "sizes.py").write_text(f"SHIM = {shim}\n")
        assert pceq.analyze(load(tmp_path, text)).kpcs["gap"].mean == pytest.approx(1 - shim)
    with pytest.raises(pceq.InputError, match="did you mean 'gap'"):
        load(tmp_path, text.replace(":gap", ":gapp"))


def test_distributions_and_costs_from_data(tmp_path):
    (tmp_path / "hubs.csv").write_text("part,size\n1,54.9\n2,55.0\n3,55.4\n")
    (tmp_path / "prices.csv").write_text("tolerance,price\n0.1,21\n0.2,11\n0.4,6\n0.5,5\n")
    text = STUDY.replace("nominal = 55\ntol = 0.3", 'distribution = { file = "hubs.csv", column = "size" }')
    text = text.replace(
        "sigma = 0.1",
        'distribution = { scipy = "gamma", a = 4, loc = 55, scale = 0.25 }\n'
        'cost = { type = "reciprocal_power", quotes = "prices.csv" }',
    )
    study = load(tmp_path, text)
    gap = pceq.analyze(study).kpcs["gap"]
    assert (gap.mean, gap.std) == pytest.approx((0.9, np.sqrt(0.25 + np.var([54.9, 55, 55.4]))))
    assert study.parameters[1].cost.coefficients == pytest.approx((2, 1, 1))


def test_parameters_from_a_table_keep_their_signs_and_take_the_files_keys(tmp_path):
    (tmp_path / "parts.csv").write_text("name,nominal,tol\nhub,-55,0.3\nring,56,0.9\n")
    text = STUDY.replace("[parameters.hub]\nnominal = 55\ntol = 0.3", '[table]\nfile = "parts.csv"').replace(
        "nominal = 56\nsigma = 0.1", "cp = 3"
    )
    gap = pceq.analyze(load(tmp_path, text)).kpcs["gap"]
    assert (gap.mean, gap.std) == pytest.approx((111, np.sqrt(0.02)))


def test_new_limits_move_a_target_that_was_their_middle(tmp_path):
    assert load(tmp_path, STUDY, usl=2.5).kpcs[0].target == 1.5
    assert load(tmp_path, STUDY + "target = 0.8", usl=2.5).kpcs[0].target == 0.8
