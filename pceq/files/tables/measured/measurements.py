"""Measured values: one feature or several, with their subgroups and the limits that the sheet states."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError, suggest
from pceq.files.tables.cells import Cell, Row, column_of, letters, quoted
from pceq.files.tables.formats.sheets import File, Reading
from pceq.files.tables.measured.columns import Columns, is_missing, row_kind
from pceq.files.tables.measured.features import PROCESS_LABELS, split_features
from pceq.files.tables.measured.limits import limit_columns, stated_limits
from pceq.files.tables.notation.numbers import Numbers, is_number
from pceq.files.tables.stack.headers import same_header
from pceq.files.tables.units import unit_named
from pceq.messages import WARNING, listed
from pceq.schema import parse

_COUNTERS = re.compile(
    r"#|no|nr|n|id|index|(sample|part|piece|serial|run|row|obs|observation|item)( ?(no|nr|nb|number|id|#))?",
    re.IGNORECASE,
)
_MEASURED = re.compile(r"(?i)(actual|act|measured|meas|measurement|reading|ist(wert|maß)?|messwert)( value)?")


class MeasurementOptions(Reading):
    """The flags of `pceq capability` of the same names."""

    column: str | None = None
    subgroup: str | int | None = None
    where: dict[str, str | int | float] | None = None
    by: str | None = None


@dataclass(frozen=True)
class Measurements:
    """Values in the file's order, a subgroup label for each or None, and the echo of the reading."""

    name: str
    values: Array
    subgroups: list[str] | None
    notes: list[str]
    #: Where each value stands, such as "row 11".
    places: list[str]
    #: The `lsl`, `usl` and `target` that the sheet states.
    limits: dict[str, float]


def read_measurements(path: File, **options: Any) -> Measurements:
    """The only feature in a file. `options` are the keys of `MeasurementOptions`."""
    features = read_features(path, **options)
    if len(features) > 1:
        raise InputError(
            f"{path}: it holds the features {listed(quoted(feature.name) for feature in features)}; "
            'choose one with where = { COLUMN = "value" }, or pool them with by = ""'
        )
    return features[0]


def read_features(path: File, **options: Any) -> list[Measurements]:
    """Each measured feature. `subgroup` is a column of labels, or a count of consecutive values.

    `column` may list several headers, as a,b,c or B:F: each row is then a subgroup.
    """
    how = parse(MeasurementOptions, options)
    size = int(str(how.subgroup)) if re.fullmatch(r"-?[0-9]{1,9}", str(how.subgroup)) else None
    labelled = None if how.subgroup is None or size is not None else str(how.subgroup)
    names = [how.column, labelled, how.by, *(how.where or ())]
    table = Columns(path, how, [name for name in names if name and not re.fullmatch("[A-Z]|.*[,:].*", name)])
    for name, value in (how.where or {}).items():
        _keep(table, table.find(name.strip(), "--where"), str(value).strip())
    labels = None if labelled is None else table.find(labelled, "--subgroup")
    positions = _positions(table, how.column, labels)
    if len(positions) > 1 and how.subgroup is not None:
        raise InputError("--subgroup: with several columns each row is a subgroup; leave this option out")
    table.strip_units(positions)
    texts = (row.text(position) for row in table.rows for position in positions)
    numbers = Numbers(texts, how.decimal, table.sheet.separator)
    table.notes += numbers.notes
    groups = split_features(table, positions, labels, how.by, numbers)
    return [_feature(table, name, rows, positions, labels, size, numbers) for name, rows in groups.items()]


def _keep(table: Columns, position: int, value: str) -> None:
    def matches(text: str) -> bool:
        pointed = text.replace(",", ".")
        numeric = all(re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]+)?", t) for t in (pointed, value))
        return float(pointed) == float(value) if numeric else same_header(text, value)

    texts = dict.fromkeys(row.text(position) for row in table.rows)
    if not (wanted := set(filter(matches, texts))):
        raise InputError(
            f"{table.sheet.source}: --where: no row has {quoted(value)} under "
            f"{quoted(table.names[position])}; {suggest(value, [text[:40] for text in texts if text][:1000])}"
        )
    # An empty cell belongs to the label above it.
    column = [row.text(position) for row in table.rows]
    labels: Iterable[str] = accumulate(column, lambda above, own: own or above)
    if "" in texts and value:
        table.notes.append(
            f"A row with nothing under {quoted(table.names[position])} goes with the row above it."
        )
    table.rows = [
        row
        for row, label in zip(table.rows, labels, strict=True)
        if (label if value else row.text(position)) in wanted
    ]
    table.notes.append(f"Only rows with {quoted(value)} under {quoted(table.names[position])} are read.")


def _positions(table: Columns, column: str | None, labels: int | None) -> list[int]:
    if column is None:
        return [_measured(table, labels)]
    if any(same_header(column, name) for name in table.names.values()):
        return [table.find(column, "--column")]
    if span := re.fullmatch(r"([A-Z]{1,3}):([A-Z]{1,3})", column):
        left, right = sorted(map(column_of, span.groups()))
        if found := [i for i in table.names if left <= i <= right]:
            return found
    return [table.find(name.strip(), "--column") for name in column.split(",")]


def _is_reading(text: str) -> bool:
    found = re.fullmatch(r"(.*[0-9]) ?(\D{1,12})", text[:200])
    return is_number(found[1] if found and unit_named(found[2]) else text)


def _measured(table: Columns, labels: int | None) -> int:
    """The one column of numbers that is not a count, a label or a limit."""
    first = table.rows[:100]
    numeric = [i for i in table.names if i != labels and any(_is_reading(row.text(i)) for row in first)]
    limits = limit_columns(table).values()

    def is_label(position: int) -> bool:
        texts = [row.text(position) for row in first]
        name = table.names[position].replace("_", " ").rstrip(".")
        counts = texts in ([str(start + i) for i in range(len(texts))] for start in (0, 1))
        named = _COUNTERS.fullmatch(name) or PROCESS_LABELS.fullmatch(name)
        return counts or bool(named and all(not is_number(text) or text.isdigit() for text in texts))

    found = [i for i in numeric if not is_label(i) and i not in limits]
    # A column of counts is not taken for the measurements, while another may hold them in a form not read.
    odd = [
        i
        for i in table.names
        if i not in numeric and any(re.search("[0-9][.,][0-9]+[^0-9.,]*$", r.text(i)) for r in first)
    ]
    found = found or [i for i in numeric if not is_label(i)] or odd or numeric
    panel = table.panel()
    found = [i for i in found if i not in panel and not row_kind(table.names[i])] or found
    found = [i for i in found if _MEASURED.fullmatch(table.bare_name(i))] or found
    if len(found) != 1:
        names = listed(quoted(table.names[position]) for position in found or table.names)
        problem = "hold no numbers; check the file"
        if found:
            problem = "may each be the measurements; choose one with --column"
            if found[-1] - found[0] == len(found) - 1:
                problem += f", or --column {letters(found[0])}:{letters(found[-1])} if each row is a subgroup"
        raise InputError(f"{table.sheet.source}: the columns {names} {problem}")
    if is_label(found[0]):
        table.notes.append(
            f"{WARNING}{quoted(table.names[found[0]])} looks like a count of the rows, but no other column "
            "holds numbers, so it is read as the measurements. Check the file, or confirm with --column."
        )
    if others := [quoted(name) for i, name in table.names.items() if i not in (found[0], labels, *limits)]:
        table.notes.append(f"Other columns: {listed(others)}.")
    return found[0]


def _feature(
    table: Columns,
    feature: str,
    rows: list[Row],
    positions: list[int],
    labels: int | None,
    size: int | None,
    numbers: Numbers,
) -> Measurements:
    cells = [table.sheet.cell(row, position) for row in rows for position in positions]
    notes = list(table.notes)
    subgroups = _subgroups(
        table, rows, labels, len(positions) if len(positions) > 1 else size, len(cells), notes
    )
    kept = [index for index, cell in enumerate(cells) if not is_missing(cell.text)]
    if len(kept) < len(cells):
        missing = [cell.address for cell in cells if is_missing(cell.text)]
        notes.append(f"{len(missing)} missing value{'s' * (len(missing) > 1)} skipped: {listed(missing)}.")
    name = feature or ", ".join(table.names[position] for position in positions)
    if not kept:
        raise InputError(f"{table.sheet.source}: {quoted(name)} has no values; choose others with --where")
    values = np.array([numbers.read(cells[index]) for index in kept])
    notes.append(f"{len(values)} values from {quoted(name)}, rows {rows[0].number} to {rows[-1].number}.")
    limits = stated_limits(table, rows, positions, values, notes)
    places = [_place(cells[index], len(positions) > 1) for index in kept]
    return Measurements(name, values, subgroups and [subgroups[i] for i in kept], notes, places, limits)


def _place(cell: Cell, wide: bool) -> str:
    return f"cell {cell.address}" if wide else f"row {cell.row}"


def _subgroups(
    table: Columns, rows: list[Row], position: int | None, size: int | None, count: int, notes: list[str]
) -> list[str] | None:
    """A label for each cell. A missing value keeps its place, so that later ones stay in their subgroup."""
    if size is not None:
        if not 1 <= size <= count:
            raise InputError(f"--subgroup: a size of {size} does not fit {count} values; give 1 to {count}")
        rest = f"; the last has {count % size}" if count % size else ""
        notes.append(f"Subgroups of {size} consecutive values{rest}.")
        return [str(index // size + 1) for index in range(count)]
    if position is None:
        return None
    labels: list[str] = []
    for row in rows:
        if not row.text(position) and not labels:
            raise table.sheet.cell(row, position).error("should name the first subgroup; write its label")
        labels.append(str(row.text(position)) or labels[-1])
    notes.append(f"{len(set(labels))} subgroups by {quoted(table.names[position])}.")
    if not all(row.text(position) for row in rows):
        notes.append("A row with no subgroup label belongs to the subgroup above it.")
    return labels
