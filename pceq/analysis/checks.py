"""Runs of the real model that a surface was not built on, and the error that they show."""

from dataclasses import dataclass

import numpy as np

from pceq.analysis.job import Job
from pceq.analysis.statistics import SurfaceStatistics
from pceq.analysis.surface import Surface
from pceq.arrays import Array
from pceq.chaos.marginals import Marginal
from pceq.chaos.sampling import scores

_WIDE_SCORE = 2.8
_WIDE_RUNS = 6
_HIGH_DEGREE = 6
_SEARCHED = 2048  # the extremes of this many points lie about 3.4σ out
#: A miss in the tail moves σ little, so it may be this many times the accuracy.
_TAIL_ALLOWANCE = 10


@dataclass(frozen=True)
class Misfit:
    """How far a surface is from the model, as fractions of each column's σ."""

    #: (columns,): the error estimate, and the root-mean-square residual.
    errors: Array
    rms: Array
    tail: float
    scale: Array
    #: (n, columns)
    residuals: Array

    @property
    def error(self) -> float:
        return float(self.errors.max())

    @property
    def worst(self) -> int:
        return int(self.errors.argmax())


def moment_error(residuals: Array, deviations: Array) -> Array:
    """A 95% bound on the error in the mean and in σ, from residuals at many typical points; all in σ."""
    bounds = [
        np.abs(part.mean(axis=0)) + 2 * part.std(axis=0) / np.sqrt(len(part))
        for part in (residuals, residuals * deviations)
    ]
    return np.maximum(*bounds) + (residuals**2).mean(axis=0) / 2


class Checks:
    """Three kinds of point: typical ones; wide ones, that between them take every variable far out both
    ways; and the extremes of each response. None depends on a limit, so a new limit costs no run.
    """

    def __init__(self, job: Job, purpose: str = "checks") -> None:
        self._job, self._rng = job, job.rng(purpose)
        self.points = np.zeros((0, len(job.inputs)))
        self._values = np.zeros((0, len(job.quantities.expanded)))
        self._stretch, self._kinds = np.zeros(0), np.zeros(0, dtype=str)
        self._waiting: list[tuple[str, Array]] = []

    @property
    def typical_count(self) -> int:
        return int((self._kinds == "typical").sum())

    def add_typical(self, count: int) -> None:
        self._waiting.append(("typical", scores("latin", count, len(self._job.inputs), self._rng)))

    def add_wide(self) -> None:
        dimensions = len(self._job.inputs)
        points = self._rng.standard_normal((_WIDE_RUNS, dimensions))
        points[:2] = [[_WIDE_SCORE], [-_WIDE_SCORE]]
        self._waiting.append(("wide", self._rng.permuted(points, axis=0)))

    def add_extremes(self, surface: Surface, most: int) -> None:
        points = self._rng.standard_normal((_SEARCHED, len(self._job.inputs)))
        values = self._statistics(surface).values(points)[:, : len(surface.quantities.responses)]
        rows = np.unique([values.argmin(axis=0), values.argmax(axis=0)])
        chosen = points[self._rng.permutation(rows)[:most]]
        if surface.expansion.polynomial.basis.degrees.sum(axis=1).max() >= _HIGH_DEGREE and most > 1:
            # Such a polynomial can hold variance further out than any of these: look where it has most.
            far = points * (1 + 1.5 / np.sqrt(points.shape[1]))
            deviations = self._statistics(surface).values(far)[:, : values.shape[1]] - values.mean(axis=0)
            shares = (deviations / (values.std(axis=0) + 1e-300)) ** 2
            weights = np.exp(((points**2).sum(axis=1) - (far**2).sum(axis=1)) / 2)
            chosen = np.vstack([chosen[: most - 1], far[np.argmax(weights * shares.max(axis=1))]])
        self._waiting.append(("extreme", chosen))

    def _statistics(self, surface: Surface) -> SurfaceStatistics:
        return SurfaceStatistics(surface, self._job.inputs, self._job.seed, effort=1 / 64)

    def waiting_points(self) -> Array:
        """The physical points that the next judgement will ask for."""
        inputs = self._job.inputs
        return inputs.points(inputs.standardise(np.concatenate([points for _, points in self._waiting])))

    def _run_waiting(self) -> None:
        kinds = np.concatenate([[kind] * len(points) for kind, points in self._waiting])
        normal = np.concatenate([points for _, points in self._waiting])
        self._waiting = []
        points = self._job.inputs.standardise(normal)
        self._values = np.concatenate([self._values, self._job.run(points)])
        self.points, self._kinds = np.concatenate([self.points, points]), np.concatenate([self._kinds, kinds])
        # A residual grows at least with the square of the distance from the centre.
        stretch = np.where(kinds == "wide", np.maximum((points**2).mean(axis=1), 1), 1.0)
        self._stretch = np.concatenate([self._stretch, stretch])

    def judge(self, surface: Surface, noise: Array | float = 0.0) -> Misfit:
        """Run the points added since last time, as one batch, and compare all with the surface.

        `noise` is the model's own scatter by column, which no surface is blamed for in the tails.
        """
        if self._waiting:
            self._run_waiting()
        inputs = self._job.inputs
        mean, std = self._statistics(surface).moments
        true = surface.quantities.combine(self._values)
        missed = true - surface.values(inputs.mean + inputs.std * self.points)
        # A wild surface must not set its own yardstick, nor a flat one make it zero.
        usual = np.sqrt(((true - np.median(true, axis=0)) ** 2).mean(axis=0))
        scale = np.maximum(
            np.minimum(std, 3 * usual) if len(true) > 10 else std, 0.05 * np.abs(missed).max(axis=0)
        )
        exact = (np.abs(missed) <= 64 * np.finfo(float).eps * np.abs(true)).all(axis=0)
        if len(true) > 10:
            exact[surface.quantities.columns] |= self._job.flat() & (std == 0)[surface.quantities.columns]
        scale = np.where(exact, np.inf, scale)
        unseen = np.maximum(std - 5 * usual, 0) / scale if len(true) > 10 else 0.0
        deviations, residuals = (true - mean) / scale, missed / scale / self._stretch[:, None]
        rms = np.sqrt((residuals[self._kinds != "extreme"] ** 2).mean(axis=0))
        errors = rms  # neither σ nor the mean can be out by more
        if self.typical_count >= 24:
            typical = self._kinds == "typical"
            errors = np.minimum(errors, moment_error(residuals[typical], deviations[typical]))
        beyond = np.maximum(np.abs(residuals) - 4 * noise / scale, 0) / np.maximum(np.abs(deviations) / 3, 1)
        tail = beyond.max(axis=0) / _TAIL_ALLOWANCE
        errors = np.maximum(errors, _unsettled(surface, scale, inputs.marginals) + unseen)
        return Misfit(np.maximum(errors, tail), rms, float(tail.max()), scale, missed / scale)

    def noise(self) -> Array:
        """(columns,): the model's scatter, from second differences over very short steps."""
        middles = np.flatnonzero(self._kinds == "typical")[:5]
        # Towards the centre first, so that a bounded variable stays within its bounds.
        steps = -0.04 * np.sign(self.points[middles]) * self._rng.uniform(0.5, 1, self.points[middles].shape)
        values = self._job.run(
            np.concatenate([self.points[middles] + steps, self.points[middles] + 2 * steps])
        )
        first, second = np.split(self._job.quantities.combine(values), 2)
        differences = self._job.quantities.combine(self._values[middles]) - 2 * first + second
        # Without the largest, which may straddle a kink.
        noise = np.sqrt((np.sort(differences**2, axis=0)[:-1]).mean(axis=0) / 6) * 1.35
        columns = self._job.quantities.columns
        noise[columns] = np.maximum(noise[columns], _rounding(self._values) / np.sqrt(12))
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


def _unsettled(surface: Surface, scale: Array, marginals: list[Marginal]) -> Array:
    """(columns,): the share of the variance in the top two degrees, if they are high.

    High degrees hold variance far out in the tails, where no check run goes; they must be dying away.
    """
    polynomial, sizes = surface.expansion.polynomial, np.zeros(len(scale))
    basis = polynomial.basis  # a variable of few values has no tail beyond them
    degrees = (basis.degrees * np.array([m.continuous for m in marginals])[basis.variables]).sum(axis=1)
    top = (polynomial.coefficients[degrees >= max(degrees.max() - 1, _HIGH_DEGREE)] ** 2).sum(axis=0)
    sizes[surface.quantities.columns] = top / scale[surface.quantities.columns] ** 2
    return sizes
