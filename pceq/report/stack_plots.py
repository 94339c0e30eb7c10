"""The pictures of a stack-up: its loop of dimensions, and its ranges against the limits."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pceq.analysis.kpc_result import KPCResult
from pceq.models.linear import Linear
from pceq.report.document import beside, shown, with_unit
from pceq.report.plots import BLUE, GREY, ORANGE, RED, finish, literal
from pceq.report.tables import tolerance_text
from pceq.study.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINKS = 24  # arrows; those that vary least are drawn as one
_SIZE = (5.2, 3.2)  # inches: small, so that the labels can be read at half a page's width
_CLOSES = 1e-9  # of the loop's length
_SHORT = 0.025  # of the picture's width: an arrow's head would be longer than this arrow


class Link(NamedTuple):
    label: str
    #: Signed, at the nominal; and which way it acts, which a length of zero does not show.
    length: float
    sense: float
    half_width: float


def links_of(study: Study, kpc: KPCResult) -> list[Link]:
    """The dimensions whose signed nominals add up to the KPC's own; none if it is not such a chain."""
    model = study.adapter
    factors = kpc.sensitivities
    nominal = kpc.nominal
    if factors is None or nominal is None:
        return []
    if isinstance(model, Linear) and kpc.name in model.outputs and not kpc.kpc.expression:
        factors = dict(zip(model.inputs, model.matrix[model.outputs.index(kpc.name)].tolist(), strict=True))
    links = []
    for p in study.parameters:
        if abs(factor := factors.get(p.name, 0.0)) > _CLOSES:
            times = "" if abs(abs(factor) - 1) < 1e-6 else f"{abs(factor):.4g} × "
            size = f"{p.nominal:.10g} {tolerance_text(p) if p.half_width else ''} {p.unit}".split()
            label = f"{times}{literal(p.name, 22)}  {literal(' '.join(size))}"
            links.append(Link(label, factor * p.nominal, factor, abs(factor) * p.half_width))
    reach = sum(abs(link.length) for link in links)
    if len(links) < 2 or not reach or abs(sum(link.length for link in links) - nominal) > _CLOSES * reach:
        return []
    if len(links) > _LINKS:
        kept = sorted(sorted(range(len(links)), key=lambda k: -links[k].half_width)[: _LINKS - 1])
        rest = nominal - sum(links[k].length for k in kept)
        links = [*(links[k] for k in kept), Link(f"{len(links) - len(kept)} others", rest, rest, 0.0)]
    return links


def loop(ax: "Axes", kpc: KPCResult, links: list[Link]) -> None:
    """Head to tail, one to a row, with the KPC closing the loop on the last."""
    ends = np.cumsum([0.0, *(link.length for link in links)])
    width, last = float(np.ptp(ends)), len(links)
    ax.figure.set_size_inches(_SIZE[0], max(_SIZE[1], 1.2 + 0.2 * last))  # type: ignore[union-attr]
    arrows = [(start, link.length, link.sense) for start, link in zip(ends, links, strict=False)]
    for row, (start, length, sense) in enumerate([*arrows, (0.0, ends[-1], ends[-1])]):
        colour = RED if row == last else BLUE if sense > 0 else ORANGE
        if abs(length) < _SHORT * width:
            ax.plot([start, start + length], [row, row], color=colour, linewidth=2)
            ax.plot(start + length, row, ">" if (length or sense) >= 0 else "<", color=colour, markersize=6)
        else:
            style = {"arrowstyle": "-|>", "color": colour, "linewidth": 2, "shrinkA": 0, "shrinkB": 0}
            ax.annotate("", (start + length, row), (start, row), arrowprops=style)
    ax.vlines(ends[1:], range(last), range(1, last + 1), color=GREY, linewidth=0.7)
    ax.vlines(0, 0, last, color=GREY, linewidth=0.7, linestyle=":")
    for colour, label in ((BLUE, "adds"), (ORANGE, "subtracts"), (RED, "closes the loop")):
        ax.plot([], [], color=colour, linewidth=2, label=label)
    closing = f"{literal(kpc.name, 22)}  {round(ends[-1], 10) + 0.0:.8g} {literal(kpc.kpc.unit)}".rstrip()
    ax.set_yticks(range(last + 1), [*(link.label for link in links), closing], fontsize="small")
    ax.get_yticklabels()[-1].set(color=RED, fontweight="bold")
    ax.set(xlim=(ends.min() - 0.04 * width, ends.max() + 0.04 * width), ylim=(last + 0.6, -0.6))
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    finish(ax, with_unit("position along the stack", kpc.kpc.unit), "", legend=False)
    ax.figure.legend(frameon=False, fontsize="small", loc="outside upper right", ncols=3)


def ranges(ax: "Axes", kpc: KPCResult) -> None:
    """A bar for each way to add up the tolerances. What lies beyond a limit is red."""
    statistical = (kpc.quantiles[0.00135], kpc.quantiles[0.99865])
    kinds = {"worst case": kpc.worst_case, "RSS": kpc.rss, "statistical\n(99.73%)": statistical}
    bars = {label: ends for label, ends in kinds.items() if ends}
    lower, upper = kpc.kpc.limits
    ax.figure.set_size_inches(*_SIZE)  # type: ignore[union-attr]
    for row, (low, high) in enumerate(bars.values()):
        pieces = (
            (low, min(high, lower), RED),
            (max(low, lower), min(high, upper), BLUE),
            (max(low, upper), high, RED),
        )
        for start, end, colour in pieces:
            if end > start:
                ax.barh(row, end - start, 0.36, start, color=colour, alpha=0.85)
        text = " to ".join(shown(beside(end, kpc.std * 10)) for end in (low, high))
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        ax.text((low + high) / 2, row - 0.24, text, ha="center", va="bottom", fontsize="small", bbox=backing)
    for label, value in (("LSL", kpc.lsl), ("USL", kpc.usl)):
        if value is not None:
            ax.axvline(value, color=RED, linestyle="--", label=f"{label} {value:.8g}")
    if kpc.nominal is not None:
        ax.axvline(
            kpc.nominal, color=GREY, linestyle=":", label=f"nominal {round(kpc.nominal, 10) + 0.0:.8g}"
        )
    ax.set_yticks(range(len(bars)), list(bars))
    ax.use_sticky_edges = False
    ax.margins(x=0.1)
    ax.set_ylim(len(bars) - 0.5, -0.7)
    ax.locator_params(axis="x", nbins=6)
    ax.ticklabel_format(axis="x", useOffset=False)
    finish(ax, with_unit(kpc.name, kpc.kpc.unit), "")
