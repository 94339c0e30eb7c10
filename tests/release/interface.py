"""Lists the public interface of whichever pceq is on the path.

To record a release, run this with that release on PYTHONPATH: `python interface.py release_X.json`.
A record is never rewritten; a later release gets a file of its own.
"""

import inspect
import json
import pkgutil
import sys
import tempfile
from dataclasses import is_dataclass, replace
from importlib import import_module
from pathlib import Path

import numpy as np
import typer

import pceq
from pceq.cli.main import app
from pceq.schema import Section

STUDY = Path(__file__).with_name("study.toml")
# What a function's **keywords stand for, so that spelling them out later is no change.
RUNNING = ("seed", "jobs", "scheduler", "store", "progress")
METHODS = {
    "pceq.Study": ["with_tolerances"],
    "pceq.Expansion": ["__call__", "save", "load", "to_chaospy"],
    "pceq.Analysis": ["plot", "to_dict"],
    "pceq.Design": ["plot", "to_dict"],
    "pceq.Front": ["plot", "to_dict"],
    "pceq.Validation": ["plot", "to_dict"],
}
# The attributes of docs/api.md that are not keys of to_dict().
BEYOND_JSON = ("expansion", "study", "starts", "quantile", "samples", "plot", "to_dict", "_repr_html_")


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
            found["keywords"] += RUNNING if inspect.isfunction(thing) else keys_of(name)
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


def results():
    """One result of each kind, and of each method whose keys differ."""
    study = pceq.load(STUDY)
    by_cpk = replace(study, goal=pceq.Goal(min_cpk=1.0), objectives=())
    methods = [pceq.SparseGrid(), pceq.TensorGrid(), pceq.Regression(), pceq.RSS(), pceq.WorstCase()]
    measured = np.random.default_rng(0).lognormal(0, 0.5, 100)
    return {
        "analyze": pceq.analyze(study),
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


def reported(result, folder):
    pceq.write_report(result, folder)
    return json.loads((Path(folder) / "result.json").read_text(encoding="utf-8"))


def record():
    from pceq.files.models import MODEL_TYPES

    # Results are made by the verbs, not by users, so their constructors are no promise.
    skipped = (BaseException, *(callable_named(name) for name in METHODS if name != "pceq.Study"))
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
        }
    return {
        "names": list(public()),
        "signatures": {name: signature(callable_named(name), name) for name in called},
        "commands": commands(),
        "model_types": list(MODEL_TYPES),
        "tables": tables(),
        "results": made,
    }


if __name__ == "__main__":
    with open(sys.argv[1], "x", encoding="utf-8") as file:
        file.write(json.dumps(record(), indent=1) + "\n")
