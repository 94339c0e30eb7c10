"""`type = "linear"`."""

from pathlib import Path
from typing import Any

from pydantic import FiniteFloat

from pceq.errors import InputError, suggest
from pceq.files.tables.formats.sheets import Reading
from pceq.files.tables.measured.matrix import read_matrix
from pceq.models.linear import Linear
from pceq.schema import parse


class _Table(Reading):
    matrix: str | list[list[float]]
    inputs: list[str] | None = None
    outputs: list[str] | None = None
    offset: FiniteFloat | list[FiniteFloat] | dict[str, FiniteFloat] = 0.0


def read(table: dict[str, Any], folder: Path) -> Linear:
    given = parse(_Table, table, "model")
    if isinstance(given.matrix, str):
        for key in sorted(given.model_fields_set & {"inputs", "outputs"}):
            raise InputError(f"model.{key}: the matrix file names them; remove this key")
        outputs, inputs, matrix = read_matrix(folder / given.matrix, **given.options_for(Reading))
        return Linear(matrix, inputs=inputs, outputs=outputs, offset=_offsets(given, outputs))
    for key in sorted(given.model_fields_set & set(Reading.model_fields)):
        raise InputError(f"model.{key}: this is for a matrix in a file; remove this key")
    if not given.inputs:
        raise InputError("model.inputs: missing; list a parameter for each column of the matrix")
    if not given.outputs:
        raise InputError("model.outputs: missing; list a name for each row of the matrix")
    offset = _offsets(given, given.outputs)
    return Linear(given.matrix, inputs=given.inputs, outputs=given.outputs, offset=offset)


def _offsets(given: _Table, outputs: list[str]) -> float | list[float]:
    if isinstance(given.offset, list) and len(given.offset) != len(outputs):
        raise InputError(
            f"model.offset: {len(given.offset)} values for {len(outputs)} outputs; give one each"
        )
    if not isinstance(given.offset, dict):
        return given.offset
    for name in given.offset:
        if name not in outputs:
            raise InputError(f"model.offset.{name}: not an output; {suggest(name, outputs)}")
    return [given.offset.get(name, 0.0) for name in outputs]
