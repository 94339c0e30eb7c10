"""XLSX: the saved values of each sheet, after a check that the archive is safe to unpack."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from pceq.errors import InputError, suggest
from pceq.files.tables.cells import Sheet, Stored, gather, quoted, trim
from pceq.files.text import read_bytes

MAX_UNPACKED = 100_000_000  # bytes
MAX_MEMBERS = 10_000
MAX_TAGS = 5_000_000


def read_workbook(path: Path, name: str | None) -> list[Sheet]:
    """The sheet of this name or position, or else every visible sheet."""
    data = read_bytes(path)
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.simplefilter("ignore")
            return _sheets(path, data, name)
    except InputError:
        raise
    except Exception as error:  # a damaged archive can raise nearly anything
        raise InputError(
            f"{path}: not a readable XLSX workbook ({type(error).__name__}); save it again as .xlsx or .csv"
        ) from None


def _sheets(path: Path, data: bytes, name: str | None) -> list[Sheet]:
    from openpyxl import load_workbook

    has_formulas, uncalculated = _inspect(path, data)
    with (
        closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)) as values,
        closing(load_workbook(io.BytesIO(data), read_only=True, keep_links=False)) as formulas,
    ):
        sheets = []
        for title in _titles(path, values.worksheets, name):
            source = f"{path}, sheet {quoted(title)}"
            lines = _lines(values[title], formulas[title] if has_formulas else None, uncalculated)
            rows = gather(source, lines)
            sheets.append(Sheet(source, rows, f"Read sheet {quoted(title)} of {path}.", title=title))
        return sheets


def _inspect(path: Path, data: bytes) -> tuple[bool, bool]:
    """Whether there are formulas, and whether the program that wrote them left them to be worked out."""
    too_large = InputError(
        f"{path}: unpacks to more than {MAX_UNPACKED // 10**6} MB, {MAX_MEMBERS:,} files or "
        f"{MAX_TAGS:,} XML tags; save the sheet that you need as .csv"
    )
    has_formulas = uncalculated = False
    tags = 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if len(members) > MAX_MEMBERS or sum(member.file_size for member in members) > MAX_UNPACKED:
            raise too_large
        for member in members:
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile
            with archive.open(member) as stream:
                # Bounded, as the stated size may be false; without the zeros of UTF-16.
                content = stream.read(member.file_size + 1).replace(b"\0", b"")
            tags += content.count(b"<") - content.count(b"</")
            if tags > MAX_TAGS:
                raise too_large
            if b"<!ENTITY" in content and not member.filename.endswith(".svg"):
                raise InputError(f"{path}: holds XML entities, which no spreadsheet writes; save it again")
            has_formulas |= bool(re.search(rb"<(\w{1,9}:)?f[ >]", content))
            uncalculated |= bool(re.search(rb'fullCalcOnLoad="(1|true)"', content))
    return has_formulas, uncalculated


def _titles(path: Path, sheets: list[Any], name: str | None) -> list[str]:
    titles = [sheet.title for sheet in sheets]
    if name is None:
        return [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
    if found := [title for title in titles if title.strip().casefold() == name.strip().casefold()]:
        return found[:1]
    if found := [title for position, title in enumerate(titles, 1) if name == str(position)]:
        return found
    raise InputError(f"{path}: --sheet {quoted(name)} is not in this workbook; {suggest(name, titles)}")


def _lines(values: Any, formulas: Any, uncalculated: bool) -> Iterator[list[str]]:
    """Each row as text. A formula with no saved value is given as typed, so it is never taken for a blank."""
    values.reset_dimensions()  # some programs state them wrongly
    if formulas is None:
        yield from ([_text(cell) for cell in row] for row in values.iter_rows())
        return
    formulas.reset_dimensions()
    for row, typed_row in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        texts = []
        for cell, typed in zip(row, typed_row, strict=True):
            # Libraries that cannot calculate save either nothing or a zero.
            unsaved = cell.data_type == "n" and (cell.value is None or (uncalculated and cell.value == 0))
            if typed.data_type == "f" and unsaved:
                texts.append(str(getattr(typed.value, "text", typed.value)))
            else:
                texts.append(_text(cell))
        yield texts


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return trim(str(value))
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return Stored(f"{value * 100:.15g}%")
    return Stored(repr(value))
