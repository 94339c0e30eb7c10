"""What a sheet states beside its table: limits, a target, a goal. Each is a label with its number."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from pceq.errors import InputError
from pceq.files.tables.cells import Cell, Row, Sheet, quoted
from pceq.files.tables.notation.dimensions import Dimension, parse_dimension
from pceq.files.tables.notation.labels import Label, label_of
from pceq.files.tables.notation.numbers import Numbers, difference, holds_value, plain
from pceq.files.tables.notation.vocabulary import STATED, unit_of
from pceq.files.tables.units import factor, scaled
from pceq.messages import WARNING

# "LSL = 0.2, USL = 0.9" in one cell.
_PHRASE = re.compile(
    r"([^\W\d][^0-9:=]*?)[:= ]+([-+±≥≤<>]? ?[.,]?[0-9].*?)(?=[;,] ?[^\W\d]| [A-Za-z]{3,}[:= ]|\.?$)"
)
_SURE = {"min": "lsl", "max": "usl"}


class Statement(NamedTuple):
    value: float
    cell: Cell


@dataclass
class Statements:
    """By kind of label. "min" and "max" may be limits, or what the sheet worked out."""

    sheet: Sheet
    numbers: Numbers
    unit: str | None
    #: The words of the feature's name: a limit of anything else is not ours.
    subject: frozenset[str] = frozenset()
    found: dict[str, Statement] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    _disputed: set[str] = field(default_factory=set)

    def add(self, kind: str, value: float, cell: Cell) -> None:
        first = self.found.setdefault(kind, Statement(value, cell))
        if first.value != value and kind not in self._disputed:
            self._disputed.add(kind)
            if kind in STATED:
                self.doubts.append(
                    f"{WARNING}{first.cell.address} and {cell.address} give two values of {kind}, "
                    f"so neither is used; give --{kind.replace('_', '-')}."
                )

    def doubt(self, cell: Cell) -> None:
        self.doubts.append(
            f"{WARNING}cell {cell.address}: {quoted(cell.text)} may state a limit, but not clearly, "
            "so it is not used; give --lsl and --usl."
        )

    def values(self, kinds: Collection[str]) -> dict[str, float]:
        return {kind: self.found[kind].value for kind in kinds if kind in self.found.keys() - self._disputed}

    def echo(self, kinds: Collection[str]) -> list[str]:
        stated = [f"{k} = {v:.10g} ({self.found[k].cell.address})" for k, v in self.values(kinds).items()]
        return [f"The sheet states {', '.join(stated)}."] * bool(stated) + self.doubts

    def scan(self, rows: list[Row]) -> None:
        """Take each label with the numbers in its own cell, to its right, or under it."""
        heading = False  # whether these rows stand under one such as "Requirements"
        for index, row in enumerate(rows):
            below = (
                rows[index + 1]
                if rows[index + 1 :][:1] and rows[index + 1].number == row.number + 1
                else None
            )
            wanted = any(_is(text, "requirement") for text in row.texts)
            heading = wanted or (heading and rows[index - 1].number == row.number - 1)
            for label, unit, cells in self._labelled(row, below):
                sure = heading or bool(
                    below and cells[0].row == below.number and _is(below.texts[0], "requirement")
                )
                self.take(
                    label._replace(kind=_SURE.get(label.kind, label.kind)) if sure else label, cells, unit
                )

    def _labelled(self, row: Row, below: Row | None) -> Iterator[tuple[Label, str | None, list[Cell]]]:
        for position, text in enumerate(row.texts):
            if not text or holds_value(text):
                continue
            cell = self.sheet.cell(row, position)
            cells = self._beside(row, position)
            if (
                not cells
                and below
                and not any(map(holds_value, row.texts))
                and holds_value(below.text(position))
            ):
                cells = [self.sheet.cell(below, position)]
            if cells and not re.search("[0-9][.,][0-9]", text) and (label := label_of(text)):
                yield label, unit_of(text), cells
                continue
            for words, value in _PHRASE.findall(re.sub("(?=[≥≤<>])", " ", plain(text[:200]))):
                label = label_of(words + " " + value[0] + " limit" * (value[0] in "≥≤<>"))
                if label and (label.exact or label.demands):
                    yield label, unit_of(words), [cell._replace(text=value)]

    def _beside(self, row: Row, position: int) -> list[Cell]:
        cells = []
        for column in range(position + 1, len(row.texts)):
            if holds_value(row.texts[column]):
                cells.append(self.sheet.cell(row, column))
            elif re.search(r"[^\W\d]", row.texts[column]) and row.texts[column] not in ("to", "bis"):
                break
        return cells

    def take(self, label: Label, cells: list[Cell], unit: str | None = None) -> None:
        if label.kind in ("control", "statistic") or not (label.exact or label.demands):
            return
        if not label.subject <= self.subject:
            return self.doubt(cells[0])
        try:
            if label.kind in ("requirement", "target"):
                self._take_band(label, cells, unit)
            elif label.kind in ("lsl", "usl", "min", "max", "max_std"):
                self.add(label.kind, self.length(cells[0], unit), cells[0])
            else:
                marked = re.search("[≥>%]", cells[0].text)
                value = self.numbers.read(
                    cells[0]._replace(text=cells[0].text.strip("≥>= %")) if marked else cells[0]
                )
                self.add(
                    label.kind, value / 100 if label.kind == "min_yield" and value > 1 else value, cells[0]
                )
        except InputError:
            self.doubt(cells[0])

    def _take_band(self, label: Label, cells: list[Cell], unit: str | None) -> None:
        """`0.55 ±0.35`, `0.2 to 0.9` or `≥0.2`, in one cell or in several."""
        first, by = self._read(cells[0], unit)
        bounds = [(cell, found[0]) for cell in cells if (found := re.match("[≥≤<>]", plain(cell.text)))]
        for cell, sign in bounds:
            self.add("lsl" if sign in "≥>" else "usl", self.length(cell, unit), cell)
        if bounds:
            return
        size, ends, deviations = first.size, first.ends, first.deviations
        if len(cells) == 2 and size is not None and not first.toleranced:
            second, its = self._read(cells[1], unit)
            other = None if second.size is None else scaled(second.size, its / by)
            if other is None:
                deviations = second.deviations and (
                    second.deviations[0] * its / by,
                    second.deviations[1] * its / by,
                )
                first = second
            elif label.ends and size < other:
                ends = size, other
            elif other > 0 and (other <= size or not size):
                deviations = -other, other
        if deviations and size is not None and not first.percent:
            ends = difference(size, -deviations[0]), difference(size, -deviations[1])
        if ends:
            self.add("lsl", scaled(ends[0], by), cells[0])
            self.add("usl", scaled(ends[1], by), cells[-1])
        elif label.kind == "target" and size is not None and len(cells) == 1:
            self.add("target", scaled(size, by), cells[0])
        else:
            self.doubt(cells[0])

    def _read(self, cell: Cell, unit: str | None) -> tuple[Dimension, float]:
        """What the cell says, and the factor that turns it into the table's unit."""
        text = self.numbers.respell(cell).lstrip("≥≤<>= ")
        found = parse_dimension(text, alone=False, inches=self.unit == "in")
        return found, factor(found.unit or getattr(cell.text, "unit", "") or unit, self.unit)

    def length(self, cell: Cell, unit: str | None = None) -> float:
        with suppress(InputError):
            found, by = self._read(cell, unit)
            if found.size is not None and not found.toleranced:
                return scaled(found.size, by)
        raise cell.error("is not a single number in the table's unit; write one")


def _is(text: str, kind: str) -> bool:
    label = label_of(text)
    return bool(label and label.kind == kind and (label.exact or label.demands))
