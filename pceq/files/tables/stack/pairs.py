"""Settles what a pair of columns means: deviations, limits of size or a range of tolerances."""

from contextlib import suppress

from pceq.errors import InputError
from pceq.files.tables.cells import Row, letters
from pceq.files.tables.notation.dimensions import Pair, are_limits
from pceq.files.tables.notation.numbers import plain
from pceq.files.tables.stack.table import Table

_DEVIATIONS, _LIMITS, _RANGE = ("lower", "upper"), ("min", "max"), ("tol_min", "tol_max")


def settle_pairs(table: Table, rows: list[Row]) -> None:
    """Leave `table.columns` with whole pairs only, each under the roles that its numbers bear out."""
    columns = table.columns
    if all(role in columns for role in _RANGE) and not _toleranced(table, rows, _RANGE):
        lows = [_size(table, row, "tol_min") for row in rows]
        if any(low is not None and low <= 0 for low in lows):  # "min tol" over -0.1
            columns.update({role: columns.pop(end) for role, end in zip(_DEVIATIONS, _RANGE, strict=True)})
    for roles in (_LIMITS, _DEVIATIONS):
        if all(role in columns for role in roles) and not any(columns[role].sure for role in roles):
            meant = _meant(table, rows, roles)
            pair = [columns.pop(role) for role in roles]
            if not any(role in columns for role in meant):
                columns.update(zip(meant, pair, strict=True))
    if {"minus", "plus", *_DEVIATIONS} <= set(columns):
        raise InputError(
            f"{table.sheet.source}: both {columns['plus']} and {columns['upper']} head deviations; "
            "leave one pair out with --column upper= --column lower="
        )
    if not {"nominal", "min", "max"} & set(columns):
        raise InputError(
            f"{table.sheet.source}: there are deviations but no sizes; "
            "add a nominal column, or map one with --column nominal=HEADER"
        )
    for roles in (table.deviation_roles, _LIMITS, _RANGE):
        for have, lack in (roles, roles[::-1]):
            if have in columns and lack not in columns:
                raise InputError(
                    f"{table.sheet.source}: column {columns[have]} has no partner; add a {lack!r} column, "
                    f"map one with --column {lack}=HEADER, or leave this out with --column {have}="
                )


def _size(table: Table, row: Row, role: str) -> float | None:
    with suppress(InputError):
        return table.dimension(row, role).size
    return None


def _toleranced(table: Table, rows: list[Row], without: tuple[str, str]) -> bool:
    """Whether the tolerances stand somewhere other than in this pair of columns."""
    if ({"tol", "band", "minus", "lower"} - set(without)) & set(table.columns):
        return True
    with suppress(InputError):
        return "nominal" in table.columns and all(
            table.dimension(row, "nominal", alone=True).toleranced for row in rows
        )
    return False


def _meant(table: Table, rows: list[Row], roles: tuple[str, str]) -> tuple[str, str]:
    if "nominal" not in table.columns:
        return _LIMITS
    votes: dict[bool | None, Row] = {}
    positive = True
    for row in rows:
        low, high, nominal = (_size(table, row, role) for role in (*roles, "nominal"))
        if low is not None and high is not None:
            votes.setdefault(True if nominal is None else are_limits((low, high), nominal), row)
            positive &= 0 < low < high
    if not votes:
        return roles
    if True in votes and False not in votes:
        return _LIMITS
    if False in votes and True not in votes:
        if roles == _DEVIATIONS or not positive:
            return _DEVIATIONS
        if _toleranced(table, rows, roles):
            return _RANGE
    if all(_size(table, row, "nominal") == 0 for row in rows) and not positive:
        return _LIMITS  # round zero, both readings are one
    low_column, high_column = (table.columns[role] for role in roles)
    a, b = letters(low_column.position), letters(high_column.position)
    raise InputError(
        f"{table.sheet.place(max(votes.values()))}: {low_column} and {high_column} may be limits of size, "
        f"deviations or a range of tolerances; choose with --column min={a} --column max={b}, "
        "or likewise lower and upper, or tol_min and tol_max"
    )


def lower_sign(table: Table, pairs: list[tuple[Row, Pair]]) -> int:
    """1 if the column of lower deviations carries its own signs, -1 if a minus is understood."""
    role = table.deviation_roles[0]
    column = table.columns[role]
    positive = [(row, low, high) for row, (low, high) in pairs if low > 0]
    if not positive:
        table.note(f"{column} holds signed deviations.")
        return 1
    crossed = [row for row, low, high in positive if low >= high]
    negative = [row for row, (low, _) in pairs if low < 0]
    if negative and crossed:
        raise table.cell(crossed[0], role).error(
            f"has no minus, but {table.cell(negative[0], role).address} has; "
            "give every lower deviation its sign, or none"
        )
    marked = all(plain(table.text(row, role)).startswith("+") for row, _, _ in positive)
    if not crossed and (negative or marked or (role == "lower" and column.sure)):
        table.note(f"{column} holds signed deviations.")
        for row, _, _ in positive:
            table.note("both deviations are above the nominal.", row)
        return 1
    if not crossed and not column.sure and all(high >= 0 for _, (_, high) in pairs):
        letter = letters(column.position)
        raise table.cell(positive[0][0], role).error(
            f"may lie above or below the nominal; give it a sign, or choose with --column lower={letter} "
            f"(above) or --column minus={letter} (below)"
        )
    table.note(f"{column} has no signs, so its values lie below the nominal.")
    return -1
