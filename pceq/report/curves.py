"""Curves in a report: their tables and their plot."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pceq.analysis.curve_result import CurveResult
from pceq.analysis.validate import CurveComparison, Validation
from pceq.report.document import Document, Plot, Table, beside, index, percent, ppm, span, with_unit
from pceq.report.plots import BLUE, ORANGE, RED, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PICTURED = 6  # curves; those with most rejects are kept
_LEADING = 6  # parameters in a curve's table
_ROWS = 101  # points in it; result.json and to_pandas() have them all


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _by_concern(curves: Mapping[str, CurveResult]) -> list[CurveResult]:
    return sorted(curves.values(), key=lambda curve: -(curve.corridor_ppm or 0))


def beyond_limits(curves: Mapping[str, CurveResult]) -> dict[str, bool]:
    """For each curve that has limits and a worst case, whether that leaves the corridor."""
    return {
        name: bool(curve.limits.outside(curve.worst_case).any())
        for name, curve in curves.items()
        if curve.worst_case is not None and curve.curve.limited
    }


def parts(curves: Mapping[str, CurveResult], check: Validation | None = None) -> list[Table | Plot]:
    if not curves:
        return []
    header = ["curve", "weakest at", "mean there", "σ there", "Cpk there", "ppm, anywhere", "95% interval"]
    rows = [
        [
            *(with_unit(curve.name, curve.unit), curve.position(k := curve.weakest)),
            *(beside(float(values[k]), curve.std[k]) for values in (curve.mean, curve.std)),
            *(index(_number(curve.cpk[k])), ppm(curve.corridor_ppm), span(curve.corridor_ppm_interval, ppm)),
        ]
        for curve in curves.values()
    ]
    found: list[Table | Plot] = [Table("Curves", header, rows, brief=30)]
    for rank, curve in enumerate(_by_concern(curves)[:_PICTURED]):
        reference = check.monte_carlo.curves[curve.name] if check else None
        suffix = f"-{list(curves).index(curve.name) + 1}" * (len(curves) > 1)
        found += [
            Plot(
                f"curve{suffix}", f"The band of {curve.name}", partial(draw, curve=curve, reference=reference)
            ),
            _contributors(curve, 8 if rank < 3 else 0),
            _along(curve),
        ]
    return found


def _contributors(curve: CurveResult, brief: int) -> Table:
    shares, drivers, point = curve.sobol_total, curve.reject_drivers, curve.weakest
    names = sorted(
        (n for n in shares if np.abs(shares[n]).max() >= 5e-4), key=lambda n: -abs(shares[n][point])
    )
    varies = curve.std > 0
    rows = [
        [
            *(name, percent(float(shares[name][point]))),
            span([float(end(shares[name][varies])) for end in (np.min, np.max)], percent),
            percent(drivers.get(name)),
        ]
        for name in names[:30]
    ]
    header = ["parameter", f"share at {curve.position(point)}", "along the curve", "drives rejects"]
    return Table(f"Contributors to {curve.name}", header, rows, brief=brief)


def _along(curve: CurveResult) -> Table:
    count, shares = len(curve.axis), curve.sobol_total
    points = np.union1d(np.linspace(0, count - 1, min(count, _ROWS)).round().astype(int), curve.weakest)
    leading = sorted(shares, key=lambda name: -np.abs(shares[name]).max())[:_LEADING]
    extremes = np.full((2, count), np.nan) if curve.worst_case is None else curve.worst_case
    sizes = np.array([curve.curve.low, curve.curve.high, curve.mean, curve.std, *curve.band, *extremes])
    cpk, rates = curve.cpk, curve.ppm
    rows = [
        [
            float(curve.axis[k]),
            *(beside(_number(value), curve.std.max()) for value in sizes[:, k]),
            *(index(_number(cpk[k])), ppm(_number(rates[k]))),
            *(percent(float(shares[name][k])) if curve.std[k] else None for name in leading),
        ]
        for k in points
    ]
    header = [with_unit(curve.axis_name or "position", curve.axis_unit), "LSL", "USL", "mean", "σ"]
    header += ["0.135%", "99.865%", "worst low", "worst high", "Cpk", "ppm", *leading]
    note = "The last columns are shares of the variance."
    note += f" These are {len(points)} of {count:,} points; result.json has all." * (len(points) < count)
    return Table(f"Along {curve.name}", header, rows, note, brief=0)


def draw(ax: "Axes", curve: CurveResult, reference: CurveResult | None = None) -> None:
    axis, point = curve.axis, curve.weakest
    ax.fill_between(axis, *curve.band, color=BLUE, alpha=0.25, linewidth=0, label="99.73% band")
    ax.plot(axis, curve.mean, color=BLUE, label="mean")
    lines: list[tuple[Any, str, dict[str, Any]]] = [
        ((curve.lsl, curve.usl), "limits", {"color": RED, "linestyle": "--"}),
        (reference.band if reference else (), "Monte Carlo", {"color": ORANGE, "linewidth": 1}),
    ]
    for ends, label, style in lines:
        for number, end in enumerate(end for end in ends if end is not None):
            alone = np.isfinite(end).sum() == 1  # a limit at one point has no line to draw
            values = np.where(np.isfinite(end), end, np.nan)
            ax.plot(axis, values, marker="_" * bool(alone), label=None if number else label, **style)
    if curve.corridor_ppm is not None:
        ax.plot(axis[point], curve.mean[point], "o", color=RED, markersize=4, label="least Cpk")
    finish(ax, with_unit(curve.axis_name or "position", curve.axis_unit), with_unit(curve.name, curve.unit))


def labels(compared: CurveComparison) -> tuple[str, str]:
    """For the Monte Carlo check, which shows the points that differ most."""
    return f"mean at {compared.mean_at:.6g}", f"σ at {compared.std_at:.6g}"


def of_curve(result: CurveResult, check: None) -> Document:
    return Document(result.name, [], parts=parts({result.name: result}))
