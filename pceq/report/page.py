"""A document as one self-contained HTML page, and its plots as files."""

import warnings
from base64 import b64encode
from functools import cache
from hashlib import sha256
from io import BytesIO
from itertools import groupby
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from pceq.report.contents import versions
from pceq.report.document import Document, Plot, Table, shown
from pceq.report.fonts import cover_scripts
from pceq.report.plots import new_axes
from pceq.study.title_block import FIELDS

if TYPE_CHECKING:
    from pceq.report.live.section import Live

Picture = tuple[bytes, list[tuple[float, float, Table]]]


def render(plot: Plot) -> Picture:
    """A plot as PNG, and its spots as percentages of the width and height."""
    image = BytesIO()
    with warnings.catch_warnings():
        ax = new_axes()
        plot.draw(ax)
        figure: Any = ax.figure
        for panel in figure.axes:
            cover_scripts(panel)
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables beside it show such names
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    place = (ax.transData + figure.transFigure.inverted()).transform
    spots = [(100 * place((x, y)), table.trimmed()) for x, y, table in plot.spots]
    return image.getvalue(), [(float(x), float(y), table) for (x, y), table in spots]


@cache
def _environment() -> Environment:
    loader = PackageLoader("pceq.report", ".")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"shown": shown, "base64": lambda data: b64encode(data).decode()}
    environment.filters["sha256"] = lambda text: sha256(text.encode()).digest()
    return environment


def page(document: Document, pictures: dict[str, Picture], live: "Live | None" = None) -> str:
    """`pictures` holds each plot, rendered, by name."""
    parts = [
        p.trimmed() if isinstance(p, Table) else p for p in document.parts if isinstance(p, Plot) or p.rows
    ]
    groups = [
        (is_table, list(group)) for is_table, group in groupby(parts, lambda part: isinstance(part, Table))
    ]
    # The sliders follow the first tables, or a front, whose designs they load.
    clickable = [k for k, (_, group) in enumerate(groups) if any(getattr(p, "spots", ()) for p in group)]
    return (
        _environment()
        .get_template("page.html")
        .render(
            document=document,
            groups=groups,
            pictures=pictures,
            versions=versions(),
            fields=FIELDS,
            live=live,
            live_after=clickable[0] if clickable else 0,
            script=live.script if live and live.data else "",
        )
    )


def fragment(document: Document) -> str:
    """The verdict and the main tables, unstyled, for a notebook."""
    macros: Any = _environment().get_template("parts.html").module
    return str(macros.summary(document))
