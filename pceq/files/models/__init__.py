"""Readers of a study file's [model] table: one module a type, each with `read(table, folder) -> Model`.

`table` lacks its `type` key; paths in it are relative to `folder`.
"""

MODEL_TYPES = (
    "expression",
    "python",
    "stack",
    "linear",
    "loop",
    "frame",
    "stations",
    "multibody",
    "command",
    "assembly",
    "workbook",
    "fmu",
)
