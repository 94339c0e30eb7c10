"""What the "What if?" section of a result holds, or why it has none."""

import json
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np

from pceq.analysis.analyze import Analysis
from pceq.analysis.kpc_result import KPCResult
from pceq.analysis.validate import Validation
from pceq.analysis.what_if import REGRESSION_REACH
from pceq.chaos.marginals import Marginal
from pceq.messages import listed
from pceq.models.assembly import Assembly
from pceq.report.analyses import goal_in_words
from pceq.report.assembly import zones_held
from pceq.report.document import printable, shown
from pceq.report.live import controls, surrogates
from pceq.report.live.controls import Data
from pceq.report.tables import by_concern
from pceq.study.study import Study
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.surrogate.validation.thresholds import Thresholds
from pceq.synthesis.design import Design
from pceq.synthesis.front import Front

_SCRIPTS = (
    "numerics",
    "laws",
    "polynomial",
    "surrogate",
    "statistics",
    "rejects",
    "what_if",
    "views",
    "panel",
)
#: Beyond these the page would be too large to send by mail, or too slow to follow a slider.
_MOST_CHARACTERS, _MOST_VARIABLES, _MOST_KPCS, _MOST_COEFFICIENTS = 2_000_000, 1000, 200, 600_000
_MOST_WORK = 300_000  # operations for one assembly
_TOO_LARGE = "its surrogate is too large for a page to carry"


@dataclass(frozen=True)
class Live:
    """`data` is JSON that may stand in a script element. Without it, `notes` say why there is none."""

    notes: list[str]
    data: str = ""

    @property
    def script(self) -> str:
        parts = [files(__package__).joinpath(f"{name}.js").read_text(encoding="utf-8") for name in _SCRIPTS]
        return "\n".join(['(() => {\n"use strict";', *parts, "})();"])


def _absent(why: str) -> Live:
    return Live([f"This page has no sliders, because {why}. To try a change, run pceq again with --set."])


def live_section(result: Any, disputed: bool) -> Live | None:
    """None for a kind of result that has no tolerances to change. `disputed`: by Monte Carlo."""
    designs, start = _designs(result.estimate if isinstance(result, Validation) else result)
    if not designs:
        return None
    if disputed:
        return _absent("Monte Carlo disagrees with its surrogate")
    labels, estimates = list(designs), list(designs.values())
    first = estimates[start]
    kpcs = _portable(first)
    if why := _obstacle(first, kpcs):
        return _absent(why)
    study = first.space.study if isinstance(first, Design) else first.study
    columns, marginals = [kpc.column for kpc in kpcs.values()], list[Marginal]()
    laws = controls.laws(study, first.study.parameters)
    free = _free(study, laws, first.estimate.statistics.inputs.columns)
    if not any(free):
        return _absent("nothing in it varies")
    # Each design gets the surrogate that it was checked on while there is room, and else the first one.
    carried: dict[int, Data] = {}
    for own in [first, *estimates]:
        if (key := _key(own)) not in carried and kpcs.keys() <= _portable(own).keys():
            data = surrogates.carried(own.estimate.statistics, columns, laws, marginals)
            data["checked"] = _checked([each for each in estimates if _key(each) == key])
            if not carried or len(json.dumps([*carried.values(), data])) < _MOST_CHARACTERS * 0.9:
                carried[key] = data
    places = {key: number for number, key in enumerate(carried)}
    limited = np.flatnonzero(first.estimate.statistics.limits.exist)
    content = {
        "parameters": [
            controls.described(p, [each.study.parameters[k] for each in estimates], free[k])
            | {"name": printable(p.name), "unit": printable(p.unit)}
            for k, p in enumerate(study.parameters)
        ],
        "kpcs": [
            {
                "name": printable(k.name),
                "unit": printable(k.kpc.unit),
                "lsl": k.lsl,
                "usl": k.usl,
                "target": k.target,
            }
            for k in kpcs.values()
        ],
        "weakest": list(kpcs).index(by_concern(kpcs)[0].name),
        "joint": bool(len(limited) and np.isin(limited, columns).all()),
        "designs": [
            {
                "label": label,
                "settings": [controls.setting(p) for p in each.study.parameters],
                "surrogate": places.get(_key(each), 0),
                "converged": bool(each.converged),
                "error": each.error or 0,
            }
            for label, each in zip(labels, estimates, strict=True)
        ],
        "start": start,
        "surrogates": list(carried.values()),
        "marginals": [surrogates.marginal_table(marginal) for marginal in marginals],
    }
    text = json.dumps(content, separators=(",", ":"), allow_nan=False, default=float)
    if len(text) > _MOST_CHARACTERS or sum(c["work"] for c in carried[_key(first)]["columns"]) > _MOST_WORK:
        return _absent(_TOO_LARGE)
    escaped = text.translate({ord(sign): f"\\u{ord(sign):04x}" for sign in "<>&"})
    return Live(
        _notes(study, free, [name for name in (*first.kpcs, *first.curves) if name not in kpcs]), escaped
    )


def _designs(result: Any) -> tuple[dict[str, Any], int]:
    """Those that the page can load, by label, and which it begins with. A front's own come first."""
    if isinstance(result, Front):
        designs = {
            f"{number}: cost {shown(design.cost)}{', chosen' * (design is result.chosen)}": design
            for number, design in enumerate(result.designs, 1)
        }
        if not designs:
            return {}, 0
        designs |= {f"your design {number}": design for number, design in enumerate(result.checked, 1)}
        if result.chosen and result.chosen not in result.designs:
            designs["chosen"] = result.chosen
        designs |= {"today": result.today} if result.today else {}
        return designs, list(designs.values()).index(
            result.chosen or result.designs[len(result.designs) // 2]
        )
    if not isinstance(result, Analysis | Design):
        return {}, 0
    today = getattr(result, "today", None)
    return {"chosen": result, **({"today": today} if today else {})}, 0


def _key(estimate: Any) -> int:
    return id(getattr(estimate.estimate.statistics, "surrogate", None))


def _portable(estimate: Any) -> dict[str, KPCResult]:
    """The KPCs that read nothing but the expansion and the parts that the page can evaluate."""
    if not isinstance(statistics := estimate.estimate.statistics, SurrogateStatistics):
        return {}
    surrogate = statistics.surrogate
    direct = {
        int(q)
        for part in surrogate.parts
        if not isinstance(part, surrogates.PORTABLE)
        for q in part.quantities
    }
    return {
        name: kpc
        for name, kpc in estimate.kpcs.items()
        if direct.isdisjoint(surrogates.read_by(surrogate, [kpc.column]))
    }


def _obstacle(estimate: Any, kpcs: dict[str, KPCResult]) -> str:
    statistics = estimate.estimate.statistics
    if not isinstance(statistics, SurrogateStatistics):
        return "these figures come from sampling the model, so there is no surrogate to carry"
    if not estimate.kpcs:
        return "it has only curves, which a page does not carry"
    if not kpcs:
        return "these figures come from the model itself, which a page cannot carry"
    surrogate = statistics.surrogate
    read = surrogates.read_by(surrogate, [kpc.column for kpc in kpcs.values()])
    too_large = (
        len(statistics.inputs) > _MOST_VARIABLES
        or len(kpcs) > _MOST_KPCS
        or len(surrogate.expansion.polynomial.coefficients) * len(read) > _MOST_COEFFICIENTS
    )
    return _TOO_LARGE * too_large


def _free(study: Study, laws: list[Data], variables: Any) -> list[Data]:
    """For each parameter, the bounds (or None) of its "tol" and "nominal", if they may change.

    One may if it moves a variable of the surrogate, and moves no constant that the model reads.
    """
    held = zones_held(study) if isinstance(study.adapter, Assembly) else {}
    moves: list[dict[str, set[bool]]] = [{"tol": set(), "nominal": set()} for _ in study.parameters]
    inside = set(variables.tolist())
    for column, law in enumerate(laws):
        if (number := law["parameter"]) < 0:
            continue
        unread = column == number and held.get(study.parameters[number].name) == "unread"
        for key, slope in (("tol", law["mean"][1] or law["std"][1]), ("nominal", law["mean"][2])):
            if slope and (column in inside or not unread):
                moves[number][key].add(column in inside)
    free = []
    for parameter, own in zip(study.parameters, moves, strict=True):
        keys: Data = {key: None for key, found in own.items() if found == {True}}
        if held.get(parameter.name) == "nested" and "tol" in keys:
            keys = {"tol": parameter.tol_range} if parameter.tol_range else {}
        if not parameter.half_width:
            keys.pop("tol", None)
        if any(parameter.name in values for values in study.conditions.values()):
            keys.pop("nominal", None)
        free.append(keys)
    return free


def _checked(estimates: list[Any]) -> Data:
    """Where their surrogate is known to hold, by the rules of `Analysis.what_if`."""
    first = estimates[0]
    surrogate, origin = first.estimate.statistics.surrogate, getattr(first, "origin", None)
    thresholds, slack, reach = Thresholds(), 0.0, None
    origins = [each.estimate.statistics.inputs for each in estimates if each.converged]
    if origin and (record := origin.estimate.record):
        checks = record.held_out.checks
        origins = [checks.origins[number] for number in np.unique(checks.points.origin).tolist()]
        thresholds, slack = checks.thresholds, checks.slack
    elif origin and origin.estimate.error is not None:
        origins, reach = [origin.estimate.statistics.inputs], REGRESSION_REACH
    everywhere = bool(first.linear_model and surrogate.expansion.polynomial.is_linear and not surrogate.parts)
    return {
        "everywhere": everywhere,
        "origins": [{"mean": o.mean.tolist(), "std": o.std.tolist()} for o in origins] * (not everywhere),
        "width": thresholds.pooled_width,
        "offset": thresholds.pooled_offset,
        "slack": np.broadcast_to(slack, len(first.estimate.statistics.inputs)).tolist(),
        "reach": reach,
    }


def _notes(study: Study, free: list[Data], omitted: list[str]) -> list[str]:
    fixed = [p.name for p, keys in zip(study.parameters, free, strict=True) if not keys]
    sentences = {
        "The goal is {}.": goal_in_words(study),
        "Left out, because they need the model itself or are curves: {}.": listed(omitted),
        "The surrogate holds these as they are, so they have no slider: {}.": listed(fixed),
    }
    return [sentence.format(text) for sentence, text in sentences.items() if text]
