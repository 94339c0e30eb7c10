"""ODS, read from its XML: python-calamine does not tell what is hidden, merged, or a percentage."""

import re
from collections.abc import Iterator
from itertools import repeat
from xml.etree.ElementTree import Element, fromstring

from pceq.files.tables.cells import MAX_COLUMNS, Merge, Stored, trim

_TABLE, _OFFICE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text", "style")
)


def tables(content: bytes) -> dict[str, tuple[Element, bool]]:
    """By title: each sheet, and whether it is visible."""
    root = fromstring(content)
    unseen = {
        style.get(f"{_STYLE}name")
        for style in root.iter(f"{_STYLE}style")
        if any(part.get(f"{_TABLE}display") == "false" for part in style)
    }
    return {
        table.get(f"{_TABLE}name", ""): (table, table.get(f"{_TABLE}style-name", "") not in unseen)
        for table in root.iterfind(f"{_OFFICE}body/{_OFFICE}spreadsheet/{_TABLE}table")
    }


def lines(table: Element, hidden: set[int], merges: list[Merge]) -> Iterator[list[str]]:
    """Each row as text, up to the last that holds any. Fills `hidden` and `merges` on the way."""
    number, given = 1, 0
    for row in table.iter(f"{_TABLE}table-row"):
        texts: list[str] = []
        column = 0
        for cell in row:
            copies = min(_count(cell, "columns-repeated"), MAX_COLUMNS + 1)
            if cell.tag == f"{_TABLE}table-cell" and (text := _text(cell)) and len(texts) <= MAX_COLUMNS:
                texts += [""] * (min(column, MAX_COLUMNS) - len(texts)) + [text] * copies
                down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                if down * across > 1:
                    merges.append((number, column, number + down - 1, column + across - 1))
            column += copies
        copies = _count(row, "rows-repeated")
        if texts:
            yield from repeat([], number - 1 - given)
            for given in range(number, number + copies):
                if row.get(f"{_TABLE}visibility", "visible") != "visible":
                    hidden.add(given)
                yield list(texts)
        number += copies


def _count(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)


def _text(cell: Element) -> str:
    for space in cell.iter(f"{_TEXT}s"):
        space.text = " "
    shown = trim("\n".join("".join(line.itertext()) for line in cell.iterfind(f"{_TEXT}p")))
    kind, value = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_OFFICE}value")
    if value is None or shown.startswith(("#", "Err:")):
        return shown or cell.get(f"{_TABLE}formula", "").removeprefix("of:")
    if kind == "percentage":
        return Stored(f"{float(value) * 100:.15g}%")
    around = re.fullmatch(r"(\D*).*?(\D*)", shown, re.DOTALL)
    return Stored.formatted(float(value), *(around.groups() if around else ()))
