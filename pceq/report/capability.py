"""The document of measured data."""

from functools import partial

from pceq.quality.capability import Capability
from pceq.report import plots
from pceq.report.document import Document, Plot, Table, beside, exact, index, shown, span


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
                name="value",
                samples=result.values,
                limits={"LSL": result.lsl, "target": result.target, "USL": result.usl},
            ),
        ),
    ]
    return Document("Process capability", verdict, parts=parts)
