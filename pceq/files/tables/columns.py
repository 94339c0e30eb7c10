"""A table of numbers under a header, with its titles, comments and summary rows set aside."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError, suggest
from pceq.files.tables.cells import Row, Sheet, letters, listed, quoted
from pceq.files.tables.headers import same_header
from pceq.files.tables.numbers import Numbers, is_number, plain
from pceq.files.tables.sheets import File, read_sheet
from pceq.files.tables.units import UNITS

_SUMMARY = re.compile(
    r"(grand )?totals?|sum(me)?|mean|average|avg|mittelwert|median|min(imum)?|max(imum)?|range|count|"
    r"st(d|andard)?\.? ?dev(iation)?|std|sigma|[cp]pk?|[lu]sl|target|nominal",
    re.IGNORECASE,
)


class Columns:
    """A sheet split into its header and its rows of data."""

    def __init__(
        self, path: File, sheet: str | int | None, decimal: str | None, names: Sequence[str]
    ) -> None:
        self.sheet = read_sheet(path, sheet, decimal, lambda candidate: has_numbers(candidate, names))
        self.decimal, self.notes = decimal, [self.sheet.note]
        start = header_position(self.sheet, names)
        self.header = None if start is None else self.sheet.rows[start]
        self.rows = self.sheet.rows[0 if start is None else start + 1 :]
        if self.header:
            self.notes.append(f"Header in row {self.header.number}.")
            if above := self.sheet.rows[:start]:
                titles = [quoted(next(filter(None, row.texts))) for row in above]
                self.notes.append(f"Skipped above the header: {listed(titles)}.")
            if self.rows and _is_units(self.rows[0]):
                self.notes.append(f"Row {self.rows.pop(0).number} holds units.")
        self._drop_other_rows()
        if not self.rows:
            raise InputError(f"{self.sheet.source}: there are no rows of numbers; check the file")
        if empty := _empty_between(self.sheet.rows, self.rows[0].number, self.rows[-1].number):
            self.notes.append(f"Empty rows skipped: {listed(empty)}.")
        first = self.header or self.rows[0]
        self.sheet.check_widths(len(first.texts), self.rows)
        width = max(len(row.texts) for row in (first, *self.rows))
        titles = [" ".join(self.header.text(i).split()) if self.header else "" for i in range(width)]
        filled = {i for row in self.rows for i, text in enumerate(row.texts) if text}
        self.names = {i: title or letters(i) for i, title in enumerate(titles) if title or i in filled}

    def _drop_other_rows(self) -> None:
        """Summary rows at the foot, and comments."""
        dropped = [row for row in self.rows if _is_comment(row)]
        self.rows = [row for row in self.rows if not _is_comment(row)] if dropped else self.rows
        while self.rows and _SUMMARY.fullmatch(next(filter(None, self.rows[-1].texts)).rstrip(":")):
            dropped.append(self.rows.pop())
        if dropped:
            numbers = listed(row.number for row in sorted(dropped))
            self.notes.append(f"Rows skipped as summaries or comments: {numbers}.")

    def find(self, name: str, option: str = "column") -> int:
        for matches in (
            lambda i: self.names[i] == name,
            lambda i: same_header(self.names[i], name),
            lambda i: same_header(_without_unit(self.names[i]), name),
            lambda i: option != "column" and letters(i) == name,
        ):
            found = list(filter(matches, self.names))
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"{self.sheet.source}: {quoted(name)} heads columns {listed(map(letters, found))}; "
                    "rename all but one"
                )
        raise InputError(
            f"{self.sheet.source}: there is no {option} {quoted(name)}; {suggest(name, self.names.values())}"
        )

    def read(self, positions: Sequence[int]) -> list[Array]:
        texts = (row.text(position) for row in self.rows for position in positions)
        numbers = Numbers(texts, self.decimal, self.sheet.separator)
        self.notes += numbers.notes
        return [np.array([numbers.read(self.sheet.cell(row, i)) for row in self.rows]) for i in positions]


def _empty_between(rows: list[Row], first: int, last: int) -> list[int]:
    pairs = pairwise(row.number for row in rows if first <= row.number <= last)
    return [number for above, below in pairs for number in range(above + 1, below)]


def _without_unit(header: str) -> str:
    return re.sub(r"[(\[][^()\[\]]*[)\]]$", "", header).strip()


def _is_comment(row: Row) -> bool:
    return row.texts[0].startswith(("# ", "```")) and not any(map(is_number, row.texts[1:]))


def has_numbers(sheet: Sheet, names: Sequence[str]) -> bool:
    texts = [text for row in sheet.rows[:100] for text in row.texts]
    return any(map(is_number, texts)) and all(
        any(same_header(_without_unit(t), _without_unit(n)) for t in texts) for n in names
    )


def header_position(sheet: Sheet, names: Sequence[str]) -> int | None:
    """The position of the header among the rows; None if the numbers start at once."""
    rows = sheet.rows[:100]
    widths = [sum(map(bool, row.texts)) for row in rows]
    usual = sorted(widths)[len(widths) // 2]
    for index, row in enumerate(rows):
        titles = {plain(form).casefold() for text in row.texts for form in (text, _without_unit(text))}
        if names and all(plain(name).casefold() in titles for name in names):
            return index
    # Of the rows of words above the numbers, the last that is as wide as the data.
    wordy = []
    for index, row in enumerate(rows):
        if not any(is_number(text) or re.match(r"[-+]?[.,]?[0-9]+[.,][0-9]|=", text) for text in row.texts):
            wordy.append(index)
        elif widths[index] >= usual and not _is_preamble(rows, index):
            break
    if not wordy:
        return None
    wide = [index for index in wordy if widths[index] >= min(usual, max(widths[i] for i in wordy))]
    return next(
        (index for index in reversed(wide) if not _is_missing(rows[index]) and not _is_units(rows[index])),
        wide[0],
    )


def _is_preamble(rows: list[Row], index: int) -> bool:
    """Whether this is a line such as `Lot:, 17` above the header."""
    return rows[index].texts[0].endswith(":") or rows[index].texts[0].startswith("# ")


def _is_units(row: Row) -> bool:
    texts = [text for text in row.texts if text not in ("", "-")]
    return bool(texts) and all(text in UNITS or re.fullmatch(r"[(\[]\D+[)\]]", text) for text in texts)


def _is_missing(row: Row) -> bool:
    return any(
        re.fullmatch(r"(?i)n/?a|nan|null|none|-+|\?+|#[A-Z/0]+[!?]?|-?inf|error|[<>]?[0-9].*", text)
        for text in row.texts
    )
