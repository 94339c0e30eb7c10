"""What all results share: strict JSON, a readable form, and a plot."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class Record:
    """`keys` names the attributes that `to_dict` gives."""

    keys: ClassVar[tuple[str, ...]]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON: what is infinite or undefined is None."""
        return {key: plain(getattr(self, key)) for key in self.keys}


class Result(Record):
    """Display is the one call to a higher floor: users expect it on the result itself."""

    def __repr__(self) -> str:
        from pceq.report.display import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from pceq.report.display import as_html

        return as_html(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw its main picture on `ax`, or on a new figure that `ax.figure` gives."""
        from pceq.report.display import draw

        return draw(self, ax)

    def to_pandas(self) -> "DataFrame":
        """Its main table. It needs pandas, which pceq does not install."""
        from pceq.report.frames import to_pandas

        return to_pandas(self)


def plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Record):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    return value
