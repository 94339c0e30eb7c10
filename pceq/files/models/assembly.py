"""`type = "assembly"`."""

from pathlib import Path
from typing import Any

from pceq.models.assembly import Assembly
from pceq.models.assembly.description import Description
from pceq.schema import parse


def read(table: dict[str, Any], folder: Path) -> Assembly:
    return Assembly(**dict(parse(Description, table, "model")))
