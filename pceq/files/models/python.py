"""`type = "python"`."""

from pathlib import Path
from typing import Any

from pceq.errors import InputError
from pceq.files.source import load_object
from pceq.models.base import Model
from pceq.models.function import Function
from pceq.schema import Section, parse


class _Table(Section):
    function: str
    vectorized: bool = False
    outputs: list[str] | None = None
    files: tuple[str, ...] = ()


def read(table: dict[str, Any], folder: Path) -> Model:
    given = parse(_Table, table, "model")
    found = load_object(given.function, folder, "model.function")
    if isinstance(found, Model):
        for key in given.model_fields_set - {"function"}:
            raise InputError(f"model.{key}: {given.function} is a model already; remove this key")
        return found
    files = [folder / name for name in given.files]
    return Function(found, vectorized=given.vectorized, outputs=given.outputs, files=files)
