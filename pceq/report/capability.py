"""The document of measured data."""

from dataclasses import replace
from functools import partial

from pceq.messages import listed
from pceq.quality.capability import Capabilities, Capability
from pceq.report import plots
from pceq.report.document import Document, Plot, Table, beside, exact, index, shown, span
from pceq.report.sixpack import sixpack

_LISTED = 20  # points beyond the control limits
_PLOTTED = 12  # features


def of_capability(result: Capability, check: None) -> Document:
    spreads = {"cp": "within", "cpk": "within", "cnpk": "percentiles"}
    rows = [
        [key.capitalize(), index(getattr(result, key)), span(ends, index), spreads.get(key, "overall")]
        for key, ends in result.intervals.items()
        if ends
    ]
    verdict = [
        f"{result.n:,} values with a mean of {shown(beside(result.mean, result.std_overall))}; "
        + (
            "no limits are set."
            if result.lsl is None and result.usl is None
            else f"outside the limits: {result.outside:,}."
        )
    ]
    if result.cpk is not None:
        verdict.insert(0, f"Cpk is {shown(index(result.cpk))} and Ppk is {shown(index(result.ppk))}.")
    if test := result.normality:
        verdict.append(
            f"They {'may be' if test.normal else 'are not'} normal ({test.test}, p = {test.p_value:.2g})."
        )
    if fit := result.box_cox:
        verdict.append(
            f"After a Box–Cox power of {fit.power:.2f}: "
            f"Pp {shown(index(fit.pp))}, Ppk {shown(index(fit.ppk))}."
        )
    if result.in_control is not None:
        charts = " and ".join(chart.name for chart in result.control_charts)
        verdict.insert(
            1,
            f"The {charts} charts show a process that is {'in' if result.in_control else 'not in'} control.",
        )
    spread = [
        ["within", result.std_within, result.within_estimator],
        ["overall", result.std_overall, "sample standard deviation"],
    ]
    parts: list[Table | Plot] = [
        Table("Capability", ["index", "value", f"{100 * result.confidence:g}% interval", "σ used"], rows),
        Table("Spread", ["σ", "value", "estimator"], spread),
        Table(
            "Limits",
            ["LSL", "target", "USL"],
            [[exact(result.lsl), exact(result.target), exact(result.usl)]],
            brief=0,
        ),
        Plot(
            "histogram",
            "Measured values",
            partial(
                plots.histogram,
                name=result.name or "value",
                samples=result.values,
                limits={"LSL": result.lsl, "target": result.target, "USL": result.usl},
            ),
        ),
    ]
    if result.control_charts:
        parts.append(_control_table(result))
        parts.append(Plot("sixpack", "Capability in six panels", partial(sixpack, result=result), broad=True))
    title = f"Process capability of {result.name}" if result.name else "Process capability"
    return Document(title, verdict, "bad" if result.in_control is False else "plain", parts)


def _control_table(result: Capability) -> Table:
    rows = []
    for chart in result.control_charts:
        out = chart.out_of_control
        named = listed(out, _LISTED)
        lines = (beside(line, result.std_within) for line in (chart.lcl, chart.cl, chart.ucl))
        rows.append([chart.name, *lines, named or "none"])
    by_chance = result.in_control and any(chart.out_of_control for chart in result.control_charts)
    note = "So few points beyond these limits can occur by chance." if by_chance else ""
    return Table("Control charts", ["chart", "LCL", "centre", "UCL", "beyond the limits"], rows, note)


def of_capabilities(result: Capabilities, check: None) -> Document:
    """A line for each feature, and the six panels of the least capable ones."""
    rows = [
        [
            name,
            one.n,
            beside(one.mean, one.std_overall),
            one.std_within,
            one.std_overall,
            *map(exact, (one.lsl, one.usl)),
            *map(index, (one.cp, one.cpk, one.pp, one.ppk)),
            span(one.intervals["ppk"], index),
            one.in_control,
        ]
        for name, one in result.features.items()
    ]
    header = ["feature", "n", "mean", "σ within", "σ overall", "LSL", "USL", "Cp", "Cpk", "Pp", "Ppk"]
    parts: list[Table | Plot] = [Table("Capability", [*header, "Ppk's interval", "in control"], rows)]
    ranked = sorted(result.features.values(), key=lambda one: (one.ppk is None, one.ppk))
    for number, one in enumerate([one for one in ranked if one.control_charts][:_PLOTTED], 1):
        parts.append(replace(_control_table(one), title=f"Control charts of {one.name}", brief=0))
        parts.append(Plot(f"sixpack_{number}", one.name, partial(sixpack, result=one), broad=True))
    verdict = f"{len(rows):,} features, each taken apart."
    if ranked[0].ppk is not None:
        verdict += f" The least capable is {ranked[0].name}, with Ppk {shown(index(ranked[0].ppk))}."
    return Document("Process capability", [verdict], parts=parts)
