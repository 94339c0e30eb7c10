"""Columns of geometric zones and of shifts: each filled cell adds a contributor with no size."""

import re

from pceq.errors import InputError
from pceq.files.tables.cells import Row, letters
from pceq.files.tables.notation.numbers import plain
from pceq.files.tables.notation.vocabulary import FLOATS, ZONES
from pceq.files.tables.stack.bands import Band, Size, length, unit_factor
from pceq.files.tables.stack.table import Table
from pceq.files.tables.units import scaled
from pceq.messages import WARNING


def check_zone_columns(table: Table, rows: list[Row]) -> None:
    """A bare "Position" may be a coordinate, and a bare "Shift" beside zones may be a float."""
    columns = table.columns
    geometric = any(columns[role].sure for role in ZONES + FLOATS if role in columns)
    position, shift = columns.get("position"), columns.get("shift")
    if position and not position.sure and not geometric:
        for row in rows:
            if table.text(row, "position") and not table.callout(row, "position"):
                raise table.cell(row, "position").error(
                    "may be a position zone or a place; choose with --column "
                    f"position={letters(position.position)}, or leave it out with --column position="
                )
    if shift and not shift.sure and any(role in columns for role in ZONES):
        letter = letters(shift.position)
        raise InputError(
            f"{table.sheet.source}: column {shift} may be a ± float or a shift of the mean; "
            f"choose with --column assembly_shift={letter} or --column shift={letter}"
        )


def extra_bands(table: Table, row: Row, size: Size) -> dict[str, Band]:
    """By the word that is added to the part's name."""
    bands = {}
    for role in ZONES + FLOATS:
        if table.text(row, role) and (half := _half_width(table, row, size, role)):
            bands[role.replace("_", " ")] = Band(Size(0.0, size.unit, size.scale), (-half, half))
    return bands


def _half_width(table: Table, row: Row, size: Size, role: str) -> float:
    column, cell = table.columns[role], table.cell(row, role)
    callout = table.callout(row, role)
    if callout and callout.deviations:
        table.note_zone(row, callout)
        return scaled(callout.deviations[1], unit_factor(table, row, size, role, callout))
    value = abs(length(table, row, size, role) or 0.0)
    if role in FLOATS or any(sign in plain(cell.text + column.header) for sign in ("±", "+/-")):
        table.note(f"{column} is a ± value, and a contributor of its own.")
        return value
    table.note(f"{column} is the full width of a zone, so half of it counts each way.")
    if (
        role == "position"
        and re.search(r"MMC|LMC|Ⓜ|Ⓛ|\([ML]\)", column.header)
        and "bonus" not in table.columns
    ):
        table.note(f"{WARNING}{column} allows a bonus, but none is known; add a Bonus column.")
    return value / 2
