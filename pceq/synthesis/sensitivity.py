"""The true moments and reject rates at one design, with their gradients by the design variables."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from pceq.arrays import Array, Records
from pceq.chaos.sampling import scores, stream
from pceq.quality.lines import Crossings, roots
from pceq.quality.rejects import normal_density
from pceq.surrogate.pce import Rebased
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.synthesis.space import Space

#: A difference over a step, as a share of each σ: wide enough to take in some tens of a sample's crossings.
_WIDE_STEP = 0.12
#: Crossings whose normals agree this well are one way to fail; and the most ways that a limit is given.
_SAME_MODE, _MOST_MODES = 0.9, 8
#: The index given to a limit that no line crossed, and the least that a mode's is taken to scale with.
_UNREACHED, _LEAST_GAIN = 7.0, 0.5


@dataclass(frozen=True)
class Modes(Records):
    """Ways to fail, one row each. Each is a half-space to first order, with the true rate and gradient."""

    response: Array
    #: Its reliability index, that index's (n, variables) gradient, and its fall as all σ grow together.
    index: Array
    gradient: Array
    gain: Array
    #: An (n, d) point on it, and the fall in the index as the response there rises; 0 at a jump.
    point: Array
    slope: Array


class Sensitivity:
    def __init__(self, space: Space, design: Array, statistics: SurrogateStatistics, seed: int) -> None:
        self.space, self.design, self.statistics, self._seed = space, design, statistics, seed
        self.surrogate, self.inputs = statistics.surrogate, statistics.inputs

    def _sample(self, count: int) -> Array:
        """The same standardised points at every design."""
        return self.inputs.standardise(
            scores("sobol", count, len(self.inputs), stream(self._seed, "gradients"))
        )

    def moments(self, needed: Array) -> tuple[Array, Array, Array]:
        """(columns, variables) twice, for the means and the variances; and which columns have a step."""
        statistics, surrogate, inputs = self.statistics, self.surrogate, self.inputs
        tables = np.zeros((2, 2, len(needed), len(inputs)))  # by mean or log σ; of mean or variance
        if surrogate.is_linear:
            tables[0, 0], tables[1, 1] = surrogate.matrix, 2 * np.multiply(*statistics.loadings)
        elif (needed & ~statistics.sampled).any():
            exact = Rebased(surrogate.expansion, inputs.marginals).jacobians(inputs.mean, inputs.std)
            tables[:, :, surrogate.quantities.columns] = exact
        sampled = np.flatnonzero(needed & statistics.sampled)
        stepping = np.zeros(len(needed), dtype=bool)
        if len(sampled):
            stepping[sampled] = self._stepping()[sampled] if not surrogate.is_polynomial else False
            offsets = inputs.std * self._sample(surrogate.affordable(1e5, 2048, 256))
            values = surrogate.values(inputs.mean + offsets)
            for column in sampled[~stepping[sampled]]:
                gradient = surrogate.gradient(inputs.mean + offsets, np.full(len(values), column)) / len(
                    values
                )
                weights = np.array([np.ones(len(values)), 2 * (values[:, column] - values[:, column].mean())])
                tables[:, :, column] = weights @ gradient, weights @ (gradient * offsets)
        by_mean, by_variance = (self.space.chain(self.design, *tables[:, moment]) for moment in range(2))
        if stepping.any():
            by_mean[stepping], by_variance[stepping] = self._differences()[:, stepping]
        return by_mean, by_variance, stepping

    def _stepping(self) -> Array:
        """(columns,): which jump somewhere, by second differences in a wide sample."""
        inputs = self.inputs
        normal = 1.5 * scores(
            "sobol", self.surrogate.affordable(5e5, 8192, 512), len(inputs), stream(self._seed, "steps")
        )
        x, nudge = self.statistics.physical(normal), 0.01 * inputs.std * np.roll(normal, 1, axis=0)
        low, middle, high = (np.nan_to_num(self.surrogate.values(x + k * nudge, False)) for k in (-1, 0, 1))
        return np.abs(low - 2 * middle + high).max(axis=0) > 0.25 * middle.std(axis=0)

    def _differences(self) -> Array:
        """(2, columns, variables): a step has no slope, but a large sample's moments do, over a wide step."""
        space, sample = self.space, self._sample(self.surrogate.affordable(3e6, 2**15))
        # A nominal moves by a share of its σ, or if it has none, of a few percent of its range.
        unit = np.maximum(self.inputs.std, space.travel(0.03))
        speeds = np.abs(space.chain(self.design, np.diag(1 / np.maximum(unit, 1e-300)), 0 * unit[None])).max(
            axis=0
        )
        found = []
        for step in np.diag(_WIDE_STEP / np.where(space.nominal & (speeds > 0), speeds, 1)):
            ends = [space.moments(self.design + way * step) for way in (1, -1)]
            up, down = (self.surrogate.values(mean + std * sample) for mean, std in ends)
            found.append(
                np.array([(up - down).mean(axis=0), up.var(axis=0) - down.var(axis=0)]) / (2 * step.sum())
            )
        return np.stack(found, axis=-1)

    def modes(self) -> tuple[Modes, Modes]:
        """Those of each response's own rejects, and of the rejects of all together."""
        if not self.statistics.gaussian:
            return self._traced()
        own, statistics = self._tangents(), self.statistics
        (effects, covariances), (_, sign, _) = statistics.loadings, statistics.limits.sides()
        chance, weights = statistics.gaussian_yield().on_limits()
        rates = chance * ndtr(-own.index)
        if (chance == 1).all() or not rates.any():
            return own, own
        rates *= statistics.rejects.total / rates.sum()
        near = (np.abs(own.index) < 8) & (rates > 0) & (rates < 1)
        density = (
            chance
            * normal_density(own.index)
            * sign
            / np.maximum(statistics.moments[1][own.response], 1e-300)
        )
        by_mean = density[:, None] * self.surrogate.matrix[own.response]
        by_log_std = density[:, None] * effects[own.response] * (weights @ covariances)
        joint = self._matched(
            own.response[near], rates[near], by_mean[near], by_log_std[near], own.point[near], density[near]
        )
        return own, joint + own[~near]

    def _matched(
        self,
        response: Array,
        rates: Array,
        by_mean: Array,
        by_log_std: Array,
        point: Array,
        by_response: Array,
    ) -> Modes:
        """From rates, and their derivatives by the inputs' means, by their log σ and by the response."""
        index = -ndtri(np.clip(rates, 1e-300, 1 - 1e-12))
        scale = 1 / np.maximum(normal_density(index), 1e-300)
        gradient = -self.space.chain(self.design, by_mean, by_log_std) * scale[:, None]
        return Modes(
            response,
            index,
            gradient,
            np.maximum(by_log_std.sum(axis=1) * scale, _LEAST_GAIN),
            point,
            by_response * scale,
        )

    def _tangents(self, rates: Array | None = None) -> Modes:
        """One for each limit, from the tangent plane near the centre: exact for normal, linear responses.

        With the true `rates`, they are for limits that no line crossed, to keep the next step within bounds.
        """
        inputs, (response, sign, value) = self.inputs, self.statistics.limits.sides()
        # Off the centre, where a kink such as abs has a slope.
        offset = 0.0 if rates is None else 0.3 * inputs.std * self._sample(2)[0]
        point = np.tile(inputs.mean + offset, (len(response), 1))
        slopes = sign[:, None] * self.surrogate.gradient(point, response)
        shares = slopes * inputs.std * inputs.times_correlation(slopes * inputs.std)
        margin = sign * (value - self.surrogate.values(point[:1])[0, response]) + (slopes * offset).sum(
            axis=1
        )
        # A response with no σ is given a little, so that its limit is a steep slope and not a cliff.
        least = 1e-6 * (np.abs(slopes) @ self.space.travel(1.0) + np.abs(margin)) + 1e-100
        spread = np.maximum(np.sqrt(np.maximum(shares.sum(axis=1), 0)), least)
        index, slope = margin / spread, 1 / spread
        if rates is not None:
            inside = (rates[response] < 0.5) | (margin > 0)
            slope *= np.maximum(_UNREACHED / np.maximum(np.abs(index), 1), 1) * (inside == (margin > 0))
            index = np.where(inside, 1, -1) * np.maximum(np.abs(index), _UNREACHED)
        by_log_std = index[:, None] * shares / spread[:, None] ** 2
        gradient = -self.space.chain(self.design, slopes * slope[:, None], by_log_std)
        return Modes(response, index, gradient, np.maximum(index, _LEAST_GAIN), point, sign * slope)

    def _traced(self) -> tuple[Modes, Modes]:
        tails, inputs = self.statistics.tails(), self.inputs
        x, normals = self._normals(crossings := tails.crossings)
        usable = np.isfinite(normals).all(axis=1) & (crossings.mass > 0)
        crossings, x, normals, alone = crossings[usable], x[usable], normals[usable], tails.alone[usable]
        mode = _clusters(crossings, normals * np.maximum(inputs.std, 1e-3 * self.space.travel(1.0)))
        response, sign, _ = self.statistics.limits.sides()
        crossed = np.isin(2 * response + (sign > 0), 2 * crossings.response + (crossings.sign > 0))
        idle, found = self._tangents(tails.rejects.rates)[~crossed], []
        rejects = tails.rejects
        # A mode that is always hidden behind another keeps a trace, to be there when that one moves away.
        for counted, rates in (
            (1.0, rejects.rates),
            (np.maximum(alone, 1e-3), rejects.shares * rejects.total),
        ):
            members = np.arange(mode.max(initial=-1) + 1)[:, None] == mode
            owner = crossings.response[members.argmax(axis=1)] if len(mode) else mode
            mass = members @ (crossings.mass * counted)
            share = mass / np.bincount(owner, mass, len(rates))[owner]
            pull = members * crossings.density * counted
            point = pull @ x / np.maximum(pull.sum(axis=1), 1e-300)[:, None]
            along = (
                np.einsum("nd,nd->n", normals, self.surrogate.gradient(point, owner)[mode])
                if self.space.moves and len(mode)
                else 0 * crossings.mass
            )
            lengths = (normals**2).sum(axis=1)
            by_response = pull @ np.where(
                crossings.jump | (along == 0), 0, lengths / np.where(along == 0, 1, along)
            )
            modes = self._matched(
                owner,
                share * rates[owner],
                pull @ normals,
                pull @ (normals * (x - inputs.mean)),
                point,
                by_response,
            )
            found.append(modes[share * rates[owner] > 1e-100] + idle)
        return found[0], found[1]

    def _normals(self, crossings: Crossings) -> tuple[Array, Array]:
        """(n, d) twice: each crossing's place, and how far along its line each variable moves it."""
        statistics, count = self.statistics, len(crossings)
        x = statistics.physical(crossings.scores)
        if not count:
            return x, x
        gradient = crossings.sign[:, None] * self.surrogate.gradient(x, crossings.response)
        by_score = self.inputs.score_gradient(crossings.scores, gradient * self.inputs.std)
        rise = np.einsum("nd,nd->n", by_score, crossings.direction)
        normals = gradient / np.where(rise > 0, rise, np.nan)[:, None]
        # Measured values make every response jump, but the smoothed slopes hold.
        continuous = all(marginal.continuous for marginal in self.inputs.marginals)
        stepping = crossings.jump & (continuous | ~(rise > 0))
        for response in np.unique(crossings.response[stepping]).tolist():
            rows = np.flatnonzero(stepping & (crossings.response == response))
            normals[rows] = self._jump_normals(crossings[rows], response)
        return x, normals

    def _jump_normals(self, crossings: Crossings, response: int) -> Array:
        """Where there is no slope: by nudging each variable, and finding the crossing again."""
        statistics, size = self.statistics, len(self.inputs)
        x = statistics.physical(crossings.scores)
        ahead, behind = (
            statistics.physical(crossings.scores + way * 0.05 * crossings.direction) for way in (1, -1)
        )
        tangent = (ahead - behind) / 0.1
        steps = 0.03 * np.maximum(self.inputs.std, self.space.travel(0.01)) + 1e-300
        limits = statistics.limits.eased(np.zeros(1))
        value = np.where(crossings.sign > 0, limits.high[response], limits.low[response])

        def excess(depth: Array, rows: Array) -> Array:
            crossing, variable = np.divmod(rows, size)
            points = x[crossing] + depth[:, None] * tangent[crossing]
            points[np.arange(len(rows)), variable] += steps[variable]
            passing = (
                crossings.sign[crossing] * (self.surrogate.column(points, response) - value[crossing]) <= 0
            )
            return np.where(passing, -1.0, 1.0)

        rows, moved = np.arange(x.size), np.zeros(x.size)
        ends = np.outer([-0.3, 0.3], np.ones(x.size))
        heights = np.array([excess(end, rows) for end in ends])
        rows = rows[heights[0] != heights[1]]
        moved[rows] = roots(excess, rows, ends[:, rows], heights[:, rows])[0]
        return -np.where(np.abs(moved) < 2e-4, 0, moved).reshape(x.shape) / steps


def _clusters(crossings: Crossings, normals: Array) -> Array:
    """(n,): a number for each crossing's mode. Those on one limit that face the same way are one."""
    units = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)
    side, mode, count = 2 * crossings.response + (crossings.sign > 0), np.zeros(len(units), dtype=int), 0
    for rows in (np.flatnonzero(side == each) for each in np.unique(side)):
        likeness = np.full((1, len(rows)), -2.0)
        while len(likeness) <= _MOST_MODES and (apart := likeness.max(axis=0) < _SAME_MODE).any():
            leader = np.flatnonzero(apart)[crossings.mass[rows[apart]].argmax()]
            likeness = np.vstack([likeness, units[rows] @ units[rows[leader]]])
            likeness[-1, leader] = 2.0
        mode[rows], count = count + likeness[1:].argmax(axis=0), count + len(likeness) - 1
    return mode
