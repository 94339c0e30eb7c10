import datetime
import re
import zipfile

import pytest
from openpyxl import Workbook

from pceq.errors import InputError
from pceq.files.tables import cells
from pceq.files.tables.formats import workbook
from pceq.files.tables.measured.numeric import read_columns
from pceq.files.tables.stack.reader import read_stack

HEADER = ["name", "nominal", "tol"]
SHEET = "xl/worksheets/sheet1.xml"


def save(folder, **sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in sheet["C"]:
            if cell.value == 0.05:
                cell.number_format = "0%"
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def edit(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members[SHEET]
    members[SHEET] = members[SHEET].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def test_choosing_the_sheet(tmp_path):
    path = save(tmp_path, Cover=[["Stack-ups"]], Axial=[HEADER, ["a", 1, 0.1]])
    assert "'Axial'" in read_stack(path).notes[0]
    path = save(tmp_path, Axial=[HEADER, ["a", 1, 0.1]], Radial=[HEADER, ["r", 1, 0.1]])
    with pytest.raises(InputError, match="'Axial', 'Radial'; choose one with --sheet"):
        read_stack(path)
    with pytest.raises(InputError, match="did you mean 'Radial'"):
        read_stack(path, sheet="Radail")
    assert (
        list(read_stack(path, sheet="radial").parameters)
        == list(read_stack(path, sheet=2).parameters)
        == ["r"]
    )


def test_percent_cells_and_stored_numbers_ignore_the_decimal_mark(tmp_path):
    path = save(tmp_path, S=[HEADER, ["a", 1.125, "0,1"], ["b", 40, 0.05]])
    assert read_stack(path, decimal=",").parameters == {
        "a": {"nominal": 1.125, "tol": 0.1},
        "b": {"nominal": 40, "tol": 2},
    }


@pytest.mark.parametrize("saved", [None, b"0", b"7"])
def test_formulas_give_their_saved_value_or_an_error(tmp_path, saved):
    path = save(
        tmp_path, S=[HEADER, ["=SUM(A1)", 1, 0.1], ["b", "=3+4", 0.1], [None, "=SUM(B2:B3)", "=SUM(C2:C3)"]]
    )
    if saved:
        with zipfile.ZipFile(path) as archive:
            empty = re.search(rb"3\+4</f>(<v ?/>|<v></v>)", archive.read(SHEET))[0]
        edit(path, empty, b"3+4</f><v>" + saved + b"</v>")
    if saved == b"7":
        assert {name: keys["nominal"] for name, keys in read_stack(path).parameters.items()} == {
            "=SUM(A1)": 1,
            "b": 7,
        }
    else:
        with pytest.raises(InputError, match=r"sheet 'S', cell B3: '=3\+4' is a formula with no saved value"):
            read_stack(path)


@pytest.mark.parametrize("value", [datetime.date(2024, 5, 1), True, "#DIV/0!"])
def test_other_values_are_not_numbers(tmp_path, value):
    with pytest.raises(InputError, match="cell B2"):
        read_stack(save(tmp_path, S=[HEADER, ["a", value, 0.1]]))


def test_wrong_dimensions_lose_no_rows(tmp_path):
    path = save(tmp_path, S=[HEADER, ["a", 1, 0.1], ["b", 2, 0.1]])
    edit(path, b'ref="A1:C3"', b'ref="A1:A1"')
    assert list(read_stack(path).parameters) == ["a", "b"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "aa">]><worksheet', "XML entities"),
        (b"<sheetData>", b"<sheetData>" + b" " * 200_000, "unpacks to more"),
        (b"<sheetData>", b"<sheetData>" + b"<a/>" * 20_000, "XML tags"),
        (b'<row r="2"', b'<row r="2000000000"', "more than 1,000 rows"),
        (b"</sheetData>", b"", "not a readable XLSX"),
    ],
    ids=["entities", "bytes", "tags", "rows", "damaged"],
)
def test_swollen_or_damaged_workbooks(tmp_path, monkeypatch, old, new, message):
    monkeypatch.setattr(workbook, "MAX_UNPACKED", 150_000)
    monkeypatch.setattr(workbook, "MAX_TAGS", 10_000)
    monkeypatch.setattr(cells, "MAX_ROWS", 1000)
    path = save(tmp_path, S=[HEADER, ["a", 1, 0.1]])
    edit(path, old, new)
    with pytest.raises(InputError, match=message):
        read_stack(path)


@pytest.mark.parametrize(
    ("reader", "data", "message"),
    [
        (read_columns, b"1\n" * 1_100_000, "1,048,576 rows"),
        (read_columns, b"1.5," * 20_000, "16,384 columns"),
        (read_stack, b"nominal,tol,qty\n1,0.1,1e9\n", "10,000 parts"),
        (read_stack, b"\xd0\xcf\x11\xe0", "old .xls"),
    ],
    ids=["rows", "columns", "parts", "xls"],
)
def test_limits(tmp_path, reader, data, message):
    (tmp_path / "table").write_bytes(data)
    with pytest.raises(InputError, match=message):
        reader(tmp_path / "table")
