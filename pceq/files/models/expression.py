"""`type = "expression"`."""

from pathlib import Path
from typing import Any

from pceq.models.expression import Expression
from pceq.schema import Section, parse


class _Table(Section):
    outputs: dict[str, str | float]
    values: dict[str, str | float] | None = None


def read(table: dict[str, Any], folder: Path) -> Expression:
    given = parse(_Table, table, "model")
    return Expression(given.outputs, values=given.values)
