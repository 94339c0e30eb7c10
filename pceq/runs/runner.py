"""The one gate to a model: it counts runs, and never makes the same one twice."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypedDict

import numpy as np

from pceq.arrays import Array
from pceq.models.base import Evaluation, Model


@dataclass(frozen=True)
class Progress:
    """Counts so far: runs made (failed ones too), taken from the store, failed, and still to run."""

    done: int = 0
    reused: int = 0
    failed: int = 0
    waiting: int = 0


class RunOptions(TypedDict, total=False):
    """How to run the model; every verb takes these keywords. None of them changes a result."""

    #: Local processes.
    jobs: int
    #: A Dask client, or a scheduler's address.
    scheduler: Any
    #: The run store: a path, True for the study's own, False for none. By default the model decides.
    store: str | Path | bool | None
    progress: Callable[[Progress], None] | None


class Runner:
    """Runs `model` at points whose columns are the parameters `names`. Use it in a `with` block.

    `home` is where the study keeps its store when `store` names no path.
    """

    def __init__(self, model: Model, names: Sequence[str], options: RunOptions, home: Path) -> None:
        self.model, self.names = model, tuple(names)
        self.progress = Progress()
        self._report = options.get("progress")
        self._rows: dict[bytes, int] = {}
        self._outputs: dict[str, Array] = {}
        self._failures: dict[int, str] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    @property
    def spent(self) -> int:
        """Distinct points asked for. Budgets count these, so that a store never changes a result."""
        return self.progress.done + self.progress.reused

    def run(self, points: Array, *, fresh: bool = False) -> Evaluation:
        """Results at (n, d) points. Failed runs are returned, not raised.

        `fresh` promises random points that will not be asked for again, so a cheap model's large
        samples need not be remembered.
        """
        if fresh and self.model.vectorized:
            return self._execute(points)
        known = len(self._rows)
        rows = np.array([self._rows.setdefault(key, len(self._rows)) for key in _keys(points)], dtype=int)
        distinct, first = np.unique(rows, return_index=True)
        if len(self._rows) > known:
            self._remember(self._execute(points[first[distinct >= known]]), known)
        failed = np.flatnonzero(np.isin(rows, list(self._failures)))
        return Evaluation(
            {name: column[rows] for name, column in self._outputs.items()},
            {int(at): self._failures[rows[at]] for at in failed},
        )

    def _execute(self, points: Array) -> Evaluation:
        done = self.model.evaluate(dict(zip(self.names, np.ascontiguousarray(points.T), strict=True)))
        so_far = self.progress
        self.progress = replace(
            so_far, done=so_far.done + len(points), failed=so_far.failed + len(done.failures)
        )
        if self._report:
            self._report(self.progress)
        return done

    def _remember(self, done: Evaluation, start: int) -> None:
        end = len(self._rows)
        for name in self._outputs | done.outputs:
            column = self._outputs.get(name, np.empty(0))
            if len(column) < end:
                column = np.concatenate([column, np.full(2 * end - len(column), np.nan)])
            column[start:end] = done.outputs.get(name, np.nan)
            self._outputs[name] = column
        self._failures.update({start + row: reason for row, reason in done.failures.items()})


def _keys(points: Array) -> list[bytes]:
    rows = np.ascontiguousarray(points + 0.0)  # adding zero makes -0.0 and 0.0 the same bytes
    if rows.shape[1] > 128:
        return [hashlib.sha1(row, usedforsecurity=False).digest() for row in rows]
    return rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel().tolist()
