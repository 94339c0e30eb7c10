"""Reads a study from TOML, or from a stack-up table."""

import tomllib
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import Field

from pceq.errors import InputError, suggest
from pceq.files.models import MODEL_TYPES
from pceq.files.parameter_table import read_parameter
from pceq.files.tables.stack import Stack, TableOptions, read_stack
from pceq.files.text import read_text
from pceq.models.base import Model
from pceq.models.linear import Linear
from pceq.schema import Section, parse
from pceq.study.parameter import Parameter
from pceq.study.requirements import KPC, Constraint, Goal, Objective
from pceq.study.study import Study

VERSION = 1
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xlsm", ".xls", ".ods")
_MAX_CHARACTERS = 20_000_000


# Numbers are left to the study's own classes to check, so that a file and a script get the same messages.
class _Response(Section):
    expression: str | None = None


class _KPC(_Response):
    lsl: Any = None
    usl: Any = None
    target: Any = None
    loss_coefficient: Any = None
    reject_cost: Any = None
    unit: str = ""


class _Objective(_Response):
    sense: Any = "min"
    weight: Any = 1.0


class _Constraint(_Response):
    min: Any = None
    max: Any = None


class _Goal(Section):
    min_cpm: Any = None
    min_cpk: Any = None
    min_yield: Any = None
    max_std: Any = None
    max_cost: Any = None


class _ParameterTable(TableOptions):
    file: str


class _Study(Section):
    version: int = VERSION
    name: str = ""
    model: dict[str, Any] | None = None
    table: _ParameterTable | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    correlations: dict[str, dict[str, Any]] = Field(default_factory=dict)
    kpcs: dict[str, _KPC] = Field(default_factory=dict)
    objectives: dict[str, _Objective] = Field(default_factory=dict)
    constraints: dict[str, _Constraint] = Field(default_factory=dict)
    goal: _Goal | None = None


def load(
    path: str | Path,
    *,
    lsl: float | None = None,
    usl: float | None = None,
    target: float | None = None,
    sheet: str | int | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
) -> Study:
    """The study in a TOML file, or in a CSV, TSV or XLSX stack-up, whose one KPC is named "gap".

    `lsl`, `usl` and `target` set the limits of a study's only KPC. `sheet`, `columns` (role to header) and
    `decimal` say how to read a stack-up; the study's `notes` echo how it was read.
    """
    path = Path(path)
    if path.suffix.lower() in _TABLE_SUFFIXES:
        stack = read_stack(path, sheet=sheet, columns=columns, decimal=decimal)
        model = Linear(
            [list(stack.sensitivities.values())], inputs=list(stack.sensitivities), outputs=["gap"]
        )
        parameters = _parameters(stack, {}, path.parent)
        study = Study(
            model, parameters, [KPC("gap")], name=path.stem, path=path.absolute(), notes=stack.notes
        )
    elif sheet is not None or columns or decimal:
        raise InputError(
            f"{path}: sheet, columns and decimal are for a table; in a study file, put them beside its table"
        )
    else:
        study = _from_toml(path)
    if lsl is None and usl is None and target is None:
        return study
    if len(study.kpcs) > 1:
        raise InputError("lsl, usl and target: the study has several KPCs; set their limits in its file")
    old = study.kpcs[0]
    if target is None and old.target is not None and old.target != sum(old.limits) / 2:
        target = old.target  # one that was stated stays; one that was the middle follows the limits
    kpc = replace(
        old, lsl=old.lsl if lsl is None else lsl, usl=old.usl if usl is None else usl, target=target
    )
    return replace(study, kpcs=[kpc])


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)[0]
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"{path}: more than {_MAX_CHARACTERS:,} characters; move the data into tables")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply; flatten them") from None
    except ValueError as error:
        hints = {
            "“”‘’": "use plain quotes, not curly ones",
            "\N{NO-BREAK SPACE}": "replace the no-break spaces with plain ones",
            "\\": "write paths with / or in 'single quotes'",
        }
        line = str(error).partition("at line ")[2].partition(",")[0]
        written = text.split("\n")[int(line) - 1] if line.isdigit() else ""
        found = [hint for signs, hint in hints.items() if any(sign in written for sign in signs)]
        mend = found[0] if found else 'write key = 0.1, key = "text" or key = [low, high]'
        raise InputError(f"{path}: not valid TOML: {error}; {mend}") from None


def _from_toml(path: Path) -> Study:
    content, folder = _read_toml(path), path.absolute().parent
    if isinstance(version := content.get("version"), int) and version > VERSION:
        raise InputError(f"{path}: written in the newer format {version}; upgrade pceq")
    given = parse(_Study, content)
    model, stack = _model(given.model, folder), None
    if given.model and given.model["type"] == "stack" and "table" in given.model:
        if given.table:
            raise InputError("table: the stack's own table gives the parameters; remove this section")
        options = {key: value for key, value in given.model.items() if key in TableOptions.model_fields}
        stack = read_stack(folder / given.model["table"], **options)
    elif given.table:
        stack = read_stack(
            folder / given.table.file, stacked=False, **given.table.model_dump(exclude={"file"})
        )
    return Study(
        model,
        _parameters(stack, given.parameters, folder),
        [KPC(name, **vars(table)) for name, table in given.kpcs.items()],
        None if given.goal is None else Goal(**vars(given.goal)),
        correlations={(a, b): value for a, row in given.correlations.items() for b, value in row.items()},
        objectives=[Objective(name, **vars(table)) for name, table in given.objectives.items()],
        constraints=[Constraint(name, **vars(table)) for name, table in given.constraints.items()],
        name=given.name or path.stem,
        path=path.absolute(),
        notes=stack.notes if stack else (),
    )


def _model(table: dict[str, Any] | None, folder: Path) -> Model | None:
    if table is None:
        return None
    if "type" not in table:
        raise InputError(f"model.type: missing; {suggest('', MODEL_TYPES)}")
    if table["type"] not in MODEL_TYPES:
        raise InputError(f"model.type: unknown {table['type']!r}; {suggest(table['type'], MODEL_TYPES)}")
    reader = import_module(f"pceq.files.models.{table['type']}")
    return reader.read({key: value for key, value in table.items() if key != "type"}, folder)


def _parameters(stack: Stack | None, stated: dict[str, Any], folder: Path) -> list[Parameter]:
    """A table's parameters, with the study file's keys laid over them, then the file's own."""
    parameters, rows = [], stack.parameters if stack else {}
    for name in rows | stated:
        keys = stated.get(name, {})
        try:
            parameters.append(
                read_parameter(name, rows.get(name, {}) | keys if isinstance(keys, dict) else keys, folder)
            )
        except InputError as error:
            if stack and name in rows:
                raise InputError(f"{stack.places[name]}: {error}") from None
            raise
    return parameters
