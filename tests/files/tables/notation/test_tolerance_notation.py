import math
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pceq.errors import InputError
from pceq.files.tables.cells import Cell
from pceq.files.tables.notation.dimensions import parse_dimension
from pceq.files.tables.notation.numbers import Numbers
from pceq.files.tables.stack.reader import read_stack
from pceq.study import iso286

SEEDED = settings(derandomize=True, deadline=None, max_examples=300, database=None)


def read(tmp_path, nominal, tol=""):
    path = tmp_path / "one.tsv"
    path.write_text(f"name\tnominal\ttol\na\t{nominal}\t{tol}\n", encoding="utf-8")
    part = read_stack(path).parameters["a"]
    return part["nominal"], part["tol"]


@pytest.mark.parametrize(
    ("text", "nominal", "tol"),
    [
        *(
            (text, 10, 0.1)
            for text in ("10 ±0.1", "10±.1", "10 +/- 0.1", "10+-0.1", "10,0 ± 0,1", "Ø10 ±0.1")
        ),
        *((text, 10, 0.1) for text in ("10 ±1%", "10 mm ±0.1 mm", "10 (±0.1)", "10 +0.1/-0.1", "１０±０.１")),
        *((text, 2, [-0.05, 0]) for text in ("2 +0/-0.05", "2 +0/−0.05", "2 0/-0.05", "2+0-0.05", "2 -0.05")),
        ("10 +5/-1", 10, [-1, 5]),
        ("10 +5%/-1%", 10, [-0.1, 0.5]),
        ("40 -0.06/-0.09", 40, [-0.09, -0.06]),
        ("40 +0.05 +0.02", 40, [0.02, 0.05]),
        ("12.10/12.00", 12.05, 0.05),
        *((text, 6, 0.05) for text in ("5.95~6.05", "5.95 – 6.05", "5.95..6.05", "5.95 to 6.05")),
        ("25 H7", 25, [0, 0.021]),
        ("25g6", 25, [-0.02, -0.007]),
        ("25 m6", 25, [0.008, 0.021]),
        ("25e8", 25, [-0.073, -0.04]),
        ("2.07e11 ±5%", 2.07e11, 1.035e10),
    ],
)
def test_one_cell(tmp_path, text, nominal, tol):
    assert read(tmp_path, text) == (nominal, tol)


@pytest.mark.parametrize(
    ("text", "tol"),
    [
        *(
            (text, 0.1)
            for text in ("0.1", "±0.1", "+/-0.1", "0.4%", "1E-1", "24.9~25.1", "-0.1~0.1", "25 ±0.1")
        ),
        *((text, [-0.05, 0]) for text in ("+0/-0.05", "0/−0.05", "-0.05/0", "0 -0.05", "25.00/24.95")),
        ("-0.06/-0.09", [-0.09, -0.06]),
        ("+0.1 -0.01", [-0.01, 0.1]),
        ("h7", [-0.021, 0]),
        ("0", 0),
    ],
)
def test_a_tolerance_beside_its_nominal(tmp_path, text, tol):
    assert read(tmp_path, "25", text) == (25, tol)


def test_a_power_of_ten_beside_a_tolerance_is_a_number(tmp_path):
    assert read(tmp_path, "2e11", "1e9") == (2e11, 1e9)


@pytest.mark.parametrize(
    ("nominal", "tol", "message"),
    [
        ("1/2", "0.1", "B2: '1/2' may be a fraction"),
        ("(10)", "0.1", "reference dimension"),
        ("10", "-0.05", "C2: '-0.05' may be one-sided"),
        ("10", "0.1/0.08", "write signed deviations"),
        ("10", "0.1/0.02", "two limits or two deviations"),
        ("10 +0.1/0.05", "", "no sign"),
        ("10 ±0.1", "0.2", "C2: '0.2' gives"),
        ("10", "12 ±0.1", "another size"),
        ("10 ±50 µm", "", "only its tolerance"),
        ("10", "50 µm", "nominal has no unit"),
        ("25 H7/g6", "", "a row each"),
        ("25 w6", "", "not among the ISO 286 classes"),
        ("20 t6", "", "do not give for this size"),
        ("600 H7", "", "up to 500 mm"),
        ("25 K9", "", "K ends at 8"),
        ("1 in", "H7", "size is in in"),
        ("10³", "1", "not a size"),
        ("nan", "1", "not a size"),
        ("1e999", "1", "beyond"),
        ("10", "", "no tolerance"),
    ],
)
def test_unclear_cells_are_refused(tmp_path, nominal, tol, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, nominal, tol)


@pytest.mark.parametrize(
    ("size", "letter", "grade", "low", "high"),
    [  # µm, as tabulated in ISO 286-2
        (30, "H", 7, 0, 21),
        (30.01, "H", 7, 0, 25),
        (25, "F", 8, 20, 53),
        (25, "C", 11, 110, 240),
        (25, "K", 7, -15, 6),
        (25, "M", 7, -21, 0),
        (25, "N", 7, -28, -7),
        (25, "N", 9, -52, 0),
        (25, "P", 7, -35, -14),
        (25, "P", 9, -74, -22),
        (25, "S", 7, -48, -27),
        (25, "U", 7, -61, -40),
        (2, "N", 9, -29, -4),
        (2, "K", 7, -10, 0),
        (300, "M", 6, -41, -9),
        (100, "K", 8, -38, 16),
        (25, "js", 6, -6.5, 6.5),
        (50, "k", 6, 2, 18),
        (60, "s", 6, 53, 72),
        (25, "h", 13, -330, 0),
        (100, "H", 14, 0, 870),
        (25, "a", 11, -430, -300),
        (45, "B", 11, 180, 340),
        (8, "cd", 8, -78, -56),
        (5, "EF", 7, 14, 26),
        (2, "fg", 5, -8, -4),
        (25, "j", 6, -4, 9),
        (25, "J", 7, -9, 12),
        (30, "r", 6, 28, 41),
        (30, "R", 7, -41, -20),
        (45, "t", 6, 54, 70),
        (45, "T", 7, -70, -45),
        (16, "v", 6, 39, 50),
        (25, "x", 8, 64, 97),
        (20, "y", 6, 63, 76),
        (12, "z", 6, 50, 61),
        (25, "ZA", 8, -151, -118),
        (25, "zb", 9, 160, 212),
        (25, "ZC", 7, -231, -210),
        (25, "K", 5, -8, 1),
        (25, "h", 3, -4, 0),
    ],
)
def test_iso_286(size, letter, grade, low, high):
    assert iso286.deviations(size, letter, grade) == pytest.approx((low / 1000, high / 1000))


def test_iso_grades_follow_the_standards_formula():
    steps = [3, 6, 10, 18, 30, 50, 80, 120, 180, 250, 315, 400, 500]
    multiples = [7, 10, 16, 25, 40, 64, 100, 160, 250, 400, 640, 1000, 1600, 2500]
    for over, up_to in pairwise(steps):
        size = math.sqrt(over * up_to)
        for grade, multiple in enumerate(multiples, 5):
            formula = multiple * (0.45 * size ** (1 / 3) + 0.001 * size) / 1000
            assert iso286.deviations(size, "H", grade)[1] == pytest.approx(formula, rel=0.1)


@SEEDED
@given(
    st.integers(1, 10**6),
    st.integers(-999, 999),
    st.integers(-999, 999),
    st.sampled_from(["{} {}/{}", "{}{}/{}", "{} {} {}", "{} ({} / {})", "Ø{} {}/{} mm"]),
    st.sampled_from(".,"),
    st.sampled_from("-−–"),
)
def test_written_deviations_read_back(size, first, second, form, mark, minus):
    text = form.format(f"{size / 100:.2f}", f"{first / 1000:+.3f}", f"{second / 1000:+.3f}")
    text = text.replace(".", mark).replace("-", minus)
    found = parse_dimension(Numbers([text], None, "\t").respell(Cell(text, "t", 1, 0)))
    assert (found.size, found.deviations) == (size / 100, tuple(sorted((first / 1000, second / 1000))))


@SEEDED
@given(
    st.lists(st.sampled_from([*'0159.,+-±/~% ()eHg−Ø"İ', "25", "0.1", "e999", "mm", "to"])).map("".join)
    | st.text()
)
def test_any_text_gives_a_dimension_or_an_input_error(text):
    try:
        found = parse_dimension(Numbers([text], None, None).respell(Cell(text, "t", 1, 0)))
    except InputError as error:
        assert len(str(error).splitlines()) == 1
    else:
        low, high = found.deviations or found.ends or (0, 0)
        assert low <= high and math.isfinite(high - low + (found.size or 0))
