"""Array types, and numpy's scalars as Python's own."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

# Shapes and element types are given in docstrings: numpy's own typing cannot follow them.
Array = NDArray[Any]
#: What is added to a divisor that may be zero. It changes no number that is not itself next to underflow.
TINY = 1e-300


def unwrapped(value: Any) -> Any:
    """With Python's own scalars in place of numpy's, also within lists, tuples and dicts.

    An int64 is no `int`, and arithmetic on a float32 stays in single precision.
    """
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.integer | np.bool_):
        return value.item()
    if type(value) in (list, tuple):
        return type(value)(unwrapped(item) for item in value)
    if type(value) is dict:
        return {key: unwrapped(item) for key, item in value.items()}
    return value


@dataclass(frozen=True)
class Records:
    """A table held as a dataclass, whose every field is an array with one row for each record."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: Self) -> Self:
        return self.extended([other])

    def extended(self, others: Sequence[Self]) -> Self:
        parts = (self, *others)
        return type(self)(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(self)))
