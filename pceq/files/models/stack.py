"""`type = "stack"`."""

from pathlib import Path
from typing import Any

from pydantic import FiniteFloat

from pceq.errors import InputError
from pceq.files.tables.stack import TableOptions, read_stack
from pceq.models.linear import Linear
from pceq.schema import parse


class _Table(TableOptions):
    sensitivities: dict[str, FiniteFloat] | None = None
    table: str | None = None
    output: str = "gap"


def read(table: dict[str, Any], folder: Path) -> Linear:
    given = parse(_Table, table, "model")
    if given.table is not None:
        if given.sensitivities is not None:
            raise InputError("model.sensitivities: the table gives them too; keep one of the two keys")
        stack = read_stack(
            folder / given.table, sheet=given.sheet, columns=given.columns, decimal=given.decimal
        )
        sensitivities = stack.sensitivities
    elif given.sensitivities:
        for key in sorted(given.model_fields_set & set(TableOptions.model_fields)):
            raise InputError(f"model.{key}: this is for a table; remove this key")
        sensitivities = given.sensitivities
    else:
        raise InputError(
            'model: a stack needs parts; add sensitivities = { a = 1, b = -1 } or table = "stack.csv"'
        )
    return Linear([list(sensitivities.values())], inputs=list(sensitivities), outputs=[given.output])
