"""Reads a number, or a curve, from what a solver wrote."""

import codecs
import csv
import json
import math
import re
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from statistics import fmean
from typing import Any, Literal

from pceq.errors import InputError, ModelError, suggest
from pceq.models.command.process import STDOUT
from pceq.schema import Section, parse

# Fortran writes D for E, and drops the letter before a three-digit exponent.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EeDdQq]([-+]?\d+)|([-+]\d{3}))?")
# A whole number with its exponent. Digits that lead to a decimal point begin the next fixed-width field.
_WITH_EXPONENT = re.compile(r"[-+]?(?:[\d.]*\d\.?[EeDdQq][-+]?\d+|\d*\.\d*[-+]\d{3})(?!\d|\.\d)")
_TAKE: dict[str, Callable[[list[float]], float]] = {
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
    "min": min,
    "max": max,
    "mean": fmean,
    "sum": math.fsum,
}


class _Table(Section):
    file: str | None = None
    regex: str | None = None
    key: str | None = None
    column: str | int | None = None
    take: Literal["first", "last", "min", "max", "mean", "sum", "all"] | None = None


class Output:
    """Where a number stands: in a `file` or standard output, by `regex`, JSON `key` or CSV `column`."""

    def __init__(self, table: Any, place: str) -> None:
        self.place = place
        self.rule = rule = parse(_Table, table, place)
        if [rule.regex, rule.key, rule.column].count(None) != 2:
            raise InputError(f"{place}: give exactly one of regex, key (for JSON) and column (for CSV)")
        if isinstance(rule.column, int) and rule.column < 1:
            raise InputError(f"{place}.column: columns count from 1; write 1 or more, or the column's name")
        self.file = STDOUT if rule.file is None else inside(rule.file, f"{place}.file")
        self._pattern = compile_pattern(rule.regex or "", f"{place}.regex")
        if self._pattern.groups > 1:
            raise InputError(
                f"{place}.regex: it has {self._pattern.groups} groups; keep one around the number, "
                "and write the others as (?:...)"
            )

    def read(self, text: str) -> float | list[float]:
        """The finite number in `text`, or all of them. Raise ModelError if there is none."""
        rule = self.rule
        source = rule.file or "the standard output"
        try:
            if not text.strip():
                raise ModelError("is empty")
            if rule.key is not None:
                words = _from_json(text, rule.key)
            else:
                words = self._matches(text) if rule.column is None else _from_csv(text, rule.column)
            if not words:
                raise ModelError("holds no value" if rule.regex is None else f"has no match for {rule.regex}")
            if rule.take in ("first", "last"):
                words = [words[0 if rule.take == "first" else -1]]
            values = [_number(word) for word in words]
        except ModelError as error:
            raise ModelError(f"{self.place.removeprefix('model.')}: {source} {error}") from None
        if rule.take is None and len(set(values)) > 1:
            raise InputError(
                f"{self.place}: {source} holds {len(values)} values, from {values[0]:g} to {values[-1]:g}; "
                f'add take = "last" (or first, min, max, mean, sum), or "all" for a curve'
            )
        return values if rule.take == "all" else _TAKE[rule.take or "first"](values)

    def _matches(self, text: str) -> list[str]:
        group = self._pattern.groups
        found = [match for match in self._pattern.finditer(text) if match[group] is not None]
        for match in found:
            taken = match[group].lstrip()
            whole = _WITH_EXPONENT.match(text, match.end(group) - len(taken))
            if taken and whole and whole.end() > match.end(group):
                raise InputError(
                    f"{self.place}.regex: it takes {taken} from {whole[0][:30]}, without the exponent; "
                    r"capture the number with (\S+)"
                )
        return [match[group] for match in found]


def compile_pattern(regex: str, place: str) -> re.Pattern[str]:
    try:
        return re.compile(regex, re.MULTILINE)
    except re.error as error:
        raise InputError(f"{place}: {error}; mend the regular expression") from None


def inside(name: str, place: str) -> str:
    """`name` as a path within a run's folder."""
    path = PureWindowsPath(name)  # which knows both kinds of slash
    if path.anchor or ".." in path.parts or not path.parts:
        raise InputError(f"{place}: {name!r} is not inside the run's own folder; write a relative path")
    return path.as_posix()


def read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise ModelError(f"the solver wrote no {path.name}") from None
    return data.decode(encoding_of(data), errors="replace").replace("\r\n", "\n")


def encoding_of(start: bytes) -> str:
    return "utf-16" if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


def _number(word: str) -> float:
    if found := _NUMBER.fullmatch(word.strip()):
        value = float(f"{found[1]}e{found[2] or found[3] or 0}")
        if math.isfinite(value):
            return value
    raise ModelError(f"gives {word.strip()[:40]!r}, not a finite number")


def _from_json(text: str, key: str) -> list[str]:
    try:
        item = json.loads(text)
    except ValueError as error:
        try:  # a solver may chatter before it prints its result
            item = json.loads(text.strip().splitlines()[-1])
        except ValueError:
            raise ModelError(f"is not JSON ({error})") from None
    for step in [key] if isinstance(item, dict) and key in item else key.split("."):
        if isinstance(item, dict) and step in item:
            item = item[step]
        elif isinstance(item, list) and re.fullmatch(r"-?\d+", step) and -len(item) <= int(step) < len(item):
            item = item[int(step)]
        else:
            raise ModelError(
                f"has no {key!r}" + (f"; {suggest(step, item)}" if isinstance(item, dict) else "")
            )
    return [str(value) for value in (item if isinstance(item, list) else [item])]


def _from_csv(text: str, column: str | int) -> list[str]:
    lines = [line for line in text.splitlines() if line.strip()]
    delimiter = next((sign for sign in ";\t" if sign in lines[0]), ",")
    rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]
    if isinstance(column, int):
        at = column - 1
        headed = not any(re.match(r"[-+]?(\.?\d|nan$|inf$)|\*", cell, re.IGNORECASE) for cell in rows[0])
    elif rows[0].count(column) == 1:
        at, headed = rows[0].index(column), True
    elif column in rows[0]:
        raise ModelError(f"has several columns {column!r}; give the column's number")
    else:
        raise ModelError(f"has no column {column!r}; {suggest(column, rows[0])}")
    # Decimal commas under a one-word header would otherwise be read as two whole numbers.
    if any(len(row) <= at or any(row[len(rows[0]) :]) for row in rows):
        raise ModelError(f"has a row that does not fit its first, or lacks column {column!r}")
    return [row[at].replace(",", ".") if delimiter == ";" else row[at] for row in rows[headed:]]
