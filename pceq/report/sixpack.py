"""Measured capability in six panels."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from pceq.arrays import Array
from pceq.quality.capability import Capability
from pceq.quality.control import ControlChart
from pceq.report.document import index, shown
from pceq.report.plots import BLUE, GREY, ORANGE, RED, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LAST = 25  # subgroups or values in the third panel
_NAMED = 8  # points that get a label; the table lists all
_DRAWN = 2000  # points on the probability plot
_FAR = 4  # a limit this many spans of the data away is left out, or it would flatten the picture
_TITLES = {
    "X-bar": "X-bar chart",
    "R": "R chart",
    "s": "s chart",
    "I": "Individuals chart",
    "MR": "Moving range chart",
}


def sixpack(ax: "Axes", result: Capability) -> None:
    """The panels take the place of `ax`."""
    figure: Any = ax.figure
    place: Any = ax.get_subplotspec()
    figure.set_size_inches(10, 8)
    ax.set_axis_off()
    panels = place.subgridspec(3, 2, width_ratios=(3, 2)).subplots()
    for panel, chart in zip(panels[:, 0], result.control_charts, strict=False):
        _control_chart(panel, chart, len(result.control_charts[0].points) == result.n)
    _last_subgroups(panels[2, 0], result)
    _histogram(panels[0, 1], result)
    _probability(panels[1, 1], result)
    _indices(panels[2, 1], result)
    for panel in panels.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize="small")


def _title(ax: "Axes", text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium", fontweight="bold")


def _control_chart(ax: "Axes", chart: ControlChart, single: bool) -> None:
    x = np.arange(len(chart.points)) + 1 + (chart.name == "MR")
    ax.plot(x, chart.points, "o-" if len(x) <= 200 else "-", color=BLUE, markersize=3, linewidth=0.8)
    decimals = int(np.clip(2 - np.floor(np.log10(max(chart.ucl - chart.cl, 1e-12))), 0, 12))
    for name, line, colour in (
        ("UCL", chart.upper, RED),
        ("CL", chart.centre, GREY),
        ("LCL", chart.lower, RED),
    ):
        ax.plot(x, line, drawstyle="steps-mid", color=colour, linewidth=1, linestyle="--")
        ax.annotate(
            f"{name} {line[-1]:.{decimals}f}",
            (1, line[-1]),
            xycoords=("axes fraction", "data"),
            fontsize="x-small",
            color=colour,
            va="center",
        )
    out = chart.outside
    ax.plot(x[out], chart.points[out], "s", color=RED, markersize=5)
    for k in sorted(out, key=lambda k: -abs(chart.points[k] - chart.centre[k]))[:_NAMED]:
        spot = float(x[k]), float(chart.points[k])
        ax.annotate(
            literal(chart.labels[k], 14),
            spot,
            (4, 3 if chart.points[k] > chart.centre[k] else -9),
            textcoords="offset points",
            fontsize="x-small",
            color=RED,
        )
    ax.margins(y=0.14)
    ax.locator_params(axis="x", integer=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_xlabel("value, in order" if single else "subgroup, in order", fontsize="small")
    _title(ax, _TITLES[chart.name])


def _last_subgroups(ax: "Axes", result: Capability) -> None:
    count = int(result.groups.max()) + 1
    last = result.groups >= count - _LAST
    ax.plot(result.groups[last] + 1, result.values[last], "o", color=BLUE, markersize=3, alpha=0.7)
    ax.axhline(result.mean, color=GREY, linewidth=1, linestyle="--")
    ax.locator_params(axis="x", integer=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    what = "value" if count == result.n else "subgroup"
    ax.set_xlabel(f"{what}, in order", fontsize="small")
    _title(ax, f"Last {min(count, _LAST)} {what}s")


def _across(ax: "Axes", result: Capability) -> Array:
    """Draw the limits that are near, and return the range that the curves should cover."""
    reach = 3.5 * max(result.std_overall, result.std_within)
    for name, limit in (("LSL", result.lsl), ("USL", result.usl)):
        if limit is not None and abs(limit - result.mean) <= (2 * _FAR + 1) * reach:
            ax.axvline(limit, color=RED, linewidth=1, linestyle="--")
            where: Any = ("data", "axes fraction")
            ax.annotate(f" {name}", (limit, 1), xycoords=where, fontsize="x-small", color=RED, va="top")
    ax.locator_params(axis="x", nbins=4)
    ax.ticklabel_format(axis="x", useOffset=False)
    return np.linspace(result.mean - reach, result.mean + reach, 200)


def _histogram(ax: "Axes", result: Capability) -> None:
    ax.hist(result.values, int(np.clip(np.sqrt(result.n), 7, 40)), density=True, color=BLUE, alpha=0.5)
    x = _across(ax, result)
    for name, std, style in (("within", result.std_within, ORANGE), ("overall", result.std_overall, "black")):
        density = np.exp(-0.5 * ((x - result.mean) / std) ** 2) / (std * np.sqrt(2 * np.pi))
        ax.plot(x, density, color=style, linewidth=1.2, label=name)
    ax.set_yticks([])
    ax.legend(frameon=False, fontsize="x-small", loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2)
    _title(ax, "Histogram")


def _probability(ax: "Axes", result: Capability) -> None:
    ranks = np.unique(np.linspace(0, result.n - 1, _DRAWN).round().astype(int))
    z = ndtri((ranks + 0.7) / (result.n + 0.4))  # Benard's median ranks
    ax.plot(np.sort(result.values)[ranks], z, "o", color=BLUE, markersize=3)
    ax.plot(result.mean + result.std_overall * z[[0, -1]], z[[0, -1]], color="black", linewidth=1)
    shares = [share for share in (0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999) if abs(ndtri(share)) < z[-1] + 0.4]
    ax.set_yticks(ndtri(shares), [f"{100 * share:g}%" for share in shares])
    ax.locator_params(axis="x", nbins=4)
    ax.ticklabel_format(axis="x", useOffset=False)
    if test := result.normality:
        ax.set_xlabel(f"{test.test} p = {test.p_value:.2g}", fontsize="small")
    _title(ax, "Normal probability plot")


def _indices(ax: "Axes", result: Capability) -> None:
    rows = (
        ("within", result.std_within, ORANGE, {"Cp": result.cp, "Cpk": result.cpk}),
        ("overall", result.std_overall, "black", {"Pp": result.pp, "Ppk": result.ppk, "Cpm": result.cpm}),
    )
    for height, (name, std, colour, indices) in zip((1.0, 0.0), rows, strict=True):
        ax.plot(result.mean + std * np.array([-3, 0, 3]), [height] * 3, "|-", color=colour, markersize=10)
        figures = ", ".join(
            f"{key} {shown(index(value))}" for key, value in indices.items() if value is not None
        )
        ax.text(
            0.5,
            height + 0.17,
            f"σ {name} {shown(std)}\n{figures}".strip(),
            transform=ax.get_yaxis_transform(),
            ha="center",
            fontsize="small",
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
        )
    _across(ax, result)
    ax.set(ylim=(-0.3, 1.9), yticks=[])
    ax.set_xlabel("mean ± 3σ", fontsize="small")
    _title(ax, "Capability")
