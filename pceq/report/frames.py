"""Results as pandas tables, with the names of their attributes and numbers that are not rounded."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pceq.analysis.analyze import Analysis
from pceq.analysis.curve_result import CurveResult
from pceq.analysis.kpc_result import KPCResult
from pceq.analysis.validate import Validation
from pceq.quality.capability import Capabilities, Capability
from pceq.synthesis.allocate import Allocation, AllocatorComparison
from pceq.synthesis.compare import Ranking
from pceq.synthesis.design import Design
from pceq.synthesis.explore import Exploration
from pceq.synthesis.front import Front

if TYPE_CHECKING:
    from pandas import DataFrame

Row = dict[str, Any]
_KPC = ("lsl", "usl", "target", "mean", "std", "skewness", "kurtosis", "cp", "cpk", "cpm", "ppm")
_DESIGN = ("cost", "quality", "joint_yield", "meets_goal", "converged")
_CAPABILITY = ("n", "lsl", "usl", "target", "mean", "std_within", "std_overall", "outside")
_INDICES = ("cp", "cpk", "cpm", "pp", "ppk", "cnpk")
#: The only columns in which None is not a missing number.
_NOT_NUMBERS = ("unit", "process", "meets_goal", "in_control")


def to_pandas(result: Any) -> "DataFrame":
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas() needs pandas; run `pip install pandas`, or use to_dict()") from None
    index, table = _TABLES[type(result)]
    rows = [
        {key: np.nan if value is None and key not in _NOT_NUMBERS else value for key, value in row.items()}
        for row in table(result)
    ]
    frame = pandas.DataFrame(rows)
    return frame.set_index(index) if index and rows else frame


def _of(thing: Any, keys: Iterable[str]) -> Row:
    return {key: getattr(thing, key) for key in keys}


def _under(prefix: str, values: Mapping[str, Any]) -> Row:
    return {f"{prefix}.{name}": value for name, value in values.items()}


def _ends(prefix: str, ends: Any) -> Row:
    low, high = (None, None) if ends is None else ends
    return {f"{prefix}_low": low, f"{prefix}_high": high}


def _analysis(result: Analysis) -> list[Row]:
    """A curve has a row too, with its corridor's rejects and its worst point's Cpk."""
    rows = [
        {"kpc": name, "unit": kpc.kpc.unit, **_of(kpc, _KPC), **_ends("ppm", kpc.ppm_interval)}
        for name, kpc in result.kpcs.items()
    ]
    return rows + [
        {"kpc": name, "unit": curve.unit, **dict.fromkeys(_KPC), "cpk": curve.cpk[curve.weakest]}
        | {"ppm": curve.corridor_ppm, **_ends("ppm", curve.corridor_ppm_interval)}
        for name, curve in result.curves.items()
    ]


def _contributors(result: KPCResult) -> list[Row]:
    tables = _of(result, ("sobol_first", "sobol_total", "effects", "reject_drivers"))
    return [
        {"parameter": name} | {key: table.get(name) for key, table in tables.items()}
        for name in result.sobol_total
    ]


def _curve(result: CurveResult) -> list[Row]:
    columns = _of(result, ("axis", "lsl", "usl", "mean", "std")) | _ends("band", result.band)
    columns |= _of(result, ("cpk", "ppm")) | _ends("ppm", result.ppm_interval)
    columns |= _under("sobol_total", result.sobol_total)
    return [
        {key: None if values is None else values[point] for key, values in columns.items()}
        for point in range(len(result.axis))
    ]


def _validation(result: Validation) -> list[Row]:
    parts = [
        (name, figure, getattr(compared, figure))
        for name, compared in (result.kpcs | result.curves).items()
        for figure in ("mean", "std", "ppm")
    ]
    return [
        {"kpc": name, "figure": figure, **_of(part, ("estimate", "monte_carlo", "difference"))}
        | {**_ends("interval", part.interval), "agrees": part.agrees}
        for name, figure, part in [*parts, ("all", "joint_yield", result.joint_yield)]
        if part
    ]


def _design(result: Design) -> list[Row]:
    savings = result.savings
    return [
        {"parameter": name, "nominal": result.nominals[name], "tolerance": tolerance}
        | {"process": result.processes.get(name), "cost": result.costs[name], "saving": savings.get(name)}
        for name, tolerance in result.tolerances.items()
    ]


def _summary(design: Design) -> Row:
    row = _of(design, _DESIGN) | _under("objectives", design.objectives)
    return row | _under("tolerances", design.tolerances) | _under("nominals", design.nominals)


def _front(result: Front) -> list[Row]:
    return [{**_summary(design), "chosen": design is result.chosen} for design in result.designs]


def _allocators(result: AllocatorComparison) -> list[Row]:
    return [_of(d, ("method", "feasible", "assumed_yield")) | _summary(d) for d in result.designs.values()]


def _exploration(result: Exploration) -> list[Row]:
    best = set(map(id, result.non_dominated))
    return [
        _under("nominals", trial.nominals)
        | _under("outputs", trial.outputs)
        | {"non_dominated": id(trial) in best}
        for trial in result.feasible
    ]


def _ranking(result: Ranking) -> list[Row]:
    return [
        {"concept": name, "rank": rank, "score": result.scores[name]}
        | _of(result.analyses[name], ("joint_yield", "converged"))
        for rank, name in enumerate(result.ranking, 1)
    ]


def _features(features: Mapping[str, Capability]) -> list[Row]:
    keys = (*_CAPABILITY, *_INDICES, "in_control")
    return [{"feature": name, **_of(feature, keys)} for name, feature in features.items()]


#: By kind of result: the columns that make its index, and its rows.
_TABLES: dict[type, tuple[list[str], Callable[[Any], list[Row]]]] = {
    Analysis: (["kpc"], _analysis),
    KPCResult: (["parameter"], _contributors),
    CurveResult: (["axis"], _curve),
    Validation: (["kpc", "figure"], _validation),
    Design: (["parameter"], _design),
    Allocation: (["parameter"], _design),
    Front: ([], _front),
    AllocatorComparison: (["method"], _allocators),
    Exploration: ([], _exploration),
    Ranking: (["concept"], _ranking),
    Capability: (["feature"], lambda result: _features({result.name: result})),
    Capabilities: (["feature"], lambda result: _features(result.features)),
}
