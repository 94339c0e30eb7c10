"""Addresses of cells and ranges, and what a cell can hold."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from openpyxl.utils import column_index_from_string, get_column_letter

LAST_ROW, LAST_COLUMN = 1_048_576, 16_384
_COLUMN, _ROW = r"\$?[A-Za-z]{1,3}", r"\$?[0-9]{1,7}"
ADDRESS = rf"{_COLUMN}{_ROW}(?::{_COLUMN}{_ROW})?|{_COLUMN}:{_COLUMN}|{_ROW}:{_ROW}"
_CORNER = re.compile(r"(?:(\$?)([A-Za-z]+))?(?:(\$?)([0-9]+))?")


class ErrorValue(str):
    """A value such as #DIV/0!, as distinct from text."""


Value = float | bool | str | None


class FormulaError(Exception):
    """Why a cell cannot be recalculated, worded to follow its address."""


class Cell(NamedTuple):
    """Rows and columns count from 1."""

    sheet: str
    row: int
    column: int

    @property
    def address(self) -> str:
        return f"{get_column_letter(self.column)}{self.row}"

    @property
    def area(self) -> "Area":
        return Area(self.sheet, self.row, self.column, self.row, self.column)

    def __str__(self) -> str:
        return str(self.area)


class Area(NamedTuple):
    """A rectangle of cells, edges included."""

    sheet: str
    top: int
    left: int
    bottom: int
    right: int

    @property
    def first(self) -> Cell:
        return Cell(self.sheet, self.top, self.left)

    @property
    def height(self) -> int:
        return self.bottom - self.top + 1

    @property
    def width(self) -> int:
        return self.right - self.left + 1

    @property
    def size(self) -> int:
        return self.height * self.width

    @property
    def address(self) -> str:
        last = "" if self.size == 1 else f":{get_column_letter(self.right)}{self.bottom}"
        return self.first.address + last

    def cells(self) -> Iterator[Cell]:
        """Row by row."""
        for row in range(self.top, self.bottom + 1):
            for column in range(self.left, self.right + 1):
                yield Cell(self.sheet, row, column)

    def holds(self, cell: Cell) -> bool:
        return self.top <= cell.row <= self.bottom and self.left <= cell.column <= self.right

    def joined(self, other: "Area") -> "Area":
        """The smallest area that holds both."""
        top, left = min(self.top, other.top), min(self.left, other.left)
        return Area(self.sheet, top, left, max(self.bottom, other.bottom), max(self.right, other.right))

    def __str__(self) -> str:
        return f"{self.sheet if self.sheet.isidentifier() else quoted(self.sheet)}!{self.address}"


def quoted(sheet: str) -> str:
    return "'" + sheet.replace("'", "''") + "'"


def area_at(sheet: str, address: str, shift: tuple[int, int] = (0, 0)) -> Area | None:
    """The area of an A1 address, with its relative parts moved by (rows, columns). None if off the grid."""
    rows, columns = [], []
    for corner in address.split(":"):
        if not (parts := _CORNER.fullmatch(corner)):
            return None
        fixed_column, letters, fixed_row, digits = parts.groups()
        column, row = column_index_from_string(letters) if letters else 1, int(digits or 1)
        if not (column <= LAST_COLUMN and 1 <= row <= LAST_ROW):
            return None
        # Excel wraps a relative address round the grid's edge.
        if letters:
            columns.append(column if fixed_column else (column - 1 + shift[1]) % LAST_COLUMN + 1)
        if digits:
            rows.append(row if fixed_row else (row - 1 + shift[0]) % LAST_ROW + 1)
    rows, columns = rows or [1, LAST_ROW], columns or [1, LAST_COLUMN]
    return Area(sheet, min(rows), min(columns), max(rows), max(columns))


def shown(value: Value) -> str:
    """A value as a message gives it."""
    if value is None:
        return "nothing"
    if isinstance(value, bool | ErrorValue):
        return str(value).upper()
    return f"the text {value[:40]!r}" if isinstance(value, str) else f"{value:.12g}"
