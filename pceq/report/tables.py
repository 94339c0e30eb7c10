"""The tables that several reports share."""

from collections.abc import Mapping
from functools import partial

from pceq.analysis.kpc_result import KPCResult
from pceq.analysis.validate import Validation
from pceq.models.expression import Expression
from pceq.models.linear import Linear
from pceq.report import curves, plots
from pceq.report.document import (
    Figure,
    Plot,
    Table,
    beside,
    exact,
    index,
    percent,
    ppm,
    span,
    with_unit,
    yield_of,
)
from pceq.study.parameter import Parameter
from pceq.study.study import Study
from pceq.synthesis.design import LOOSENING, Design

PICTURED = 6  # KPCs; the worst are kept


def by_concern(kpcs: Mapping[str, KPCResult]) -> list[KPCResult]:
    return sorted(kpcs.values(), key=lambda kpc: float("inf") if kpc.cpk is None else kpc.cpk)


def statistics(kpcs: Mapping[str, KPCResult]) -> list[Table]:
    listed = list(kpcs.values()) if len(kpcs) <= 30 else by_concern(kpcs)
    main = [
        [
            k.name,
            k.kpc.unit,
            exact(k.lsl),
            exact(k.usl),
            beside(k.mean, k.std),
            beside(k.std, k.std),
            index(k.cp),
            index(k.cpk),
            index(k.cpm),
            ppm(k.ppm),
        ]
        for k in listed
    ]
    tails = [
        [
            k.name,
            k.kpc.unit,
            *(beside(k.quantiles[p], k.std) for p in (0.00135, 0.5, 0.99865)),
            *(index(value) for value in (k.skewness, k.kurtosis, k.cnpk)),
            span(k.ppm_interval, ppm),
            percent(k.reject_share) if len(kpcs) > 1 else None,
            k.loss if k.kpc.loss_coefficient else None,
        ]
        for k in listed
    ]
    ranges = [
        [
            k.name,
            k.kpc.unit,
            *(beside(value, k.std) for value in (k.nominal, k.mean)),
            *(
                span(ends, partial(beside, spread=k.std))
                for ends in (k.worst_case, k.rss, (k.quantiles[0.00135], k.quantiles[0.99865]))
            ),
        ]
        for k in listed
        if k.worst_case
    ]
    tail_header = [
        "KPC",
        "unit",
        "0.135%",
        "median",
        "99.865%",
        "skewness",
        "kurtosis",
        "Cnpk",
        "ppm, 95% interval",
        "share of rejects",
        "Taguchi loss",
    ]
    return [
        Table(
            "Key characteristics",
            ["KPC", "unit", "LSL", "USL", "mean", "σ", "Cp", "Cpk", "Cpm", "ppm"],
            main,
            brief=30,
        ),
        Table(
            "Ranges",
            ["KPC", "unit", "nominal", "mean", "worst case", "RSS", "statistical (99.73%)"],
            ranges,
            brief=None if len(kpcs) <= 6 else 0,
        ),
        Table("Shape and tails", tail_header, tails, brief=0),
    ]


def details(
    kpcs: Mapping[str, KPCResult], reference: Mapping[str, KPCResult] | None = None
) -> list[Table | Plot]:
    """Histograms and contributors, of the worst KPCs first."""
    parts: list[Table | Plot] = []
    for rank, kpc in enumerate(by_concern(kpcs)[:PICTURED]):
        suffix = f"-{list(kpcs).index(kpc.name) + 1}" * (len(kpcs) > 1)
        draw = partial(plots.distribution, kpc=kpc, reference=reference[kpc.name] if reference else None)
        parts.append(Plot(f"histogram{suffix}", f"Distribution of {kpc.name}", draw))
        if kpc.std:
            parts.append(
                Plot(
                    f"contributors{suffix}",
                    f"What makes {kpc.name} vary",
                    partial(plots.contributors, kpc=kpc),
                )
            )
            parts.append(_contributors(kpc, 8 if rank < 3 else 0))
    return parts


def _contributors(kpc: KPCResult, brief: int) -> Table:
    first, total, effects, drivers = kpc.sobol_first, kpc.sobol_total, kpc.effects, kpc.reject_drivers
    # A parameter can drive the rejects and add little to the variance.
    weight = {name: max(abs(share), drivers.get(name, 0) / 2) for name, share in total.items()}
    names = [name for name in sorted(weight, key=lambda name: -weight[name]) if weight[name] >= 5e-4][:30]
    rows = [
        [
            n,
            percent(first[n]),
            percent(total[n]),
            beside(effects[n], kpc.std),
            percent(drivers.get(n)),
        ]
        for n in names
    ]
    return Table(
        f"Contributors to {kpc.name}",
        [
            "parameter",
            "share",
            "with interactions",
            with_unit("effect of +1σ", kpc.kpc.unit),
            "drives rejects",
        ],
        rows,
        brief=brief,
    )


def tolerance_text(parameter: Parameter) -> str:
    if parameter.zone is not None:
        return f"zone {parameter.zone:.4g}"
    if isinstance(parameter.tol, tuple):
        return f"{parameter.tol[1]:+.4g} / {parameter.tol[0]:+.4g}"
    return f"±{parameter.half_width:.4g}" if parameter.half_width else "constant"


def inputs(study: Study) -> list[Table]:
    model, sensitivities = study.adapter, {}
    if isinstance(model, Linear) and len(model.outputs) == 1:
        sensitivities = {
            name: Figure(x, f"{x:+.6g}") for name, x in zip(model.inputs, model.matrix[0], strict=True)
        }
    written = [*model.formulas.items()] if isinstance(model, Expression) else []
    formulas = [
        [name, f.text] for name, f in [*written, *{r.output: r.formula for r in study.responses}.items()] if f
    ]
    rows = [
        [
            *(p.name, p.description, p.unit, exact(p.nominal) if p.zone is None else None, tolerance_text(p)),
            (p.distribution if isinstance(p.distribution, str) else "given") if p.law.std else None,
            *((beside(p.law.mean, p.law.std), p.law.std) if p.zone is None else (None, None)),
            *(span(p.tol_range), span(p.nominal_range, exact)),
            sensitivities.get(p.name),
            float(p.cost(p.half_width))
            if p.cost and p.tol_range and p.tol_range[0] <= p.half_width <= p.tol_range[1]
            else None,
        ]
        for p in study.parameters
    ]
    header = [
        "parameter",
        "description",
        "unit",
        "nominal",
        "tolerance",
        "distribution",
        "mean",
        "σ",
        "may be" if any(p.zone is not None for p in study.parameters) else "may be ±",
        "nominal may be",
        "sensitivity",
        "cost",
    ]
    units = {p.name: p.unit for p in study.parameters}
    conditions = [
        [name, key, exact(x), units.get(key, "")]
        for name, own in study.conditions.items()
        for key, x in own.items()
    ]
    correlations = [[a, b, float(value)] for (a, b), value in study.correlations.items()]
    return [
        Table("Formulas", ["name", "formula"], formulas, brief=0),
        Table("Inputs", header, rows, brief=0),
        Table("Conditions", ["condition", "input", "value", "unit"], conditions, brief=0),
        Table("Correlations", ["parameter", "with", "correlation"], correlations, brief=0),
    ]


def tolerances(design: Design, today: Design | None, title: str) -> Table:
    rows, savings = [], design.savings
    for p in design.parameters:
        resized = today is not None and today.tolerances[p.name] != design.tolerances[p.name]
        if p.tol_range or p.nominal_range or design.costs[p.name] or resized:
            old = today and (today.nominals[p.name], today.tolerances[p.name], today.costs[p.name])
            moved = p.nominal_range is not None
            rows.append(
                [
                    *(
                        p.name,
                        p.unit,
                        exact(old[0]) if old and moved else None,
                        beside(p.nominal, p.half_width * 10) if moved else None,
                    ),
                    *(
                        old[1] if old else None,
                        p.half_width,
                        tolerance_text(p) if isinstance(p.tol, tuple) or p.zone is not None else None,
                    ),
                    *(
                        design.processes.get(p.name),
                        old[2] or None if old else None,
                        design.costs[p.name] or None,
                        savings.get(p.name) if design.cost else None,
                    ),
                ]
            )
    sign = "± or zone" if any(p.zone is not None for p in design.parameters) else "±"
    header = [
        "parameter",
        "unit",
        "nominal today",
        "nominal",
        f"{sign} today",
        f"{sign} chosen" if today else sign,
        "deviations" if sign == "±" else "as drawn",
        "process",
        "cost today",
        "cost",
        f"saved if {LOOSENING - 1:.0%} looser",
    ]
    return Table(title, header, rows, brief=40)


def monte_carlo(check: Validation) -> Table:
    rows = []
    for name, kpc in (check.kpcs | check.curves).items():
        near = partial(beside, spread=kpc.std.monte_carlo)
        estimate = check.estimate
        unit = estimate.kpcs[name].kpc.unit if name in check.kpcs else estimate.curves[name].unit
        mean, std = ("mean", "σ") if name in check.kpcs else curves.labels(check.curves[name])
        for label, part, form in ((mean, kpc.mean, near), (std, kpc.std, near), ("ppm", kpc.ppm, ppm)):
            if part:
                difference = near(part.difference) if form is near else float(round(part.difference, 2) + 0.0)
                rows.append(
                    [
                        name,
                        with_unit(label, unit * (form is near)),
                        form(part.estimate),
                        form(part.monte_carlo),
                        span(part.interval, form),
                        difference,
                        part.agrees,
                    ]
                )
    if joint := check.joint_yield:
        points = Figure(joint.difference, f"{round(100 * joint.difference, 4) + 0.0:.2g} points")
        rows.append(
            [
                "all",
                "yield",
                yield_of(joint.estimate),
                yield_of(joint.monte_carlo, True),
                span(joint.interval, partial(yield_of, counted=True)),
                points,
                joint.agrees,
            ]
        )
    spent = [analysis.model_runs + analysis.reused_runs for analysis in (check.estimate, check.monte_carlo)]
    header = ["KPC", "figure", "estimate", "Monte Carlo", "95% interval", "difference", "agrees"]
    return Table(
        "Monte Carlo check",
        header,
        rows,
        f"Monte Carlo took {spent[1]:,} runs"
        + (f", the estimate {spent[0]:,}." if spent[0] else ".")
        + " By chance, one row in 20 falls outside its interval; agreement allows for that.",
    )
