"""The result of one run, and how runs and batches turn into each other."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.messages import listed
from pceq.models.base import Evaluation, Model, PointModel, describe
from pceq.models.support.curves import flatten, length_fault

Point = dict[str, float]


class Outcome(NamedTuple):
    """Finite outputs, or else the reason for the failure."""

    outputs: Mapping[str, float]
    failure: str | None = None
    seconds: float = 0.0


Run = tuple[Point, Outcome]


def attempt(model: Model, point: Point) -> Outcome:
    """Run one point, here and now."""
    start = time.perf_counter()
    try:
        given = model.run(point) if isinstance(model, PointModel) else model(**point)
        outputs = flatten(given)
    except InputError:
        raise
    except SystemExit as error:
        failure = f"the model called exit({error.code!r})"
    except Exception as error:
        failure = describe(error) or type(error).__name__
    else:
        if outputs and all(map(math.isfinite, outputs.values())):
            return Outcome(outputs, None, time.perf_counter() - start)
        reasons = (_not_finite(name, value) for name, value in outputs.items() if not math.isfinite(value))
        failure = next(reasons, "the model gave no outputs")
    return Outcome({}, failure, time.perf_counter() - start)


def scatter(done: Evaluation, count: int, seconds: float) -> list[Outcome]:
    rows = np.array(list(done.outputs.values()), dtype=float).reshape(-1, count).T.tolist()
    return [
        Outcome({}, done.failures[at], seconds / count)
        if at in done.failures
        else Outcome(dict(zip(done.outputs, row, strict=True)), None, seconds / count)
        for at, row in enumerate(rows)
    ]


class Table:
    """The runs of a study, by number. One array holds them all, so a curve's many outputs cost little."""

    def __init__(self) -> None:
        self._values: Array = np.empty((0, 0))  # (outputs, runs), with room to grow
        self._places: dict[str, int] = {}
        self._failures: dict[int, str] = {}
        self._first: tuple[str, ...] = ()

    def put(self, start: int, count: int, runs: Evaluation | Sequence[Outcome]) -> None:
        """Enter `count` runs, numbered from `start`."""
        if isinstance(runs, Evaluation):
            self._failures.update({start + row: reason for row, reason in runs.failures.items()})
            if len(runs.failures) < count:
                self._enter(tuple(runs.outputs), np.arange(start, start + count), list(runs.outputs.values()))
        else:
            alike: dict[tuple[str, ...], list[int]] = {}
            for row, outcome in enumerate(runs):
                if outcome.failure is None:
                    alike.setdefault(tuple(outcome.outputs), []).append(row)
                else:
                    self._failures[start + row] = outcome.failure
            for names, rows in alike.items():
                values = np.array([list(runs[row].outputs.values()) for row in rows])
                self._enter(names, start + np.array(rows), values.T)
        self._grow(start + count)

    def take(self, rows: Array) -> Evaluation:
        values = self._values.take(rows, axis=1)
        failed = np.flatnonzero(np.isin(rows, list(self._failures))).tolist()
        done = Evaluation(
            dict(zip(self._places, values, strict=True)), {at: self._failures[rows[at]] for at in failed}
        )
        return done if np.isfinite(values).all() else screen(done, missing=True)

    def _enter(self, names: tuple[str, ...], rows: Array, values: Array | list[Array]) -> None:
        self._first = self._first or names
        if fault := length_fault(names, self._first):
            self._failures.update(dict.fromkeys(rows.tolist(), fault))
        elif names:
            places = [self._places.setdefault(name, len(self._places)) for name in names]
            self._grow(int(rows[-1]) + 1)
            self._values[np.ix_(np.array(places), rows)] = values

    def _grow(self, runs: int) -> None:
        outputs, room = self._values.shape
        if outputs < len(self._places) or room < runs:
            grown = np.full((len(self._places), max(runs, 2 * room) if room < runs else room), np.nan)
            grown[:outputs, :room] = self._values
            self._values = grown


def screen(done: Evaluation, *, missing: bool = False) -> Evaluation:
    """Give every row that is not finite a reason, and fill every failed row with NaN.

    With `missing`, a NaN that has no reason yet stands for an output that the run did not give.
    """
    failures = dict(done.failures)
    for name, column in done.outputs.items():
        if not (finite := np.isfinite(column)).all():
            for row in np.flatnonzero(~finite).tolist():
                if row not in failures:
                    absent = f"the model gave no output {name!r}, as it did in other runs"
                    failures[row] = absent if missing else _not_finite(name, column[row])
    if not failures:
        return done
    rows = np.array(list(failures))
    outputs = {name: np.array(column, dtype=float) for name, column in done.outputs.items()}
    for column in outputs.values():
        column[rows] = np.nan
    return Evaluation(outputs, dict(sorted(failures.items())))


def show(point: Mapping[str, float]) -> str:
    """A point, for a message."""
    return listed((f"{name} = {value:.10g}" for name, value in point.items()), 30)


def _not_finite(name: str, value: float) -> str:
    return f"output {name!r} is {'NaN' if math.isnan(value) else 'infinite'}"
