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
from pceq.models.command.guard import guard
from pceq.models.command.output import Output, read_text
from pceq.models.command.process import STDERR, STDOUT, execute, last_words
from pceq.models.command.template import Template


@dataclass(eq=False, repr=False)
class Snapshot(PointModel):
    steps: list[list[Template]]
    templates: dict[str, Template]
    #: Content, and whether it is executable, by name in the run's folder.
    files: dict[str, tuple[bytes, bool]]
    readers: dict[str, Output]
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
        self.outputs = tuple(self.readers)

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
                    raise InputError(f"{error} ({_kept(folder)})") from None
                raise
            except (ModelError, OSError) as error:
                if keep := attempt > self.retries:
                    tries = f" (tried {attempt} times)" if attempt > 1 else ""
                    words = f'; it said "{said}"' if (said := last_words(folder)) else ""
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
        for name, (content, executable) in self.files.items():
            path = folder / name
            if "/" in name:
                path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(decks.get(name, content))
            if executable:
                os.chmod(path, 0o700)
        deadline = time.monotonic() + (self.timeout or math.inf)
        for step in steps:
            execute(step, folder, self.env, deadline)
        texts = {name: read_text(folder / name) for name in {out.file: 0 for out in self.readers.values()}}
        return {name: reader.read(texts[reader.file]) for name, reader in self.readers.items()}


def _kept(folder: Path) -> str:
    return f"its files, {STDOUT} and {STDERR} are kept on {socket.gethostname()} in {folder}"
