"""`--set NAME.KEY=VALUE`: lays single keys over those that a study file or a sheet gives."""

from collections.abc import Collection, Mapping
from typing import Any

from pceq.errors import InputError, suggest

Tables = dict[str, dict[str, Any]]


def apply_overrides(
    overrides: Mapping[str, Any], sections: Mapping[str, Tables], keys: Mapping[str, Collection[str]]
) -> list[str]:
    """Change `sections` ("parameters" and "kpcs") in place, and echo each change. None removes a key."""
    notes = []
    for path, value in overrides.items():
        table, steps = _find(path, sections, keys)
        for step in steps[:-1]:
            inner = table.get(step, {})
            if not isinstance(inner, dict):
                raise InputError(f"--set {path}: {step} is not a table of keys; set {step} as a whole")
            table[step] = table = dict(inner)
        old = table.pop(steps[-1], None)
        if value is not None:
            table[steps[-1]] = value
        was = "" if old is None else f", in place of {old!r:.60}"
        notes.append(f"For this run, {path} is {'left out' if value is None else repr(value)}{was}.")
    return notes


def _find(
    path: str, sections: Mapping[str, Tables], keys: Mapping[str, Collection[str]]
) -> tuple[dict[str, Any], list[str]]:
    """A name may hold dots, so the longest that fits is taken. The key tells a KPC from a parameter."""
    named = [
        (section, name, path[len(prefix) :].split("."))
        for section, tables in sections.items()
        for name in tables
        for prefix in (f"{name}.", f"{section}.{name}.")
        if path.startswith(prefix)
    ]
    for section, name, steps in sorted(named, key=lambda found: -len(found[1])):
        if steps[0] in keys[section]:
            return sections[section][name], steps
    if named:
        section, _, steps = named[0]
        raise InputError(f"--set {path}: unknown key {steps[0]!r}; {suggest(steps[0], keys[section])}")
    if "." not in path:
        raise InputError(f"--set {path}: there is no key; write it as {path}.tol=0.1")
    name, names = path.rpartition(".")[0], [name for tables in sections.values() for name in tables]
    raise InputError(f"--set {path}: no parameter or KPC is called {name!r}; {suggest(name, names)}")
