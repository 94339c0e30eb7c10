"""The one gate to a model: it counts runs, and never makes the same one twice."""

import hashlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypedDict

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.models.base import Evaluation, Model
from pceq.runs.outcome import Outcome, Point, attempt, gather, scatter, screen

if TYPE_CHECKING:
    from pceq.runs.pool import Pool
    from pceq.runs.store import Store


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

    `home` is where the study keeps its store when `store` names no path. The store and the workers
    are opened when first needed. A vectorised model always runs in this process, a batch at a time.
    """

    def __init__(self, model: Model, names: Sequence[str], options: RunOptions, home: Path) -> None:
        self.model, self.names = model, tuple(names)
        self.progress = Progress()
        self._report = options.get("progress")
        self._jobs, self._scheduler = _jobs(options.get("jobs")), options.get("scheduler")
        self._path = _store_path(options.get("store"), model, home)
        # A command's files are read once, so that an edit during the study cannot mix two models.
        self._external = hasattr(model, "snapshot")
        self._model: Model = model.snapshot() if hasattr(model, "snapshot") else model
        if self._external:
            self._model.check(self.names)
        inputs = self._model.inputs
        self._read = self.names if inputs is None else tuple(set(inputs) & set(self.names))
        self._fingerprint = ""
        self._store: Store | None = None
        self._pool: Pool | None = None
        self._rows: dict[bytes, int] = {}
        self._outputs: dict[str, Array] = {}
        self._failures: dict[int, str] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with ExitStack() as closing:
            if guarding := sys.modules.get("pceq.models.command.guard"):
                closing.callback(guarding.guard.dismiss)
            for resource in (self._store, self._pool):
                if resource:
                    closing.callback(resource.close)
            self._store = self._pool = None

    def run(self, points: Array, *, fresh: bool = False) -> Evaluation:
        """Results at (n, d) points. Failed runs are returned, not raised; their outputs are all NaN.

        `fresh` promises random points that will not be asked for again, so a cheap model's large
        samples need not be remembered.
        """
        if fresh and self.model.vectorized:
            return self._in_memory(points)
        known = len(self._rows)
        try:
            rows = np.array([self._rows.setdefault(key, len(self._rows)) for key in _keys(points)], dtype=int)
            if len(self._rows) > known:
                distinct, first = np.unique(rows, return_index=True)
                self._remember(self._execute(points[first[distinct >= known]]), known)
        except BaseException:
            while len(self._rows) > known:
                self._rows.popitem()
            self.__exit__()
            raise
        failed = np.flatnonzero(np.isin(rows, list(self._failures)))
        done = Evaluation(
            {name: column[rows] for name, column in self._outputs.items()},
            {int(at): self._failures[rows[at]] for at in failed},
        )
        return done if self.model.vectorized else screen(done, missing=True)

    def _execute(self, points: Array) -> Evaluation:
        if self._path is None and self.model.vectorized:
            return self._in_memory(points)
        if self._path and not self._store:
            from pceq.runs.fingerprint import fingerprint
            from pceq.runs.store import Store

            self._fingerprint = self._fingerprint or fingerprint(self._model)
            self._store = Store(self._path)
        rows = np.asarray(points, dtype=float)
        outcomes: dict[int, Outcome] = {}
        twins = np.arange(len(rows))
        if self._store:
            # Points that differ only in what the model does not read are one run to the store.
            seen: dict[bytes, int] = {}
            keys = _keys(rows[:, [self.names.index(name) for name in self._read]])
            twins = np.array([seen.setdefault(key, row) for row, key in enumerate(keys)])
            outcomes = {row: found for row in seen.values() if (found := self._find(self._point(rows[row])))}
        todo = [row for row in dict.fromkeys(twins.tolist()) if row not in outcomes]
        self._count(reused=len(rows) - len(todo), waiting=len(todo))
        if todo and self.model.vectorized:
            outcomes |= zip(todo, self._together(rows[todo]), strict=True)
        elif todo:
            self._one_by_one(rows, todo, outcomes)
        done = gather([outcomes[row] for row in twins.tolist()])
        if more := len(done.failures) - sum(outcomes[row].failure is not None for row in todo):
            self._count(failed=more)
        return done

    def _in_memory(self, points: Array) -> Evaluation:
        done = self._evaluate(points)
        self._count(done=len(points), failed=len(done.failures))
        return done

    def _evaluate(self, points: Array) -> Evaluation:
        return screen(
            self._model.evaluate(dict(zip(self.names, np.ascontiguousarray(points.T), strict=True)))
        )

    def _together(self, rows: Array) -> list[Outcome]:
        start = time.perf_counter()
        done = self._evaluate(rows)
        outcomes = scatter(done, len(rows), time.perf_counter() - start)
        if self._store:
            inputs = (self._inputs(self._point(row)) for row in rows)
            self._store.add(self._fingerprint, zip(inputs, outcomes, strict=True))
        self._count(done=len(rows), failed=len(done.failures))
        return outcomes

    def _one_by_one(self, rows: Array, todo: list[int], outcomes: dict[int, Outcome]) -> None:
        def tasks() -> Iterator[tuple[int, Point]]:
            for row in todo:
                point = self._point(rows[row])
                if found := self._find(point):  # another process has made this run meanwhile
                    outcomes[row] = found
                    self._count(reused=1, waiting=self.progress.waiting - 1)
                else:
                    yield row, point

        def deliver(row: int, outcome: Outcome) -> None:
            if self._store:
                self._store.add(self._fingerprint, [(self._inputs(self._point(rows[row])), outcome)])
            outcomes[row] = outcome
            self._count(done=1, failed=outcome.failure is not None, waiting=self.progress.waiting - 1)

        if self._jobs == 1 and self._scheduler is None:
            for row, point in tasks():
                deliver(row, attempt(self._model, point))
        else:
            from pceq.runs.pool import dispatch

            self._pool = self._pool or self._open_pool()
            dispatch(self._pool, tasks(), deliver, singly=self._external or self._store is not None)

    def _open_pool(self) -> "Pool":
        if self._scheduler is not None:
            from pceq.runs.cluster import Cluster

            return Cluster(self._model, self._scheduler)
        from pceq.runs.local import Processes, Threads

        return (Threads if self._external else Processes)(self._model, self._jobs)

    def _point(self, row: Array) -> Point:
        return dict(zip(self.names, row.tolist(), strict=True))

    def _inputs(self, point: Point) -> Point:
        return {name: point[name] for name in self._read}

    def _find(self, point: Point) -> Outcome | None:
        return self._store.find(self._fingerprint, self._inputs(point)) if self._store else None

    def _count(self, *, done: int = 0, reused: int = 0, failed: int = 0, waiting: int = 0) -> None:
        was = self.progress
        self.progress = Progress(was.done + done, was.reused + reused, was.failed + failed, waiting)
        if self._report:
            self._report(self.progress)

    def _remember(self, done: Evaluation, start: int) -> None:
        end = len(self._rows)
        for name in self._outputs | done.outputs:
            column = self._outputs.get(name, np.empty(0))
            if len(column) < end:
                column = np.concatenate([column, np.full(2 * end - len(column), np.nan)])
            column[start:end] = done.outputs.get(name, np.nan)
            self._outputs[name] = column
        self._failures.update({start + row: reason for row, reason in done.failures.items()})


def _jobs(jobs: object) -> int:
    if jobs is None:
        return 1
    if isinstance(jobs, bool) or not isinstance(jobs, Integral) or int(jobs) < 1:
        raise InputError(f"jobs: {jobs!r} does not fit; write a whole number, 1 or more")
    return int(jobs)


def _store_path(store: object, model: Model, home: Path) -> Path | None:
    if store is None or isinstance(store, bool):
        return Path(home).absolute() if (model.stored if store is None else store) else None
    if not isinstance(store, str | Path):
        raise InputError(f"store: {store!r} does not fit; give a file's path, True or False")
    return Path(store).expanduser().absolute()


def _keys(points: Array) -> list[bytes]:
    rows = np.ascontiguousarray(points + 0.0)  # adding zero makes -0.0 and 0.0 the same bytes
    if not 0 < rows.shape[1] <= 128:
        return [hashlib.sha1(row, usedforsecurity=False).digest() for row in rows]
    return rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel().tolist()
