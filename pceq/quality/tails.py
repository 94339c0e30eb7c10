"""Rare rejects of any cheap response, by importance sampling in the space of independent normal scores.

A plain sample finds where each limit is approached. Its most extreme points are carried on to design
points (Hasofer and Lind), and a second sample is drawn about all of them, so that several ways to fail,
or a ring of them, are covered. Both samples are pooled, which bounds the weights.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import log_ndtr, logsumexp

from pceq.arrays import Array
from pceq.quality.rejects import Limits, Rejects, around, drivers, normalised

_STARTS = 32
_FAR = 9.0  # a reliability index beyond which nothing fails, for any purpose
_BAND = 0.15  # half the width, in scores, of the layer that stands for a limit's surface


class LimitState(Protocol):
    #: Whether a response may be pieced together from branches, as the smaller of two gaps is.
    branched: bool

    def values(self, scores: Array, strict: bool = True) -> Array:
        """(n, d) scores to (n, m) responses. Where one is undefined: an error, or NaN if not `strict`."""

    def gradient(self, scores: Array, response: Array) -> Array:
        """(n, d): at each point, the gradient of the response that `response` (n,) names for it."""


@dataclass(frozen=True)
class Boundary:
    """Points on the limits: d(total)/dθ = Σ weight · ∂response/∂θ at them, for any θ."""

    scores: Array
    response: Array
    weights: Array


def design_points(
    state: LimitState, starts: Array, response: Array, value: Array, tolerance: float = 1e-5
) -> tuple[Array, Array]:
    """From each start, the nearest point to the origin where its response has its value; and the slope there.

    The slope is NaN where the value is out of reach, and 0 where the response is flat from the start.
    """
    points, rows = starts.copy(), np.arange(len(starts))
    for step in range(40):
        gradient = state.gradient(points, response)
        slope = np.linalg.norm(gradient, axis=1)
        if step == 0:
            flat = slope == 0
        normal = gradient / np.maximum(slope, 1e-300)[:, None]
        missing = value - state.values(points, strict=False)[rows, response]
        gap = np.clip(missing, -2 * slope, 2 * slope) / np.maximum(slope, 1e-300)
        sideways = points - np.einsum("nd,nd->n", points, normal)[:, None] * normal
        lost = (
            (slope == 0)
            | np.isnan(gap)
            | (np.linalg.norm(points, axis=1) > 4 * _FAR + np.sqrt(points.shape[1]))
        )
        if (lost | (np.abs(gap) + np.linalg.norm(sideways, axis=1) < tolerance)).all():
            break
        # The sideways step is damped more and more, or it would swing on a sharply curved limit.
        move = gap[:, None] * normal - sideways * (step < 36) / (1 + step / 3)
        points += np.where(lost[:, None], 0.0, move)
    return points, np.where(flat, 0.0, np.where(lost | (np.abs(gap) > 0.5), np.nan, slope))


class _Proposal:
    """Unit normals about the design points, and one wide normal for failures all around the origin."""

    def __init__(self, centres: Array) -> None:
        index = np.linalg.norm(centres, axis=1)
        distinct = np.unique(np.round(centres / 0.3), axis=0, return_index=True)[1]
        gaps = np.linalg.norm(centres[distinct, None] - centres[distinct], axis=2)
        kept = distinct[~np.tril(gaps < 0.3, -1).any(axis=1)]
        self.centres = centres[kept]
        self.negligible = index.min() > 6.5 and len(kept) <= 4
        likely = normalised(np.sqrt(np.exp(log_ndtr(-index[kept]) - log_ndtr(-index.min()))))
        wide = 0.4 if len(kept) > 4 else 0.05
        self.weights = np.append((1 - wide) * likely, wide)
        self.spread = np.sqrt(1 + likely @ self.centres**2)

    def move(self, scores: Array, rng: np.random.Generator) -> Array:
        marks = (np.arange(len(scores)) + rng.random()) / len(scores)
        component = np.searchsorted(np.cumsum(self.weights)[:-1], marks)
        shifted = np.searchsorted(component, len(self.centres))
        return np.concatenate(
            [scores[:shifted] + self.centres[component[:shifted]], scores[shifted:] * self.spread]
        )

    def ratio(self, scores: Array) -> Array:
        """Its density over the standard normal's."""
        near = scores @ self.centres.T - (self.centres**2).sum(axis=1) / 2
        wide = scores**2 @ (1 - self.spread**-2) / 2 - np.log(self.spread).sum()
        return np.exp(
            np.minimum(logsumexp(np.column_stack([near, wide]) + np.log(self.weights), axis=1), 600)
        )


def sample_tails(
    state: LimitState,
    limits: Limits,
    draw: Callable[[int], Array],
    count: int,
    rng: np.random.Generator,
    correlate: Callable[[Array], Array],
) -> tuple[Rejects, Boundary]:
    """`draw(n)` gives normal scores; `count`, a power of two, is the size of the plain sample.

    `correlate` turns scores into those that belong to the variables, for naming the drivers.
    """
    plain = draw(count)
    plain_values = state.values(plain)
    # A branch that only takes over far out shows in none of the plain sample's extremes.
    far = 3 * plain[: 4096 * state.branched]
    far_values = state.values(far, strict=False)
    limits = limits.eased(1e-10 * plain_values.std(axis=0))
    sides = list(zip(*limits.sides(), strict=True))
    extra = draw(max(count // 2 ** int(np.log2(max(len(sides) // 4, 1))), 512))
    size, dimensions = len(limits.low), plain.shape[1]
    rates, variances, unseen, parts = np.zeros((4, size))
    total_variance = 0.0
    blame = np.zeros((size, dimensions))
    layers = [(np.zeros((0, dimensions)), np.zeros(0, dtype=int), np.zeros(0))]
    for response, sign, value in sides:
        excess = sign * (plain_values[:, response] - value)
        proposal, slope = None, float(excess.std())
        if np.mean(excess > 0) < 0.2 and (slope > 0 or state.branched):
            most = _STARTS if dimensions <= 200 else _STARTS // 4
            beyond = np.flatnonzero(sign * (far_values[:, response] - value) > 0)[:most]
            starts = np.concatenate([plain[np.argsort(-excess)[:most]], far[beyond]])
            aims = np.full(len(starts), response), np.full(len(starts), value)
            centres, slopes = design_points(state, starts, *aims, tolerance=0.05)
            found = (slopes > 0) & (np.linalg.norm(centres, axis=1) < _FAR)
            if found.any():
                proposal, slope = _Proposal(centres[found]), float(np.median(slopes[found]))
            elif (slopes == 0).any() and excess.max() <= 0:
                # Nothing leads to the limit, so only the plain sample bounds it.
                unseen[response] += 3 / count
        band = _BAND * slope
        near = excess > -band
        scores, values, split, added = plain[near], plain_values[near], int(near.sum()), 0
        weights = np.full(split, 1 / count)
        if proposal:
            moved = proposal.move(extra[:512] if proposal.negligible else extra, rng)
            moved_values, added = state.values(moved, strict=False), len(moved)
            moved_values[np.isnan(moved_values[:, response]), response] = (
                sign * np.inf
            )  # undefined is a reject
            near = sign * (moved_values[:, response] - value) > -band
            scores, values = (
                np.concatenate([scores, moved[near]]),
                np.concatenate([values, moved_values[near]]),
            )
            weights = 1 / (count + added * proposal.ratio(scores))
        excess = sign * (values[:, response] - value)
        others = np.delete(limits.outside(values), response, axis=1).sum(axis=1)
        failing = weights * (excess > 0)
        rates[response] += failing.sum()
        variances[response] += _variance(failing, split, count, added)
        parts[response] += (failing / (1 + others)).sum()
        total_variance += _variance(failing / (1 + others), split, count, added)
        blame[response] += failing.sum() * drivers(correlate(scores), failing)
        on = (np.abs(excess) < band) & (others == 0)
        if on.any():
            kernel = 0.75 * (1 - (excess[on] / band) ** 2) / band
            layers.append((scores[on], np.full(on.sum(), response), sign * weights[on] * kernel))
    rates, total = np.minimum(rates, 1), min(float(parts.sum()), 1.0)
    intervals = around(rates, np.sqrt(variances)) + unseen[:, None] * [0, 1]
    low, high = around(total, np.sqrt(total_variance)).tolist()
    rejects = Rejects(
        rates, intervals, total, (low, high + unseen.max()), normalised(parts), normalised(blame)
    )
    return rejects, Boundary(*(np.concatenate(column) for column in zip(*layers, strict=True)))


def _variance(terms: Array, split: int, first: int, second: int) -> float:
    """Of a sum over two independent samples, of which only the terms that are not zero are listed."""
    samples = ((terms[:split], first), (terms[split:], max(second, 1)))
    return max(sum(float(part @ part - part.sum() ** 2 / size) for part, size in samples), 0.0)
