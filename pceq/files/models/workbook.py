"""`type = "workbook"`."""

from pathlib import Path
from typing import Any

from pceq.models.workbook.model import Cells, Workbook
from pceq.schema import parse


class _Table(Cells):
    file: str


def read(table: dict[str, Any], folder: Path) -> Workbook:
    given = parse(_Table, table, "model")
    return Workbook(folder / given.file, inputs=given.inputs, outputs=given.outputs)
