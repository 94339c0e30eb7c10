"""Which way, and how strongly, each part moves the gap."""

import re

from pceq.errors import InputError
from pceq.files.tables.cells import Row, letters
from pceq.files.tables.notation.numbers import plain
from pceq.files.tables.stack.headers import Column
from pceq.files.tables.stack.table import Table

_POSITIVE = (
    "+ plus positive pos +ve add adds added increase increases increasing inc opens right up forward → ↑"
)
_NEGATIVE = (
    "- minus negative neg -ve subtract subtracts subtracted sub decrease decreases decreasing dec "
    "reduces closes left down backward reverse ← ↓"
)
_WORDS = dict.fromkeys([*_POSITIVE.split(), "positiv"], 1.0) | dict.fromkeys(
    [*_NEGATIVE.split(), "negativ"], -1.0
)
_ROLES = ("direction", "sensitivity")


def _word(text: str) -> float | None:
    return _WORDS.get(plain(text).lower().strip("'()"))


def written_factor(table: Table, row: Row, either_way: bool = False) -> float:
    """Direction times sensitivity. A row that varies `either_way` round zero needs neither."""
    factor = -1.0 if table.subtracts(row) else 1.0
    for role in _ROLES:
        if role not in table.columns or (either_way and not table.text(row, role)):
            continue
        cell = table.cell(row, role)
        if not cell.text and role == "sensitivity" and "direction" in table.columns:
            table.note("no sensitivity, so 1.", row)
            continue
        value = _word(cell.text)
        if value is None and not re.search("[0-9]", cell.text):
            raise cell.error(
                f"is not a {role}; write +1 or -1, + or -, or plus or minus"
                + ", or leave the row out with --range" * (not cell.text)
            )
        value = table.numbers.read(cell) if value is None else value
        if value < 0 and factor < 0:
            raise cell.error(
                "is negative and so is the direction, which may mean minus or plus; keep one sign"
            )
        factor *= value
    return factor


def sensitivity(table: Table, row: Row, negative: bool, either_way: bool) -> float:
    """The gap's change for a unit growth of the part. `negative` is the sign written on its size."""
    factor = written_factor(table, row, either_way)
    for role in _ROLES:
        if _word(text := table.text(row, role)) and plain(text).lower() in ("right", "left", "up", "down"):
            table.note("Right and up count as +1, left and down as -1.")
    if not negative or (table.subtracts(row) and factor < 0):
        return factor
    if factor < 0:
        raise InputError(
            f"{table.sheet.place(row)}: both the size and its direction are negative, which may mean "
            "subtract or add; write the size without its sign, or go by that sign with --column direction="
        )
    table.note("a negative size is subtracted, and its deviations apply to the size without its sign.", row)
    return -factor


def check_undirected(table: Table, rows: list[Row], ignored: list[Column]) -> None:
    """Refuse to add every part up while a column of signs goes unread."""
    for column in ignored:
        texts = [plain(row.text(column.position)) for row in rows if row.text(column.position)]
        signs = [
            _word(text) or {"1": 1, "+1": 1, "-1": -1}.get(re.sub(r"[.,]0*$", "", text)) for text in texts
        ]
        if all(signs) and -1 in signs and (1 in signs or len(texts) == len(rows) or "-" not in texts):
            raise InputError(
                f"{table.sheet.source}: column {column} looks like directions; use it with "
                f"--column direction={letters(column.position)}, or leave it out with --column direction="
            )
