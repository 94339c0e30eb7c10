"""Design points: the likeliest ways to reach a limit, in the space of independent normal scores."""

from typing import Protocol

import numpy as np

from pceq.arrays import Array

#: A reliability index beyond which nothing fails, for any purpose.
FAR = 9.0
#: The search that needs no gradient: its chains, the trials of each in one step, and its steps.
_CHAINS, _TRIALS, _STEPS = 6, 12, 30


class LimitState(Protocol):
    #: Whether a response may be pieced together from branches, as the smaller of two gaps is.
    branched: bool

    def values(self, scores: Array, strict: bool = True) -> Array:
        """(n, d) scores to (n, m) responses. Where one is undefined: an error, or NaN if not `strict`."""

    def column(self, scores: Array, response: int) -> Array:
        """(n,): one response, NaN where it is undefined."""

    def gradient(self, scores: Array, response: Array) -> Array:
        """(n, d): at each point, the gradient of the response that `response` (n,) names for it."""


def design_points(
    state: LimitState, starts: Array, response: Array, value: Array, tolerance: float = 1e-5, steps: int = 40
) -> tuple[Array, Array]:
    """From each start, the nearest point to the origin where its response has its value; and the slope there.

    This is the iteration of Hasofer, Lind, Rackwitz and Fiessler. The slope is NaN where the value is out of
    reach, and 0 where the response is flat from the start.
    """
    points, slopes, rows = starts.copy(), np.full(len(starts), np.nan), np.arange(len(starts))
    for step in range(steps):
        at = points[rows]
        gradient = state.gradient(at, response[rows])
        slope = np.linalg.norm(gradient, axis=1)
        normal = gradient / np.maximum(slope, 1e-300)[:, None]
        missing = value[rows] - state.values(at, strict=False)[np.arange(len(rows)), response[rows]]
        gap = np.clip(missing, -FAR * slope, FAR * slope) / np.maximum(slope, 1e-300)
        along = np.einsum("nd,nd->n", at, normal)
        sideways = at - along[:, None] * normal
        lost = (slope == 0) | np.isnan(gap) | (np.abs(along) > 4 * FAR)
        slopes[rows] = np.where((slope == 0) & (step == 0), 0, np.where(lost | (abs(gap) > 1), np.nan, slope))
        going = ~lost & (np.abs(gap) + np.linalg.norm(sideways, axis=1) >= tolerance)
        # The sideways step is damped more and more, or it would swing on a sharply curved limit.
        move = np.clip(gap, -3, 3)[:, None] * normal - sideways * (step < 0.9 * steps) / (1 + step / 3)
        rows = rows[going]
        points[rows] += move[going]
        if not len(rows):
            break
    return points, slopes


def drawn_in(
    state: LimitState, failing: Array, response: int, sign: int, value: float, rng: np.random.Generator
) -> Array:
    """Failing points, moved towards the origin for as long as they fail. A step has no gradient to follow."""
    points = failing[np.argsort(np.linalg.norm(failing, axis=1))[:_CHAINS]]
    count, dimensions = points.shape
    for step in range(_STEPS):
        size = 0.93**step * rng.random((count, _TRIALS, 1))
        # Half of the trials shrink some coordinates only: most have nothing to do with the failure.
        shrink = np.where(
            np.arange(_TRIALS)[:, None] % 2, rng.random((count, _TRIALS, dimensions)) < 0.3, 0.4
        )
        noise = rng.standard_normal((count, _TRIALS, dimensions)) / np.sqrt(dimensions)
        trials = points[:, None] * (1 - size * shrink) + 1.5 * size * noise
        values = state.column(trials.reshape(-1, dimensions), response).reshape(count, _TRIALS)
        radius = np.where(sign * (values - value) <= 0, np.inf, np.linalg.norm(trials, axis=2))
        nearer = radius.min(axis=1) < np.linalg.norm(points, axis=1)
        points[nearer] = trials[np.arange(count), radius.argmin(axis=1)][nearer]
    return points
