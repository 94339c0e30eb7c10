"""A table of numbers under a header, with its titles, comments, limits and summaries set aside."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError, suggest
from pceq.files.tables.cells import Row, Sheet, letters, quoted
from pceq.files.tables.formats.sheets import File, Reading, header_index, read_sheet
from pceq.files.tables.notation.labels import label_of
from pceq.files.tables.notation.numbers import Numbers, holds_value, is_number, plain
from pceq.files.tables.notation.vocabulary import meaning
from pceq.files.tables.stack.headers import same_header
from pceq.files.tables.units import UNITS, unit_named
from pceq.messages import WARNING, listed

_MISSING = re.compile(r"(?i)|#?n[./]? ?a\.?|nan|null|none|missing|k\.? ?a\.?|n\.? ?v\.?|[-–—*?.]+")
_SUMMARY = re.compile(r"(?i)(sub)?total|sum|mean|average|avg|x-?bar|range|min|max|std ?dev")
FEATURE = re.compile(
    r"(?i)(feature|characteristic|char|(prüf)?merkmal|dimension|dim|parameter|caractéristique|característica|"
    r"caratteristica|balloon|axis|特征|特性)([ _]?(name|no|nr|number|id|#))?\.?"
)
_SERIAL = re.compile(r"([^\W\d][\w ]*[-#_/ ]?|#)?[0-9]+|[0-9]+([-/.:][0-9]+){2}.*")  # 7, P-07, or a date
# To the right of a value, "high" or "max" may only be a remark on it.
_ON_THE_RIGHT = ("lsl", "usl", "target", "nominal", "control", "statistic")
_DRAWING = ("nominal", "tol", "plus", "minus", "upper", "lower")
#: A first column counts the rows if this share of it is whole numbers.
_MOSTLY = 0.7


def is_missing(text: str) -> bool:
    return not text[-1:].isdigit() and bool(_MISSING.fullmatch(text))


def row_kind(text: str) -> str | None:
    """What this label makes of its row, if not a row of data: a limit, a statistic or the drawing's size."""
    if not text or text[0].isdigit():
        return None
    words = re.split(r"[:= ]+[-+±]?[.,]?[0-9]", text[:200])[0]  # "USL = 12.05"
    if re.search("[0-9]", words) and not re.search("[0-9] ?(σ|s)", words):
        return None  # "S1" and "CL2" are names
    label, found = label_of(words), meaning(words)
    if label and (label.exact or label.demands):
        return label.kind
    return (
        found.role if found and found.role in _DRAWING and (found.sure or found.role != "nominal") else None
    )


def label_in(row: Row) -> str:
    """Its first text; or the second of two, as in `12.05, USL`."""
    first, *rest = filter(None, row.texts)
    if len(rest) == 1 and not rest[0][-1].isdigit() and row_kind(rest[0]) in _ON_THE_RIGHT:
        return rest[0] if is_number(first) else first
    return first


class Columns:
    """A sheet split into its header, its rows of data, and the rows `above` them or set `aside`."""

    def __init__(self, path: File, how: Reading, names: Sequence[str]) -> None:
        self.sheet = read_sheet(path, how, lambda candidate: has_numbers(candidate, names))
        self.decimal, self.notes = how.decimal, list(self.sheet.notes)
        if how.header_row is None:
            start = header_position(self.sheet, names)
        else:
            start = header_index(self.sheet, how.header_row)
        self.header = None if start is None else self.sheet.rows[start]
        self.above = self.sheet.rows[: start or 0]
        self.rows = self.sheet.rows[0 if start is None else start + 1 :]
        self.aside: list[Row] = []
        if self.header:
            self.notes += [f"Header in row {self.header.number}."] * bool(self.header.number)
            if self.above:
                titles = [quoted(next(filter(None, row.texts))) for row in self.above]
                self.notes.append(f"Skipped above the header: {listed(titles)}.")
            if self.rows and _is_units(self.rows[0]):
                self.notes.append(f"Row {self.rows.pop(0).number} holds units.")
        self._drop_other_rows()
        if not self.rows:
            raise InputError(f"{self.sheet.source}: there are no rows of numbers; check the file")
        if empty := _empty_between(self.sheet, self.rows[0].number, self.rows[-1].number):
            self.notes.append(f"Empty rows skipped: {listed(empty)}.")
        first = self.header or self.rows[0]
        self.sheet.check_widths(len(first.texts), self.rows)
        width = max(len(row.texts) for row in (first, *self.rows))
        titles = [" ".join(self.header.text(i).split()) if self.header else "" for i in range(width)]
        filled = {i for row in self.rows for i, text in enumerate(row.texts) if text}
        self.names = {i: title or letters(i) for i, title in enumerate(titles) if title or i in filled}

    def _drop_other_rows(self) -> None:
        """Comments, and rows whose label says that they hold limits or summaries."""
        labels = list(map(label_in, self.rows))
        counts = Counter(labels)
        kinds = {label: row_kind(label) for label in counts if not holds_value(label)}
        # In a column of names, one that keeps coming back is an operator or a feature, such as "Max gap".
        named = sum(counts[label] for label in kinds) > _MOSTLY * len(labels)
        features = bool(self.header and FEATURE.fullmatch(next(filter(None, self.header.texts))))
        other = [
            _is_comment(row)
            or (
                bool(kinds.get(label))
                and not (named and counts[label] > 2 and (features or not _SUMMARY.fullmatch(label)))
            )
            for row, label in zip(self.rows, labels, strict=True)
        ]
        self.aside = [row for row, aside in zip(self.rows, other, strict=True) if aside]
        self.rows = [row for row, aside in zip(self.rows, other, strict=True) if not aside]
        if self.aside:
            numbers = listed(row.number for row in self.aside)
            self.notes.append(f"Rows skipped as limits, summaries or comments: {numbers}.")
        self._drop_unnumbered()

    def _drop_unnumbered(self) -> None:
        """In any language, words at the head or the foot of a column that counts the rows mark no data."""
        top = self.rows[:100]
        first = min((next(i for i, text in enumerate(row.texts) if text) for row in top), default=0)
        numbered = [
            i
            for i, row in enumerate(self.rows)
            if _SERIAL.fullmatch(row.text(first)) and any(row.texts[first + 1 :])
        ]
        if not numbered or len(numbered) < _MOSTLY * len(self.rows):
            return
        ends = [*self.rows[: numbered[0]], *self.rows[numbered[-1] + 1 :]]
        # An empty cell may repeat the label above it, but not where each row has its own.
        serial = (
            len({self.rows[i].text(first) for i in numbered})
            == len(numbered)
            == numbered[-1] + 1 - numbered[0]
        )
        if worded := [row for row in ends if re.fullmatch(r"\D*" if serial else r"\D+", row.text(first))]:
            self.rows = [row for row in self.rows if row not in worded]
            labels = listed(f"{row.number} ({quoted(row.text(first))})" for row in worded)
            self.notes.append(
                f"{WARNING}rows without a number of their own are skipped: {labels}. "
                "Number them if they are data."
            )

    def bare_name(self, position: int) -> str:
        return _without_unit(self.names[position])

    def panel(self) -> list[int]:
        """The columns in which each number has a label such as USL to its left."""
        rows = self.rows[:100]
        labels = {i: [row.text(i - 1) for row in rows if row.text(i)] for i in self.names if i}
        return [
            i
            for i, left in labels.items()
            if left and len(set(left)) == len(left) and all(map(row_kind, left))
        ]

    def strip_units(self, positions: Sequence[int]) -> None:
        """Leave bare numbers in these columns, if all that name a unit name the same."""
        units: dict[str, Row] = {}
        for row in self.rows:
            for i in positions:
                unit = getattr(text := row.text(i), "unit", "")
                found = not text[-1:].isdigit() and re.fullmatch(r"(.*[0-9]) ?(\D{1,12})", text[:200])
                if found and (unit := unit_named(found[2])):
                    row.texts[i] = found[1]
                if unit:
                    units.setdefault(unit, row)
        if len(units) > 1:
            raise InputError(
                f"{self.sheet.place(max(units.values()))}: the values are in {listed(units)}; use one unit"
            )

    def measured_like(self) -> list[int]:
        """The columns that hold decimals."""
        rows = self.rows[:100]
        return [
            i
            for i in self.names.keys() - self.panel()
            if any(is_number(t := row.text(i)) and not t.isdigit() for row in rows)
        ]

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


def _empty_between(sheet: Sheet, first: int, last: int) -> list[int]:
    pairs = pairwise(row.number for row in sheet.rows if first <= row.number <= last)
    return [n for above, below in pairs for n in range(above + 1, below) if n not in (sheet.hidden or ())]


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
        elif widths[index] >= usual and _numbers_its_columns(rows, index):
            return index
        elif widths[index] >= usual and not _is_preamble(rows, index):
            break
    if not wordy:
        return None
    wide = [index for index in wordy if widths[index] >= min(usual, max(widths[i] for i in wordy))]
    return next(
        (index for index in reversed(wide) if not _is_data(rows[index]) and not _is_units(rows[index])),
        wide[0],
    )


def _numbers_its_columns(rows: list[Row], index: int) -> bool:
    """Whether this is a header such as `Subgroup,1,2,3`: rising whole numbers, over decimals."""
    counted = [(i, int(text)) for i, text in enumerate(rows[index].texts) if re.fullmatch("[0-9]{1,9}", text)]
    if len(counted) < 2 or sum(map(is_number, rows[index].texts)) > len(counted):
        return False
    below = [row.text(i) for row in rows[index + 1 : index + 11] for i, _ in counted]
    decimals = sum(is_number(text) and not text.isdigit() for text in below)
    labelled = not is_number(first := next(filter(None, rows[index].texts))) and not row_kind(first)
    counts_up = [number for _, number in counted] == list(range(1, len(counted) + 1))
    under = [row.text(rows[index].texts.index(first)) for row in rows[index + 1 : index + 11]]
    over_numbers = labelled and bool(under) and all(map(holds_value, under))
    if index and not over_numbers and sum(map(bool, rows[index - 1].texts)) >= len(counted):
        return False  # the first row under a header of words
    rising = all(a < b for (_, a), (_, b) in pairwise(counted))
    if counts_up and (over_numbers or len(counted) > 2):
        return over_numbers or decimals > _MOSTLY * len(below)
    return rising and over_numbers and decimals > _MOSTLY * len(below)


def _is_preamble(rows: list[Row], index: int) -> bool:
    """Whether this is a line such as `Lot:, 17` or `USL, 12.05`, with the header still to come."""
    row = rows[index]
    if row.texts[0].endswith(":") or row.texts[0].startswith("# "):
        return True
    before, after = rows[index - 1 : index], rows[index + 1 : index + 2]
    under_labels = bool(before) and all(map(row_kind, filter(None, before[0].texts)))
    if under_labels and after and not any(map(holds_value, after[0].texts)):
        return True
    for above, below in pairwise(rows[index : index + 12]):
        if re.search("[0-9]", next(filter(None, above.texts))):
            break
        if below.number > above.number + 1 and not any(map(holds_value, below.texts)):
            lasts = rows[rows.index(below) + 1 :][:3]
            if len(lasts) == 3 and all(is_number(next(filter(None, line.texts))) for line in lasts):
                return True  # a title block, with an empty row under it
    if not row_kind(next(filter(None, row.texts))):
        return False
    rest = (line for line in rows[index:] if not row_kind(next(filter(None, line.texts))))
    return not any(map(holds_value, next(rest, row).texts))


def _is_units(row: Row) -> bool:
    texts = [text for text in row.texts if text not in ("", "-")]
    return bool(texts) and all(text in UNITS or re.fullmatch(r"[(\[]\D+[)\]]", text) for text in texts)


def _is_data(row: Row) -> bool:
    return any(
        re.fullmatch(r"(?i)n/?a|nan|null|none|-+|\?+|#[A-Z/0]+[!?]?|-?inf|error|[<>]?[0-9].*", text)
        for text in row.texts
    )
