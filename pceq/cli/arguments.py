"""From options to the library's objects."""

from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import pceq
from pceq.cli.options import Effort, GoalOptions, MethodOptions, Source
from pceq.errors import InputError, suggest

_METHODS = {
    "adaptive": "Adaptive",
    "sparse-grid": "SparseGrid",
    "tensor-grid": "TensorGrid",
    "regression": "Regression",
    "monte-carlo": "MonteCarlo",
    "rss": "RSS",
    "worst-case": "WorstCase",
}


def _given(options: Any) -> dict[str, Any]:
    return {key: value for key, value in asdict(options).items() if value is not None and value != []}


def _pairs(items: list[str], flag: str, example: str) -> dict[str, str]:
    for item in items:
        if "=" not in item:
            raise InputError(f"{flag}: {item!r} has no '='; write it as {example}")
    return dict(item.split("=", 1) for item in items)


def study_from(path: Path, source: Source, goal: GoalOptions | None = None) -> Any:
    given = _given(source)
    study = pceq.load(path, columns=_pairs(given.pop("column", []), "--column", "nominal=Size"), **given)
    wanted = _given(goal) if goal else {}
    if (step := wanted.pop("step", None)) is not None:
        study = replace(
            study, parameters=[replace(p, step=step) if p.tol_range else p for p in study.parameters]
        )
    if wanted and study.goal and (dropped := _given(study.goal).keys() - wanted.keys()):
        note = f"The flags replace the file's goal: {' and '.join(sorted(dropped))} no longer applies."
        study = replace(study, notes=[*study.notes, note])
    return replace(study, goal=pceq.Goal(**wanted)) if wanted else study


def method_from(options: Effort | MethodOptions, samples: int | None = None) -> Any:
    """None if no option is given. With no --method, the first that takes every given option."""
    given: dict[str, Any] = _given(options) | ({} if samples is None else {"samples": samples})
    if not given:
        return None
    takes = {name: {field.name for field in fields(getattr(pceq, kind))} for name, kind in _METHODS.items()}
    name = given.pop("method", None) or max(takes, key=lambda name: len(given.keys() & takes[name]))
    name = name.lower().replace("_", "-")
    if name not in takes:
        raise InputError(f"--method: unknown {name!r}; {suggest(name, takes)}")
    for key in sorted(given.keys() - takes[name]):
        raise InputError(
            f"--{key.replace('_', '-')}: the {name} method has no such option; remove it, or change --method"
        )
    if "levels" in given:
        levels = _pairs(given["levels"], "--levels", "hub=1")
        given["levels"] = {key: int(level) if level.isdecimal() else level for key, level in levels.items()}
    if "table" in given:
        from pceq.files.tables.numeric import read_columns

        given["table"] = read_columns(given["table"])
    return getattr(pceq, _METHODS[name])(**given)
