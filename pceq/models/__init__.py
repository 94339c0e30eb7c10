"""Model adapters: each turns one kind of assembly model into a response function."""

from pceq.lazy import exports

_HOMES = {
    **dict.fromkeys(("Model", "PointModel", "Evaluation"), "base"),
    "Assembly": "assembly",
    "FMU": "fmu",
    "Workbook": "workbook",
    "Command": "command",
    "Expression": "expression",
    "Frame": "frame",
    "Function": "function",
    "Linear": "linear",
    "Loop": "loop",
    "Multibody": "multibody",
    "Stations": "stations",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
