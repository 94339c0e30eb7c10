"""What runs of the real model say of a surrogate's figures, at one design."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pceq.arrays import Array
from pceq.deferred import ndtr, ndtri, stdtrit
from pceq.quality.design_points import FAR
from pceq.quality.rejects import Rejects, normal_density, widened
from pceq.quality.tails import Tails
from pceq.study.inputs import Inputs
from pceq.surrogate.checks import Checks, Kind
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.surrogate.thresholds import Thresholds


@dataclass(frozen=True, eq=False)
class Site:
    """A distribution of the inputs at which figures are wanted.

    A `thorough` one gets fresh runs, and runs on its limits; the others make do with their neighbours'.
    `rate_tolerance` asks for a narrower interval than convergence needs, as a goal on the yield does;
    with `rates_only`, no runs are spent on anything else.
    """

    inputs: Inputs
    thorough: bool = True
    rate_tolerance: float | None = None
    rates_only: bool = False


@dataclass(frozen=True)
class Evidence:
    """Arrays have one entry a column. A ratio is an error over what is allowed, so above 1 it fails."""

    #: A 95% bound on the error in the mean and in σ, and the typical residual, as fractions of σ.
    errors: Array
    rms: Array
    #: A bound on the error in the reliability index, and the scatter about the surrogate at the limits.
    shift: Array
    scatter: Array
    #: The σ that those are fractions of.
    scale: Array
    #: By aspect: "moments", "surprise", "steps" and "rates".
    ratios: dict[str, Array] = field(default_factory=dict)
    #: Whether it has had all the checks that its site needs.
    complete: bool = True

    @classmethod
    def of_error(cls, error: float, rejects: Rejects) -> "Evidence":
        """From a method that knows only its error in the moments. A tail is taken to be out by more."""
        index = -ndtri(np.clip(rejects.rates, 1e-20, 0.5))
        errors = np.full(len(index), error)
        return cls(errors, errors, min(error, 1.0) * np.clip(index**2, 1, 10), 0 * index, 0 * index)

    @property
    def error(self) -> float:
        return float(self.errors.max())

    def ratio(self, aspect: str) -> float:
        return float(self.ratios[aspect].max(initial=0)) if aspect in self.ratios else 0.0

    @property
    def worst_ratios(self) -> Array:
        return np.maximum.reduce(list(self.ratios.values()))

    @property
    def failing(self) -> list[str]:
        return [aspect for aspect in self.ratios if self.ratio(aspect) > 1]

    @property
    def passed(self) -> bool:
        return self.complete and not self.failing

    def widened(self, rejects: Rejects) -> Rejects:
        return widened(rejects, self.shift, self.scatter)


def moment_error(residuals: Array, deviations: Array) -> Array:
    """A 95% bound on the error in the mean and in σ, from residuals at many typical points; all in σ."""
    return (
        np.maximum(mean_bound(residuals), mean_bound(residuals * deviations))
        + (residuals**2).mean(axis=0) / 2
    )


def mean_bound(sample: Array) -> Array:
    """How far from zero the mean of each column may be, by Student's 95% interval."""
    error = sample.std(axis=0, ddof=1) / np.sqrt(len(sample))
    return np.abs(sample.mean(axis=0)) + stdtrit(len(sample) - 1, 0.975) * error


@dataclass(frozen=True)
class Limit:
    """One limit of one response, with the runs that lie on it."""

    column: int
    sign: int
    rate: float
    #: Rows of the tails' crossings, and which of those no run lies towards.
    crossings: Array
    uncovered: Array
    #: Rows of the checks.
    runs: Array
    #: How many more runs it needs before it counts as checked.
    missing: int


class Verification:
    """A surrogate beside the checks at one site. `held_out` (runs, expanded) is what it predicts for each
    run without having seen it; the first `seen` runs have shaped it; `noise` is the model's, by column, and
    `least_scale` stands for the σ of a column that has next to none.
    """

    def __init__(
        self,
        site: Site,
        statistics: SurrogateStatistics,
        tails: Tails | None,
        checks: Checks,
        held_out: Array,
        seen: int,
        noise: Array,
        least_scale: Array,
        thresholds: Thresholds,
    ) -> None:
        self.site, self.statistics, self.tails, self.thresholds = site, statistics, tails, thresholds
        self._checks, self._points, self._noise = checks, checks.points, noise
        inputs, self._quantities = site.inputs, statistics.surrogate.quantities
        self._true, self._guess = (
            self._quantities.combine(v, strict=False) for v in (checks.values, held_out)
        )
        self._missed = self._difference(self._true, self._guess)
        self.typical = checks.speaking_for(inputs, Kind.TYPICAL, thresholds.typical_checks)
        self.wide = checks.speaking_for(inputs, Kind.WIDE, thresholds.wide_checks)
        self._close = checks.distances(inputs) <= thresholds.pooled_width
        #: Whether it has typical runs of its own, or rests on those of a wider design.
        self.close = bool(self._close[self.typical].all())
        self.fresh = int((self._close & (self._points.kind == Kind.TYPICAL))[seen:].sum())
        self.scale = np.maximum(self._yardstick(), least_scale)
        #: (runs, columns), in σ.
        self.residuals = self._missed / self.scale
        varies = inputs.std > 0
        scores = (self._points.x - inputs.mean)[:, varies] / inputs.std[varies]
        #: A smooth model's residual grows at least with the square of the distance from the centre.
        self.stretch = np.maximum((scores**2).sum(axis=1) / max(varies.sum(), 1), 1)[:, None]

    def _difference(self, true: Array, guess: Array) -> Array:
        """Where an expression is undefined for only one of the two, it is missed by its whole range."""
        lost = np.isnan(true) != np.isnan(guess)
        return np.where(lost, 6 * self.statistics.moments[1], np.nan_to_num(true - guess))

    def _yardstick(self) -> Array:
        """Each column's σ. A wild surrogate must not set its own, nor a flat one make it zero."""
        rows = np.append(self.typical, self.wide)
        rows = rows if len(rows) else np.arange(len(self._true))
        true, missed = np.nan_to_num(self._true[rows]), np.abs(self._missed[rows])
        self._usual = np.sqrt(((true - np.median(true, axis=0)) ** 2).mean(axis=0))
        std = self.statistics.moments[1]
        scale = np.maximum(np.minimum(std, 3 * self._usual), 0.02 * missed.max(axis=0))
        exact = (missed <= 64 * np.finfo(float).eps * np.abs(true)).all(axis=0)
        return np.where(exact | (scale == 0), np.inf, scale)

    @cached_property
    def rms(self) -> Array:
        if not len(self.typical):  # the budget is spent
            return np.ones(len(self.scale))
        return self._quantities.with_worst_points(np.sqrt((self.residuals[self.typical] ** 2).mean(axis=0)))

    def _moment_errors(self) -> Array:
        (mean, std), surrogate = self.statistics.moments, self.statistics.surrogate
        errors = self.rms  # neither σ nor the mean can be out by more
        if len(self.typical) >= self.thresholds.averaged_checks:
            deviations = np.nan_to_num(self._true[self.typical] - mean) / self.scale
            errors = np.minimum(errors, moment_error(self.residuals[self.typical], deviations))
        # A variable of few values has no tail beyond them.
        polynomial = surrogate.expansion.polynomial
        endless = np.array([marginal.continuous for marginal in self.site.inputs.marginals])
        degrees = (polynomial.basis.degrees * endless[polynomial.basis.variables]).sum(axis=1)
        top = polynomial.coefficients[degrees >= max(degrees.max() - 1, self.thresholds.high_degree)]
        unsettled = np.maximum(std - 5 * self._usual, 0) / self.scale
        share = (top**2).sum(axis=0) / (polynomial.std**2 + 1e-300) * ~surrogate.replaced
        unsettled[self._quantities.columns] += share * np.isfinite(self.scale[self._quantities.columns])
        if degrees.max() > 2 and not surrogate.covers(self.site.inputs, self.thresholds.widest_use):
            # Its error then lies in the tails, between the typical runs and the corners.
            unsettled = np.maximum(unsettled, np.minimum(1e3 * errors, 2 * self._accuracy))
        return np.maximum(errors, unsettled)

    @cached_property
    def surprises(self) -> Array:
        """(runs, columns): each miss over what a smooth model with the typical residual could show there."""
        thresholds, mean = self.thresholds, self.statistics.moments[0]
        usual = thresholds.outlier_ratio * np.maximum(self.rms, self._noise / self.scale)
        allowed = np.maximum(thresholds.tail_allowance * self._accuracy, usual) * self.stretch
        # Far beyond 3σ of the response, a miss is judged against the distance.
        out = np.nan_to_num(np.minimum(np.abs(self._true - mean), np.abs(self._guess - mean))) / self.scale
        counted = self._close & np.isin(self._points.kind, [Kind.LIMIT, Kind.NEAR])
        counted[self.wide] = counted[self.typical] = True
        return np.abs(self.residuals) / (allowed * np.maximum(out / 3, 1)) * counted[:, None]

    @property
    def _accuracy(self) -> float:
        return self.thresholds.accuracy * (1 if self.site.thorough else self.thresholds.front_allowance)

    def latest(self, kind: Kind, column: int) -> Array:
        rows = np.flatnonzero(self._close & (self._points.kind == kind) & (self._points.column == column))
        return rows[-self.thresholds.step_checks :]

    def _step_ratios(self) -> Array:
        """Runs beside a step stand where a wrong side starts to matter, so one in ten may fall wrong."""
        ratios, surrogate = np.zeros(len(self.scale)), self.statistics.surrogate
        median = (
            np.median(np.abs(self.residuals[self.typical]), axis=0) / 0.6745
            if len(self.typical)
            else self.rms
        )
        for part in surrogate.parts:
            if self.site.thorough and part.step_distance(self._points.x[:1]).size:
                quantity = int(part.quantities[0])
                column, rows = self._quantities.columns[quantity], self.latest(Kind.STEP, quantity)
                missed = (
                    np.abs(self._checks.values - self._checks.expected)[rows, quantity] / self.scale[column]
                )
                usual = max(
                    self.thresholds.tail_allowance * self._accuracy,
                    self.thresholds.outlier_ratio * median[column],
                )
                ratios[column] = 0.5 + 0.4 * (
                    (missed > usual).sum() + self.thresholds.step_checks - len(rows)
                )
        return ratios

    @cached_property
    def limits(self) -> list[Limit]:
        """Those that decide anything, the most often met first."""
        if self.tails is None:
            return []
        crossings, thresholds, found = self.tails.crossings, self.thresholds, []
        for column, sign, value in zip(*self._quantities.limits.sides(), strict=True):
            rows = np.flatnonzero((crossings.response == column) & (crossings.sign == sign))
            if (rate := float(crossings.mass[rows].sum())) < thresholds.least_checked_rate:
                continue
            own = self._close & (self._points.column == column) & (self._points.sign == sign)
            runs = np.flatnonzero(own & (self._points.kind == Kind.LIMIT))
            gaps = np.minimum(
                np.abs(self._true[runs, column] - value), np.abs(self._guess[runs, column] - value)
            )
            runs = runs[~(gaps > thresholds.limit_layer * self._slopes(runs))]
            tried = np.append(runs, np.flatnonzero(own & (self._points.kind == Kind.JUMP)))
            depth = np.einsum("nd,nd->n", crossings.scores[rows], crossings.direction[rows])
            reach = crossings.direction[rows] @ self._points.scores[tried].T * np.sign(depth)[:, None]
            needed = thresholds.mode_cover * np.abs(depth) - thresholds.limit_layer / 2
            uncovered = rows[reach.max(axis=1, initial=-np.inf) < needed]
            wanted = max(thresholds.limit_checks - len(tried), 0)
            if (
                crossings.mass[uncovered].sum() > thresholds.uncovered_share * rate
                and len(tried) < thresholds.covering_checks
            ):
                wanted = thresholds.limit_checks
            found.append(Limit(column, sign, rate, rows, uncovered, runs, wanted))
        found.sort(key=lambda limit: -limit.rate)
        return [
            limit if n < thresholds.most_limits else replace(limit, missing=0)
            for n, limit in enumerate(found)
        ]

    def _slopes(self, runs: Array) -> Array:
        """How fast the response at each run on a limit changes with the normal scores."""
        if not len(runs):
            return np.zeros(0)
        inputs, points = self.site.inputs, self._points[runs]
        gradient = self.statistics.surrogate.gradient(points.x, points.column) * inputs.std
        return np.linalg.norm(inputs.score_gradient(points.scores, gradient), axis=1) + 1e-300

    def _limit_error(self, limit: Limit) -> tuple[float, float]:
        """A bound on how far the limit is misplaced, and its scatter, in normal scores."""
        assert self.tails is not None
        column, crossings, thresholds = limit.column, self.tails.crossings, self.thresholds
        jumps = crossings.mass[limit.crossings] @ crossings.jump[limit.crossings] / limit.rate
        shift, scatter = thresholds.tail_growth * self.rms[column], self._noise[column] / self.scale[column]
        if count := len(limit.runs):
            slopes = self._slopes(limit.runs)
            moves = np.clip(self._missed[limit.runs, column] / slopes, -3, 3)
            # So few runs may be lucky, so what the typical ones suggest counts as one more.
            shift = np.sqrt((moves @ moves + shift**2) / (count + 1)) * (1 + 2 / count)
            scatter = self._noise[column] / np.median(slopes)
            if count >= thresholds.typical_checks and (averaged := float(mean_bound(moves))) < shift:
                probed = scatter * (count < thresholds.averaged_checks)  # the probe has only ten runs
                shift, scatter = averaged, max(probed, moves.std(ddof=1))
        rows = self.latest(Kind.JUMP, column)
        sides = (
            self._quantities.limits.outside(self._quantities.combine(values[rows], strict=False))[:, column]
            for values in (self._checks.values, self._checks.expected)
        )
        wrong = np.mean(np.not_equal(*sides)) if len(rows) else 0.5
        # At half wrong the jump could be anywhere; the odds turn that into a distance.
        misplaced = thresholds.jump_offset * (0.5 + 4 * wrong / max(0.55 - wrong, 0.05))
        return (1 - jumps) * shift + jumps * misplaced, scatter

    def _rate_errors(self) -> tuple[Array, Array, Array]:
        """Each column's rate, with the shift and the scatter in its reliability index."""
        shift, scatter = self.thresholds.tail_growth * self.rms, self._noise / self.scale
        if self.tails is None:
            (mean, std), limits = self.statistics.moments, self._quantities.limits
            margins = np.array([mean - limits.low, limits.high - mean]) / np.maximum(std, 1e-100)
            return ndtr(-margins).sum(axis=0), shift, scatter
        rates, crossings = self.tails.rejects.rates, self.tails.crossings
        for column in {limit.column for limit in self.limits}:
            own = [limit for limit in self.limits if limit.column == column]
            densities = np.array([crossings.density[limit.crossings].sum() for limit in own])
            # A bounded input's rate changes faster with its limit than a normal one's does.
            normal = normal_density(ndtri(np.clip(rates[column], 1e-20, 1 - 1e-16)))
            gain = np.clip(densities.sum() / normal, 1, 3)
            shift[column], scatter[column] = gain * np.average(
                [self._limit_error(x) for x in own], 0, densities
            )
        return rates, shift, scatter

    @cached_property
    def evidence(self) -> Evidence:
        thresholds, accuracy = self.thresholds, self._accuracy
        moments, surprise, steps = self._moment_errors(), self.surprises.max(axis=0), self._step_ratios()
        moments, surprise, steps = map(self._quantities.with_worst_points, (moments, surprise, steps))
        rates, shift, scatter = self._rate_errors()
        index = -ndtri(np.clip(rates, 0, 1 - 1e-12))
        tolerance = self.site.rate_tolerance or thresholds.surrogate_share * thresholds.rate_tolerance
        allowed = tolerance * rates + thresholds.surrogate_share * thresholds.rate_floor
        room = np.minimum(index, FAR) + ndtri(np.minimum(rates + allowed, 1))
        rate_ratios = shift / room * self._quantities.limits.exist
        # A branch that has been met and not understood may be anywhere between the centre and that run.
        unexplained = np.where(surprise > 1, surprise * thresholds.tail_allowance * accuracy, 0)
        errors = np.maximum.reduce([moments, unexplained / 3, steps * accuracy])
        ratios = {"moments": moments / accuracy, "surprise": surprise, "steps": steps, "rates": rate_ratios}
        complete = len(self.typical) >= thresholds.typical_checks and not any(x.missing for x in self.limits)
        complete &= not self.site.thorough or (
            self.fresh >= thresholds.fresh_checks and len(self.wide) >= thresholds.wide_checks
        )
        return Evidence(
            errors,
            self.rms,
            shift + np.minimum(3 * unexplained, 3),
            scatter,
            np.nan_to_num(self.scale, posinf=0),
            ratios,
            complete,
        )
