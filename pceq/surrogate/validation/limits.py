"""What runs on the limits say of the reject rates.

A residual r on a limit, where the response has the slope |∇y| in normal scores, moves that limit by r / |∇y|.
That is an error in the reliability index β = −Φ⁻¹(rate), which is called its *shift*.
"""

from dataclasses import dataclass, replace

import numpy as np

from pceq.arrays import TINY, Array
from pceq.deferred import ndtr, ndtri
from pceq.quality.lines import Crossings
from pceq.quality.rejects import normal_density
from pceq.quality.tails import Tails
from pceq.surrogate.validation.checks import Kind
from pceq.surrogate.validation.evidence import LEAST_RATE, mean_bound
from pceq.surrogate.validation.residuals import Residuals

#: One run is taken to move a limit by no more than this, in normal scores: the slope holds no further.
_MOST_MOVE = 3
#: The root mean square of n moves is multiplied by 1 + this / n, since a few runs may be lucky.
_SMALL_SAMPLE_FACTOR = 2
#: A bounded input's rate changes faster with its limit than a normal one's does, by up to this many times.
_MOST_GAIN = 3
#: A jump is misplaced by this share of the runs' offset if none of them falls on the wrong side.
_LEAST_MISPLACEMENT = 0.5
#: That grows by so many offsets times the odds of a wrong side. The odds are taken against a little over a
#: half, at which the jump could be anywhere, so that they stay finite.
_MISPLACEMENT_PER_ODDS = 4
_CHANCE_LEVEL = 0.55
_LEAST_MARGIN = 0.05
_LEAST_STD = 1e-100
_MOST_RATE = 1 - 1e-16


@dataclass(frozen=True)
class Limit:
    """One limit of one response, with the runs that lie on it."""

    column: int
    #: +1 for the upper limit, and −1 for the lower.
    sign: int
    rate: float
    #: Rows of the tails' crossings, and which of those no run lies towards.
    crossings: Array
    uncovered: Array
    #: Rows of the checks.
    runs: Array
    #: How many more runs it needs before it counts as checked.
    missing: int


def checked_limits(residuals: Residuals, crossings: Crossings) -> list[Limit]:
    """The limits that decide anything, the most often met first."""
    thresholds = residuals.checks.thresholds
    limits = []
    for column, sign, value in zip(*residuals.quantities.limits.sides(), strict=True):
        rows = np.flatnonzero((crossings.response == column) & (crossings.sign == sign))
        if crossings.mass[rows].sum() >= thresholds.least_checked_rate:
            limits.append(_limit(residuals, crossings, rows, column, sign, value))
    limits.sort(key=lambda limit: -limit.rate)
    leading = limits[: thresholds.most_limits]
    return leading + [replace(limit, missing=0) for limit in limits[thresholds.most_limits :]]


def _limit(
    residuals: Residuals, crossings: Crossings, rows: Array, column: int, sign: int, value: float
) -> Limit:
    thresholds = residuals.checks.thresholds
    points = residuals.points
    rate = float(crossings.mass[rows].sum())

    # A run that was aimed at this limit counts while the model or the surrogate puts it near.
    aimed = residuals.close & (points.column == column) & (points.sign == sign)
    runs = np.flatnonzero(aimed & (points.kind == Kind.LIMIT))
    gaps = np.minimum(
        np.abs(residuals.true[runs, column] - value), np.abs(residuals.predicted[runs, column] - value)
    )
    runs = runs[~(gaps > thresholds.limit_layer * _slopes(residuals, runs))]
    tried = np.append(runs, np.flatnonzero(aimed & (points.kind == Kind.JUMP)))

    # A crossing is covered if some run lies well out along its line. A run may stand anywhere in the limit's
    # layer, so half of that is allowed for; a limit through the centre is then covered by any run.
    depth = np.einsum("nd,nd->n", crossings.scores[rows], crossings.direction[rows])
    reach = crossings.direction[rows] @ points.scores[tried].T * np.sign(depth)[:, None]
    needed = thresholds.mode_cover * np.abs(depth) - thresholds.limit_layer / 2
    uncovered = rows[reach.max(axis=1, initial=-np.inf) < needed]

    missing = max(thresholds.limit_checks - len(tried), 0)
    has_untried_mode = crossings.mass[uncovered].sum() > thresholds.uncovered_share * rate
    if has_untried_mode and len(tried) < thresholds.covering_checks:
        missing = thresholds.limit_checks
    return Limit(column, sign, rate, rows, uncovered, runs, missing)


def _slopes(residuals: Residuals, runs: Array) -> Array:
    """How fast the response at each run on a limit changes with the normal scores."""
    if not len(runs):
        return np.zeros(0)
    inputs = residuals.statistics.inputs
    points = residuals.points[runs]
    gradient = residuals.statistics.surrogate.gradient(points.x, points.column) * inputs.std
    return np.linalg.norm(inputs.score_gradient(points.scores, gradient), axis=1) + TINY


def rate_errors(residuals: Residuals, tails: Tails | None, limits: list[Limit]) -> tuple[Array, Array, Array]:
    """(columns,) three times: the reject rate, and the shift and the scatter of its reliability index."""
    shift = residuals.checks.thresholds.tail_growth * residuals.rms
    scatter = residuals.noise / residuals.scale
    if tails is None:
        mean, std = residuals.statistics.moments
        ends = residuals.quantities.limits
        margins = np.array([mean - ends.low, ends.high - mean]) / np.maximum(std, _LEAST_STD)
        return ndtr(-margins).sum(axis=0), shift, scatter
    rates = tails.rejects.rates
    for column in {limit.column for limit in limits}:
        own = [limit for limit in limits if limit.column == column]
        errors = [_limit_error(residuals, tails.crossings, limit) for limit in own]
        densities = np.array([tails.crossings.density[limit.crossings].sum() for limit in own])
        if_normal = normal_density(ndtri(np.clip(rates[column], LEAST_RATE, _MOST_RATE)))
        gain = np.clip(densities.sum() / if_normal, 1, _MOST_GAIN)
        shift[column], scatter[column] = gain * np.average(errors, axis=0, weights=densities)
    return rates, shift, scatter


def _limit_error(residuals: Residuals, crossings: Crossings, limit: Limit) -> tuple[float, float]:
    """A bound on how far the limit is misplaced, and the scatter about it, in normal scores."""
    shift, scatter = _smooth_error(residuals, limit)
    at_jumps = crossings.mass[limit.crossings] @ crossings.jump[limit.crossings] / limit.rate
    return (1 - at_jumps) * shift + at_jumps * _jump_error(residuals, limit.column), scatter


def _smooth_error(residuals: Residuals, limit: Limit) -> tuple[float, float]:
    """The shift and the scatter where the response crosses the limit with a slope."""
    thresholds = residuals.checks.thresholds
    column = limit.column
    suggested = thresholds.tail_growth * residuals.rms[column]
    count = len(limit.runs)
    if not count:
        return suggested, residuals.noise[column] / residuals.scale[column]
    slopes = _slopes(residuals, limit.runs)
    moves = np.clip(residuals.absolute[limit.runs, column] / slopes, -_MOST_MOVE, _MOST_MOVE)
    # What the typical residuals suggest counts as one more run.
    shift = np.sqrt((moves @ moves + suggested**2) / (count + 1)) * (1 + _SMALL_SAMPLE_FACTOR / count)
    scatter = residuals.noise[column] / np.median(slopes)
    if count < thresholds.typical_checks or not mean_bound(moves) < shift:
        return shift, scatter
    # With enough runs, moves to either side cancel in the rate, and their scatter is counted apart.
    # The noise probe has only ten runs, so it gives way once these are more.
    probed = scatter if count < thresholds.averaged_checks else 0.0
    return float(mean_bound(moves)), max(probed, moves.std(ddof=1))


def _jump_error(residuals: Residuals, column: int) -> float:
    """The shift where the response jumps over its limit, from the runs that fell on the wrong side."""
    checks = residuals.checks
    quantities = residuals.quantities
    rows = residuals.latest(Kind.JUMP, column)
    true, expected = (
        quantities.limits.outside(quantities.combine(values[rows], strict=False))[:, column]
        for values in (checks.values, checks.expected)
    )
    # With no run, either side is as likely as the other.
    wrong = np.mean(true != expected) if len(rows) else 0.5
    growth = _MISPLACEMENT_PER_ODDS * wrong / max(_CHANCE_LEVEL - wrong, _LEAST_MARGIN)
    return checks.thresholds.jump_offset * (_LEAST_MISPLACEMENT + growth)
