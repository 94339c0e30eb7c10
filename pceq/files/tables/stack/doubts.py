"""Checks that need no vocabulary: rows whose place or numbers say that they may not belong to the stack."""

import re
from contextlib import suppress
from itertools import pairwise

from pceq.errors import InputError
from pceq.files.tables.cells import Row, letters
from pceq.files.tables.notation.numbers import holds_value
from pceq.files.tables.stack.bands import SIZELESS
from pceq.files.tables.stack.directions import written_factor
from pceq.files.tables.stack.headers import Header
from pceq.files.tables.stack.parts import amount, is_directed, row_label, unclear
from pceq.files.tables.stack.table import Table
from pceq.messages import WARNING, listed

#: Parts close a loop if their sum is less than this share of the largest of them.
_CLOSED = 0.1
#: Sizes that all add and differ by more than this factor are likelier to be unlike quantities.
_UNLIKE = 1000
_GEOMETRIC = re.compile(r"(?i)\b(true )?posit|profil|bonus|shift|float|run-?out|flatness|gd&t|⌖|⌓")
_DERIVED = re.compile(r"(?i)%|sq|²|\^|contrib|percent|rss|mean")
_SWITCH = re.compile(r"(?i)(include|active|use|enable)d?\??")


def check_rows(table: Table, header: Header, parts: list[Row], chosen: bool) -> None:
    """`chosen` says that the user has picked these rows with --range."""
    sizes = [_signed(table, row) for row in parts]
    if not chosen and len(parts) > 1:
        spaced = {low.number for high, low in pairwise(table.sheet.rows) if table.sheet.apart(high, low)}
        _check_last(table, parts, sizes, spaced)
        _check_sections(table, header, parts, sizes)
    if min(sizes) > 0 and max(sizes) > _UNLIKE * min(sizes) and "sensitivity" not in table.columns:
        table.note(
            f"{WARNING}the sizes run from {min(sizes):g} to {max(sizes):g}, and all add. If they are the "
            "inputs of a calculation, their sum means nothing."
        )
    _check_unused(table, header, parts)


def _signed(table: Table, row: Row) -> float:
    with suppress(InputError):
        size = amount(table, row, table.size_role) or 0.0
        return (abs(size) if table.subtracts(row) else size) * written_factor(table, row, True)
    return 0.0


def _check_last(table: Table, parts: list[Row], sizes: list[float], spaced: set[int]) -> None:
    """In any language, a last row with no direction may be a requirement or a result."""
    last, label = parts[-1], row_label(table, parts[-1])
    if is_directed(table, last) or sizes[-1] < 0 or (SIZELESS.search(label) and not sizes[-1]):
        return
    if not any(table.text(last, role) for role in ("nominal", "min")):
        if any(sizes) and table.text(last, "tol") and not table.callout(last, "tol"):
            raise unclear(table, last, "a part with no size, or a result")
    elif "direction" in table.columns or len(parts) < 3:
        return
    elif [row for row in parts[1:] if row.number in spaced] == [last]:
        raise unclear(table, last, "a part or, as it is set apart, a requirement")
    elif min(sizes) < 0 < sizes[-1] and abs(sum(sizes[:-1]) - sizes[-1]) <= _reach(table, last):
        raise unclear(table, last, "a part or, as its band holds the sum of the others, a requirement")


def _reach(table: Table, row: Row) -> float:
    with suppress(InputError):
        for role in ("tol", "plus", "upper", "nominal"):
            if table.text(row, role) and table.columns[role].unit in (
                None,
                table.columns.get("nominal", table.columns[role]).unit,
            ):
                found = table.dimension(row, role)
                return abs(
                    found.deviations[1] if found.deviations else (found.size or 0) * (role != "nominal")
                )
    return 0.0


def _check_sections(table: Table, header: Header, parts: list[Row], sizes: list[float]) -> None:
    """Runs of rows that are set apart and each close a loop may be stacks of their own."""
    starts = [k for k, (above, below) in enumerate(pairwise(parts), 1) if table.sheet.apart(above, below)]
    runs = [sizes[a:b] for a, b in pairwise([0, *starts, len(parts)])]
    if not starts or not all(abs(sum(run)) < _CLOSED * max(map(abs, run)) for run in runs):
        return
    if any(row.number > parts[-1].number and any(map(holds_value, row.texts)) for row in header.body):
        table.note(
            f"{WARNING}the parts from here on are set apart, but counted in one stack.", parts[starts[0]]
        )
        return
    right = letters(max(len(row.texts) for row in parts) - 1)
    raise table.cell(parts[starts[0]], table.size_role).error(
        "may start another stack, as the parts above close a loop of their own; head each with a name such "
        f"as 'Axial gap', read one with --range A1:{right}{parts[starts[0] - 1].number}, or add all up with "
        f"--range A1:{right}{parts[-1].number}"
    )


def _check_unused(table: Table, header: Header, parts: list[Row]) -> None:
    """Warn of a column that is not read, but looks as if it changes the result."""
    for column in header.ignored:
        texts = {row.number: text for row in parts if (text := row.text(column.position))}
        letter = letters(column.position)
        decimals = any(holds_value(text) and re.search("[.,]0*[1-9]", text) for text in texts.values())
        if decimals and _GEOMETRIC.search(column.header) and not _DERIVED.search(column.header):
            table.note(
                f"{WARNING}column {column} is not counted; if it holds zones, give --column "
                f"position={letter}, or for ± values --column assembly_shift={letter}."
            )
        elif _SWITCH.fullmatch(column.header):
            if off := [n for n, text in texts.items() if text.lower() in ("no", "n", "0", "false", "off")]:
                table.note(f"{WARNING}rows {listed(off)} are counted, whatever column {column} says.")
        elif re.fullmatch(r"(?i)(tol\w*\.? )?(type|kind)|callout|control", column.header):
            for row in parts:
                plain_number = re.fullmatch(r"[0-9.,]+", table.text(row, "tol"))
                if plain_number and re.search("(?i)posit|profil|⌖|⌓", row.text(column.position)):
                    table.note(f"{WARNING}the tolerance is taken as ±; write a zone like Ø0.4.", row)
