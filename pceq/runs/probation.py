"""Gives up a model that fails every time, before it has used up the night or the licences."""

import sys
from collections.abc import Iterator

import numpy as np

from pceq.errors import ModelError
from pceq.runs.outcome import Outcome, Point, show

# Launches, retries included, for a model that has never worked. One that fails at half of its points
# and is tried twice at each is given up by mistake once in 1,000 studies.
LAUNCHES = 20


class Probation:
    """Limits the runs that may start until one has worked. A failed run costs `tries` launches."""

    def __init__(self, tries: int) -> None:
        self.passed = False
        self._limit = max(1, LAUNCHES // tries)
        self._started: dict[int, Point] = {}
        self._failures: list[tuple[Point, str]] = []

    def allowed(self) -> int:
        """How many more runs may start now."""
        return sys.maxsize if self.passed else self._limit - len(self._failures) - len(self._started)

    def order(self, rows: list[int]) -> list[int]:
        """The first runs are spread over the batch, since a grid may begin in a corner that fails."""
        if len(rows) <= self.allowed():
            return rows
        spread = np.linspace(0, len(rows) - 1, self.allowed()).round().astype(int)
        return list(dict.fromkeys([rows[at] for at in spread] + rows))

    def admit(self, tasks: Iterator[tuple[int, Point]]) -> Iterator[tuple[int, Point]]:
        self._started.clear()  # those of an interrupted batch
        return (self._start(*task) for task in tasks)

    def record(self, row: int, outcome: Outcome) -> None:
        point = self._started.pop(row)
        if outcome.failure is None:
            self.passed = True
        elif not self.passed:
            self._failures.append((point, outcome.failure))

    def verdict(self) -> ModelError:
        point, reason = self._failures[0]
        count = len(self._failures)
        return ModelError(
            f"the model failed in {count} of {count} runs and was given up, first at {show(point)}: {reason}",
            self._failures,
        )

    def _start(self, row: int, point: Point) -> tuple[int, Point]:
        self._started[row] = point
        return row, point
