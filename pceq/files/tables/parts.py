"""Tells the rows of parts from filler, headings, totals and footnotes."""

import math
import re
from contextlib import suppress

from pceq.errors import InputError
from pceq.files.tables.cells import Row, quoted
from pceq.files.tables.directions import written_factor
from pceq.files.tables.numbers import plain
from pceq.files.tables.table import Table
from pceq.files.tables.vocabulary import meaning

_SIZES = ("nominal", "min", "max", "lower", "upper")
_TOLERANCES = ("tol", "band", "plus", "minus", "sigma")
_TOTAL = re.compile(
    "(sub)?totals?|sums?|(zwischen|gesamt)?summe|gesamt|somme|suma|totale|σ|∑|合计|合計|results?|resultant|"
    "ergebnis|rss|wc|worst|closing|schliessmass|lsl|usl|requirement"
)
_FILLER = re.compile(
    "grand|sub|of|the|all|case|stack|stackup|up|gap|nominal|tol|tolerances?|dim|dimensions?|parts|assembly|"
    "loop|chain|statistical|arithmetic|linear|mean|min|max|mm|in|and|resulting|target|spec|goal|net|overall"
)
# Words that a part may have in its name too: the numbers decide.
_SUSPECT = re.compile("gap|clearance|(end)?play|spiel|stack(up)?|overall|net|target|spec|goal|resulting")


def part_rows(table: Table, body: list[Row]) -> list[Row]:
    parts: list[Row] = []
    total: Row | None = None
    sized = [row for row in body if _has_numbers(table, row)]
    numbers = {row.number for row in sized}
    # In a long table only the last rows are compared with the sums, so the work stays linear.
    foot = numbers if len(sized) <= 200 else {row.number for row in sized[-10:]}
    for row in body:
        label = _label(table, row)
        words = _words(label)
        is_total = any(map(_TOTAL.fullmatch, words)) and _is_generic(words)
        suspect = any(_TOTAL.fullmatch(word) or _SUSPECT.fullmatch(word) for word in words)
        if row.number not in numbers:
            named = words and table.text(row, "name") and not is_total and meaning(label) is None
            if named and total is None and _directed(table, row):
                raise InputError(
                    f"{table.sheet.place(row)}: {quoted(label)} has a direction but no size; "
                    "fill it in, or remove the row"
                )
            table.note(f"skipped, having no size{f' ({quoted(label)})' if words else ''}.", row)
        elif total is not None and not is_total:
            if not suspect and _is_complete(table, row):
                raise InputError(
                    f"{table.sheet.place(row)}: this looks like a part, but the totals are above it in row "
                    f"{total.number}; move it above them, or remove one of the two rows"
                )
            table.note("skipped, being below the totals.", row)
        elif is_total or (
            (parts or suspect)
            and row.number in foot
            and _is_closing(table, row, parts, suspect, row is sized[-1])
        ):
            table.note(f"skipped as a totals row{f' ({quoted(label)})' if label else ''}.", row)
            if parts and not words & {"subtotal", "subtotals", "sub", "zwischensumme"}:
                total = total or row
        else:
            parts.append(row)
    return parts


def _words(label: str) -> set[str]:
    if label.startswith("="):
        return set()  # =SUM(A1) is a name
    return set(re.findall(r"[^\W\d_]+|∑", re.sub(r"\(.*\)", "", label[:200]).casefold()))


def _is_generic(words: set[str]) -> bool:
    """Whether none of these words could name a part."""
    return all(_TOTAL.fullmatch(word) or _FILLER.fullmatch(word) for word in words)


def _label(table: Table, row: Row) -> str:
    """The row's name, or else the first words to the left of its numbers."""
    first = min(table.columns[role].position for role in _SIZES if role in table.columns)
    direction = table.columns.get("direction")
    others = [text for i, text in enumerate(row.texts[:first]) if not direction or i != direction.position]
    texts = [table.text(row, "name"), table.text(row, "description"), *others]
    return plain(next((text for text in texts if re.search(r"[^\W\d]|∑", text)), texts[0]))


def _has_numbers(table: Table, row: Row) -> bool:
    texts = [text for role in _SIZES + _TOLERANCES if (text := table.text(row, role))]
    if all(meaning(text) and not re.search(r"\d", text) for text in texts):
        return False  # nothing, or the header again
    if sum(map(bool, row.texts)) == 1 and re.match(r"[#*]|[^\W\d]{4}", texts[0]):
        return False  # a footnote in a first column of sizes
    # A template's spare rows show zeros.
    return not all(re.fullmatch(r"[-+±0.,]+", text) for text in texts) or bool(
        re.search(r"[^\W\d]", _label(table, row))
    )


def _directed(table: Table, row: Row) -> bool:
    return bool(table.text(row, "direction") or table.text(row, "sensitivity"))


def _is_complete(table: Table, row: Row) -> bool:
    filled = [role for role in _SIZES + _TOLERANCES if re.search(r"\d", table.text(row, role))]
    with suppress(InputError):
        return (
            len(filled) > 1
            or _directed(table, row)
            or any(table.dimension(row, role).toleranced for role in filled)
        )
    return False


def _is_closing(table: Table, row: Row, parts: list[Row], suspect: bool, last: bool) -> bool:
    """Whether a row that is not plainly called a total is one all the same."""
    label = _label(table, row)
    named = bool(re.search(r"[^\W\d]", label))
    nameless = not named and all(re.search(r"[^\W\d]", _label(table, part)) for part in parts[-3:])
    if not (suspect or nameless or last):
        return False
    undirected = not _directed(table, row) and any(_directed(table, part) for part in parts[-1:])
    sums = [role for role in _SIZES + _TOLERANCES if _adds_up(table, row, parts, role)]
    size_adds_up = any(role in _SIZES for role in sums)
    sizeless = not any(table.text(row, role) for role in _SIZES)
    directed = _directed(table, row)
    if (size_adds_up or (sums and sizeless)) and (suspect or nameless):
        if not directed or not _is_complete(table, row) or (nameless and len(sums) > 1):
            return True
        unclear = suspect
    elif last and suspect:
        if undirected:
            return True
        sounds_final = re.match(r"(?i)(total|sum|result)\b|\w+\W*$", label)
        unclear = _is_generic(_words(label)) or bool(sounds_final and not directed)
    else:
        on_top = not parts and _is_generic(_words(label))
        unclear = not directed and (on_top or (last and size_adds_up and len(sums) > 1))
    if unclear:
        raise InputError(
            f"{table.sheet.place(row)}: {quoted(label) if label else 'this row'} may be a part or the result "
            "of the others; call it 'Total' if it is the result, or give it a part's name and a direction"
        )
    if suspect or (nameless and last):
        table.note("counted as a part, not as a total.", row)
    return False


def _adds_up(table: Table, row: Row, parts: list[Row], role: str) -> bool:
    text = table.text(row, role)
    if re.match(r"(?i)=.*(sum|subtotal)", text):
        return True
    value = _amount(table, row, role) if text and len(parts) > 1 else None
    if value is None:
        return False
    amounts = [_amount(table, part, role) or 0.0 for part in parts]
    signed = []
    for part, amount in zip(parts, amounts, strict=True):
        with suppress(InputError):
            signed.append(amount * written_factor(table, part))
    if role in _SIZES:
        return any(
            math.isclose(value, sum(terms), rel_tol=1e-6, abs_tol=1e-12) for terms in (amounts, signed)
        )
    totals = (sum(map(abs, amounts)), sum(map(abs, signed)), math.hypot(*amounts), math.hypot(*signed))
    return any(math.isclose(abs(value), total, rel_tol=0.02) for total in totals)


def _amount(table: Table, row: Row, role: str) -> float | None:
    with suppress(InputError):
        found = table.dimension(row, role)
        return found.size if found.size is not None or not found.deviations else found.deviations[1]
    return None
