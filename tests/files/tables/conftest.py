import csv
import io
import re
import zipfile
from xml.sax.saxutils import escape

import pytest
from openpyxl import Workbook

import pceq

NUMBER = re.compile(r"-?\d+(\.\d+)?")
ODS = (
    '<office:document-content xmlns:office="urn:oasis:names:tc:opendocument:xmlns:office:1.0" '
    'xmlns:table="urn:oasis:names:tc:opendocument:xmlns:table:1.0" '
    'xmlns:text="urn:oasis:names:tc:opendocument:xmlns:text:1.0"><office:body><office:spreadsheet>'
    '<table:table table:name="Stack">{}</table:table></office:spreadsheet></office:body>'
    "</office:document-content>"
)


def save_xlsx(path, rows, hidden, merged, formats):
    book = Workbook()
    for row in rows:
        book.active.append([float(text) if NUMBER.fullmatch(text) else text or None for text in row])
    for number in hidden:
        book.active.row_dimensions[number].hidden = True
    for cells in merged:
        book.active.merge_cells(cells)
    for address, number_format in formats.items():
        book.active[address].number_format = number_format
    book.save(path)


def save_ods(path, rows, hidden):
    def cell(text):
        value = f' office:value-type="float" office:value="{text}"' if NUMBER.fullmatch(text) else ""
        return f"<table:table-cell{value}><text:p>{escape(text)}</text:p></table:table-cell>"

    filtered = ' table:visibility="filter"'
    lines = [
        f"<table:table-row{filtered * (number in hidden)}>{''.join(map(cell, row))}</table:table-row>"
        for number, row in enumerate(rows, 1)
    ]
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", ODS.format("".join(lines)))


@pytest.fixture
def sheet(tmp_path):
    """Saves CSV text, or rows of text, in the format of `kind`."""

    def save(content, kind="csv", hidden=(), merged=(), formats=None):
        path = tmp_path / f"sheet.{kind}"
        rows = list(csv.reader(io.StringIO(content))) if isinstance(content, str) else content
        if kind == "xlsx":
            save_xlsx(path, rows, hidden, merged, formats or {})
        elif kind == "ods":
            save_ods(path, rows, hidden)
        else:
            path.write_text(content, encoding="utf-8")
        return path

    return save


@pytest.fixture
def figures():
    """By KPC of a study: the middle and the half-width of its worst case."""

    def of(study):
        ends = {
            name: kpc.worst_case for name, kpc in pceq.analyze(study, method=pceq.WorstCase()).kpcs.items()
        }
        return {name: pytest.approx(((a + b) / 2, (b - a) / 2)) for name, (a, b) in ends.items()}

    return of


@pytest.fixture
def warnings_of():
    return lambda study: " ".join(note for note in study.notes if note.startswith("Warning"))
