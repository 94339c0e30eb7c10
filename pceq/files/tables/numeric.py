"""Columns of numbers: measurements, existing runs, price quotes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.files.tables.cells import listed, quoted
from pceq.files.tables.columns import Columns
from pceq.files.tables.headers import same_header
from pceq.files.tables.numbers import is_number
from pceq.files.tables.sheets import File

_LABELS = re.compile(
    r"#|no|nr|n|id|index|(sample|part|piece|serial|run|row|obs|observation|item)( ?(no|nr|number|id|#))?|"
    r"subgroup|group|batch|lot|shift|operator|machine|cavity|date|time|day",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Measurements:
    """Values in the file's order, a subgroup label for each or None, and the echo of the reading."""

    name: str
    values: Array
    subgroups: list[str] | None
    notes: list[str]


def read_columns(
    path: File,
    names: Sequence[str] | None = None,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> dict[str, Array]:
    """The named columns, keyed as asked for, or else all of them. Every cell in them must be a number.

    A name may differ from its header in case, or lack its unit. A column with no header goes by its letter.
    """
    table = Columns(path, sheet, decimal, names or ())
    names = list(table.names.values() if names is None else names)
    exact = (
        {name: i for i, name in table.names.items()}
        if len(set(table.names.values())) == len(table.names)
        else {}
    )
    positions = [exact[name] if name in exact else table.find(name) for name in names]
    return dict(zip(names, table.read(positions), strict=True))


def read_measurements(
    path: File,
    *,
    column: str | None = None,
    subgroup: str | int | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> Measurements:
    """One measured characteristic. `subgroup` is a column of labels, or a count of consecutive values.

    `column` may list several headers with commas between them: each row is then a subgroup.
    """
    size = int(str(subgroup)) if re.fullmatch(r"-?[0-9]{1,9}", str(subgroup)) else None
    by = None if subgroup is None or size is not None else str(subgroup)
    table = Columns(
        path,
        sheet,
        decimal,
        [name for name in (column, by) if name and not re.fullmatch("[A-Z]|.*,.*", name)],
    )
    labels = None if by is None else table.find(by, "--subgroup")
    if column is None:
        positions = [_measured(table, labels)]
    elif "," in column and not any(same_header(column, name) for name in table.names.values()):
        positions = [table.find(name.strip(), "--column") for name in column.split(",")]
    else:
        positions = [table.find(column, "--column")]
    values = np.column_stack(table.read(positions)).ravel()
    name = ", ".join(table.names[position] for position in positions)
    table.notes.append(
        f"{len(values)} values from {quoted(name)}, rows {table.rows[0].number} to {table.rows[-1].number}."
    )
    subgroups = None
    if len(positions) > 1:
        if subgroup is not None:
            raise InputError("--subgroup: with several columns each row is a subgroup; leave this option out")
        size = len(positions)
    if labels is not None:
        subgroups = _labels(table, labels)
    elif size is not None:
        if not 1 <= size <= len(values):
            raise InputError(
                f"--subgroup: a size of {size} does not fit {len(values)} values; give 1 to {len(values)}"
            )
        subgroups = [str(index // size + 1) for index in range(len(values))]
        rest = f"; the last has {len(values) % size}" if len(values) % size else ""
        table.notes.append(f"Subgroups of {size} consecutive values{rest}.")
    return Measurements(name, values, subgroups, table.notes)


def _measured(table: Columns, labels: int | None) -> int:
    """The one column of numbers that is not a count or a label."""
    numeric = [
        i for i in table.names if i != labels and any(is_number(row.text(i)) for row in table.rows[:100])
    ]

    def is_label(position: int) -> bool:
        texts = [row.text(position) for row in table.rows[:100]]
        counts = texts in ([str(start + i) for i in range(len(texts))] for start in (0, 1))
        named = _LABELS.fullmatch(table.names[position].replace("_", " ").rstrip("."))
        return counts or bool(named and all(not is_number(text) or text.isdigit() for text in texts))

    found = [position for position in numeric if not is_label(position)] or numeric
    if len(found) != 1:
        names = listed(quoted(table.names[position]) for position in found or table.names)
        problem = (
            "may each be the measurements; choose one with --column"
            if found
            else "hold no numbers; check the file"
        )
        raise InputError(f"{table.sheet.source}: the columns {names} {problem}")
    if others := [quoted(name) for i, name in table.names.items() if i not in (found[0], labels)]:
        table.notes.append(f"Columns not used: {listed(others)}.")
    return found[0]


def _labels(table: Columns, position: int) -> list[str]:
    labels: list[str] = []
    for row in table.rows:
        if not row.text(position) and not labels:
            raise table.sheet.cell(row, position).error("should name the first subgroup; write its label")
        labels.append(str(row.text(position)) or labels[-1])
    table.notes.append(f"{len(set(labels))} subgroups by {quoted(table.names[position])}.")
    if not all(row.text(position) for row in table.rows):
        table.notes.append("A row with no subgroup label belongs to the subgroup above it.")
    return labels
