"""Closed forms that stand for the surrogate near one design, with its true values and gradients there.

Variances add, so each is a sum of squared tolerances, and each way to fail is a half-space whose distance
shrinks with such a sum. For a linear stack of normal parts these forms are exact everywhere. For any other
model they are right to first order, so where a sequence of them comes to rest is an optimum of the true one.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from pceq.arrays import Array
from pceq.chaos.sampling import scores, stream
from pceq.quality.rejects import normal_density
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.synthesis.sensitivity import Modes, Sensitivity
from pceq.synthesis.space import Space

#: From (j, k) weights on k values, the (j, variables) gradients of their sums: a vector–Jacobian product.
Pullback = Callable[[Array], Array]
_CURVATURE_POINTS = 32
_NUDGE = 0.01  # of a nominal's half-range
_MOST_COUPLED = 12  # nominals; among more, each has only its own curvature
#: Below this index a rate is continued as a straight line, so that a design far outside still has a slope.
_KNEE = -1.0


class _RootSumSquare:
    """k spreads over their values at the anchor, in log; `elasticity` (k, tolerances) is the slope there."""

    def __init__(self, elasticity: Array) -> None:
        self._power = np.maximum(np.maximum(elasticity, 0).sum(axis=1), 1)
        self._shares = np.maximum(elasticity, 0) / self._power[:, None]
        self._rest = np.maximum(1 - self._shares.sum(axis=1), 0)
        self._falling = np.minimum(elasticity, 0) if (elasticity < 0).any() else None

    def __call__(self, change: Array) -> tuple[Array, Pullback]:
        squares = np.exp(2 * change)
        total = self._rest + self._shares @ squares
        logs = self._power * np.log(total) / 2 + (0 if self._falling is None else self._falling @ change)

        def pullback(weights: Array) -> Array:
            rising = (weights * (self._power / total)) @ self._shares * squares
            return rising if self._falling is None else rising + weights @ self._falling

        return np.clip(logs, -50, 50), pullback


class _Curvature:
    """What k figures gain to second order as the nominals move, from the surrogate at a few points.

    `figures` takes (n, d) shifts of the inputs to (n, k) values; only the `counted` ones are given any.
    """

    def __init__(
        self, space: Space, anchor: Array, figures: Callable[[Array], Array], counted: Array
    ) -> None:
        count = space.nominal.sum()
        first, second = np.triu_indices(count * (count <= _MOST_COUPLED), 1)
        axes = np.eye(count)
        moves = _NUDGE * np.vstack([np.zeros(count), axes, -axes, axes[first] + axes[second]])
        designs = anchor + np.hstack([np.zeros((len(moves), space.tolerances)), moves])
        values = figures(space.moments(designs)[0] - space.moments(anchor)[0])
        middle, up, down, both = np.split(values, [1, 1 + count, 1 + 2 * count])
        hessian = np.zeros((count, count, values.shape[1]))
        hessian[first, second] = hessian[second, first] = both - up[first] - up[second] + middle
        hessian[np.arange(count), np.arange(count)] = up + down - 2 * middle
        self._hessian = np.moveaxis(np.nan_to_num(hessian, posinf=0, neginf=0) * counted, -1, 0) / _NUDGE**2

    def __call__(self, move: Array) -> tuple[Array, Array]:
        """(k,), and its (k, nominals) gradient."""
        slopes = self._hessian @ move
        return slopes @ move / 2, slopes


class Approximation:
    """Of the moments of the `needed` columns, and of the reject rates. Each is built on first use."""

    def __init__(
        self, space: Space, anchor: Array, statistics: SurrogateStatistics, needed: Array, seed: int
    ) -> None:
        self.space, self.anchor, self.statistics = space, anchor, statistics
        self._sensitivity = Sensitivity(space, anchor, statistics, seed)
        self._needed = needed
        self._seed = seed
        self._curved = space.moves and not statistics.surrogate.is_linear

    def _split(self, design: Array) -> tuple[Array, Array]:
        change = design - self.anchor
        return change[: self.space.tolerances], change[self.space.tolerances :]

    @cached_property
    def _moment_parts(self) -> tuple[Array, Array, Array, _RootSumSquare, _Curvature | None]:
        statistics, inputs = self.statistics, self.statistics.inputs
        by_mean, by_variance, stepping = self._sensitivity.moments(self._needed)
        std = statistics.moments[1]
        by_log_std = by_variance / np.where(std > 0, 2 * std**2, np.inf)[:, None]
        # A drift is in proportion to a tolerance, curvature to its square, and a tail is steeper still.
        power = np.where(stepping, 4.0, 1.0 if statistics.surrogate.is_linear else 2.0)
        curvature = None
        if self._curved:
            points = statistics.physical(
                scores("sobol", _CURVATURE_POINTS, len(inputs), stream(self._seed, "curvature"))
            )

            def figures(shifts: Array) -> Array:
                values = statistics.surrogate.values(
                    (shifts[:, None] + points).reshape(-1, len(inputs)), False
                )
                values = values.reshape(len(shifts), len(points), -1)
                return np.hstack([values.mean(axis=1), np.log(values.std(axis=1) + 1e-300)])

            curvature = _Curvature(
                self.space,
                self.anchor,
                figures,
                np.append(~stepping, ~stepping & (std > 1e-9 * np.abs(statistics.moments[0]))),
            )
        return by_mean, by_log_std, power, _RootSumSquare(by_log_std[:, : self.space.tolerances]), curvature

    def moments(self, design: Array) -> tuple[Array, Array, Callable[[Array, Array], Array]]:
        """The columns' means and σ; and from (j, m) weights on each, the gradients of their sums."""
        by_mean, by_log_std, power, spread, curvature = self._moment_parts
        change, move = self._split(design)
        mean, std = self.statistics.moments
        count = self.space.tolerances
        logs, pullback = spread(change)
        powers = np.unique(power)
        growth, member = np.exp(np.outer(change, powers)), power[:, None] == powers
        mean = (
            mean
            + ((by_mean[:, :count] @ ((growth - 1) / powers)) * member).sum(axis=1)
            + by_mean[:, count:] @ move
        )
        logs = logs + by_log_std[:, count:] @ move
        slopes = np.vstack([by_mean[:, count:], by_log_std[:, count:]])
        if curvature:
            rest, more = curvature(move)
            mean, logs, slopes = mean + rest[: len(mean)], logs + rest[len(mean) :], slopes + more
        std = std * np.exp(np.clip(logs, -50, 50))

        def gradient(on_mean: Array, on_std: Array) -> Array:
            sized = sum(
                (on_mean * own) @ by_mean[:, :count] * rate
                for own, rate in zip(member.T, growth.T, strict=True)
            )
            return np.hstack([sized + pullback(on_std * std), np.hstack([on_mean, on_std * std]) @ slopes])

        return mean, std, gradient

    @cached_property
    def _modes(self) -> tuple[Modes, Modes]:
        return self._sensitivity.modes()

    @cached_property
    def own(self) -> "RejectModel":
        """Each response's rate."""
        return RejectModel(self, self._modes[0], self._modes[0].response, len(self._needed), self._curved)

    @cached_property
    def joint(self) -> "RejectModel":
        """The rate of any reject."""
        return RejectModel(self, self._modes[1], 0 * self._modes[1].response, 1, self._curved)


class RejectModel:
    """`count` rates, each the sum of the modes in its `group`."""

    def __init__(self, about: Approximation, modes: Modes, group: Array, count: int, curved: bool) -> None:
        self._about, self._modes, self._group, self._count, space = about, modes, group, count, about.space
        self._spread = _RootSumSquare(-modes.gradient[:, : space.tolerances] / modes.gain[:, None])
        self._curvature = None
        if curved and len(group):
            surrogate, rows = about.statistics.surrogate, np.arange(len(group))

            def figures(shifts: Array) -> Array:
                values = surrogate.values((shifts[:, None] + modes.point).reshape(-1, shifts.shape[1]), False)
                return -modes.slope * values.reshape(len(shifts), len(rows), -1)[:, rows, modes.response]

            self._curvature = _Curvature(space, about.anchor, figures, modes.slope != 0)

    def _mode_indices(self, design: Array) -> tuple[Array, Pullback]:
        modes, count = self._modes, self._about.space.tolerances
        change, move = np.split(design - self._about.anchor, [count])
        (logs, pullback), slopes = self._spread(change), modes.gradient[:, count:]
        margin = modes.gain + slopes @ move
        if self._curvature:
            rest, more = self._curvature(move)
            margin, slopes = margin + rest, slopes + more
        shrink = np.exp(-logs)
        return modes.index - modes.gain + margin * shrink, lambda w: np.hstack(
            [pullback(-w * margin * shrink), (w * shrink) @ slopes]
        )

    def rates(self, design: Array) -> tuple[Array, Pullback]:
        index, pullback = self._mode_indices(design)
        logs, slopes = _log_rate(index)
        rates = np.exp(logs)
        return np.bincount(self._group, rates, self._count), lambda w: pullback(
            w[:, self._group] * rates * slopes
        )

    def indices(self, design: Array) -> tuple[Array, Pullback]:
        """The same as reliability indices, which keep a slope however far the design is in or out."""
        index, pullback = self._mode_indices(design)
        logs, slopes = _log_rate(index)
        top = np.full(self._count, -1e30)
        np.maximum.at(top, self._group, logs)
        parts = np.exp(logs - top[self._group])
        sums = np.maximum(np.bincount(self._group, parts, self._count), 1)
        total = top + np.log(sums)
        knee, density = ndtr(-_KNEE), normal_density(_KNEE)
        beyond = _KNEE - (np.exp(np.minimum(total, 50)) - knee) / density
        joined = np.where(total > np.log(knee), beyond, -ndtri_exp(np.minimum(total, np.log(knee))))
        weights = parts / sums[self._group] * slopes / _log_rate(joined)[1][self._group]
        return joined, lambda w: pullback(w[:, self._group] * weights)


def _log_rate(index: Array) -> tuple[Array, Array]:
    """The log of the rate at each index, and its derivative."""
    inner = np.clip(index, _KNEE, 1e7)
    log_density, logs = -(inner**2) / 2 - np.log(2 * np.pi) / 2, log_ndtr(-inner)
    logs = np.where(
        index < _KNEE, np.log(ndtr(-_KNEE) + np.maximum(_KNEE - index, 0) * np.exp(log_density)), logs
    )
    return logs, -np.where(inner > 1e3, inner, np.exp(np.minimum(log_density - logs, 50)))
