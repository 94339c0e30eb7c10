"""`type = "command"`."""

from pathlib import Path
from typing import Any

from pceq.models.command.model import Command, Settings
from pceq.schema import parse


def read(table: dict[str, Any], folder: Path) -> Command:
    return Command(**dict(parse(Settings, table, "model")), folder=folder)
