"""The limits of a measured feature, from columns beside its values or from rows round them."""

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.files.tables.cells import Cell, Row
from pceq.files.tables.measured.columns import Columns, is_missing, label_in, row_kind
from pceq.files.tables.notation.dimensions import are_limits, parse_dimension
from pceq.files.tables.notation.labels import Label, label_of, words_of
from pceq.files.tables.notation.numbers import Numbers, difference, holds_value
from pceq.files.tables.notation.statements import Statements
from pceq.files.tables.notation.vocabulary import meaning, unit_of
from pceq.messages import WARNING

_KINDS = ("lsl", "usl", "target")
_ROLES = {
    "nominal": "nominal",
    "tol": "tol",
    "plus": "upper",
    "upper": "upper",
    "minus": "minus",
    "lower": "lower",
}
#: Limits this many of their own widths from the median belong to something else.
_FAR = 10.0


def role_of(text: str) -> str | None:
    """What a header or a row's label says of the drawing."""
    label, found = label_of(text), meaning(text)
    if found and found.role in _ROLES and (found.sure or found.role not in ("nominal", "tol")):
        return _ROLES[found.role]
    return label.kind if label and label.exact and label.kind in (*_KINDS, "min", "max") else None


def limit_columns(table: Columns) -> dict[str, int]:
    """By role. A column of limits repeats its values, as a column of measurements does not."""
    roles = {role: i for i, name in reversed(table.names.items()) if (role := role_of(name))}
    most = max(len(table.rows) // 2, 1)
    return {role: i for role, i in roles.items() if len({row.text(i) for row in table.rows} - {""}) <= most}


def stated_limits(
    table: Columns, rows: list[Row], positions: list[int], values: Array, notes: list[str]
) -> dict[str, float]:
    sheet, around = table.sheet, [*table.above, *table.aside]
    cells: dict[str, Cell] = {}
    for kind, position in limit_columns(table).items():
        filled = [row for row in rows if not is_missing(row.text(position))]
        if position not in positions and len({row.text(position) for row in filled}) == 1:
            cells[kind] = sheet.cell(filled[0], position)
    texts = [text for row in (*around, *rows[:100]) for text in row.texts if holds_value(text)]
    stated = Statements(
        sheet,
        Numbers(texts, table.decimal, sheet.separator),
        unit_of(table.names[positions[0]]),
        words_of(table.names[positions[0]]),
    )
    loose, several = [], len(set(table.measured_like()) - set(limit_columns(table).values())) > len(positions)
    for row in around:
        label = label_in(row)
        filled_at = [i for i, text in enumerate(row.texts) if holds_value(text)]
        role = role_of(label) if filled_at and not holds_value(label) else None
        # A label's row may hold a limit for each measured column, and then only ours counts.
        ours = [i for i in filled_at if i in positions]
        if several and not ours and filled_at:
            continue
        if role in ("min", "max"):
            continue  # the least and the greatest of the values
        if role is None or any(row_kind(text) for text in row.texts if text != label):
            label_kind = label_of(label)
            per_column = ours and role is None and label_kind and several
            loose.append(
                Row(row.number, [label, *[""] * (ours[0] - 1), row.text(ours[0])]) if per_column else row
            )
        elif role in _KINDS:
            for position in ours or filled_at[:1]:
                stated.take(Label(role, True), [sheet.cell(row, position)])
        elif role:
            cells[role] = sheet.cell(row, (ours or filled_at)[0])
    stated.scan(loose)
    for position in table.panel():
        beside = [row for row in table.rows[:100] if row.text(position)]
        stated.scan(
            [Row(r.number, [""] * (position - 1) + r.texts[position - 1 : position + 1]) for r in beside]
        )
    try:
        _take_cells(stated, cells)
    except InputError:
        stated.doubt(next(iter(cells.values())))
    limits = stated.values(_KINDS)
    low, high = limits.get("lsl"), limits.get("usl")
    if (
        low is not None
        and high is not None
        and abs(np.median(values) - (low + high) / 2) > _FAR * (high - low)
    ):
        notes.append(
            f"{WARNING}the sheet's limits, {low:g} and {high:g}, do not fit these values and are not used; "
            "give --lsl and --usl."
        )
        return {}
    notes += stated.echo(_KINDS)
    return limits


def _take_cells(stated: Statements, cells: dict[str, Cell]) -> None:
    """Limits as such, or a nominal with its tolerance."""
    for kind in _KINDS:
        if kind in cells:
            stated.take(Label(kind, True), [cells[kind]])
    if stated.values(("lsl", "usl")):
        return
    centre = cells.get("nominal") or cells.get("target")
    low, high = cells.get("minus") or cells.get("lower"), cells.get("upper")
    if low and high:
        ends = stated.length(low), stated.length(high)
        nominal = stated.length(centre) if centre else None
        if nominal is not None and not are_limits(ends, nominal):
            # Under "minus", or where it would cross the upper one, a lower deviation has lost its sign.
            unsigned = ends[0] > 0 and ("minus" in cells or ends[0] >= ends[1])
            ends = difference(nominal, ends[0] if unsigned else -ends[0]), difference(nominal, -ends[1])
        stated.add("lsl", ends[0], low)
        stated.add("usl", ends[1], high)
    elif centre and "tol" in cells:
        stated.take(Label("requirement", True), [centre, cells["tol"]])
    elif centre and parse_dimension(stated.numbers.respell(centre)).toleranced:
        stated.take(Label("requirement", True), [centre])
