"""The published allocators that keep a region of the inputs inside the limits, on any surrogate.

Worst case keeps the box of tolerance bands inside; RSS, the ellipsoid in that box, on the tangent plane.
Shiu's ellipsoid and Lee and Woo's rules keep a ball of normal scores inside, which is to say that every
Hasofer–Lind index is at least its radius.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, chdtri, ndtr, ndtri

from pceq.arrays import Array
from pceq.chaos.sampling import stream
from pceq.quality.design_points import design_points
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.synthesis.search import Local, Search
from pceq.synthesis.solver import Problem

_CORNERS = 4


def radius(rule: str, goal: float, variables: int, limits: int) -> float:
    """The reliability index that a rule asks of every limit, for a yield goal."""
    if rule in ("multi-2", "ellipsoid"):
        return float(np.sqrt(chdtri(variables, 1 - goal)))
    return float(ndtri(goal ** (1 / limits) if rule == "multi-1.5" else goal))


def _starts(limits: int, variables: int, seed: int, branched: bool) -> tuple[Array, Array]:
    """Where to search from, and for which limit: just off centre, where a kink such as abs has a slope; and
    from some corners too if a branch of the response could be idle there."""
    rng = stream(seed, "starts")
    corners = rng.choice([-1.0, 1.0], (_CORNERS * branched, variables))
    points = np.concatenate([1e-6 * rng.standard_normal((1, variables)), corners, -corners])
    return np.repeat(np.arange(limits), len(points)), np.tile(points, (limits, 1))


class Containment:
    """Each limit's margin at the centre over the region's reach towards it. A band rule has no `ball`."""

    def __init__(self, search: Search, rule: str, ball: float | None) -> None:
        self.search, self.rule, self.ball = search, rule, ball
        sides = search.surrogate.quantities.pointwise_limits.sides()
        branched = not search.surrogate.is_polynomial and rule != "rss"
        rows, self._starts = _starts(len(sides[0]), len(search.space.inputs), search.seed, branched)
        self.response, self.sign, self.value = (part[rows] for part in sides)

    def problem(self, local: Local) -> Problem:
        others = local.problem([]).slack

        def slack(design: Array) -> tuple[Array, Callable[[Array], Array]]:
            (own, gradient), (rest, pull) = self._slack(design), others(design)
            return np.append(own, rest), lambda w: w[:, : len(own)] @ gradient + pull(w[:, len(own) :])

        return Problem(local.objective, slack, 1 if self.rule == "worst-case" else 2)

    def _slack(self, design: Array) -> tuple[Array, Array]:
        space = self.search.space
        if self.ball is None:
            centre, scale = space.moments(design, space.band)
            middle, extreme = np.zeros(self._starts.shape), self._on_band(centre, scale)
        else:
            centre, scale = space.moments(design)
            middle, extreme = space.inputs.standardise(0 * self._starts), self._on_ball(centre, scale)
        y, slopes = self._at(centre + scale * middle)
        if self.rule == "rss":
            far_slopes = self._at(centre + scale * self._starts)[1]
            far = y + (far_slopes * scale * extreme).sum(axis=1)
        else:
            far, far_slopes = self._at(centre + scale * extreme)
        margin = self.sign * self.value - y
        reach = np.maximum(far - y, 1e-9 * np.abs(margin) + 1e-300)
        by_y, by_far = (
            space.chain(design, s, s * scale * at, space.band if self.ball is None else None)
            for s, at in ((slopes, middle), (far_slopes, extreme))
        )
        excess = margin / reach - 1 - 1e-6
        gradient = -(by_y + (margin / reach)[:, None] * (by_far - by_y)) / reach[:, None]
        return np.arcsinh(excess), gradient / np.hypot(1, excess)[:, None]

    def _at(self, x: Array) -> tuple[Array, Array]:
        """At one point a limit: its response and gradient, signed so that more is nearer to it."""
        surrogate = self.search.surrogate
        values = surrogate.values(x)[np.arange(len(x)), self.response]
        return self.sign * values, self.sign[:, None] * surrogate.gradient(x, self.response)

    def _on_band(self, centre: Array, scale: Array) -> Array:
        effects = self._at(centre + scale * self._starts)[1] * scale
        if self.rule == "rss":
            return effects / (np.linalg.norm(effects, axis=1, keepdims=True) + 1e-300)
        point, step = np.sign(effects), np.full(len(effects), 2.0)
        height, slopes = self._at(centre + scale * point)
        # Projected ascent, for a response that turns.
        for _ in range(0 if self.search.surrogate.is_linear else 40):
            trial = np.clip(point + step[:, None] * np.sign(slopes), -1, 1)
            if np.abs(trial - point).max() < 1e-6:
                break
            trial_height, trial_slopes = self._at(centre + scale * trial)
            better = trial_height > height
            point[better], height[better], slopes[better] = (
                trial[better],
                trial_height[better],
                trial_slopes[better],
            )
            step[~better] /= 2
        return point

    def _on_ball(self, centre: Array, scale: Array) -> Array:
        inputs, scores = self.search.space.inputs, 3 * self._starts * (self.ball or 0) / np.sqrt(len(centre))
        for step in range(60):
            gradient = self.search.surrogate.gradient(
                centre + scale * inputs.standardise(scores), self.response
            )
            slopes = inputs.score_gradient(scores, self.sign[:, None] * gradient * scale)
            towards = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
            blend = towards + step / 4 * scores / (self.ball or 1)  # damped, or it swings on a curved limit
            previous = scores
            scores = self.ball * blend / (np.linalg.norm(blend, axis=1, keepdims=True) + 1e-300)
            if np.abs(scores - previous).max() < 1e-7:
                break
        return inputs.standardise(scores)


@dataclass(frozen=True)
class LimitReliability:
    """One limit's Hasofer–Lind index, and its design point: the likeliest way to reach it."""

    kpc: str
    limit: str
    index: float
    design_point: dict[str, float] | None


def reliabilities(statistics: SurrogateStatistics, seed: int) -> list[LimitReliability]:
    inputs, names = statistics.inputs, statistics.surrogate.quantities.names
    response, sign, value = statistics.limits.sides()
    rows, starts = _starts(len(sign), len(inputs), seed, statistics.branched)
    scores, slopes = design_points(statistics, 6 * starts, response[rows], value[rows])
    distances = np.where(slopes > 0, np.linalg.norm(scores, axis=1), np.inf)
    nearest = np.lexsort((distances, rows))[:: len(rows) // len(sign)]
    inside = np.where(sign * (value - statistics.values(0 * starts[:1])[0, response]) >= 0, 1, -1)
    indices = inside * distances[nearest]
    points = inputs.embed(statistics.physical(scores[nearest])).tolist()
    return [
        LimitReliability(
            names[r],
            "usl" if s > 0 else "lsl",
            index,
            dict(zip(inputs.names, x, strict=True)) if np.isfinite(index) else None,
        )
        for r, s, index, x in zip(response, sign, indices.tolist(), points, strict=True)
    ]


def yield_bounds(limits: list[LimitReliability], variables: int) -> tuple[float, float]:
    """Lee and Woo's bounds: the ball that touches the nearest limit, and that limit alone."""
    least = min(limit.index for limit in limits)
    return float(chdtr(variables, max(least, 0) ** 2)), float(ndtr(least))
