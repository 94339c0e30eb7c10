"""How a result shows itself in a console, in a notebook and on an axis."""

import sys
from io import BytesIO, TextIOWrapper
from typing import TYPE_CHECKING, Any

from rich.console import Console

from pceq.errors import InputError
from pceq.report.contents import document
from pceq.report.document import printable
from pceq.report.page import fragment
from pceq.report.plots import new_axes
from pceq.report.terminal import encodable, show

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def as_text(result: Any) -> str:
    """In characters that standard output can take, which under Windows is cp1252 once it is redirected."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    text = TextIOWrapper(BytesIO(), encoding=encoding)
    made = document(result)
    show(made, Console(file=text, width=100, color_system=None, force_jupyter=False, legacy_windows=False))
    text.seek(0)
    lines = text.read().splitlines()
    lines += [f"Warning: {encodable(printable(warning), encoding)}" for warning in made.warnings]
    return "\n".join(line.rstrip() for line in lines).rstrip()


def as_html(result: Any) -> str:
    return fragment(document(result))


def draw(result: Any, ax: "Axes | None") -> "Axes":
    plots = document(result).plots
    if not plots:
        raise InputError(
            "plot: this result holds no design, so there is nothing to draw; see its warnings or reason"
        )
    ax = ax or new_axes()
    plots[0].draw(ax)
    return ax
