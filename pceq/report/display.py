"""How a result shows itself in a console, in a notebook and on an axis."""

from io import StringIO
from typing import TYPE_CHECKING, Any

from rich.console import Console

from pceq.errors import InputError
from pceq.report.contents import document
from pceq.report.document import printable
from pceq.report.page import fragment
from pceq.report.plots import new_axes
from pceq.report.terminal import show

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def as_text(result: Any) -> str:
    text, made = StringIO(), document(result)
    show(made, Console(file=text, width=100, color_system=None, force_jupyter=False, legacy_windows=False))
    lines = [*text.getvalue().splitlines(), *(f"Warning: {printable(warning)}" for warning in made.warnings)]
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
