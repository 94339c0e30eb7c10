"""Refuses to add up what is not of one kind: an angle and a length, or the inputs of a calculation."""

import re

from pceq.files.tables.cells import Row, quoted
from pceq.files.tables.stack.bands import Band
from pceq.files.tables.stack.directions import written_factor
from pceq.files.tables.stack.table import Table
from pceq.files.tables.units import MILLIMETRES

# The last word of a name, but for a symbol, where it says that the row is no length.
_QUANTITY = re.compile(
    r"\b(angle|\w*winkel|ángulo|angolo|modulus|\w*modul|stiffness|rate|force|\w*kraft|torque|moment|stress|"
    r"temperature?|density|pressure|voltage|current|resistance|speed|ratio|coefficient|"
    r"friction|coils|turns|load(?= \w\b))"
    r"(?: [^\W\d]\w?)?(?: ?[(\[].*)?$|^(?:number|no\.) of ()",
    re.IGNORECASE,
)


def check_one_kind(table: Table, rows: list[Row], bands: list[Band]) -> None:
    """A sensitivity other than ±1 converts its row, so that row may be of any kind."""
    kinds: dict[str, Row] = {}
    for row, band in zip(rows, bands, strict=True):
        if table.text(row, "sensitivity") and abs(written_factor(table, row, True)) != 1:
            continue
        named = None if band.size.own_unit else _QUANTITY.search(table.text(row, "name")[:200])
        unit = band.size.unit
        if unit and unit not in MILLIMETRES:
            kinds.setdefault(f"in {unit}", row)
        else:
            kinds.setdefault(f"named as {(named[1] or 'a count').lower()}" if named else "a length", row)
    if len(kinds) < 2:
        return
    # A stated unit is the plainest evidence, so it is named first.
    kind = min(kinds, key=lambda kind: (kind == "a length", not kind.startswith("in ")))
    other = min(kinds.keys() - {kind})
    row, its_row = kinds[kind], kinds[other]
    raise table.cell(row, table.size_role).error(
        f"is {kind}, but {quoted(table.text(its_row, 'name'))} in row {its_row.number} is {other}, so they "
        "cannot be added. For a stack, give the row a sensitivity that converts it, or a unit of length; "
        "for the inputs of a calculation, use the sheet as a study file's [table]"
    )
