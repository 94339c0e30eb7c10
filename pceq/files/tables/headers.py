"""Finds a stack-up's header among the titles and notes, and gives each column its role."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from pceq.errors import InputError, suggest
from pceq.files.tables.cells import Row, Sheet, letters, listed, quoted
from pceq.files.tables.numbers import is_number, plain
from pceq.files.tables.vocabulary import ROLES, Meaning, meaning, unit_of

_SEARCHED = 100  # rows
_COUNTER, _EMPTY = 1000, 1001  # the ranks of last resort
_PAIRS = ({"plus", "minus"}, {"upper", "lower"}, {"min", "max"}, {"tol_min", "tol_max"})


class Column(NamedTuple):
    position: int
    header: str
    unit: str | None
    #: Whether the header, or the user, leaves no doubt of the role.
    sure: bool

    def __str__(self) -> str:
        return f"{quoted(self.header)} ({letters(self.position)})"


@dataclass(frozen=True)
class Header:
    row: Row
    columns: dict[str, Column]
    ignored: list[Column]
    body: list[Row]


def has_header(sheet: Sheet, mapping: Mapping[str, str]) -> bool:
    return any(_score(row, mapping)[0] for row, _ in _candidates(sheet))


def find_header(sheet: Sheet, mapping: Mapping[str, str]) -> Header:
    for role in mapping:
        if role not in ROLES:
            raise InputError(f"--column: {quoted(role)} is not a role; {suggest(role, ROLES)}")
    row, end = max(_candidates(sheet), key=lambda candidate: _score(candidate[0], mapping))
    body = sheet.rows[end:]
    columns = {role: _mapped(sheet, row, role, header) for role, header in mapping.items() if header}
    taken = {column.position for column in columns.values()}
    if len(taken) < len(columns):
        raise InputError(f"{sheet.source}: --column gives one column two roles; remove one")
    claims: dict[str, list[tuple[Meaning, Column]]] = {}
    for position, text in enumerate(row.texts):
        if position not in taken and (found := _meaning_here(text, position, body)):
            claims.setdefault(found.role, []).append((found, Column(position, text, found.unit, found.sure)))
    for role, rivals in claims.items():
        if role not in mapping:
            columns[role] = _winner(sheet, row, role, rivals)
    _drop_empty(columns, body, keep=set(mapping))
    if not _gives_sizes(set(columns)):
        headers = listed(map(quoted, filter(None, row.texts)))
        raise InputError(
            f"{sheet.place(row)}: no header names the nominal sizes (found {headers}); "
            'head their column "nominal", or map it with --column nominal=HEADER'
        )
    used = {column.position for column in columns.values()}
    filled = {position for line in body for position, text in enumerate(line.texts) if text}
    ignored = [Column(i, row.text(i), None, False) for i in sorted(filled - used)]
    return Header(row, dict(sorted(columns.items(), key=lambda item: item[1])), ignored, body)


def same_header(a: str, b: str) -> bool:
    return plain(a).casefold() == plain(b).casefold()


def _candidates(sheet: Sheet) -> Iterator[tuple[Row, int]]:
    """Each early row, alone and joined with a second line of headers or units; and where the body starts."""
    rows = sheet.rows[:_SEARCHED]
    for end, row in enumerate(rows, 1):
        yield row, end
        if end < len(rows) and sum(map(bool, row.texts)) > 1 and all(map(_continues, rows[end].texts)):
            yield _joined(row, rows[end]), end + 1


def _continues(text: str) -> bool:
    return not re.search("[0-9]", text)


def _joined(top: Row, bottom: Row) -> Row:
    texts, above = [], ""
    for position in range(max(len(top.texts), len(bottom.texts))):
        own, below = top.text(position), bottom.text(position)
        above = own or (above if below else "")  # a merged cell has its text at the left
        below = "" if re.fullmatch(r"[(\[]-[)\]]|-{2,}", below) else below
        both = f"{above} {below}".strip()
        texts.append(next((text for text in (both, below, own) if meaning(text)), both))
    return Row(top.number, texts)


def _gives_sizes(roles: set[str]) -> bool:
    return "nominal" in roles or {"min", "max"} <= roles or {"lower", "upper"} <= roles


def _score(row: Row, mapping: Mapping[str, str]) -> tuple[bool, int, int]:
    found = [known for text in row.texts if text and (known := meaning(text))]
    mapped = {role for role, name in mapping.items() if name and any(same_header(name, t) for t in row.texts)}
    roles = {known.role for known in found} | mapped
    return _gives_sizes(roles), len(roles) + len(mapped), sum(bool(known.unit) for known in found)


def _mapped(sheet: Sheet, row: Row, role: str, name: str) -> Column:
    found = [i for i, text in enumerate(row.texts) if same_header(name, text)]
    found = found or [i for i in range(len(row.texts)) if letters(i) == name]
    if len(found) == 1:
        return Column(found[0], row.texts[found[0]], unit_of(row.texts[found[0]]), True)
    place = f"{sheet.place(row)}: --column {role}={quoted(name)}"
    if found:
        raise InputError(f"{place} fits columns {listed(map(letters, found))}; give the letter instead")
    raise InputError(f"{place} is not a header; {suggest(name, (plain(t[:60]) for t in row.texts if t))}")


def _meaning_here(header: str, position: int, body: list[Row]) -> Meaning | None:
    """The header's meaning, corrected by what stands under it."""
    found = meaning(header) if header else None
    if not found:
        return None
    texts = list(islice(filter(None, (row.text(position) for row in body)), _SEARCHED))
    if not texts:
        return found._replace(sure=False, rank=_EMPTY)
    wordy = sum(bool(re.match(r"(?![ØøΦφ]|R[0-9])[^\W\d]", text)) for text in texts) > len(texts) / 2
    if found.role == "nominal" and wordy and (not found.sure or same_header(header, "nom")):
        return Meaning("name", False, 0)  # "Dimension" over A, B, C
    if found.role == "name" and all(map(is_number, texts)):
        return Meaning("name", False, _COUNTER)
    if found.role == "tol" and sum(plain(text) in ("+", "-") for text in texts) > len(texts) / 2:
        return Meaning("direction", True, 0)  # "+/-" over signs
    return found


def _drop_empty(columns: dict[str, Column], body: list[Row], keep: set[str]) -> None:
    """A template's unused columns have no say; but half of a pair may not be left empty."""
    keep |= {role for role, column in columns.items() if any(row.text(column.position) for row in body)}
    keep |= {role for pair in _PAIRS if pair & keep for role in pair}
    if not _gives_sizes(keep):
        keep.add("nominal")
    for role in set(columns) - keep:
        del columns[role]


def _winner(sheet: Sheet, row: Row, role: str, rivals: list[tuple[Meaning, Column]]) -> Column:
    rivals = sorted(rivals, key=lambda rival: (not rival[0].sure, rival[0].rank))
    rivals = [rival for rival in rivals if rival[0].rank != _EMPTY] or rivals[:1]
    best, *others = (column for found, column in rivals if found.sure == rivals[0][0].sure)
    if others and role not in ("name", "description"):
        raise InputError(
            f"{sheet.place(row)}: both {best} and {others[0]} may be the {role} column; "
            f"choose with --column {role}={letters(best.position)}"
        )
    return best
