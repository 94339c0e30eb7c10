"""`type = "multibody"`."""

from pathlib import Path
from typing import Any

from pceq.files.source import load_object
from pceq.models.multibody import Multibody, import_exudyn
from pceq.schema import Section, parse


class _Table(Section):
    function: str
    outputs: dict[str, dict[str, Any]]
    duration: float
    steps: int
    solver: str = "GeneralizedAlpha"
    settings: dict[str, Any] | None = None
    files: tuple[str, ...] = ()


def read(table: dict[str, Any], folder: Path) -> Multibody:
    given = dict(parse(_Table, table, "model"))
    import_exudyn()  # before the user's file does, so that the error has the install command
    function = load_object(given.pop("function"), folder, "model.function")
    files = [folder / name for name in given.pop("files")]
    return Multibody(function, files=files, **given)
