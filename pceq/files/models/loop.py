"""`type = "loop"`."""

from pathlib import Path
from typing import Any

from pceq.models.loop import Loop
from pceq.schema import Section, parse


class _Table(Section):
    unknowns: dict[str, str | float]
    equations: dict[str, str] | None = None
    loops: dict[str, list[list[str | float]]] | None = None
    outputs: dict[str, str | float] | None = None
    values: dict[str, str | float] | None = None


def read(table: dict[str, Any], folder: Path) -> Loop:
    return Loop(**dict(parse(_Table, table, "model")))
