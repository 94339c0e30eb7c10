"""Copies a starter study out of the installed package."""

from importlib.resources import files
from pathlib import Path

from pceq.errors import InputError, suggest
from pceq.files.models import MODEL_TYPES


def write_starter(kind: str, folder: Path) -> list[Path]:
    if kind not in MODEL_TYPES:
        raise InputError(f"kind: unknown {kind!r}; {suggest(kind, MODEL_TYPES)}")
    sources = {
        folder / item.name: item
        for item in (files("pceq.cli") / "starter_studies" / kind).iterdir()
        if item.is_file()
    }
    for path in sources:
        if path.exists():
            raise InputError(f"{path}: it exists already; move it, or name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, source in sources.items():
        path.write_bytes(source.read_bytes())
    return sorted(sources)
