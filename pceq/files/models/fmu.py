"""`type = "fmu"`."""

from pathlib import Path
from typing import Any

from pceq.models.fmu.model import FMU, Options
from pceq.schema import parse


def read(table: dict[str, Any], folder: Path) -> FMU:
    given = dict(parse(Options, table, "model"))
    return FMU(folder / given.pop("file"), **given)
