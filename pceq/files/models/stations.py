"""`type = "stations"`."""

import csv
from pathlib import Path
from typing import Any

from pceq.errors import InputError
from pceq.files.text import read_text
from pceq.models.stations import Stations
from pceq.schema import Section, parse


class _Table(Section):
    stations: dict[str, dict[str, Any]]
    parts: list[str] | None = None
    outputs: dict[str, dict[str, Any]] | None = None


def read(table: dict[str, Any], folder: Path) -> Stations:
    given = parse(_Table, table, "model")
    stations = {name: dict(station) for name, station in given.stations.items()}
    for station in stations.values():
        for key in "ABC":
            if isinstance(station.get(key), str):
                station[key] = _numbers(folder / station[key])
    return Stations(stations, parts=given.parts, outputs=given.outputs)


def _numbers(path: Path) -> list[list[float]]:
    rows = []
    for number, line in enumerate(read_text(path)[0].splitlines(), 1):
        try:
            if line.strip():
                rows.append([float(cell) for cell in next(csv.reader([line]))])
        except (ValueError, csv.Error):
            raise InputError(
                f"{path}, line {number}: not all numbers; write numbers between commas, with no header"
            ) from None
    return rows
