"""The limits, target and goal that a sheet states for one stack: in rows, in columns, or beside the table."""

from pceq.errors import InputError
from pceq.files.tables.cells import Row
from pceq.files.tables.notation.dimensions import are_limits
from pceq.files.tables.notation.general import rule_in
from pceq.files.tables.notation.labels import Label, label_of
from pceq.files.tables.notation.numbers import Numbers, difference, holds_value
from pceq.files.tables.notation.statements import Statements
from pceq.files.tables.notation.vocabulary import STATED
from pceq.files.tables.stack.bands import read_bands
from pceq.files.tables.stack.headers import Column, Header
from pceq.files.tables.stack.parts import row_label
from pceq.files.tables.stack.table import Table
from pceq.files.tables.units import scaled

_TOLERANCES = ("tol", "band", "plus", "upper", "sigma")
#: A sheet's own results are rounded: they agree with ours to this share of the worst-case half-width.
_ROUNDING = 0.02


def take_columns(table: Table, header: Header, rows: list[Row]) -> list[tuple[Label, Column]]:
    """The columns that hold one value for the whole stack. They leave the table."""
    taken = [(Label(role, True), table.columns.pop(role)) for role in STATED if role in table.columns]
    for role in ("min", "max"):
        column = table.columns.get(role)
        label = column and not column.sure and label_of(column.header)
        if column and label and label.kind in STATED and _is_the_stacks(table, rows, column):
            taken.append((label, table.columns.pop(role)))
    for column in header.ignored:
        label = label_of(column.header)
        if label and (label.exact or label.demands) and _is_the_stacks(table, rows, column):
            taken.append((label, column))
    return taken


def _is_the_stacks(table: Table, rows: list[Row], column: Column) -> bool:
    """Whether it holds one value, which is not a limit of the one part beside it."""
    filled = [row for row in rows if row.text(column.position)]
    if len({row.text(column.position) for row in filled}) > 1 or "nominal" not in table.columns:
        return False
    try:
        for row in filled:
            size = table.dimension(row, "nominal", alone=True)
            if not size.toleranced and not any(table.text(row, role) for role in _TOLERANCES):
                return False
            value = table.numbers.read(table.sheet.cell(row, column.position))
            if not are_limits((value, value), size.size or 0.0):
                return True
    except InputError:
        return True
    return not filled


def read_requirements(
    table: Table, header: Header, parts: list[Row], columns: list[tuple[Label, Column]], unit: str | None
) -> Statements:
    sheet, numbers = table.sheet, {row.number for row in parts}
    others = [row for row in header.body if row.number not in numbers]
    texts = [text for row in (*header.above, *header.body) for text in row.texts if holds_value(text)]
    stated = Statements(sheet, Numbers(texts, table.numbers.given, sheet.separator), unit)
    for label, column in columns:
        for row in header.body:
            if row.text(column.position) and (row.number in numbers or not row_label(table, row)):
                stated.take(label, [sheet.cell(row, column.position)], column.unit)
    loose = [row for row in others if not _take_row(table, row, stated)]
    for rows in (header.above, loose):
        stated.scan([row for row in rows if not rule_in(row)])
    stated.scan(_panel(table, [header.row, *parts]))
    return stated


def _take_row(table: Table, row: Row, stated: Statements) -> bool:
    """A requirement that is written like a part, in the table's own columns."""
    label = label_of(row_label(table, row))
    if (
        not label
        or label.kind not in ("requirement", "target")
        or not (label.exact or label.demands)
        or label.subject
    ):
        return False
    ends = [role for role in ("min", "max") if table.text(row, role)]
    paired = all(table.text(row, role) for role in table.deviation_roles)
    if (
        not ends
        and not paired
        and (label.ends or not (table.text(row, "tol") and table.text(row, "nominal")))
    ):
        return False
    cell = table.cell(row, ends[0] if ends else table.size_role)
    try:
        for role in ends:
            end = table.cell(row, role)
            stated.add("lsl" if role == "min" else "usl", stated.length(end, table.columns[role].unit), end)
        if not ends:
            band = read_bands(table.quiet(), [row])[0]
            if band.size.nominal < 0 or not band.deviations:
                raise InputError("its sign may be a direction")
            if (
                not paired
                and 0 < band.size.nominal < band.deviations[1]
                and "±" not in table.text(row, "tol")
            ):
                raise InputError("these may be two limits")
            for kind, deviation in zip(("lsl", "usl"), band.deviations, strict=True):
                stated.add(kind, scaled(difference(band.size.nominal, -deviation), band.size.scale), cell)
    except InputError:
        stated.doubt(cell)
    return True


def _panel(table: Table, rows: list[Row]) -> list[Row]:
    """What stands to the right of the table, beyond an empty column."""
    start = max(column.position for column in table.columns.values())
    while any(row.text(start) for row in rows):
        start += 1
    return [Row(row.number, [""] * start + row.texts[start:]) for row in rows if any(row.texts[start:])]


def settle_extremes(stated: Statements, mean: float, half_width: float) -> None:
    """A "Min gap" and a "Max gap" are limits, unless the sheet may have worked them out round its mean."""
    ends = stated.values(("min", "max"))
    if not ends or stated.values(("lsl", "usl")):
        return
    slack = _ROUNDING * half_width
    if all(abs(abs(value - mean) - half_width) <= slack for value in ends.values()):
        return
    if len(ends) == 2 and ends["min"] < ends["max"] and abs(sum(ends.values()) / 2 - mean) > slack:
        stated.add("lsl", *stated.found["min"])
        stated.add("usl", *stated.found["max"])
    else:
        stated.doubt(stated.found[next(iter(ends))].cell)
