"""The pictures. Each draws on a given axis; none touches pyplot."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pceq.analysis.kpc_result import KPCResult
from pceq.arrays import Array
from pceq.deferred import ndtr, ndtri
from pceq.report.document import printable, with_unit
from pceq.report.fonts import cover_scripts
from pceq.synthesis.design import Design

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, RED, GREY = "#2b6ca3", "#d9822b", "#b3261e", "#666666"
MEASURES = {"cpm": "Cpm", "cpk": "Cpk", "joint_yield": "joint yield", "std_ratio": "allowed σ / σ"}
_BARS = 10
_MARKS = (("*", 14, ORANGE), ("s", 6, GREY))


def new_axes() -> "Axes":
    from matplotlib.figure import Figure

    return Figure(figsize=(6.4, 3.9), layout="constrained").add_subplot()


def literal(text: str, most: int = 40) -> str:
    """A user's text, with no mathtext and no length that would crowd the plot out."""
    return printable(text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def finish(ax: "Axes", x: str, y: str, *, legend: bool = True) -> None:
    ax.set(xlabel=literal(x, 70), ylabel=literal(y, 50))
    ax.spines[["top", "right"]].set_visible(False)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
    cover_scripts(ax)


def histogram(
    ax: "Axes", name: str, samples: Array, limits: Mapping[str, float | None], reference: Array | None = None
) -> None:
    """Limits more than four spans away are named at the edge instead of flattening the picture."""
    low, high = (
        np.quantile(samples, [0.0002, 0.9998]) if len(samples) > 5000 else (samples.min(), samples.max())
    )
    width = high - low if high - low > 1e-12 * abs(high) else max(abs(high) * 1e-3, 1e-3)
    count = int(np.clip(np.sqrt(min(len(samples), np.inf if reference is None else len(reference))), 7, 60))
    bins = np.linspace((low + high) / 2 - 0.51 * width, (low + high) / 2 + 0.51 * width, count + 1).tolist()
    ax.hist(
        samples, bins, density=True, color=BLUE, alpha=0.75, label=None if reference is None else "estimate"
    )
    if reference is not None and np.histogram(reference, bins)[0].any():
        ax.hist(
            reference, bins, density=True, histtype="step", color=ORANGE, linewidth=1.5, label="Monte Carlo"
        )
    for label, value in limits.items():
        if value is not None:
            near = low - 4 * width <= value <= high + 4 * width
            style: dict[str, Any] = (
                {"color": GREY, "linestyle": ":"} if label == "target" else {"color": RED, "linestyle": "--"}
            )
            if near:
                ax.axvline(value, label=f"{label} {value:.8g}", **style)
            else:
                ax.plot([], [], label=f"{label} {value:.8g} (far off)", **style)
    ax.set_yticks([])
    ax.locator_params(axis="x", nbins=6)
    ax.ticklabel_format(axis="x", useOffset=False)
    finish(ax, name, "density")


def distribution(ax: "Axes", kpc: KPCResult, reference: KPCResult | None = None) -> None:
    limits = {"LSL": kpc.lsl, "target": kpc.target, "USL": kpc.usl}
    histogram(
        ax,
        with_unit(kpc.name, kpc.kpc.unit),
        kpc.samples,
        limits,
        None if reference is None else reference.samples,
    )


def bars(ax: "Axes", values: Mapping[str, float], label: str, muted: Sequence[bool] = ()) -> None:
    drawn = ax.barh(
        range(len(values)), list(values.values()), color=[GREY if off else BLUE for off in muted] or BLUE
    )
    ax.bar_label(drawn, fmt="{:.4g}", padding=3, fontsize="small")
    ax.set_yticks(range(len(values)), [literal(name, 32) for name in values])
    ax.invert_yaxis()
    ax.margins(x=0.14)
    finish(ax, label, "")


def contributors(ax: "Axes", kpc: KPCResult) -> None:
    total, first, effects = kpc.sobol_total, kpc.sobol_first, kpc.effects
    names = [
        name for name in sorted(total, key=lambda name: -abs(total[name]))[:_BARS] if abs(total[name]) > 5e-5
    ]
    rows, shares = np.arange(len(names)), 100 * np.array([[first[n], total[n]] for n in names]).reshape(-1, 2)
    interacts = bool(np.abs(np.diff(shares)).max(initial=0) > 0.5)
    drawn = ax.barh(rows, shares[:, 1], color=ORANGE if interacts else BLUE, label="with others" * interacts)
    if interacts:
        ax.barh(rows, shares[:, 0], color=BLUE, label="alone")
    arrows = [
        "" if effects[n] ** 2 < 0.1 * abs(total[n]) * kpc.std**2 else " ↑" if effects[n] > 0 else " ↓"
        for n in names
    ]
    ax.bar_label(
        drawn,
        [f"{s:.1f}%{a}" for s, a in zip(shares[:, 1], arrows, strict=True)],
        padding=3,
        fontsize="small",
    )
    ax.set_yticks(rows, [literal(name, 28) for name in names])
    ax.set_ylim(max(len(names), 4) - 0.4, -0.6)
    ax.margins(x=0.16)
    finish(ax, f"% of the variance of {kpc.name[:24]} (↑ raises it, ↓ lowers it)", "")


def front_axes(designs: Sequence[Design], objectives: Sequence[str]) -> Sequence[str | None]:
    """What to draw across and up: objectives by name, "" for the cost and None for the quality."""
    priced = not objectives or designs[0].cost != designs[-1].cost
    traded: list[str | None] = [*[""] * priced, *objectives[:2]]
    return traded[-2:] if len(traded) > 1 else [traded[0], None]


def front_point(design: Design, axes: Sequence[str | None]) -> tuple[float, float]:
    ends = (1e-10, 1 - 1e-10) if design.measure == "joint_yield" else (-1e3, 1e3)
    values, quality = design.objectives | {"": design.cost}, float(np.clip(design.quality, *ends))
    across, up = (quality if name is None else values[name] for name in axes)
    return across, up


def front(
    ax: "Axes",
    designs: Sequence[Design],
    marks: Mapping[str, Design | None],
    goal: float | None,
    axes: Sequence[str | None],
    units: Mapping[str, str],
) -> None:
    x, y = np.array([front_point(design, axes) for design in designs]).T
    measure = MEASURES[designs[0].measure]
    if axes[1] is None:
        ax.plot(x, y, "o-", color=BLUE, markersize=4, linewidth=1, label="front")
        if goal is not None:
            ax.axhline(goal, color=RED, linestyle="--", linewidth=1, label="goal")
    else:
        qualities = np.clip([design.quality for design in designs], -10, 10)
        ax.figure.colorbar(ax.scatter(x, y, c=qualities, cmap="viridis", zorder=3), ax=ax, label=measure)
    for (label, design), (marker, size, colour) in zip(marks.items(), _MARKS, strict=False):
        if design is not None and np.isfinite(design.cost):
            ax.plot(*front_point(design, axes), marker, color=colour, markersize=size, label=label, zorder=4)
    if not axes[0] and x.min() > 0 and x.max() > 30 * x.min():
        ax.set_xscale("log")
    if axes[1] is None and designs[0].measure == "joint_yield":
        _yield_scale(ax)
    ax.grid(alpha=0.25)
    finish(
        ax, *(measure if name is None else with_unit(name or "cost", units.get(name, "")) for name in axes)
    )


def _yield_scale(ax: "Axes") -> None:
    """Normal probability paper, on which each further nine has room."""
    heights = np.concatenate([line.get_ydata() for line in ax.lines])
    low, high = ndtr(ndtri([heights.min(), heights.max()]) + np.array([-0.25, 0.25]))
    ax.set_ylim(low, high)
    ax.set_yscale("function", functions=(lambda p: ndtri(np.clip(p, 1e-12, 1 - 1e-12)), ndtr))
    marks = (0.001, 0.01, 0.1, 0.5, 0.8, 0.9, 0.95, *(1 - 10.0**-k for k in range(2, 10)))
    ticks = [tick for tick in marks if low <= tick <= high]
    ax.set_yticks(ticks, [f"{100 * tick:.9g}%" for tick in ticks])


def trials(ax: "Axes", names: Sequence[str], feasible: Array, best: Array) -> None:
    ax.plot(*feasible.T, "o", markersize=3, color=BLUE, alpha=0.5, label="feasible", rasterized=True)
    ax.plot(*best.T, "o", color=ORANGE, label="non-dominated")
    finish(ax, *names)
