"""The files that a study reads, so that no output takes the place of one."""

import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from pceq.files.text import read_text


def files_read(path: Path) -> list[Path]:
    """The file itself and, for a study file, every file that any of its keys names, whatever the model."""
    found = [path]
    if path.suffix.lower() == ".toml":
        with suppress(ValueError):  # the study's own reader reports such faults
            for text in _texts(tomllib.loads(read_text(path)[0])):
                words = (word.strip("\"'") for word in text.split()[:100])  # as in a solver's command line
                found += [path.parent / name for name in {text, *words} if _is_file(path.parent / name)]
    return found


def _is_file(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return path.is_file()
    return False


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _texts(item)
