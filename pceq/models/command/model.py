"""The command model as the user states it."""

import hashlib
import os
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.models.base import Evaluation, PointModel
from pceq.models.command.criteria import Criteria
from pceq.models.command.output import Output, inside
from pceq.models.command.process import PYTHON
from pceq.models.command.snapshot import Snapshot
from pceq.models.command.template import Template
from pceq.schema import Section, parse

# An argument with one of these endings is part of the model. Any other file that an argument
# names could be an old result, so it is left alone unless `files` lists it.
_SCRIPTS = {".py", ".sh", ".bash", ".bat", ".cmd", ".ps1", ".vbs", ".m", ".jl", ".r", ".js", ".pl", ".tcl"}

_Name = str | Path
_Patterns = str | Mapping[str, str] | Sequence[str | Mapping[str, str]]


class Settings(Section):
    """The arguments of Command, which are also the keys of its table in a study file."""

    command: list[_Name] | list[list[_Name]]
    outputs: dict[str, dict[str, Any]]
    templates: list[_Name] | dict[str, _Name] = Field(default_factory=list)
    files: list[_Name] = Field(default_factory=list)
    env: dict[str, str | int] = Field(default_factory=dict)
    timeout: float | None = Field(default=None, gt=0)
    retries: int = Field(default=1, ge=0)
    workdir: _Name | None = None
    fail_if: Any = None
    require: Any = None
    fatal_lines: bool | None = None


class Command(PointModel):
    """A program, or a chain of them, run without a shell in a private folder for each point.

    Parameters
    ----------
    command
        The program and its arguments, with `{{placeholders}}`, or a list of such lists. The program
        `{{python}}` is the interpreter that runs pceq, on whichever machine makes the run.
    outputs
        By name: a `file` (else standard output), one of `regex`, `key` (JSON) and `column` (CSV), and
        perhaps `take`. With `take` = "all" the output is a curve.
    templates
        Files whose `{{placeholders}}` are filled: a list, or a dict of sources by the name to write.
    files
        Files and folders to copy as they are.
    env
        Environment variables to add.
    timeout
        Seconds for each try of the whole chain.
    retries
        Further tries after a failure.
    workdir
        Where run folders are made; by default the system's temporary folder.
    folder
        Where `templates` and `files` are found.
    fail_if, require
        Regular expressions that must not, or must, match in the logs. {"file": ..., "regex": ...}
        looks in a file instead.
    fatal_lines
        Whether an error line of CalculiX, Abaqus, ANSYS or Nastran fails a run. It does unless this is
        False, or `fail_if` is an empty list.

    Examples
    --------
    >>> solver = ["{{python}}", "-c", "print('AREA', {{width}} * 2)"]
    >>> Command(solver, outputs={"area": {"regex": "AREA (.+)"}}, fail_if="diverged")(width=3)
    {'area': 6.0}
    """

    stored = True

    def __init__(
        self,
        command: Sequence[_Name] | Sequence[Sequence[_Name]],
        *,
        outputs: Mapping[str, Mapping[str, Any]],
        templates: Sequence[_Name] | Mapping[str, _Name] = (),
        files: Sequence[_Name] = (),
        env: Mapping[str, str | int] | None = None,
        timeout: float | None = None,
        retries: int = 1,
        workdir: _Name | None = None,
        folder: _Name = ".",
        fail_if: _Patterns | None = None,
        require: _Patterns | None = None,
        fatal_lines: bool | None = None,
    ) -> None:
        main = {"command": command, "outputs": outputs, "templates": templates, "files": files}
        rest = {"env": env or {}, "timeout": timeout, "retries": retries, "workdir": workdir}
        self._given = given = parse(Settings, main | rest | {"fatal_lines": fatal_lines}, "model")
        self._criteria = Criteria(fail_if, require, given.fatal_lines)
        self._folder = Path(os.path.abspath(folder))
        chain: list[Any] = given.command
        if not all(isinstance(step, list) for step in chain):
            chain = [chain]
        if not chain or not all(step and step[0] for step in chain):
            raise InputError('model.command: it names no program; write a list such as ["ccx", "job"]')
        self._steps = [[str(argument) for argument in step] for step in chain]
        if not outputs:
            raise InputError(r"model.outputs: there is none; add one, such as tip = { regex = 'TIP (\S+)' }")
        self._readers = {name: Output(rule, f"model.outputs.{name}") for name, rule in given.outputs.items()}
        self.outputs = self.snapshot().outputs

    def snapshot(self) -> Snapshot:
        """The model with its files as they are now. A study works from one snapshot throughout."""
        given = self._given
        sources = dict(self._supporting())
        decks = dict(self._decks())
        files = {name: _read(path, "model.files") for name, path in sources.items() if name not in decks}
        files |= {name: _read(path, "model.templates") for name, path in decks.items()}
        snapshot = Snapshot(
            steps=[_words(step) for step in self._steps],
            templates={name: Template(files[name][0], path.name) for name, path in decks.items()},
            files=files,
            readers=self._readers,
            criteria=self._criteria,
            env={name: str(value) for name, value in given.env.items()},
            signature=[[self._sign(word, at == 0) for at, word in enumerate(step)] for step in self._steps],
            timeout=given.timeout,
            retries=given.retries,
            workdir=None if given.workdir is None else self._folder / given.workdir,
        )
        if not snapshot.inputs:
            raise InputError(
                "model: no parameter reaches the solver; write {{name}} in the command, "
                "or in a file listed under templates"
            )
        self.inputs = snapshot.inputs
        return snapshot

    def preview(self, point: Mapping[str, float]) -> dict[str, str]:
        """The filled templates by file name, and the filled command as "(command)". Nothing is run."""
        snapshot = self.snapshot()
        snapshot.check(point)
        texts = {name: template.fill(point) for name, template in snapshot.templates.items()}
        texts["(command)"] = "\n".join(
            shlex.join(word.fill(point) for word in step) for step in snapshot.steps
        )
        # Bytes that are not UTF-8 could not be printed.
        return {name: text.encode(errors="replace").decode() for name, text in texts.items()}

    def check(self, parameters: Collection[str]) -> None:
        self.snapshot().check(parameters)

    def identity(self) -> object:
        return self.snapshot().identity()

    def run(self, point: Mapping[str, float]) -> Mapping[str, float]:
        return self.snapshot().run(point)

    def evaluate(self, values: Mapping[str, Array]) -> Evaluation:
        return self.snapshot().evaluate(values)

    def _locate(self, name: _Name) -> tuple[str, Path]:
        """A file's name in a run's folder, and where it is now."""
        path = Path(os.path.normpath(self._folder / name))
        within = path.is_relative_to(self._folder) and not os.path.isabs(name)
        return (path.relative_to(self._folder).as_posix() if within else path.name), path

    def _decks(self) -> Iterator[tuple[str, Path]]:
        templates = self._given.templates
        if isinstance(templates, dict):
            return _distinct([(inside(n, "model.templates"), self._folder / p) for n, p in templates.items()])
        return _distinct([self._locate(name) for name in templates])

    def _supporting(self) -> Iterator[tuple[str, Path]]:
        found = []
        for name, path in map(self._locate, self._given.files):
            if not path.is_dir():
                found.append((name, path))
                continue
            for parent, _, members in os.walk(path, followlinks=True):
                found += [
                    (Path(name, Path(parent, member).relative_to(path)).as_posix(), Path(parent, member))
                    for member in members
                    if not any(mark in parent + member for mark in ("__pycache__", ".runs.sqlite"))
                ]
        for step in self._steps:
            for at, word in enumerate(step):
                if not os.path.isabs(word) and self._is_program(word, at == 0):
                    if ".." in Path(word).parts:
                        raise InputError(
                            f"model.command: a run's own folder has no {word}; give its full path, "
                            f"or list it under files and write ./{Path(word).name}"
                        )
                    found.append(self._locate(word))
        # With an old result in the folder, a solver that wrote nothing would seem to have worked.
        results = {reader.file for reader in self._readers.values()} | self._criteria.files
        return _distinct([(name, path) for name, path in found if name not in results])

    def _is_program(self, word: str, first: bool) -> bool:
        return (first or Path(word).suffix.lower() in _SCRIPTS) and os.path.isfile(self._folder / word)

    def _sign(self, word: str, first: bool) -> str:
        if not (os.path.isabs(word) and self._is_program(word, first) and os.access(word, os.R_OK)):
            return word
        with open(word, "rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return f"{word.removeprefix(str(self._folder))} {digest}"


def _words(step: list[str]) -> list[Template]:
    # Escaped, so that it is not taken for a parameter and comes through the filling as it is.
    program = PYTHON.replace("{{", '{{"{{"}}') if step[0] == PYTHON else step[0]
    return [Template(word, "model.command") for word in (program, *step[1:])]


def _distinct(files: list[tuple[str, Path]]) -> Iterator[tuple[str, Path]]:
    seen: dict[str, Path] = {}
    for name, path in files:
        if seen.setdefault(name, path) != path:
            raise InputError(f"model: {seen[name]} and {path} would both become {name}; rename one")
    return iter(seen.items())


def _read(path: Path, place: str) -> tuple[bytes, bool]:
    try:
        return path.read_bytes(), bool(path.stat().st_mode & 0o100)
    except OSError as error:
        raise InputError(f"{place}: {path} cannot be read ({error.strerror}); check the path") from None
