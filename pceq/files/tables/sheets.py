"""Opens a table by what the file holds, whatever its name ends in, and picks the sheet."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path

from pceq.errors import InputError
from pceq.files.tables.cells import Sheet, listed, quoted
from pceq.files.tables.delimited import read_delimited
from pceq.files.tables.workbook import read_workbook

File = str | PathLike[str]


def read_sheet(
    file: File, name: str | int | None, decimal: str | None, suits: Callable[[Sheet], bool]
) -> Sheet:
    """The named sheet, or else the only one that `suits` the reader."""
    path = Path(file)
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal: {decimal!r} is not a decimal mark; write . or ,")
    start = _start(path)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old .xls workbook, or one with a password; save it as plain .xlsx")
    if start.startswith(b"PK\x03\x04"):
        sheets = read_workbook(path, None if name is None else str(name))
    elif name is None:
        sheets = [read_delimited(path, decimal)]
    else:
        raise InputError(f"{path}: a text file has no sheets; leave out --sheet")
    filled = [sheet for sheet in sheets if sheet.rows]
    if not filled:
        raise InputError(f"{path}: the table is empty; check the file, or name another sheet with --sheet")
    if len(filled) == 1:
        return filled[0]
    suited = [sheet for sheet in filled if suits(sheet)]
    if len(suited) != 1:
        titles = listed(quoted(sheet.title) for sheet in suited or filled)
        raise InputError(f"{path}: the table may be on any of the sheets {titles}; choose one with --sheet")
    others = listed(quoted(sheet.title) for sheet in filled if sheet is not suited[0])
    return replace(suited[0], note=f"{suited[0].note} No such table is on {others}.")


def _start(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
