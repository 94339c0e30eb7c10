"""From options to the library's objects."""

import math
import re
import tomllib
from collections.abc import Collection
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import pceq
from pceq.cli.options import Effort, MethodOptions, Quality, Source
from pceq.errors import InputError, suggest
from pceq.messages import WARNING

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


def pairs(items: list[str], flag: str, example: str) -> dict[str, str]:
    for item in items:
        if "=" not in item:
            raise InputError(f"{flag}: {item!r} has no '='; write it as {example}")
    return dict(item.split("=", 1) for item in items)


def study_from(path: Path, source: Source, goal: Quality | None = None) -> Any:
    given = _given(source)
    columns = pairs(given.pop("column", []), "--column", "nominal=Size")
    changes = pairs(given.pop("set", []), "--set", "spacer.tol=0.1")
    shift = given.pop("shift_sigma", None)
    overrides = {name.strip(): _value(text.strip()) for name, text in changes.items()}
    study = pceq.load(path, columns=columns, overrides=overrides, **given)
    if shift is not None:
        movable = [p.name for p in study.parameters if p.zone is None]
        shifts = _table(_by_name(shift, "--shift-sigma", movable), movable)
        moved = [replace(p, shift_sigma=shifts.get(p.name, p.shift_sigma)) for p in study.parameters]
        note = (
            "With --shift-sigma, a mean moves up, or down for a negative number; in a "
            "stack, shifts can cancel."
        )
        study = replace(study, parameters=moved, notes=[*study.notes, note])
    return _with_goal(study, _given(goal)) if goal else study


def _with_goal(study: Any, wanted: dict[str, Any]) -> Any:
    names = [kpc.name for kpc in study.kpcs]
    limited = [kpc.name for kpc in study.kpcs if kpc.lsl is not None or kpc.usl is not None] or names
    notes = list(study.notes)
    if (step := wanted.pop("step", None)) is not None:
        if not any(p.tol_range for p in study.parameters):
            notes.append(
                f"{WARNING}--step rounds only tolerances that have a range, and none has one; "
                "add a tol_range, or the columns Min tol and Max tol"
            )
        study = replace(
            study, parameters=[replace(p, step=step) if p.tol_range else p for p in study.parameters]
        )
    if (text := wanted.pop("reject_cost", None)) is not None:
        costs = _table(_by_name(text, "--reject-cost", names), limited)
        study = replace(
            study, kpcs=[replace(k, reject_cost=costs.get(k.name, k.reject_cost)) for k in study.kpcs]
        )
    for key in wanted.keys() - {"max_cost"}:
        each = dict.fromkeys(name for kpc in study.watched for name in kpc.goal_names[::-1])
        levels = _by_name(wanted[key], f"--{key.replace('_', '-')}", each)
        plain = levels.keys() == {""}
        wanted[key] = levels[""] if plain else _table(levels, names if key == "max_std" else limited)
        if key == "min_yield" and "" in levels and not plain:
            notes.append("Beside a named yield, the plain one is each other KPC's own, not the joint yield.")
    if wanted and study.goal and (dropped := _given(study.goal).keys() - wanted.keys()):
        notes.append(f"The flags replace the file's goal: {' and '.join(sorted(dropped))} no longer applies.")
    return replace(study, goal=pceq.Goal(**wanted) if wanted else study.goal, notes=notes)


def _by_name(text: str, flag: str, names: Collection[str]) -> dict[str, float]:
    """Lines of [NAME=]NUMBER, where "" stands for no name."""
    found = {}
    for item in text.split("\n"):
        name, _, value = (part.strip() for part in item.rpartition("="))
        if name and name not in names:
            raise InputError(f"{flag}: unknown name {name!r}; {suggest(name, names)}")
        found[name] = _number(value, flag)
    return found


def _table(levels: dict[str, float], names: Collection[str]) -> dict[str, float]:
    """The number with no name goes to all of `names` that have none of their own."""
    rest = dict.fromkeys(names, levels[""]) if "" in levels else {}
    return rest | {name: level for name, level in levels.items() if name}


def _number(text: str, flag: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{flag}: {text!r} is not a number; write one with a decimal point, such as 1.33")


def _value(text: str) -> Any:
    """A value as in a study file, but a word needs no quotes and deviations may read +0.1/-0.05."""
    number = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?"
    if re.fullmatch(f"±?{number}", text):
        return float(text.lstrip("±"))
    if found := re.fullmatch(f"((?=[-+]|0/){number})/((?=[-+]|0$){number})", text):
        return sorted(float(end) + 0.0 for end in found.groups())
    try:
        return tomllib.loads(f"value = {text}")["value"] if text else None
    except (ValueError, RecursionError):
        return text


def designs_from(items: list[str], study: Any) -> list[dict[str, float]]:
    """For each --check, the half-widths by parameter name."""
    names, designs = [parameter.name for parameter in study.parameters], []
    for item in items:
        typed = pairs(re.findall(r"[^,][^=]*=[^,]*|[^,]+", item) or [item], "--check", "a=0.1,b=0.2")
        designs.append({name.strip(): _number(value, "--check") for name, value in typed.items()})
        for name in designs[-1].keys() - set(names):
            raise InputError(f"--check: unknown parameter {name!r}; {suggest(name, names)}")
    return designs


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
        levels = pairs(given["levels"], "--levels", "hub=1")
        given["levels"] = {key: int(level) if level.isdecimal() else level for key, level in levels.items()}
    if "table" in given:
        from pceq.files.tables.measured.numeric import read_columns

        given["table"] = read_columns(given["table"])
    return getattr(pceq, _METHODS[name])(**given)
