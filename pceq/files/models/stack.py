"""`type = "stack"`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import FiniteFloat

from pceq.errors import InputError
from pceq.files.tables.stack.reader import Stack, TableOptions, read_stack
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
        return model_of(read_named_stack(table, folder))
    if given.sensitivities:
        for key in sorted(given.model_fields_set & set(TableOptions.model_fields)):
            raise InputError(f"model.{key}: this is for a table; remove this key")
        sensitivities = given.sensitivities
        return Linear([list(sensitivities.values())], inputs=list(sensitivities), outputs=[given.output])
    raise InputError(
        'model: a stack needs parts; add sensitivities = { a = 1, b = -1 } or table = "stack.csv"'
    )


def read_named_stack(table: dict[str, Any], folder: Path) -> Stack:
    """The sheet that the model's `table` key names, with its only stack called `output`."""
    given = parse(_Table, table, "model")
    stack = read_stack(folder / str(given.table), **given.options_for(TableOptions))
    if len(stack.chains) == 1:
        return replace(stack, chains={given.output: stack.chains["gap"]})
    if "output" in given.model_fields_set:
        raise InputError(
            f"model.output: the sheet names its stacks ({', '.join(stack.chains)}); remove this key"
        )
    return stack


def model_of(stack: Stack) -> Linear:
    rows = [
        [chain.sensitivities.get(name, 0.0) for name in stack.parameters] for chain in stack.chains.values()
    ]
    return Linear(rows, inputs=list(stack.parameters), outputs=list(stack.chains))
