"""`type = "frame"`."""

from pathlib import Path
from typing import Any

from pceq.models.frame import Frame


def read(table: dict[str, Any], folder: Path) -> Frame:
    return Frame(**table)
