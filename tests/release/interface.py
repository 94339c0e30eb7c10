"""Lists the public interface of whichever pceq is on the path.

To record a release, run this with that release on PYTHONPATH: `python interface.py release_X.json`.
A record is never rewritten; a later release gets a file of its own.
"""

import inspect
import json
import pkgutil
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from importlib import import_module
from pathlib import Path

import numpy as np
import typer
from scipy import stats
from typer.testing import CliRunner

import pceq
from pceq.cli.main import app
from pceq.result import Result
from pceq.schema import Section

STUDY = Path(__file__).with_name("study.toml")
# What a function's **keywords stand for, so that spelling them out later is no change.
RUNNING = ("seed", "jobs", "scheduler", "store", "progress", "recheck")
METHODS = {
    "pceq.Study": ["with_tolerances"],
    "pceq.Expansion": ["__call__", "save", "load", "to_chaospy"],
    "pceq.Analysis": ["plot", "to_dict", "to_pandas", "what_if"],
    "pceq.Design": ["plot", "to_dict", "to_pandas"],
    "pceq.Front": ["plot", "to_dict", "to_pandas"],
    "pceq.Validation": ["plot", "to_dict", "to_pandas"],
    "pceq.costs.Exponential": ["__call__", "fit"],
    "pceq.models.Model": ["__call__", "evaluate", "identity"],
    "pceq.models.PointModel": ["run"],
    "pceq.models.Assembly": ["worst_case", "extremes"],
    "pceq.models.Frame": ["solve", "influence"],
    "pceq.models.FMU": ["histories"],
    "pceq.models.Multibody": ["histories"],
}
# The attributes of docs/api.md that are not keys of to_dict().
BEYOND_JSON = ("expansion", "study", "starts", "quantile", "samples", "plot", "to_dict", "_repr_html_")
BEYOND_JSON += ("to_pandas", "what_if")
# A value has the first of these types that it is an instance of, so numpy's float64 counts as a float.
PLAIN_TYPES = (type(None), bool, int, float, str, tuple, list, dict, np.ndarray, Path)


def public():
    return {
        f"{module.__name__}.{name}": getattr(module, name, None)
        for module in (pceq, pceq.costs, pceq.models)
        for name in module.__all__
    }


def signature(thing, name):
    """Positional names in order, the keywords, the defaults, and what must be given."""
    found = {"positional": [], "keywords": [], "defaults": {}, "required": []}
    for p in inspect.signature(thing).parameters.values():
        if p.kind is p.VAR_KEYWORD:
            is_verb = inspect.isfunction(thing) and not name.startswith("pceq.models.")
            found["keywords"] += RUNNING if is_verb else keys_of(name)
        elif p.kind is not p.VAR_POSITIONAL:
            found["positional"] += [p.name] if p.kind is not p.KEYWORD_ONLY else []
            found["keywords"] += [p.name] if p.kind is not p.POSITIONAL_ONLY else []
            if p.default is p.empty:
                found["required"].append(p.name)
            else:
                found["defaults"][p.name] = repr(p.default)
    return found


def keys_of(name):
    if name == "pceq.models.Frame":
        return list(import_module("pceq.models.frame.keys").Keys.model_fields)
    return ["**"]


def callable_named(name):
    """The object of a dotted name, such as pceq.Study.with_tolerances."""
    thing = pceq
    for step in name.split(".")[1:]:
        thing = getattr(thing, step)
    return thing


def commands():
    """By command: its arguments in order, and each flag with its default and whether it takes a value."""
    root = typer.main.get_command(app)
    return {
        name: {
            "arguments": [p.name for p in command.params if p.param_type_name == "argument"],
            "required": [p.name for p in command.params if p.required],
            "flags": {
                flag: {"default": repr(p.default), "switch": p.is_flag, "repeatable": p.multiple}
                for p in command.params
                if p.param_type_name == "option"
                for flag in p.opts + p.secondary_opts
            },
        }
        for name, command in {"": root, **root.commands}.items()
    }


def tables():
    """The keys of every table that a study file may hold, by the class that checks it."""
    for package in ("pceq.files", "pceq.models"):
        for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            import_module(module.name)
    found, waiting = {}, [Section]
    while waiting:
        waiting += (section := waiting.pop()).__subclasses__()
        keys = {field.alias or key: field.is_required() for key, field in section.model_fields.items()}
        if keys:
            found[f"{section.__module__}.{section.__name__}"] = {
                "keys": list(keys),
                "required": [key for key, required in keys.items() if required],
            }
    return dict(sorted(found.items()))


def assembly():
    """A face with a profile callout, and its height."""
    face = {"type": "plane", "at": [0, 0, 0], "normal": [0, 0, 1], "along": [1, 0, 0], "size": [100, 60]}
    model = pceq.models.Assembly(
        parts={"base": {"top": face | {"profile": "seat"}}},
        outputs={"height": {"point": "base.top", "direction": [0, 0, 1]}},
    )
    return pceq.Study(model, [pceq.Parameter("seat", zone=0.2)], [pceq.KPC("height", lsl=-0.05, usl=0.05)])


def spring():
    """A force against travel, within a corridor."""
    travel = np.linspace(1, 3, 3)
    rate = pceq.Parameter("k", 5, tol=0.6, tol_range=(0.1, 1), cost=pceq.costs.ReciprocalPower(1))
    force = pceq.Curve("force", axis=travel, lsl=4.5 * travel, usl=5.5 * travel)
    return pceq.Study(lambda k: {"force": k * travel}, [rate], [force], pceq.Goal(min_yield=0.99))


def results():
    """One result of each kind, and of each method whose keys differ."""
    study = pceq.load(STUDY)
    by_cpk = replace(study, goal=pceq.Goal(min_cpk=1.0), objectives=())
    methods = [pceq.SparseGrid(), pceq.TensorGrid(), pceq.Regression(), pceq.RSS(), pceq.WorstCase()]
    measured = np.random.default_rng(0).lognormal(0, 0.5, 100)
    conditions = {"cold": {"shim": 1.49}, "hot": {"shim": 1.51}}
    return {
        "analyze": pceq.analyze(study),
        "analyze a curve": pceq.analyze(spring()),
        "analyze an assembly": pceq.analyze(assembly()),
        "analyze under conditions": pceq.analyze(replace(study, conditions=conditions)),
        "propagate": pceq.propagate(lambda x: x[0] * x[1], [stats.norm(3, 0.3), stats.uniform(1, 2)], usl=9),
        "what_if": pceq.analyze(study).what_if({"shim": 0.04}),
        "validate a curve": pceq.validate(spring(), samples=500),
        "allocate for a curve": pceq.allocate(spring()),
        "analyze by MonteCarlo": pceq.analyze(study, method=pceq.MonteCarlo(500)),
        **{f"analyze by {type(method).__name__}": pceq.analyze(study, method=method) for method in methods},
        "validate": pceq.validate(study, samples=500),
        "optimize": pceq.optimize(by_cpk, designs=3),
        "allocate": pceq.allocate(by_cpk),
        "allocate by ellipsoid": pceq.allocate(study, method="ellipsoid"),
        "allocate in vain": pceq.allocate(replace(by_cpk, goal=pceq.Goal(min_cpk=9.0))),
        "compare_allocators": pceq.compare_allocators(study, methods=["rss", "worst-case"]),
        "explore": pceq.explore(study, levels=3),
        "compare": pceq.compare([study, replace(study.with_tolerances({"shim": 0.1}), name="Other")]),
        "capability": pceq.capability(measured, lsl=0.1, usl=6),
        "capability in subgroups": pceq.capability(measured, lsl=0.1, usl=6, subgroups=5),
    }


def paths(data, prefix=""):
    """Every nested key of JSON data, as "kpcs.gap.mean" or "designs[].cost"."""
    if isinstance(data, dict):
        return {
            path
            for key, item in data.items()
            for path in {f"{prefix}.{key}".lstrip("."), *paths(item, f"{prefix}.{key}")}
        }
    return {path for item in data for path in paths(item, f"{prefix}[]")} if isinstance(data, list) else set()


def attributes(thing, prefix=""):
    """Every attribute that mirrors a JSON key, nested in the same way, and those beyond JSON."""
    if isinstance(thing, dict):
        return {path for key, item in thing.items() for path in attributes(item, f"{prefix}[{key}]")}
    if isinstance(thing, list | tuple):
        return {path for item in thing[:1] for path in attributes(item, f"{prefix}[]")}
    if not hasattr(thing, "to_dict") and not is_dataclass(thing):
        return set()
    mirrored = [key for key in getattr(thing, "to_dict", lambda: vars(thing))() if hasattr(thing, key)]
    beyond = [key for key in BEYOND_JSON if hasattr(thing, key)]
    inner = {path for key in mirrored for path in attributes(getattr(thing, key), f"{prefix}.{key}")}
    return {path.lstrip(".") for path in inner | {f"{prefix}.{key}" for key in mirrored + beyond}}


def type_name(value):
    return next((kind for kind in PLAIN_TYPES if isinstance(value, kind)), type(value)).__name__


def members(thing):
    """Each public value within `thing`, after the step that leads to it."""
    if isinstance(thing, Mapping):
        return [(f"[{key}]", item) for key, item in thing.items()]
    if isinstance(thing, list | tuple):
        return [("[]", item) for item in thing]
    if hasattr(thing, "to_dict"):
        names = [name for name in (*thing.to_dict(), *BEYOND_JSON) if hasattr(thing, name)]
        names = [name for name in names if not inspect.ismethod(getattr(thing, name))]
    elif is_dataclass(thing) and not isinstance(thing, pceq.Study | pceq.Expansion):
        names = [field.name for field in fields(thing) if field.init and not field.name.startswith("_")]
    else:
        names = []
    return [(f".{name}", getattr(thing, name)) for name in names]


def types(thing):
    """By path, the types of the values within an object or within JSON data, as "NoneType | float"."""
    found = {}
    waiting = [("", thing)]
    while waiting:
        path, value = waiting.pop()
        found.setdefault(path, set()).add(type_name(value))
        waiting += [(path + step, item) for step, item in members(value)]
    return {path: " | ".join(sorted(names)) for path, names in sorted(found.items())}


def frames(result):
    """The kind of each column of `to_pandas()`, for a result and for its own KPCs and curves."""
    owners = {"": result}
    if isinstance(result, pceq.Analysis):
        owners |= result.kpcs | result.curves
    return {
        f"{name}[{column}]": dtype.kind
        for name, owner in owners.items()
        for column, dtype in owner.to_pandas().dtypes.items()
    }


def returned():
    """What the public calls give that is not a result."""
    study = pceq.load(STUDY)
    analysis = pceq.analyze(study)
    solid = assembly()
    with tempfile.TemporaryDirectory() as folder:
        report = pceq.write_report(analysis, folder)
    return {
        "load": study,
        "parameters": study.parameters,
        "kpcs": study.kpcs,
        "objectives": study.objectives,
        "goal": study.goal,
        "with_tolerances": study.with_tolerances({"shim": 0.1}),
        "a model": study.model(housing=50, shaft=48, shim=1.5),
        "a cost": pceq.costs.Exponential(a=2, b=10)(0.1),
        "an expansion": analysis.expansion([[50, 48, 1.5]]),
        "quantile": analysis.kpcs["gap"].quantile(0.1),
        "plot": analysis.plot(),
        "write_report": report,
        "extremes": solid.model.extremes(solid.parameters, {"height": 1}),
        "worst_case": solid.model.worst_case(solid.parameters, "height"),
    }


def printed():
    """The JSON that the command line prints and that no result of a verb holds."""
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "measured.csv")
        values = np.random.default_rng(0).normal(10, 0.1, (2, 30))
        rows = [f"{name},{x:.3f}" for name, row in zip(("bore", "pin"), values, strict=True) for x in row]
        data.write_text("\n".join(["feature,value", *rows]), encoding="utf-8")
        calls = {
            "a dry run": ["analyze", str(STUDY), "--dry-run"],
            "several features": ["capability", str(data), "--by", "feature", "--lsl", "9", "--usl", "11"],
        }
        return {
            name: json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)
            for name, words in calls.items()
        }


def reported(result, folder):
    pceq.write_report(result, folder)
    return json.loads((Path(folder) / "result.json").read_text(encoding="utf-8"))


def record():
    from pceq.files.models import MODEL_TYPES

    # Results are made by the verbs, not by users, so their constructors are no promise.
    skipped = (BaseException, Result, pceq.Expansion)
    called = [
        name
        for name, thing in public().items()
        if inspect.isfunction(thing) or (inspect.isclass(thing) and not issubclass(thing, skipped))
    ]
    called += [f"{owner}.{method}" for owner, methods in METHODS.items() for method in methods]
    made = {}
    for name, result in results().items():
        with tempfile.TemporaryDirectory() as folder:
            content = reported(result, folder)
        made[name] = {
            "stamp": {key: content[key] for key in ("format", "version", "kind")},
            "keys": sorted(paths(result.to_dict())),
            "attributes": sorted(attributes(result)),
            "json_types": types(result.to_dict()),
            "attribute_types": types(result),
            "frames": frames(result),
        }
    return {
        "names": list(public()),
        "signatures": {name: signature(callable_named(name), name) for name in called},
        "commands": commands(),
        "model_types": list(MODEL_TYPES),
        "tables": tables(),
        "results": made,
        "returned": types(returned()),
        "printed": types(printed()),
    }


if __name__ == "__main__":
    with open(sys.argv[1], "x", encoding="utf-8") as file:
        file.write(json.dumps(record(), indent=1) + "\n")
