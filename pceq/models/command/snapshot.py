"""A command model with its files read in: it needs no study folder, so it runs on any machine."""

import math
import os
import shutil
import socket
import tempfile
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from pceq.errors import InputError, ModelError
from pceq.models.base import PointModel
from pceq.models.command.criteria import Criteria, Rejected
from pceq.models.command.guard import guard
from pceq.models.command.output import Output, read_text
from pceq.models.command.process import STDERR, STDOUT, execute, last_words
from pceq.models.command.template import Template
from pceq.models.support.curves import point_names


@dataclass(eq=False, repr=False)
class Snapshot(PointModel):
    steps: list[list[Template]]
    templates: dict[str, Template]
    #: Content, and whether it is executable, by name in the run's folder.
    files: dict[str, tuple[bytes, bool]]
    readers: dict[str, Output]
    criteria: Criteria
    env: dict[str, str]
    #: The command for the fingerprint, with digests of the programs that run from where they are.
    signature: list[list[str]]
    timeout: float | None
    retries: int
    workdir: Path | None

    stored = True

    def __post_init__(self) -> None:
        texts = [*self.templates.values(), *(argument for step in self.steps for argument in step)]
        self._formulas = [formula for text in texts for formula in text.formulas]
        self.inputs = tuple(dict.fromkeys(name for formula in self._formulas for name in formula.names))
        # Only a run can tell how many points a curve has.
        curved = any(reader.rule.take == "all" for reader in self.readers.values())
        self.outputs = None if curved else tuple(self.readers)

    def check(self, parameters: Collection[str]) -> None:
        for formula in self._formulas:
            formula.check(parameters)

    def identity(self) -> object:
        return (
            self.signature,
            sorted((name, template.content) for name, template in self.templates.items()),
            sorted((name, content) for name, (content, _) in self.files.items()),
            sorted((name, out.rule.model_dump(exclude_none=True)) for name, out in self.readers.items()),
            sorted(self.env.items()),
            *self.criteria.identity(),
        )

    def run(self, point: Mapping[str, float]) -> Mapping[str, float]:
        decks = {name: template.fill_bytes(point) for name, template in self.templates.items()}
        steps = [[argument.fill(point) for argument in step] for step in self.steps]
        attempt = 0
        while True:
            attempt += 1
            folder, keep = self._new_folder(), False
            try:
                guard.watch(str(folder))
                return self._attempt(folder, decks, steps)
            except InputError as error:
                if keep := (folder / STDOUT).exists():
                    raise type(error)(f"{error} ({_kept(folder)})") from None
                raise
            except (ModelError, OSError) as error:
                if keep := attempt > self.retries:
                    tries = f" (tried {attempt} times)" if attempt > 1 else ""
                    said = "" if isinstance(error, Rejected) else last_words(folder)
                    words = f'; it said "{said}"' if said else ""
                    raise ModelError(f"{error}{tries}{words}; {_kept(folder)}") from None
            finally:
                if not keep:
                    shutil.rmtree(folder, ignore_errors=True)
                guard.forget(str(folder))

    def _new_folder(self) -> Path:
        try:
            if self.workdir:
                self.workdir.mkdir(parents=True, exist_ok=True)
            return Path(tempfile.mkdtemp(prefix="pceq-run-", dir=self.workdir))
        except OSError as error:
            raise InputError(
                f"model.workdir: no folder can be made in {self.workdir or tempfile.gettempdir()} "
                f"({error.strerror}); name a place with room that can be written to"
            ) from None

    def _attempt(self, folder: Path, decks: dict[str, bytes], steps: list[list[str]]) -> dict[str, float]:
        given = {name: decks.get(name, content) for name, (content, _) in self.files.items()}
        for name, (_, executable) in self.files.items():
            path = folder / name
            if "/" in name:
                path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(given[name])
            if executable:
                os.chmod(path, 0o700)
        deadline = time.monotonic() + (self.timeout or math.inf)
        for step in steps:
            execute(step, folder, self.env, deadline)
        results = dict.fromkeys(reader.file for reader in self.readers.values())
        self.criteria.check(folder, results, given)
        texts = {name: read_text(folder / name) for name in results}
        outputs: dict[str, float] = {}
        for name, reader in self.readers.items():
            found = reader.read(texts[reader.file])
            if isinstance(found, list):
                outputs.update(zip(point_names(name, len(found)), found, strict=True))
            else:
                outputs[name] = found
        return outputs


def _kept(folder: Path) -> str:
    return f"its files, {STDOUT} and {STDERR} are kept on {socket.gethostname()} in {folder}"
