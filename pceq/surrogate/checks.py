"""The runs that are not nodes of a grid: what each was for, and for which designs it can speak."""

from copy import copy
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from pceq.arrays import Array, Records
from pceq.study.inputs import Inputs
from pceq.surrogate.base import Surrogate
from pceq.surrogate.job import FailedRun, Job, failure_error
from pceq.surrogate.thresholds import Thresholds


class Kind(IntEnum):
    #: Drawn as assemblies are.
    TYPICAL = 0
    #: At a corner of the tolerance bands.
    WIDE = 1
    #: On a limit; and just beside one that the response jumps over.
    LIMIT = 2
    JUMP = 3
    #: Just beside a step of the surrogate.
    STEP = 4
    #: Near a run that the surrogate missed.
    NEAR = 5
    #: Only to fit on.
    NODE = 6


@dataclass(frozen=True)
class Points(Records):
    """One row each: the physical variables, their normal scores, and the index of the inputs of those."""

    x: Array
    scores: Array
    origin: Array
    kind: Array
    #: The response and the limit (+1 for the upper) that it is at; for a step, the quantity.
    column: Array
    sign: Array


class Checks:
    """Points are planned one by one, and run as a batch. `values` has a row for each that has been run.

    `slack` (d,) is how far a mean may move unnoticed where it has no σ to speak of.
    """

    def __init__(self, job: Job, thresholds: Thresholds, slack: Array | float) -> None:
        self._job, self._thresholds, self._slack = job, thresholds, slack
        none, nowhere = np.zeros(0, dtype=int), np.zeros((0, len(job.inputs)))
        self.points, self.origins = Points(nowhere, nowhere, none, none, none, none), list[Inputs]()
        self.values = np.zeros((0, len(job.quantities.expanded)))
        #: What the surrogate of the time expected there.
        self.expected = self.values.copy()
        #: Corners at which the model failed, though it ran nearer in.
        self.far_failures: list[FailedRun] = []

    def __len__(self) -> int:
        return len(self.values)

    def detached(self) -> "Checks":
        """A copy that cannot run the model, and so can be kept and pickled with a result."""
        other = copy(self)
        del other._job
        return other

    @property
    def waiting(self) -> int:
        return len(self.points) - len(self)

    def plan(
        self,
        inputs: Inputs,
        scores: Array,
        kind: Array | int,
        column: Array | int = -1,
        sign: Array | int = 0,
    ) -> None:
        self.add(inputs, inputs.mean + inputs.std * inputs.standardise(scores), scores, kind, column, sign)

    def add(
        self,
        inputs: Inputs,
        x: Array,
        scores: Array,
        kind: Array | int,
        column: Array | int = -1,
        sign: Array | int = 0,
    ) -> None:
        if not any(inputs is known for known in self.origins):
            self.origins.append(inputs)
        origin = next(number for number, known in enumerate(self.origins) if known is inputs)
        labels = (np.broadcast_to(label, len(x)) for label in (origin, kind, column, sign))
        self.points += Points(x, scores, *labels)

    def run(self, surrogate: Surrogate, most: int) -> int:
        """Run the planned points, or the first `most`, and return how many that was."""
        job, start = self._job, len(self)
        self.points = self.points[: start + max(most, 0)]
        if not len(new := self.points[start:]):
            return 0
        try:
            values = self._run(new, most - len(new))
        except BaseException:
            self.points = self.points[:start]
            raise
        self.values = np.concatenate([self.values, values])
        self.expected = np.concatenate([self.expected, surrogate.expanded(new.x, strict=False)])
        job.quantities.combine(values[new.kind == Kind.TYPICAL])  # an expression must be defined there
        return len(new)

    def _run(self, new: Points, spare: int) -> Array:
        job, known = self._job, len(self._job.failures)
        values = job.run_physical(job.inputs.embed(new.x), tolerate=True)
        if not len(failed := np.flatnonzero(np.isnan(values[:, 0]))):
            return values
        if (new.kind[failed] != Kind.WIDE).any() or len(failed) > spare:
            raise failure_error(job.failures[known:], len(new))
        # A corner in many variables is further out than any assembly, so the model need not run there.
        new.scores[failed] *= self._thresholds.wide_retreat
        for row in failed:
            inputs = self.origins[new.origin[row]]
            new.x[row] = inputs.mean + inputs.std * inputs.standardise(new.scores[row][None])[0]
        values[failed] = job.run_physical(job.inputs.embed(new.x[failed]))
        self.far_failures += job.failures[known:]
        del job.failures[known:]
        return values

    def distances(self, inputs: Inputs) -> Array:
        """For each point, how much wider its inputs are than these, in log; infinite if it cannot speak."""
        if not self.origins:
            return np.zeros(0)
        mean, std = (np.array([getattr(known, key) for known in self.origins]) for key in ("mean", "std"))
        own, varies = np.maximum(inputs.std, self._slack), inputs.std > 0
        wider = np.log(np.maximum(std, 1e-300)[:, varies] / inputs.std[varies])
        # A wider origin also covers a mean that has moved within its own spread.
        moved = np.abs(mean - inputs.mean) > self._thresholds.pooled_offset * np.maximum(own, std - own)
        covers = (wider.min(axis=1, initial=0) >= -self._thresholds.pooled_width) & ~moved.any(axis=1)
        spread = np.sqrt((wider**2).sum(axis=1) / max(varies.sum(), 1))
        return np.where(covers, spread, np.inf)[self.points.origin]

    def speak_for(self, inputs: Inputs) -> bool:
        """Whether the latest run was made at inputs close to these."""
        return bool((self.distances(inputs)[-1:] <= self._thresholds.pooled_width).all())

    def speaking_for(self, inputs: Inputs, kind: Kind, wanted: int) -> Array:
        """The rows of a kind that are close to these inputs; and the next closest, up to `wanted`."""
        distance = np.where(self.points.kind == kind, self.distances(inputs), np.inf)
        ranked = np.sort(distance[np.isfinite(distance)])[:wanted]
        return np.flatnonzero(distance <= max(self._thresholds.pooled_width, ranked.max(initial=0)))


def noise_probe(job: Job, checks: Checks, surrogate: Surrogate) -> Array:
    """(columns,): the model's own scatter, from second differences over very short steps, in 10 runs."""
    middles = np.flatnonzero(checks.points.kind == Kind.TYPICAL)[-5:]
    start, rng = len(checks), job.rng("noise")
    for row in middles:
        at = checks.points.scores[row]
        step = -0.04 * np.sign(at) * rng.uniform(0.5, 1, len(at))
        inputs, x = checks.origins[checks.points.origin[row]], checks.points.x[row]
        # Straight in the variables, and inwards, so that a bounded one stays within its bounds.
        move = inputs.std * inputs.standardise((at + step)[None])[0] + inputs.mean - x
        checks.add(inputs, x + np.outer([1, 2], move), at + np.outer([1, 2], step), Kind.NODE)
    checks.run(surrogate, checks.waiting)
    true = job.quantities.combine(checks.values, strict=False)
    differences = np.nan_to_num(true[middles] - 2 * true[start::2] + true[start + 1 :: 2])
    # Without the largest, which may straddle a kink; 1.35 makes up for that.
    noise = np.sqrt((np.sort(differences**2, axis=0)[:-1]).mean(axis=0) / 6) * 1.35
    columns = job.quantities.columns
    noise[columns] = np.maximum(noise[columns], _rounding(checks.values) / np.sqrt(12))
    return noise


def _rounding(values: Array) -> Array:
    """(m,): the decimal step that each column's values are all multiples of, if they have 3 to 10 digits."""
    magnitude = 10 ** np.floor(np.log10(np.abs(values).max(axis=0) + 1e-280))
    step = np.zeros(values.shape[1])
    for digits in range(10, 1, -1):
        units = values / magnitude * 10 ** (digits - 1)
        whole = (np.abs(units - np.round(units)) <= 1e-14 * 10**digits).all(axis=0)
        step[whole] = magnitude[whole] / 10 ** (digits - 1) * (digits > 2)
    return step
