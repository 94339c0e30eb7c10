"""The same parts in several states, such as cold and hot."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pceq.errors import InputError, suggest
from pceq.study.numbers import label, number
from pceq.study.parameter import Parameter

Conditions = Mapping[str, Mapping[str, float]]
_FORM = 'write them by name, as in {"cold": {"T": -40}, "hot": {"T": 120}}'


def checked(conditions: Any, parameters: Sequence[Parameter]) -> dict[str, dict[str, float]]:
    """A copy that holds floats."""
    if not isinstance(conditions, Mapping):
        raise InputError(f"conditions: {_FORM}")
    stated, found = {p.name: p for p in parameters}, dict[str, dict[str, float]]()
    for name, values in conditions.items():
        label(name, "conditions")
        if "@" in name:
            raise InputError(f'conditions.{name}: results join names with "@"; leave it out of this one')
        if not isinstance(values, Mapping):
            raise InputError(f"conditions.{name}: it is not a table of values; {_FORM}")
        found[name] = {key: number(value, f"conditions.{name}.{key}") for key, value in values.items()}
        for parameter in filter(None, map(stated.get, values)):
            if parameter.nominal_range or parameter.zone is not None:
                raise InputError(
                    f"conditions.{name}.{parameter.name}: a condition cannot set a zone, or a nominal that a "
                    "search chooses; let the model add the change to it, from another input"
                )
    for key in added(found, stated):
        label(key, "conditions")
        for name in (name for name, values in found.items() if key not in values):
            raise InputError(
                f"conditions.{name}: it has no value for {key!r}, which is not a parameter; give it in every "
                f"condition, or {suggest(key, stated)}"
            )
    return found


def added(conditions: Conditions, parameters: Collection[str]) -> dict[str, float]:
    """The model's inputs that only the conditions state, each with its first value."""
    found: dict[str, float] = {}
    for values in conditions.values():
        found |= {key: value for key, value in values.items() if key not in parameters and key not in found}
    return found


def check_read(conditions: Conditions, read: Collection[str]) -> None:
    for name, values in conditions.items():
        for key in (key for key in values if key not in read):
            raise InputError(
                f"conditions.{name}.{key}: the model does not read it, so it has no effect; "
                f"{suggest(key, read)}"
            )
