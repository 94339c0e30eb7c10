"""The result of one run, and how runs and batches turn into each other."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pceq.errors import InputError
from pceq.models.base import Evaluation, Model, PointModel, describe

Point = dict[str, float]


class Outcome(NamedTuple):
    """Finite outputs, or else the reason for the failure."""

    outputs: Mapping[str, float]
    failure: str | None = None
    seconds: float = 0.0


def attempt(model: Model, point: Point) -> Outcome:
    """Run one point, here and now."""
    start = time.perf_counter()
    try:
        given = model.run(point) if isinstance(model, PointModel) else model(**point)
        outputs = {name: float(value) for name, value in given.items()}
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


def gather(outcomes: Sequence[Outcome]) -> Evaluation:
    names = dict.fromkeys(name for outcome in outcomes for name in outcome.outputs)
    return screen(
        Evaluation(
            {name: np.array([o.outputs.get(name, math.nan) for o in outcomes]) for name in names},
            {row: o.failure for row, o in enumerate(outcomes) if o.failure is not None},
        ),
        missing=True,
    )


def scatter(done: Evaluation, count: int, seconds: float) -> list[Outcome]:
    columns = {name: column.tolist() for name, column in done.outputs.items()}
    return [
        Outcome({}, done.failures[row], seconds / count)
        if row in done.failures
        else Outcome({name: column[row] for name, column in columns.items()}, None, seconds / count)
        for row in range(count)
    ]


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


def _not_finite(name: str, value: float) -> str:
    return f"output {name!r} is {'NaN' if math.isnan(value) else 'infinite'}"
