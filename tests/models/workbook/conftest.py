import re
import zipfile
from xml.sax.saxutils import escape

import openpyxl
import pytest
from openpyxl.workbook.defined_name import DefinedName


@pytest.fixture(scope="session")
def write_book(tmp_path_factory):
    """Writes cells by address, such as "A1" or "Other!A1". A pair is a formula and its saved value.

    `prepare` may change the openpyxl workbook, and `xml` maps a cell of the first sheet to its own XML.
    """
    pytest.importorskip("ironcalc")

    def write(cells, *, names=None, prepare=None, xml=None):
        book, saved = openpyxl.Workbook(), {}
        book.active.title, book.calculation.fullCalcOnLoad = "Calc", False
        for reference, content in (cells | dict.fromkeys(xml or (), 0)).items():
            title, _, address = reference.rpartition("!")
            title = title or "Calc"
            sheet = book[title] if title in book else book.create_sheet(title)
            sheet[address] = content[0] if isinstance(content, tuple) else content
            if isinstance(content, tuple):
                saved[book.index(sheet) + 1, address] = _cell(address, *content)
        saved |= {(1, address): text for address, text in (xml or {}).items()}
        for name, text in (names or {}).items():
            book.defined_names[name] = DefinedName(name, attr_text=text)
        if prepare:
            prepare(book)
        path = tmp_path_factory.mktemp("book") / "book.xlsx"
        book.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        for (number, address), text in saved.items():
            part = f"xl/worksheets/sheet{number}.xml"
            before, after = re.split(f'<c r="{address}".*?</c>', parts[part])
            parts[part] = before + text + after
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                archive.writestr(name, text)
        return path

    return write


def _cell(address, formula, value):
    kind = "n" if not isinstance(value, str) else "e" if value.startswith("#") else "str"
    return f'<c r="{address}" t="{kind}"><f>{escape(formula[1:])}</f><v>{escape(str(value))}</v></c>'
