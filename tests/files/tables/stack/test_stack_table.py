"""The shaft stack of MITCalc's example, in the forms that real sheets take."""

import csv
import io
import json
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from pceq.errors import InputError
from pceq.files.tables.notation.vocabulary import ROLES
from pceq.files.tables.stack.reader import read_stack
from pceq.study.parameter import Parameter

SHAFT = [  # name, nominal, upper, lower, direction
    ("shaft", 208, 0.036, -0.036, 1),
    ("ring", 1.75, 0, -0.06, -1),
    ("bearing", 23, 0, -0.12, -1),
    ("sleeve", 20, 0.026, -0.026, 1),
    ("case", 200, 0.145, -0.145, -1),
    ("sleeve", 20, 0.026, -0.026, 1),
    ("bearing", 23, 0, -0.12, -1),
]


def shaft(header, line):
    rows = [
        line.format(
            name=name,
            n=n,
            up=up,
            lo=lo,
            d=d,
            i=i,
            minus=-lo,
            signed=d * n,
            max=round(n + up, 6),
            min=round(n + lo, 6),
            sign="+-"[d < 0],
            word=["Add", "Subtract"][d < 0],
            up_um=up * 1000,
            lo_um=lo * 1000,
            half=(up - lo) / 2,
        )
        for i, (name, n, up, lo, d) in enumerate(SHAFT, 1)
    ]
    return "\n".join([header, *rows]) + "\n"


CLEAN = shaft("name,nominal,plus,minus,direction", "{name},{n},{up},{minus},{d}")
GERMAN = shaft("Bauteil;Nennmaß;oberes Abmaß;unteres Abmaß;Richtung", "{name};{n};{up};{lo};{d}").replace(
    ".", ","
)
FORMS = {
    "clean": CLEAN,
    "signed minus": shaft("Component,Basic,+Tol,-Tol,Dir", "{name},{n},{up},{lo},{d}"),
    "reordered": shaft("POLARITY,Tol -,Tol +,Description,Nom.", "{sign},{minus},{up},{name},{n}"),
    "units and breaks": shaft(
        'Part,"Nominal\n(mm)",Upper [mm],Lower [mm],Direction (+/-)', "{name},{n},{up},{lo},{word}"
    ),
    "unsigned lower": shaft("name,nominal,upper,lower,dir", "{name},{n},{up},{minus},{d}"),
    "snake case": shaft("part_name,nominal_mm,tol_plus,tolMinus,sensitivity", "{name},{n},{up},{minus},{d}"),
    "microns": shaft("name,Nominal (mm),ES (µm),EI (µm),sign", "{name},{n},{up_um},{lo_um},{d}"),
    "signed nominal": shaft("name,nominal,+,-", "{name},{signed},{up},{minus}"),
    "signs under ±": shaft("name,+/-,nominal,tolerance", "{name},{sign},{n},{up:+}/{lo:+}"),
    "min and max tolerance": shaft("name,nominal,Tol min,Tol max,dir", "{name},{n},{lo},{up},{d}"),
    "unused columns": shaft("name,nominal,tol,+tol,-tol,min,max,dir,Cp", "{name},{n},,{up},{lo},,,{d},"),
    "min and max": shaft("name,nominal,min,max,dir", "{name},{n},{min},{max},{d}"),
    "upper and lower as limits": shaft("name,nominal,upper,lower,dir", "{name},{n},{max},{min},{d}"),
    "signed nominal with limits": shaft("name,nominal,min,max", "{name},{signed},{min},{max}"),
    "derived columns": shaft(
        "name,nominal,+tol,-tol,±,min,max,dir", "{name},{n},{up},{lo},{half},{min},{max},{d}"
    ),
    "one cell": shaft("Item,Feature,Dimension,Direction", "{i},{name},{n} {up:+}/{lo:+},{d}").replace(
        "-", "−"
    ),
    "lettered": shaft("Dimension,Value,Upper tol,Lower tol,Dir", "{name},{n},{up},{lo},{d}"),
    "no names": shaft("nominal,plus,minus,dir", "{n},{up},{minus},{d}"),
    "two header rows": shaft("Part,Nominal,Tolerance,,Dir\n,,+,-,", "{name},{n},{up},{minus},{d}"),
    "a row of units": shaft("Part,Nominal,Upper,Lower,Dir\n,mm,µm,µm,", "{name},{n},{up_um},{lo_um},{d}"),
    "title": "Shaft stack, rev. B\nDrawn:,2024-01-05\n\n" + CLEAN,
    "filler": shaft("No.,name,nominal,plus,minus,dir\n,,,,,", "{i},{name},{n},{up},{minus},{d}")
    + "8,,,,,\n9,,0,0,0,1\n",
    "total": CLEAN + "Total,0.25,0.233,0.533,\nLSL,0\nUSL,0.8\nPrepared by,QA\n",
    "total with a direction": CLEAN + "TOTAL:,495.75,0.233,0.533,1\n",
    "total called gap": CLEAN + "Gap,0.25,0.533,0.233,\n",
    "total with no label": CLEAN + ",0.25,0.233,0.533,\n",
    "total in the number column": shaft("#,name,nominal,+,-", "{i},{name},{signed},{up},{minus}")
    + "Sum,,0.25,1,1\n",
    "subtotal": CLEAN.replace("case,", "Subtotal,203.25,1,1,\ncase,"),
    "header again": CLEAN.replace("case,", "name,nominal,plus,minus,direction\ncase,"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": "Welle, Lager, Ring\nStand: Mai, geprüft\n" + GERMAN,
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "declared separator": "sep=;\n" + GERMAN,
}


def read(tmp_path, text, encoding="utf-8", **options):
    path = tmp_path / "stack.csv"
    path.write_bytes(text.encode(encoding))
    return read_stack(path, **options)


def assert_shaft(stack, nominal=0.25):
    parts = [(stack.sensitivities[name], Parameter(name, **keys)) for name, keys in stack.parameters.items()]
    mean, worst = sum(s * p.centre for s, p in parts), sum(p.half_width for _, p in parts)
    assert len(parts) == 7
    assert sum(s * p.nominal for s, p in parts) == pytest.approx(nominal)
    assert (mean, mean - worst, mean + worst) == pytest.approx((0.4, 0.017, 0.783))
    assert math.hypot(*(p.half_width for _, p in parts)) == pytest.approx(0.17825, abs=5e-6)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_published_figures(tmp_path, form):
    assert_shaft(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_as_a_workbook(tmp_path, form):
    book = Workbook()
    separator = next(mark for mark in "\t;," if mark in FORMS[form])
    for row in csv.reader(io.StringIO(FORMS[form]), delimiter=separator):
        book.active.append([float(text) if re.fullmatch(r"-?\d+(\.\d+)?", text) else text for text in row])
    book.save(tmp_path / "stack.xlsx")
    assert_shaft(read_stack(tmp_path / "stack.xlsx"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "windows-1252"])
def test_encodings(tmp_path, encoding):
    assert_shaft(read(tmp_path, GERMAN.replace("\n", "\r\n"), encoding))


@pytest.mark.parametrize(
    "text",
    [
        shaft("name,min,max,dir", "{name},{min},{max},{d}"),
        shaft("name,size,dir", "{name},{max}/{min:.3f},{d}"),
    ],
)
def test_limits_alone_put_the_nominal_in_the_middle(tmp_path, text):
    assert_shaft(read(tmp_path, text), nominal=0.4)


def test_the_echo(tmp_path):
    stack = read(tmp_path, "Welle\n" + GERMAN + "Summe;0,25;;;\n", "windows-1252")
    echo = "\n".join(stack.notes)
    for fact in (
        "Windows-1252",
        "semicolons",
        "row 2",
        "nominal = 'Nennmaß' (B)",
        "decimal comma",
        "Row 10: skipped",
    ):
        assert fact in echo
    assert list(stack.parameters)[-2:] == ["sleeve_2", "bearing_2"] and "'bearing_2'" in echo
    assert stack.places["ring"].endswith("stack.csv, row 4")


def test_mapped_columns(tmp_path):
    text = shaft("Ding,Maß,oben,unten,wohin", "{name},{n},{up},{minus},{d}")
    columns = {"name": "ding", "nominal": "Maß", "plus": "C", "minus": "unten"}
    with pytest.raises(InputError, match="--column nominal=HEADER"):
        read(tmp_path, text)
    with pytest.raises(InputError, match="--column direction=E"):
        read(tmp_path, text, columns=columns)
    with pytest.raises(InputError, match="did you mean 'wohin'"):
        read(tmp_path, text, columns=columns | {"direction": "wohn"})
    assert_shaft(read(tmp_path, text, columns=columns | {"direction": "wohin"}))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("nominal,+tol,-tol\n40,-0.06,-0.09", {"tol": [-0.09, -0.06]}),
        ("nominal,+tol,-tol\n40,-0.06,0.09", {"tol": [-0.09, -0.06]}),
        ("nominal,+tol,-tol\n40,0.05,0.02", {"tol": [-0.02, 0.05]}),
        ("nominal,+tol,-tol\n40,0.05,+0.02", {"tol": [0.02, 0.05]}),
        ("nominal,upper,lower\n40,0.05,0.02\n9,0.1,-0.1", {"tol": [0.02, 0.05]}),
        ("nominal,tol (%)\n40,5", {"tol": 2}),
        ("nominal,total tolerance\n40,0.2", {"tol": 0.1}),
        ("nominal,std dev\n40,0.2", {"sigma": 0.2}),
        ("nominal,tol,sigma\n40,0.3,0.05", {"tol": 0.3, "cp": pytest.approx(2)}),
        ("nominal,tol,sigma level\n40,0.3,6", {"tol": 0.3, "cp": 2}),
        ("nominal,tol,Cp,Cpk\n40,0.3,2,1.5", {"tol": 0.3, "cp": 1.5}),
        ("nominal,tol,Cp,mean shift\n40,0.3,2,0.1", {"tol": 0.3, "cp": 2, "shift": 0.1}),
        ("nominal,tol,Cp,Dist.\n40,0.3,2,Rectangular", {"tol": 0.3, "distribution": "uniform"}),
        ("nominal,tol,min,max\n40,0.1,0.01,0.2", {"tol": 0.1, "tol_range": [0.01, 0.2]}),
        ("nominal,tol,min,max\n40,0.1,39.9,40.1", {"tol": 0.1}),
        ("nominal,tol,tol range\n40,0.1,0.01-0.2", {"tol": 0.1, "tol_range": [0.01, 0.2]}),
        ("nominal (mm),tol,unit\n1.5748031496063,0.01,in", {"tol": 0.254, "unit": "mm"}),
        (
            "nominal,tol,cost\n40,0.5,$6",
            {"tol": 0.5, "cost": {"type": "reciprocal_power", "a": 3, "k": 1, "fixed": 0}},
        ),
        (
            "nominal,tol,cost,exponent,fixed cost\n40,0.5,6,2,2",
            {"tol": 0.5, "cost": {"type": "reciprocal_power", "a": 1, "k": 2, "fixed": 2}},
        ),
        (
            "nominal,tol,cost a,cost b,cost model\n40,0.5,6,2,exponential",
            {"tol": 0.5, "cost": {"type": "exponential", "a": 6, "b": 2, "fixed": 0}},
        ),
    ],
)
def test_columns(tmp_path, text, expected):
    assert read(tmp_path, text).parameters["part_1"] == {"nominal": pytest.approx(40), **expected}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nominal,plus,minus\n9,0.1,0.1\n9,0.1,-0.1", "C2: '0.1' has no minus, but C3 has"),
        ("nominal,upper,lower\n40,0.05,0.02", "C2: '0.02' may lie above or below"),
        ("nominal,plus,minus\n40,0.05,", "C2: the empty cell leaves one side"),
        ("nominal,plus\n40,0.05", "no partner"),
        ("nominal,min,max\n40,0.01,0.2", "limits of size, deviations or a range"),
        ("nominal,min,max\n40,40.1,39.9", "B2: '40.1' is above"),
        ("nominal,tol,dir\n-4,0.1,-1", "row 2: both the size and its direction"),
        ("nominal,tol,dir\n4,0.1,sideways", "C2: 'sideways' is not a direction"),
        ("name,nominal,tol,dir\na,4,0.1,1\nb,4,0.1,", "D3: the empty cell is not a direction"),
        ("name,nominal,tol,dir\na,4,0.1,1\nb,,,1", "row 3: 'b' has a direction but no size"),
        ("name,nominal,tol,dir\na,,0.1,+", "B2: the empty cell gives no nominal"),
        ("nominal,tol,tolerance\n4,1,2", "choose with --column tol=B"),
        ("nominal,tol,sigma\n40,0.1,3", "or a sigma level"),
        ("nominal,tol,cost a,cost b\n40,0.1,3,2", "--column cost_k=D"),
        ("nominal,tol,distribution\n40,0.1,nromal", "did you mean 'normal'"),
        ("nominal,tol\n40 mm,0.1\n2 in,0.01", "sizes are in mm, in"),
        ("nominal;tol\n1.250;0,1", "A2: '1.250' may hold 1.250 or 1250; .*--decimal"),
        ("name,nominal,tol\na,10,0,1", "row 2: 4 cells under a header of 3"),
        ('name,nominal,tol\n"a,10,0.1\nb,5,0.1', "line 2: cannot be split"),
        ("name,nominal,tol\na,1,0.1\nb,2,0.1\nTotal,3,0.2\nc,4,0.1", "row 5: this looks like a part"),
        ("name,nominal,tol\na,1,0.1\nb,2,0.1\nlength,3,0.2", "row 4: 'length' may be a part or the result"),
        ("name,nominal,tol\na,1,0.1\nb,2,0.1\nGap,0.5,0.3", "row 4: 'Gap' may be a part or the result"),
        ("name,nominal,tol,dir\na,1,0.1,1\nb,2,0.1,1\nEnd play,3,0.5,-1", "row 4: 'End play' may be a part"),
        ("name,nominal,tol\nGap,3,0.2\na,1,0.1\nb,2,0.1", "row 2: 'Gap' may be a part or the result"),
        ("name,ES,EI\na,0.1,-0.1", "deviations but no sizes"),
        ("name,nominal,tol\n", "no parts"),
        ("", "empty"),
    ],
)
def test_unclear_tables_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_parts_that_sound_like_totals_are_kept(tmp_path):
    text = "name,nominal,tol,dir\na,1,0.1,1\nBearing clearance,2,0.1,1\nTotal length,3.5,0.2,-1\n"
    assert read(tmp_path, text).sensitivities == {"a": 1, "Bearing clearance": 1, "Total length": -1}


def test_a_quantity_is_that_many_parts(tmp_path):
    stack = read(tmp_path, "name,nominal,tol,qty,dir,sensitivity\nshim,1,0.1,2,-,0.5\nshim_2,1,0.1,1,+,\n")
    assert stack.sensitivities == {"shim": -0.5, "shim_3": -0.5, "shim_2": 1}


def test_names_stay_text(tmp_path):
    names = ["<script>alert(1)</script>", "=SUM(A1)", "NA"]
    assert (
        list(read(tmp_path, "name,nominal,tol\n" + "".join(f"{n},1,0.1\n" for n in names)).parameters)
        == names
    )


def test_parameters_of_another_model_keep_their_sign(tmp_path):
    stack = read(tmp_path, "name,nominal,min,max\nx,-5,-5.1,-4.8\n", stacked=False)
    assert (stack.parameters, stack.sensitivities) == ({"x": {"nominal": -5, "tol": [-0.1, 0.2]}}, {})


SEEDED = settings(derandomize=True, deadline=None, max_examples=250, database=None)
HEADERS = [role for role in ROLES if role != "nominal"]
CELLS = [
    "",
    "0",
    "1",
    "-1",
    "10",
    "0.1",
    "0,1",
    "1.250",
    "5%",
    "H7",
    "9~11",
    "1e99",
    "Total",
    "gap",
    "in",
    "-",
    '"',
    "=A1",
]


@SEEDED
@given(
    st.lists(st.sampled_from(HEADERS), max_size=4, unique=True),
    st.lists(
        st.lists(st.sampled_from(CELLS) | st.just("2") | st.text(max_size=3), min_size=5, max_size=5),
        max_size=4,
    ),
    st.sampled_from(",;\t"),
)
def test_any_table_gives_a_stack_or_an_input_error(tmp_path_factory, headers, rows, separator):
    lines = [separator.join(row[: len(headers) + 1]) for row in [["nominal", *headers], *rows]]
    try:
        stack = read(tmp_path_factory.getbasetemp(), "\n".join(lines))
    except InputError as error:
        assert "stack.csv" in str(error) and len(str(error).splitlines()) == 1
    else:
        assert json.dumps([stack.parameters, stack.sensitivities], allow_nan=False)
        assert list(stack.parameters) == list(stack.sensitivities) == list(stack.places) != []


@SEEDED
@given(
    st.permutations(range(5)),
    st.sampled_from([",", ";", "\t", " ; "]),
    st.booleans(),
    st.integers(0, 8),
    st.booleans(),
)
def test_layout_never_changes_the_result(tmp_path_factory, order, separator, commas, gap, total):
    rows = [line.split(",") for line in (CLEAN + "Total,0.25,0.233,0.533,\n" * total).splitlines()]
    rows.insert(gap, [""] * 5)
    text = "\n".join(separator.join(row[i] for i in order) for row in rows)
    assert_shaft(
        read(tmp_path_factory.getbasetemp(), text.replace(".", ",") if commas and separator != "," else text)
    )
