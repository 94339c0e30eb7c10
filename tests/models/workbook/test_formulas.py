"""Formulas against values worked out by Excel's documented rules, and against formualizer."""

import math
import random

import pytest
from openpyxl.worksheet.formula import ArrayFormula
from openpyxl.worksheet.table import Table

import pceq
from pceq.models import Workbook

INPUTS = {"a": "A1", "b": "A2", "c": "A3"}
SIZES = {"E1": "Size", "F1": "Load", "E2": 1, "F2": 10, "E3": 5, "F3": 20, "E4": 9, "F4": 40}


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-A1^2", 36),
        ("0-A1^2", -36),
        ("-(A1^2)", -36),
        ("-(A1/A2)^A3", 4),
        ("-((A1/A2)^A3)", -4),
        ("A1/-(A2*A3)", -1),
        ("(A1+A2)%", 0.09),
        ("A1^A3%", 6**0.02),
        ("A1^-A3", 1 / 36),
        ("A3^A2^A3", 64),
        ("A3^(A2^A3)", 512),
        ("A1-(A2-A3)", 5),
        ("A1/(A2/A3)", 4),
        ("A1--A2", 9),
        ("(A1>A2)*A3", 2),
        ("1*(A1&A2+A3)", 65),
        ("(A1&A2)+A3", 65),
        ("1*(A1>(A2>A3))", 0),
        ('CONVERT(A1,"in","mm")', 152.4),
        ("VLOOKUP(A1,E1:F40,2)", 20),
        ("VLOOKUP(A1,E:F,2)", 20),
        ("MATCH(A1,E1:E40)", 3),
        ("LOOKUP(A1,E1:E40,F1:F40)", 20),
        ("_xlfn.XLOOKUP(A1,E2:E4,F2:F4,,1)", 40),
        ("SUMPRODUCT((E2:E4<A1)*F2:F4)", 30),
        ("IFERROR(IF(OR(A1>0,1/(A3-2)>0),1,2),3)", 3),
        ("IFERROR(IF(AND(A1<0,SQRT(-A1)>0),1,2),3)", 3),
        ("AND(A1>0,A2>0,E1:E4)+2*AND(A1>0,A2<0)+4*OR(A1<0,A2<0,E1)+8*OR(A1<0,E2)", 9),
        ('SUMIF(E2:E4,"<"&A1,F2)', 30),
        ("A1*E2:E4", 30),
        ("SUM(F2:INDEX(F2:F4,A3))", 30),
        ("INDEX(F2:F4,2-A3)", 20),  # row 0 is the whole column, and row 3 is in line with the formula
        ("INDEX(E2:F4,2-A3,2)", 20),
        ("INDEX(F2:F4,A2)", 40),
        ("IFERROR(INDEX(E4:F4,2-A3),-1)", -1),
        ("SUM(INDEX(F2:F4,2-A3))", 70),
        ("SUM(OFFSET(F2,A3-1,0,2))", 60),
        ('INDIRECT("F"&A2)', 20),
        ("A1*SUM(Sizes[Load])+Sizes[[#This Row],[Size]]", 425),
        ("_xlfn.LET(_xlpm.d,A1-A2,_xlpm.d^2)", 9),
    ],
)
def test_a_formula_at_other_inputs_than_those_saved(write_book, formula, value):
    cells = {"A1": 1, "A2": 2, "A3": 1, "C3": f"={formula}"} | SIZES
    path = write_book(cells, prepare=lambda book: book.active.add_table(Table(1, "Sizes", ref="E1:F4")))
    model = Workbook(path, inputs=INPUTS, outputs={"y": "C3"})
    assert model(a=6, b=3, c=2)["y"] == pytest.approx(value, rel=1e-13)


def test_an_array_formula_fills_its_range(write_book):
    cells = {"A1": 1, "C2": ArrayFormula("C2:C4", "=A1*E2:E4"), "D1": "=C4-C3"} | SIZES
    model = Workbook(write_book(cells), inputs={"a": "A1"}, outputs={"y": "D1"})
    assert model(a=3) == {"y": 12}


def random_formula(rng, depth):
    """Brackets and signs fall where they will, so that the two engines' parsers decide the meaning."""
    if not depth:
        return rng.choice(["A1", "A2", "A3", "2", "3", "0.5"])
    a, b, c = (random_formula(rng, rng.randrange(depth)) for _ in range(3))
    sign = rng.choice("+-*/^")
    return rng.choice(
        [
            *(f"{a}{sign}{b}", f"({a}){sign}{b}", f"{a}{sign}({b})", f"({a}{sign}{b})", f"{a}{sign}-({b})"),
            *(f"-{a}", f"-({a})", f"-({a}){sign}{b}", f"({a})%", f"A2%{sign}{a}", f"(({a})>1.37)*{b}"),
            *(f"IF({a}<1.37,{b},{c})", f"MAX({a},{b})", f"ABS({a})", f"SUM({a},{b},A1:A3)", f"ATAN({a})"),
        ]
    )


@pytest.mark.parametrize("seed", range(3))
def test_random_formulas_agree_with_formualizer(write_book, seed):
    formualizer, rng = pytest.importorskip("formualizer"), random.Random(seed)
    point = {name: rng.uniform(0.5, 3) for name in INPUTS}
    peer = formualizer.Workbook()
    peer.add_sheet("Calc")
    for row, value in enumerate(point.values(), 1):
        peer.set_value("Calc", row, 1, value)
    formulas = [f"={random_formula(rng, 4)}" for _ in range(600)]
    for row, formula in enumerate(formulas, 1):
        peer.set_formula("Calc", row, 3, formula)
    expected = [peer.evaluate_cell("Calc", row, 3) for row in range(1, len(formulas) + 1)]

    # All in one workbook, as IronCalc can take two formulas for one if they differ only in brackets.
    cells = {"A1": 1, "A2": 1, "A3": 1}
    for row, formula in enumerate(formulas, 1):
        cells |= {f"C{row}": formula, f"D{row}": f"=IFERROR(C{row},-12345)"}
    model = Workbook(write_book(cells), inputs=INPUTS, outputs={"y": f"D1:D{len(formulas)}"})
    numbers = 0
    for formula, ours, theirs in zip(formulas, model(**point).values(), expected, strict=True):
        numbers += (is_number := isinstance(theirs, float) and math.isfinite(theirs))
        assert ours == pytest.approx(theirs if is_number else -12345, rel=1e-9, abs=1e-12), formula
    assert numbers > 500


def test_a_look_up_with_gaps_between_its_keys_is_refused(write_book):
    path = write_book({"A1": 6, "C1": "=VLOOKUP(A1,E2:F4,2)"} | SIZES | {"E3": None})
    with pytest.raises(pceq.InputError, match=r"Calc!C1: .*empty cells or text between its keys"):
        Workbook(path, inputs={"a": "A1"}, outputs={"y": "C1"})
