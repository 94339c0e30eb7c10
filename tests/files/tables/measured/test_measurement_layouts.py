"""Synthetic bores in the layouts of real gauges and forms. Each kind stands twice or more, in other words."""

import numpy as np
import pytest

import pceq
from pceq.files.tables.measured.measurements import read_features, read_measurements

# In µm from 12 mm. Their Ppk between 11.95 and 12.05 is 2.042.
MICRONS = "1 3 -10 -11 2 -5 2 8 -16 3 12 -3 -8 8 3 9 -3 -15 -1 -4 8 2 -16 -12 9 7 -6 0 4 5"
BORES = [round(12 + int(text) / 1000, 3) for text in MICRONS.split()]
PINS = [round(bore - 0.1, 3) for bore in reversed(BORES)]
LIMITS = {"lsl": 11.95, "usl": 12.05}


def lines(form, values=BORES):
    pairs = enumerate(zip(values, PINS, strict=True))
    return "".join(form.format(n=k + 1, lot=k // 5 + 1, x=x, pin=pin) + "\n" for k, (x, pin) in pairs)


def wide(header):
    return header + "".join(f"\n{k + 1}," + ",".join(map(str, BORES[5 * k : 5 * k + 5])) for k in range(6))


NUMBERED = lines("{n},{x}")
DFQ = "K0100 1\nK1001 cap\nK2002/1 Bore\nK2101/1 12\n"
ONE = {
    "limits under the header": (
        "Part no,Bore\nNominal,12.000\nUSL,12.050\nLSL,11.950\n" + NUMBERED,
        {},
        LIMITS,
    ),
    "deviations under the header": (
        "Serial,Bore,Pin\nNominal,12,11.9\nUpper tol,0.05,0.02\nLower tol,-0.05,-0.02\n"
        + lines("{n},{x},{pin}"),
        {"column": "Bore"},
        LIMITS,
    ),
    "limits for each column": (
        "No,Pin,Bore\n"
        + lines("{n},{pin},{x}")
        + "Upper spec limit,11.92,12.05\nLower spec limit,11.88,11.95",
        {"column": "Bore"},
        LIMITS,
    ),
    "limits above": ("OSG,12.05\nUSG,11.95\nTeil,Messwert\n" + NUMBERED, {}, LIMITS),
    "limits in a block above": ("LSL,USL\n11.95,12.05\n\nNo,Bore\n" + NUMBERED, {}, LIMITS),
    "limits in a title": ("Spec: 12 ±0.05\nBore\n" + lines("{x}"), {}, LIMITS),
    "limits in columns": ("Value,LSL,USL\n" + lines("{x},11.95,12.05"), {}, LIMITS),
    "control limits": ("Sample,Bore\n" + NUMBERED + "X-bar,12.001\nUCL,12.03\nLCL,11.97\n", {}, {}),
    "control limits in words": (
        "Sample,Bore\nUpper control limit,12.03\n"
        + NUMBERED
        + "\nMin,11.984\nMax,12.012\nStd. dev.,0.008\nn,30",
        {},
        {},
    ),
    "limits in an unknown language": ("Nro,Mitta\nYläraja,12.05\n" + NUMBERED + "Keskiarvo,11.999\n", {}, {}),
    "serial numbers": ("Part,Bore\nDrawing size,12\n" + lines("P-{n},{x}") + ",11.999\n", {}, {}),
    "labels on the right": ("Bore,\n" + lines("{x},") + "12,Nominal\n12.05,USL\n11.95,LSL", {}, LIMITS),
    "remarks on the right": ("Bore,Remark\n" + lines("{x},").replace("12.012,", "12.012,high"), {}, {}),
    "a panel": (
        "No,Bore,,,\n" + NUMBERED.replace("\n2,", ",,LSL,11.95\n2,").replace("\n3,", ",,USL,12.05\n3,"),
        {},
        LIMITS,
    ),
    "a title block": (
        "Name,Cap\nDrawing,4711\nBore LSL,11.95\nBore USL,12.05\n\nNo,Bore\n" + NUMBERED,
        {},
        LIMITS,
    ),
    "units in the cells": ("No,Bore\n" + lines("{n},{x} mm"), {}, {}),
    "columns of control limits": ("Bore,UCL,LCL,Mean\n" + lines("{x},12.03,11.97,12.0"), {}, {}),
    "numbered columns": (wide("Subgroup,1,2,3,4,5"), {"column": "B,C,D,E,F"}, {}),
    "columns by the hour": (wide("Bores\nDay,6,9,12,15,18"), {"column": "B:F"}, {}),
    "spaces": ("bore lot\n" + lines("{x}  {lot}"), {"column": "bore"}, {}),
    "aligned spaces": ("Part no   Bore (mm)\n" + lines("  {n:<4}    {x}"), {}, {}),
    "Q-DAS": (DFQ + "K2110/1 11.95\nK2111/1 12.05\n" + lines("{x}\x140\x1401.03.2026/08:00:00"), {}, LIMITS),
    "Q-DAS by keys": (DFQ + "K2112/1 -0,05\nK2113/1 0,05\n" + lines("K0001/1 {x}\nK0002/1 0"), {}, LIMITS),
}


@pytest.mark.parametrize("name", ONE)
def test_only_measurements_are_values(sheet, name):
    text, options, limits = ONE[name]
    found = read_measurements(sheet(text), **options)
    assert (found.values.tolist(), found.limits) == (BORES, pytest.approx(limits))
    assert pceq.capability(found.values, **LIMITS).ppk == pytest.approx(2.042, abs=5e-4)


@pytest.mark.parametrize("gap", ["*", "", "n/a", "#N/A", "-", "NaN"])
def test_a_missing_value_is_skipped_and_counted(sheet, gap):
    path = sheet("C1,C2\nSubgroup,Bore\n" + lines("{lot},{x}", [*BORES[:7], gap, *BORES[8:]]))
    found = read_measurements(path, subgroup=5)
    assert "1 missing value skipped: B10." in found.notes
    assert found.subgroups == read_measurements(path, subgroup="Subgroup").subgroups
    assert (len(found.values), pceq.capability(found.values, **LIMITS).ppk) == (
        29,
        pytest.approx(2.038, abs=5e-4),
    )


CMM = "cap\t{n}\t%s\tdiameter\t%s\t%s\t0.05\t-0.05\t0.00{lot}"
TWO = {
    "a feature column": "Feature,Actual\n" + lines("bore,{x}\npin,{pin}"),
    "a CMM's export": "planid\tpartnb\tid\ttype\tactual\tnominal\tuppertol\tlowertol\tdeviation\n"
    + lines(CMM % ("bore", "{x}", 12) + "\n" + CMM % ("pin", "{pin}", 11.9)),
    "an unknown header": "Kohde,Mitta\n" + lines("bore,{x}") + lines("pin,{pin}"),
    "labels written once": "Characteristic,Value\nbore" + lines(",{x}") + "pin" + lines(",{pin}"),
    "features that sound like statistics": "Feature,Actual\n" + lines("Max,{x}\nRange,{pin}"),
    "only nominals": "Nominal,Measured\n" + lines("12,{x}\n11.9,{pin}"),
    "Q-DAS": "K0100 2\nK2002/1 bore\nK2002/2 pin\n" + lines("{x}\x140\x0f{pin}\x140"),
}


@pytest.mark.parametrize("name", TWO)
def test_features_are_taken_apart(sheet, name):
    path = sheet(TWO[name])
    assert [feature.values.tolist() for feature in read_features(path)] == [BORES, PINS]
    assert len(read_measurements(path, by="").values) == 60
    with pytest.raises(pceq.InputError, match="choose one with where"):
        read_measurements(path)


def test_each_feature_has_its_own_limits_and_where_chooses_one(sheet):
    path = sheet(TWO["a CMM's export"])
    assert [feature.limits for feature in read_features(path)] == [LIMITS, {"lsl": 11.85, "usl": 11.95}]
    assert read_measurements(path, where={"ID": "Pin"}).values.tolist() == PINS
    assert read_measurements(path, where={"nominal": "12.0"}).values.tolist() == BORES
    with pytest.raises(pceq.InputError, match="did you mean 'bore'"):
        read_measurements(path, where={"id": "bor"})


def test_where_follows_a_label_that_is_written_once(sheet):
    path = sheet(TWO["labels written once"])
    assert read_measurements(path, where={"Characteristic": "pin"}).values.tolist() == PINS


def test_filtered_measurements(sheet):
    path = sheet(TWO["a feature column"], "xlsx", hidden=range(3, 62, 2))
    assert [feature.name for feature in read_features(path)] == ["bore", "pin"]
    assert read_measurements(path, hidden="skip").values.tolist() == BORES


def test_lots_and_look_alike_features_are_pooled_only_with_a_warning(sheet):
    path = sheet("Cavity,Bore\n" + lines("1,{x}\n2,{pin}"))
    assert "lie far apart; take each apart with --by 'Cavity'" in " ".join(read_measurements(path).notes)
    assert [feature.name for feature in read_features(path, by="cavity")] == ["1", "2"]
    alike = read_measurements(sheet("Where,Bore\n" + lines("left,{x}\nright,{x}")))
    assert "'left', 'right' under 'Where' are pooled" in " ".join(alike.notes)
    plain = read_measurements(sheet("Operator,Bore\n" + lines("SD,{x}\nCL,{x}")))
    assert len(plain.values) == 60 and "Warning" not in " ".join(plain.notes)


@pytest.mark.parametrize(("wild", "top", "row"), [(999, "Bore\n", 11), (1.2003, "Line 2\n\nBore\n", 13)])
def test_a_wild_value_is_named_by_its_row(sheet, wild, top, row):
    found = read_measurements(sheet(top + "\n".join(map(str, np.insert(BORES * 4, 9, wild)))))
    warnings = " ".join(pceq.capability(found.values, places=found.places, **LIMITS).warnings)
    assert f"row {row} ({wild})" in warnings and "drift" not in warnings


def test_row_numbers_beside_an_empty_column_are_not_measurements_in_silence(tmp_path):
    (path := tmp_path / "parts.csv").write_text("sample,bore\n1,\n2,\n3,\n")
    assert any("looks like a count" in note for note in read_measurements(path).notes)
    assert not any("looks like a count" in note for note in read_measurements(path, column="sample").notes)
