"""Columns of numbers: existing runs and price quotes."""

from collections.abc import Sequence
from typing import Any

from pceq.arrays import Array
from pceq.files.tables.formats.sheets import File, Reading
from pceq.files.tables.measured.columns import Columns
from pceq.schema import parse


def read_columns(path: File, names: Sequence[str] | None = None, **options: Any) -> dict[str, Array]:
    """The named columns, keyed as asked for, or else all of them. Every cell in them must be a number.

    A name may differ from its header in case, or lack its unit. A column with no header goes by its letter.
    """
    table = Columns(path, parse(Reading, options), names or ())
    names = list(table.names.values() if names is None else names)
    exact = (
        {name: i for i, name in table.names.items()}
        if len(set(table.names.values())) == len(table.names)
        else {}
    )
    positions = [exact[name] if name in exact else table.find(name) for name in names]
    return dict(zip(names, table.read(positions), strict=True))
