"""The published allocators that keep a region of the inputs inside the limits, on any surrogate.

Worst case keeps the box of tolerance bands inside; RSS, the ellipsoid in that box, on the tangent plane.
The ellipsoid of Shiu and others (2003) and the rules of Lee and Woo (1986) keep a ball of normal scores
inside, which is to say that every Hasofer–Lind index is at least its radius.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, chdtri, ndtr, ndtri

from pceq.arrays import TINY, Array
from pceq.chaos.sampling import stream
from pceq.quality.design_points import design_points
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.synthesis.problem.problem import DesignProblem, Subproblem
from pceq.synthesis.solvers.program import Program, Pullback

#: A search starts this far off centre, where a kink such as abs has a slope.
_OFF_CENTRE = 1e-6
#: Where a branch of the response could be idle there, it also starts from so many pairs of corners.
_CORNERS = 4
#: On a ball those starts lie this many radii out. For a design point they lie this many σ out in each
#: variable.
_BALL_START = 3
_DESIGN_POINT_START = 6
#: A region is kept inside by this share of its reach, which is clear of the solvers' tolerance.
_MARGIN = 1e-6
_ROUND_OFF = 1e-9
#: The searches for the extreme point on a box and on a ball: their most steps, and the step that ends them.
_BOX_STEPS = 40
_BOX_TOLERANCE = 1e-6
_BALL_STEPS = 60
_BALL_TOLERANCE = 1e-7
#: The search on a ball is damped by this much more at each step, or it would swing on a curved limit.
_DAMPING = 0.25


def radius(rule: str, goal: float, variables: int, limits: int) -> float:
    """The reliability index that a rule asks of every limit, for a yield goal."""
    if rule in ("multi-2", "ellipsoid"):
        return float(np.sqrt(chdtri(variables, 1 - goal)))
    return float(ndtri(goal ** (1 / limits) if rule == "multi-1.5" else goal))


def _starts(limits: int, variables: int, seed: int, branched: bool) -> tuple[Array, Array]:
    """For which limit each search is made, and where it starts."""
    rng = stream(seed, "starts")
    corners = rng.choice([-1.0, 1.0], (_CORNERS if branched else 0, variables))
    points = np.concatenate([_OFF_CENTRE * rng.standard_normal((1, variables)), corners, -corners])
    return np.repeat(np.arange(limits), len(points)), np.tile(points, (limits, 1))


def _of_length(rows: Array, length: float = 1.0) -> Array:
    return length * rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY)


class Containment:
    """Each limit's margin at the centre over the region's reach towards it. A band rule has no `ball`."""

    def __init__(self, problem: DesignProblem, rule: str, ball: float | None) -> None:
        self._space = problem.space
        self._surrogate = problem.surrogate
        self._rule = rule
        self._ball = ball
        sides = problem.surrogate.quantities.pointwise_limits.sides()
        branched = not problem.surrogate.is_polynomial and rule != "rss"
        rows, self._starts = _starts(len(sides[0]), len(problem.space.inputs), problem.seed, branched)
        self._response, self._sign, self._value = (part[rows] for part in sides)

    def program(self, subproblem: Subproblem) -> Program:
        others = subproblem.program([]).slack

        def slack(design: Array) -> tuple[Array, Pullback]:
            own, gradient = self._slack(design)
            rest, by_rest = others(design)

            def pullback(weights: Array) -> Array:
                return weights[:, : len(own)] @ gradient + by_rest(weights[:, len(own) :])

            return np.append(own, rest), pullback

        return Program(
            subproblem.objective, slack, power=1 if self._rule == "worst-case" else 2, units=subproblem.units
        )

    def _slack(self, design: Array) -> tuple[Array, Array]:
        space = self._space
        links = space.band if self._ball is None else space.distribution
        centre, scale = space.moments(design, links)
        if self._ball is None:
            middle = np.zeros(self._starts.shape)
            extreme = self._on_band(centre, scale)
        else:
            middle = space.inputs.standardise(np.zeros(self._starts.shape))
            extreme = self._on_ball(centre, scale, self._ball)
        y, slopes = self._at(centre + scale * middle)
        if self._rule == "rss":
            _, far_slopes = self._at(centre + scale * self._starts)
            far = y + (far_slopes * scale * extreme).sum(axis=1)
        else:
            far, far_slopes = self._at(centre + scale * extreme)

        margin = self._sign * self._value - y
        reach = np.maximum(far - y, _ROUND_OFF * np.abs(margin) + TINY)
        of_y = space.chain(design, slopes, slopes * scale * middle, links)
        of_far = space.chain(design, far_slopes, far_slopes * scale * extreme, links)
        excess = margin / reach - 1 - _MARGIN
        gradient = -(of_y + (margin / reach)[:, None] * (of_far - of_y)) / reach[:, None]
        return np.arcsinh(excess), gradient / np.hypot(1, excess)[:, None]

    def _at(self, x: Array) -> tuple[Array, Array]:
        """At one point a limit: its response and gradient, signed so that more is nearer to it."""
        values = self._surrogate.values(x)[np.arange(len(x)), self._response]
        return self._sign * values, self._sign[:, None] * self._surrogate.gradient(x, self._response)

    def _on_band(self, centre: Array, scale: Array) -> Array:
        effects = self._at(centre + scale * self._starts)[1] * scale
        if self._rule == "rss":
            return _of_length(effects)
        point = np.sign(effects)
        if self._surrogate.is_linear:
            return point
        # A response that turns has its extreme inside the box, which projected ascent finds.
        step = np.full(len(effects), 2.0)
        height, slopes = self._at(centre + scale * point)
        for _ in range(_BOX_STEPS):
            trial = np.clip(point + step[:, None] * np.sign(slopes), -1, 1)
            if np.abs(trial - point).max() < _BOX_TOLERANCE:
                break
            trial_height, trial_slopes = self._at(centre + scale * trial)
            better = trial_height > height
            point[better] = trial[better]
            height[better] = trial_height[better]
            slopes[better] = trial_slopes[better]
            step[~better] /= 2
        return point

    def _on_ball(self, centre: Array, scale: Array, ball: float) -> Array:
        """The point of the ball that is nearest each limit, by the mean value iteration."""
        inputs = self._space.inputs
        scores = _BALL_START * self._starts * ball / np.sqrt(len(centre))
        for step in range(_BALL_STEPS):
            gradient = self._surrogate.gradient(centre + scale * inputs.standardise(scores), self._response)
            towards = _of_length(inputs.score_gradient(scores, self._sign[:, None] * gradient * scale))
            previous = scores
            scores = _of_length(towards + _DAMPING * step * scores / (ball or 1), ball)
            if np.abs(scores - previous).max() < _BALL_TOLERANCE:
                break
        return inputs.standardise(scores)


@dataclass(frozen=True)
class LimitReliability:
    """One limit's Hasofer–Lind index, and its design point: the likeliest way to reach it."""

    kpc: str
    limit: str
    index: float
    design_point: dict[str, float] | None


def reliabilities(statistics: SurrogateStatistics) -> list[LimitReliability]:
    inputs = statistics.inputs
    response, sign, value = statistics.limits.sides()
    rows, starts = _starts(len(sign), len(inputs), statistics.seed, statistics.branched)
    scores, slopes = design_points(statistics, _DESIGN_POINT_START * starts, response[rows], value[rows])
    distances = np.where(slopes > 0, np.linalg.norm(scores, axis=1), np.inf)
    nearest = np.lexsort((distances, rows))[:: len(rows) // len(sign)]
    at_centre = statistics.values(np.zeros((1, len(inputs))))[0, response]
    indices = np.where(sign * (value - at_centre) >= 0, 1, -1) * distances[nearest]
    points = inputs.embed(inputs.physical(scores[nearest])).tolist()
    found = []
    for column, side, index, x in zip(response, sign, indices.tolist(), points, strict=True):
        point = dict(zip(inputs.names, x, strict=True)) if np.isfinite(index) else None
        found.append(LimitReliability(statistics.names[column], "usl" if side > 0 else "lsl", index, point))
    return found


def yield_bounds(limits: list[LimitReliability], variables: int) -> tuple[float, float]:
    """Lee and Woo's bounds: the ball that touches the nearest limit, and that limit alone."""
    least = min(limit.index for limit in limits)
    return float(chdtr(variables, max(least, 0) ** 2)), float(ndtr(least))
