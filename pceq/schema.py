"""Checks nested input against a pydantic schema, and turns the first fault into one clear line."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from pceq.arrays import unwrapped
from pceq.errors import InputError, suggest


class Section(BaseModel):
    """A table of keys. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True)


S = TypeVar("S", bound=BaseModel)


def parse(schema: type[S], data: Any, place: str = "") -> S:
    """Validate `data`; `place` is its dotted path in the study, for the error message."""
    data = unwrapped(data)
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        faults = error.errors()
    # A misspelt key also shows as a missing one, and the misspelling is the better clue.
    fault = min(faults, key=lambda f: (f["type"] != "extra_forbidden", -len(_path(data, f["loc"]))))
    path = _path(data, fault["loc"])
    last = str(fault["loc"][-1]) if fault["loc"] else ""
    if fault["type"] == "extra_forbidden":
        problem = f"unknown key; {suggest(last, _keys(schema, fault['loc'][:-1]))}"
    elif fault["type"] == "missing" and not last.isdigit():
        path, problem = [*path, last], "missing; add this key"
    elif fault["type"] == "value_error":
        problem = str(fault["ctx"]["error"])
    else:
        forms = [f for f in faults if _path(data, f["loc"]) == path]
        wanted = " or ".join(dict.fromkeys(_wanted(f["type"], f["msg"]) for f in forms))
        problem = f"{repr(fault['input'])[:60]} does not fit; {wanted}"
    raise InputError(f"{'.'.join(filter(None, [place, *path])) or 'study'}: {problem}")


def dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key as nested tables."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _wanted(kind: str, message: str) -> str:
    if kind in ("model_type", "dict_type"):
        return "write a table of keys"
    if kind in ("tuple_type", "list_type"):
        return "write a list"
    if kind in ("float_type", "float_parsing"):
        return "write a number"
    return message[0].lower() + message[1:].replace("nput should be", "t should be")


def _path(data: Any, location: tuple[int | str, ...]) -> list[str]:
    """The part of pydantic's location that the user wrote, without the names of union members."""
    path = []
    for step in location:
        in_list = isinstance(data, list | tuple) and isinstance(step, int) and step < len(data)
        if in_list or (isinstance(data, dict) and step in data):
            data = data[step]
            path.append(str(step))
    return path


def _sections(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for argument in get_args(annotation) for section in _sections(argument)]


def _keys(schema: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    """The keys that are allowed at `location`."""
    sections, named = [schema], False
    for step in location:
        fields = [s.model_fields[step] for s in sections if isinstance(step, str) and step in s.model_fields]
        if fields and not named:
            sections = [inner for field in fields for inner in _sections(field.annotation)]
            named = any("dict[" in str(field.annotation) for field in fields)
        else:
            named = False  # this step was a name of the user's choosing, or a list position
    return list(dict.fromkeys(f.alias or key for s in sections for key, f in s.model_fields.items()))
