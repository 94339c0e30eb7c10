"""A stack-up table whose columns are known: its cells by role, and the echo of how they were read."""

from dataclasses import dataclass, field

from pceq.errors import InputError
from pceq.files.tables.cells import Cell, Row, Sheet, listed
from pceq.files.tables.headers import Column
from pceq.files.tables.notation import Dimension, parse_dimension
from pceq.files.tables.numbers import Numbers, plain

_BLANKS = ("-", "--", "n/a", "na")
# A dash is a direction, and a part may be called NA.
_LITERAL = ("name", "direction", "sensitivity")


def is_blank(text: str) -> bool:
    return not text or plain(text).lower() in _BLANKS


@dataclass
class Table:
    sheet: Sheet
    columns: dict[str, Column]
    numbers: Numbers
    #: In a stack, a size's sign is its direction, and deviations apply to the size without it.
    stacked: bool
    _notes: dict[str, list[object]] = field(default_factory=dict)

    @property
    def deviation_roles(self) -> tuple[str, str]:
        return "minus" if "minus" in self.columns else "lower", "plus" if "plus" in self.columns else "upper"

    def cell(self, row: Row, role: str) -> Cell:
        return self.sheet.cell(row, self.columns[role].position)

    def text(self, row: Row, role: str) -> str:
        """Empty where there is no such column, or nothing in the cell."""
        text = row.text(self.columns[role].position) if role in self.columns else ""
        return "" if role not in _LITERAL and is_blank(text) else text

    def number(self, row: Row, role: str) -> float | None:
        return self.numbers.read(self.cell(row, role)) if self.text(row, role) else None

    def positive(self, row: Row, role: str) -> float | None:
        value = self.number(row, role)
        if value is not None and value < 1e-100:
            raise self.cell(row, role).error(f"is not above 0, as {role} must be; correct or clear it")
        return value

    def dimension(self, row: Row, role: str, *, alone: bool = False) -> Dimension:
        cell = self.cell(row, role)
        text = self.numbers.respell(cell)
        try:
            return parse_dimension(text, alone=alone)
        except InputError as error:
            raise cell.error(str(error)) from None

    def note(self, text: str, row: Row | None = None) -> None:
        """Echo a reading once, with all the rows that it applies to."""
        rows = self._notes.setdefault(text, [])
        if row and row.number not in rows[-1:]:
            rows.append(row.number)

    @property
    def notes(self) -> list[str]:
        return [
            f"Row{'s' * (len(rows) > 1)} {listed(rows)}: {text}" if rows else text
            for text, rows in self._notes.items()
        ]
