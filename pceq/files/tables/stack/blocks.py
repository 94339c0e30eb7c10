"""Splits a sheet into its stacks: under each other, side by side, or named in a column."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby, pairwise

from pceq.errors import InputError
from pceq.files.tables.cells import Row, Sheet
from pceq.files.tables.notation.labels import RESULTS, label_of, words_of
from pceq.files.tables.notation.numbers import holds_value
from pceq.files.tables.notation.vocabulary import meaning
from pceq.files.tables.stack.headers import Header, find_header, gives_sizes, header_roles
from pceq.messages import WARNING

MAX_STACKS = 500
_CONTINUED = re.compile(r"(?i)\b(continued|cont'd|page|seite|fortsetzung)\b")


def find_stacks(sheet: Sheet, mapping: Mapping[str, str], header_row: int | None) -> list[tuple[str, Header]]:
    """Each stack's title, which may be empty, with its header and rows."""
    stacks = []
    for beside in _side_by_side(sheet, mapping) if header_row is None else [sheet]:
        for index, block in enumerate(_under_each_other(beside, mapping, header_row)):
            header = find_header(block, mapping, None if index else header_row)
            titles = list(filter(None, map(_title, header.above)))
            title = next((t for t in reversed(titles) if words_of(t) & RESULTS), titles[-1] if titles else "")
            stacks += _by_column(header) if "kpc" in header.columns else _by_heading(title, header)
            if len(stacks) > MAX_STACKS:
                raise InputError(f"{sheet.source}: more than {MAX_STACKS} stacks; choose some with --range")
    return stacks


def _title(row: Row) -> str:
    """The text of a row that holds one cell of words, unless that heads or states a limit."""
    texts = list(filter(None, row.texts))
    if len(texts) != 1 or holds_value(texts[0]):
        return ""
    label = label_of(texts[0])
    states = label and label.kind != "statistic" and (label.exact or label.demands)
    return "" if states or re.search(r"[0-9][.,][0-9]|2768", texts[0]) else " ".join(texts[0].split())


def _side_by_side(sheet: Sheet, mapping: Mapping[str, str]) -> list[Sheet]:
    """Tables whose headers share a row, and each start with the same role."""
    for row in sheet.rows[:100]:
        roles = [(i, found.role) for i, text in enumerate(row.texts) if text and (found := meaning(text))]
        starts = [i for i, role in roles if role == roles[0][1]]
        spans = list(pairwise([0, *starts[1:], len(row.texts)]))
        sets = [{role for i, role in roles if left <= i < right} for left, right in spans]
        if len(spans) > 1 and all(gives_sizes(found) and len(found) > 2 for found in sets):
            if "nominal" in mapping:
                break
            return [sheet.between(left, right) for left, right in spans]
    return [sheet]


def _under_each_other(sheet: Sheet, mapping: Mapping[str, str], header_row: int | None) -> Iterator[Sheet]:
    rows = sheet.rows
    found = [(i, roles) for i, row in enumerate(rows) if gives_sizes(roles := header_roles(row, mapping))]
    most = max((len(roles) for _, roles in found), default=0)
    named = any("name" in roles for _, roles in found)
    # A small table of results may have a "Nominal" too, but it names no parts.
    heads = [i for i, roles in found if len(roles) > 1 and ("name" in roles if named else len(roles) == most)]
    heads = [i for i in heads if rows[i].number >= (header_row or 0)]
    if len(heads) > MAX_STACKS:
        raise InputError(f"{sheet.source}: more than {MAX_STACKS} headers; choose a stack with --range")
    limits_lead = bool(heads) and any(holds_value(text) for row in rows[: heads[0]] for text in row.texts)
    start = 0
    for previous, head in pairwise(heads):
        if not any(holds_value(text) for row in rows[previous:head] for text in row.texts):
            continue
        cut = _cut(sheet, previous, head, limits_lead)
        if cut is None:
            sheet = sheet.noting(
                f"{WARNING}row {rows[head].number} repeats the header, and the stack is taken to go on. "
                "If another starts there, put an empty row or a title above it."
            )
        else:
            yield replace(sheet, rows=rows[start:cut])
            start = cut
    yield replace(sheet, rows=rows[start:])


def _cut(sheet: Sheet, previous: int, head: int, limits_lead: bool) -> int | None:
    """Where the rows of the second header's stack start; None if it is the first stack's, repeated."""
    rows, first = sheet.rows, head
    while first > previous + 1 and not _may_be_part(rows[first - 1]):
        first -= 1
    between = range(first, head + 1)
    titles = [i for i in between if _title(rows[i])]
    if any(_CONTINUED.search(_title(rows[i])) for i in titles):
        return None
    if titles:
        return next((i for i in reversed(titles) if words_of(_title(rows[i])) & RESULTS), titles[-1])
    if gaps := [i for i in between if sheet.apart(rows[i - 1], rows[i])]:
        return gaps[0] if limits_lead else gaps[-1]
    return head if first < head or rows[head].texts != rows[previous].texts else None


def _may_be_part(row: Row) -> bool:
    label = label_of(next(filter(None, row.texts)))
    return any(map(holds_value, row.texts)) and not (label and (label.exact or label.demands))


def _by_column(header: Header) -> list[tuple[str, Header]]:
    """An empty cell belongs to the stack above it."""
    stacks: dict[str, list[Row]] = {}
    position, name = header.columns["kpc"].position, ""
    for row in header.body:
        if row.text(position) and (_may_be_part(row) or _title(row)):
            name = " ".join(row.text(position).split())
        stacks.setdefault(name, []).append(row)
    filled = {name: rows for name, rows in stacks.items() if any(map(_may_be_part, rows))} or stacks
    return [(name, replace(header, body=rows)) for name, rows in filled.items()] or [("", header)]


def _by_heading(title: str, header: Header) -> list[tuple[str, Header]]:
    """Under one header, headings such as "Axial gap" and "Radial gap" start a stack each."""
    runs = [list(rows) for _, rows in groupby(header.body, _may_be_part)]
    stacks: list[tuple[str, list[Row]]] = [(title, [])]
    for run, following in zip(runs, [*runs[1:], []], strict=False):
        for row in run:
            if following and words_of(heading := _title(row)) & RESULTS:
                if any(map(_may_be_part, stacks[-1][1])):
                    stacks.append((heading, []))
                else:
                    stacks[-1] = (heading, stacks[-1][1])
            else:
                stacks[-1][1].append(row)
    if len(stacks) > 1 and not words_of(stacks[0][0]) & RESULTS:
        raise InputError(
            f"{header.sheet.place(stacks[1][1][0])}: the heading above this row may start another stack; "
            "head the first one too, as in 'Axial gap', or remove it, or choose the rows with --range"
        )
    return [(name, replace(header, body=rows)) for name, rows in stacks]
