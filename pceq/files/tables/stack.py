"""Reads a stack-up table into parameters and sensitivities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pceq.errors import InputError
from pceq.files.tables.bands import Band, read_bands
from pceq.files.tables.cells import Row, Sheet, listed, quoted
from pceq.files.tables.directions import check_undirected, sensitivity
from pceq.files.tables.headers import Header, find_header, has_header
from pceq.files.tables.numbers import Numbers, difference, is_number
from pceq.files.tables.pairs import settle_pairs
from pceq.files.tables.parts import part_rows
from pceq.files.tables.processes import read_process
from pceq.files.tables.sheets import File, read_sheet
from pceq.files.tables.table import Table
from pceq.files.tables.units import scaled
from pceq.schema import Section

MAX_PARTS = 10_000
MAX_STACK_ROWS = 50_000
_WORDY = ("name", "description", "unit", "distribution", "cost_type")


class TableOptions(Section):
    """How to read a table, as keys of a study file."""

    sheet: str | int | None = None
    columns: dict[str, str] | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class Stack:
    """By part: its study-file keys, its sensitivity and its place in the file. `notes` echo the reading."""

    parameters: dict[str, dict[str, Any]]
    sensitivities: dict[str, float]
    notes: list[str]
    places: dict[str, str]


def read_stack(
    path: File,
    *,
    sheet: str | int | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    stacked: bool = True,
) -> Stack:
    """Read a CSV, TSV or XLSX table with one part a row.

    `columns` maps a role to a header or a column letter, or to "" to leave that role out.
    With `stacked=False` the table only lists the parameters of some other model: a negative
    nominal stays negative, directions are not read, and `sensitivities` is empty.
    """
    mapping = {role.strip().lower(): header.strip() for role, header in (columns or {}).items()}
    if not stacked:
        mapping = dict.fromkeys(("direction", "sensitivity", "quantity"), "") | mapping
    source = read_sheet(path, sheet, decimal, lambda candidate: has_header(candidate, mapping))
    if len(source.rows) > MAX_STACK_ROWS:
        raise InputError(f"{source.source}: more than {MAX_STACK_ROWS:,} rows; is it a stack-up?")
    header = find_header(source, mapping)
    table, rows = _table(source, header, decimal, stacked)
    directed = "direction" in table.columns or "sensitivity" in table.columns
    if not directed and "direction" not in mapping:
        check_undirected(table, rows, header.ignored)
    settle_pairs(table, rows)
    stack = Stack({}, {}, [], {})
    bands = read_bands(table, rows)
    for row, band, names in zip(rows, bands, _names(table, rows), strict=True):
        for name in names:
            stack.parameters[name] = _parameter(table, row, band)
            stack.places[name] = source.place(row)
            if stacked:
                stack.sensitivities[name] = sensitivity(table, row, band.size.nominal < 0)
    if stacked and not directed and min(stack.sensitivities.values()) > 0:
        table.note("There is no direction column and no negative size, so every part adds to the gap.")
    stack.notes.extend(_echo(table, header, len(stack.parameters)))
    return stack


def _table(source: Sheet, header: Header, decimal: str | None, stacked: bool) -> tuple[Table, list[Row]]:
    """The table, and the rows of it that are parts."""
    numeric = [column.position for role, column in header.columns.items() if role not in _WORDY]

    def over(rows: list[Row]) -> Numbers:
        return Numbers(
            (row.text(position) for row in rows for position in numeric), decimal, source.separator
        )

    table = Table(source, dict(header.columns), over(header.body), stacked)
    rows = part_rows(table, header.body)
    if not rows:
        raise InputError(
            f"{source.place(header.row)}: there are no parts under this header; add a row for each"
        )
    source.check_widths(len(header.row.texts), rows)
    table.numbers = over(rows)  # a footnote has no say in the decimal mark
    return table, rows


def _names(table: Table, rows: list[Row]) -> list[list[str]]:
    """For each row, a name of its own for each of its parts."""
    wanted = []
    for count, row in enumerate(rows, 1):
        name, description = (" ".join(table.text(row, role).split()) for role in ("name", "description"))
        if not name or is_number(name):
            name = description or name
        if not name:
            name = f"part_{count}"
            table.note("no name, so called part_ and its number in the stack.", row)
        wanted.append(name)
    reserved, copies, total = set(wanted), dict.fromkeys(wanted, 0), 0
    names: list[list[str]] = []
    for row, name in zip(rows, wanted, strict=True):
        quantity = _quantity(table, row)
        if (total := total + quantity) > MAX_PARTS:
            raise InputError(f"{table.sheet.place(row)}: more than {MAX_PARTS:,} parts; is it a stack-up?")
        names.append([])
        while len(names[-1]) < quantity:
            copies[name] += 1
            if copies[name] == 1:
                names[-1].append(name)
            elif (numbered := f"{name}_{copies[name]}") not in reserved:
                names[-1].append(numbered)
        if names[-1] != [name]:
            table.note(
                f"{quoted(name)} stands for more than one part; here {listed(map(quoted, names[-1]))}.", row
            )
    return names


def _quantity(table: Table, row: Row) -> int:
    quantity = table.positive(row, "quantity") or 1.0
    if not quantity.is_integer():
        raise table.cell(row, "quantity").error("is not a count of parts; write a whole number")
    if quantity > 1:
        table.note("a quantity is that many parts, each varying on its own.", row)
    return int(quantity)


def _parameter(table: Table, row: Row, band: Band) -> dict[str, Any]:
    nominal = scaled(band.size.nominal, band.size.scale)
    keys: dict[str, Any] = {"nominal": abs(nominal) if table.stacked else nominal}
    half_width = None
    if band.deviations:
        low, high = (scaled(deviation, band.size.scale) + 0.0 for deviation in band.deviations)
        half_width = difference(high, low) / 2
        keys["tol"] = high if low == -high else [low, high]
    keys |= read_process(table, row, band, half_width)
    if description := table.text(row, "description"):
        keys["description"] = " ".join(description.split())
    return keys


def _echo(table: Table, header: Header, count: int) -> list[str]:
    used = sorted(table.columns.items(), key=lambda item: item[1])
    roles = ", ".join(f"{role} = {column}" for role, column in used)
    positions = {column.position for _, column in used}
    ignored = sorted(c for c in (*header.ignored, *header.columns.values()) if c.position not in positions)
    return [
        table.sheet.note,
        f"Header in row {header.row.number}, {count} part{'s' * (count > 1)}: {roles}.",
        *([f"Columns not used: {listed(ignored)}."] if ignored else []),
        *table.numbers.notes,
        *table.notes,
    ]
