"""A curve as scalar outputs: "torque[0]", "torque[1]", and so on, one for each point of its axis."""

from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np


@lru_cache(maxsize=64)
def point_names(curve: str, length: int) -> tuple[str, ...]:
    return tuple(f"{curve}[{index}]" for index in range(length))


def flatten(outputs: Mapping[str, Any]) -> dict[str, float]:
    """One run's outputs as numbers, with each 1-D array spread over its points' names."""
    flat: dict[str, float] = {}
    for name, value in outputs.items():
        if isinstance(value, float):
            flat[name] = float(value)
        elif (array := np.asarray(value)).ndim == 1 and array.size > 1 and array.dtype.kind in "fiub":
            flat.update(zip(point_names(name, len(array)), array.astype(float).tolist(), strict=True))
        else:
            flat[name] = float(array.item())
    return flat


@lru_cache(maxsize=64)
def length_fault(names: tuple[str, ...], first: tuple[str, ...]) -> str | None:
    """Why a run with these outputs fails, if a curve of it is not as long as in the `first` run."""
    lengths, wanted = _lengths(names), _lengths(first)
    for curve in wanted | lengths:
        # An array of one number goes by the bare name.
        ours, theirs = lengths[curve] or int(curve in names), wanted[curve] or int(curve in first)
        if ours != theirs:
            return (
                f"curve {curve!r} has {ours} points, but {theirs} in the first run; "
                "give it at the same points in every run"
            )
    return None


def curve_length(curve: str, outputs: tuple[str, ...]) -> int:
    """How many of its points are among these outputs."""
    return _lengths(outputs)[curve]


def _lengths(names: tuple[str, ...]) -> Counter[str]:
    parts = (name.removesuffix("]").rpartition("[") for name in names if name.endswith("]"))
    return Counter(curve for curve, _, index in parts if curve and index.isdigit())
