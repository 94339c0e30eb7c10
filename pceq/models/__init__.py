"""Model adapters: each turns one kind of assembly model into a response function."""

from pceq.lazy import exports

_HOMES = {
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
