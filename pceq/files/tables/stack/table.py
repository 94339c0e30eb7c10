"""A stack-up table whose columns are known: its cells by role, and the echo of how they were read."""

import re
from dataclasses import dataclass, field, replace

from pceq.errors import InputError
from pceq.files.tables.cells import Cell, Row, Sheet
from pceq.files.tables.notation.dimensions import Dimension, parse_callout, parse_dimension
from pceq.files.tables.notation.general import General
from pceq.files.tables.notation.numbers import Numbers, plain
from pceq.files.tables.stack.headers import Column
from pceq.files.tables.units import unit_named
from pceq.messages import WARNING, listed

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
    general: list[General] = field(default_factory=list)
    _notes: dict[str, list[object]] = field(default_factory=dict)

    @property
    def deviation_roles(self) -> tuple[str, str]:
        return "minus" if "minus" in self.columns else "lower", "plus" if "plus" in self.columns else "upper"

    @property
    def size_role(self) -> str:
        """The column that a row's size is first looked for in."""
        return "nominal" if "nominal" in self.columns else "min"

    def quiet(self) -> "Table":
        """The same table, whose readings are not echoed."""
        return replace(self, _notes={})

    def subtracts(self, row: Row) -> bool:
        """Whether the row's size stands in the column of those that are subtracted."""
        if "subtract" not in self.columns:
            return False
        added, taken = (row.text(self.columns[role].position) for role in ("nominal", "subtract"))
        return bool(re.search("[1-9]", taken)) or (is_blank(added) and not is_blank(taken))

    def _position(self, row: Row, role: str) -> int:
        return self.columns["subtract" if role == "nominal" and self.subtracts(row) else role].position

    def cell(self, row: Row, role: str) -> Cell:
        return self.sheet.cell(row, self._position(row, role))

    def text(self, row: Row, role: str) -> str:
        """Empty where there is no such column, or nothing in the cell."""
        text = row.text(self._position(row, role)) if role in self.columns else ""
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
        units = (self.columns[name].unit for name in (role, "nominal") if name in self.columns)
        inches = "in" in (*units, unit_named(self.text(row, "unit")))
        try:
            found = parse_dimension(text, alone=alone, inches=inches)
        except InputError as error:
            raise cell.error(str(error)) from None
        return replace(found, unit=found.unit or getattr(cell.text, "unit", "") or None)

    def callout(self, row: Row, role: str) -> Dimension | None:
        """The cell as a geometric zone, if it is marked as one. As a size, Ø10 is only a diameter."""
        if not self.text(row, role):
            return None
        cell = self.cell(row, role)
        text = getattr(cell.text, "prefix", "") + self.numbers.respell(cell)
        if role == "nominal" and not re.match(r"(?i)\|? ?(?:[⌖⊕⌓⌒⏥]|true|pos|prof|flat|runout)", text):
            return None
        try:
            found = parse_callout(text)
        except InputError as error:
            raise cell.error(str(error)) from None
        return found and replace(found, unit=found.unit or getattr(cell.text, "unit", "") or None)

    def note_zone(self, row: Row, zone: Dimension) -> None:
        self.note("a geometric zone is a full width, so half of it counts each way.", row)
        if zone.bonus and not self.text(row, "bonus"):
            self.note(
                f"{WARNING}the zone may grow by a bonus, but none is known, so none is counted; "
                "give it in a Bonus column or in a row of its own.",
                row,
            )

    def note(self, text: str, row: Row | None = None) -> None:
        """Echo a reading once, with all the rows that it applies to."""
        rows = self._notes.setdefault(text, [])
        if row and row.number not in rows[-1:]:
            rows.append(row.number)

    @property
    def notes(self) -> list[str]:
        notes = []
        for text, rows in self._notes.items():
            place = f"Row{'s' * (len(rows) > 1)} {listed(rows)}: " * bool(rows)
            notes.append(WARNING * text.startswith(WARNING) + place + text.removeprefix(WARNING))
        return notes
