"""Rough figures of any design, from one small sample of a surrogate. They rank designs and steer by them.

Each response is taken as normal, and as independent of the others. Where the surrogate holds a response as a
logarithm, that is what is taken as normal, and a design far outside a limit then still has a slope towards
it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from pceq.arrays import Array
from pceq.chaos.sampling import scores, stream
from pceq.study.inputs import Inputs
from pceq.surrogate.base import Surrogate
from pceq.surrogate.fitting.interpolation import Interpolant, Transform
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.synthesis.solvers.program import Pullback
from pceq.synthesis.variables.space import Space

#: The sample has so many mirrored pairs more than there are variables, within these bounds.
_SPARE_PAIRS = 6
_PAIRS = (12, 48)
#: The coordinates that are evaluated at a time, which take 8 MB.
_CHUNK = 1_000_000
#: A difference's step, as a share of each variable's natural step, is clear of the surrogate's round-off.
_STEP = 1e-5
#: A σ is at least this share of its margin, so that an index is finite. So is the log of a rate.
_LEAST_STD_SHARE = 1e-4
_LEAST_STD = 1e-100
_MOST_LOG_RATE = -1e-9


def rough_sample(inputs: Inputs, seed: int) -> Array:
    """(n, d) standardised points whose means and covariance are exact, so that a plane's σ is too."""
    pairs = int(np.clip(len(inputs) + _SPARE_PAIRS, *_PAIRS))
    half = scores("sobol", pairs, len(inputs), stream(seed, "population"))
    # With more variables than pairs, only the rows can be made orthogonal.
    left, _, right = np.linalg.svd(half, full_matrices=False)
    half = left @ right * np.sqrt(max(half.shape))
    sample = inputs.standardise(np.vstack([half, -half]))
    sample = sample - sample.mean(axis=0)
    return sample / np.maximum(sample.std(axis=0), _LEAST_STD)


@dataclass(frozen=True)
class RoughFigures:
    """One row a design. They are NaN where the surrogate is undefined."""

    #: (designs, columns) each.
    mean: Array
    std: Array
    #: (designs, limits): how far the mean is inside each limit, and the σ there, both as transformed.
    margin: Array
    spread: Array
    #: (limits,): each limit's column.
    response: Array

    @cached_property
    def side_indices(self) -> Array:
        least = _LEAST_STD_SHARE * np.abs(self.margin) + _LEAST_STD
        return self.margin / np.maximum(self.spread, least)

    def indices(self, joint: bool) -> Array:
        """The reliability index of any reject, (designs, 1); or that of each column's own."""
        sides = self.side_indices
        group = np.zeros(len(self.response), dtype=int) if joint else self.response
        count = 1 if joint else self.mean.shape[1]
        log_rate = np.full((count, len(sides)), -np.inf)
        nearest = np.full((count, len(sides)), 1 / _LEAST_STD_SHARE)
        with np.errstate(invalid="ignore"):
            np.logaddexp.at(log_rate, group, log_ndtr(-sides.T))
            np.minimum.at(nearest, group, sides.T)
        # Far outside, the sum of the rates is no probability, and the worst limit's index keeps its slope.
        return np.minimum(-ndtri_exp(np.minimum(log_rate, _MOST_LOG_RATE)), nearest).T

    def rates(self) -> Array:
        """(designs, columns)."""
        return ndtr(-self.indices(joint=False))


def rough_figures(space: Space, surrogate: Surrogate, sample: Array, designs: Array) -> RoughFigures:
    response, sign, value = surrogate.quantities.limits.sides()
    transform = _transform_at_limits(surrogate, response)
    found = []
    for part in np.array_split(designs, 1 + len(designs) * sample.size // _CHUNK):
        mean, std = space.moments(part)
        x = (mean[:, None] + std[:, None] * sample).reshape(-1, mean.shape[1])
        values = surrogate.values(x, strict=False).reshape(len(part), len(sample), -1)
        excess = transform(values[..., response]) - transform(value)
        found.append(
            [values.mean(axis=1), values.std(axis=1), -sign * excess.mean(axis=1), excess.std(axis=1)]
        )
    mean, std, margin, spread = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return RoughFigures(mean, std, margin, spread, response)


def _transform_at_limits(surrogate: Surrogate, response: Array) -> Transform:
    sign, offset = np.zeros((2, surrogate.quantities.count))
    for part in surrogate.parts:
        if isinstance(part, Interpolant):
            columns = surrogate.quantities.columns[part.quantities]
            sign[columns] = part.transform.sign
            offset[columns] = part.transform.offset
    return Transform(sign[response], offset[response])


class RoughApproximation:
    """What a `Subproblem` reads, from rough figures at the design itself and their finite differences."""

    #: No solve on these figures needs to keep a constraint more closely than this.
    tolerance = 1e-3

    def __init__(self, space: Space, anchor: Array, statistics: SurrogateStatistics, sample: Array) -> None:
        self.anchor = anchor
        self.statistics = statistics
        self._space = space
        self._sample = sample
        self._steps = _STEP * space.natural_steps(anchor)
        self._last: dict[bytes, RoughFigures] = {}

    def _figures(self, design: Array) -> RoughFigures:
        """At a design, and then a step from it in each variable."""
        key = design.tobytes()
        if key not in self._last:
            designs = design + np.vstack([np.zeros(len(design)), np.diag(self._steps)])
            self._last = {key: rough_figures(self._space, self.statistics.surrogate, self._sample, designs)}
        return self._last[key]

    def _differenced(self, table: Array, undefined: float = 0.0) -> tuple[Array, Pullback]:
        jacobian = np.nan_to_num((table[1:] - table[0]).T / self._steps)
        return np.nan_to_num(table[0], nan=undefined), lambda weights: weights @ jacobian

    def moments(self, design: Array) -> tuple[Array, Array, Callable[[Array, Array], Array]]:
        figures = self._figures(design)
        mean, by_mean = self._differenced(figures.mean)
        std, by_std = self._differenced(figures.std, undefined=1 / _LEAST_STD)
        return mean, std, lambda on_mean, on_std: by_mean(on_mean) + by_std(on_std)

    def rates(self, design: Array) -> tuple[Array, Pullback]:
        return self._differenced(self._figures(design).rates(), undefined=1.0)

    def indices(self, design: Array, joint: bool) -> tuple[Array, Pullback]:
        return self._differenced(self._figures(design).indices(joint), undefined=-1 / _LEAST_STD_SHARE)

    def margins(self, design: Array, index: Array | float) -> tuple[Array, Pullback]:
        """(limits,): how far each limit is from the mean plus so many σ, in units of its own range."""
        figures = self._figures(design)
        return self._differenced(
            (figures.margin - index * figures.spread) / self._margin_scale, undefined=-1.0
        )

    @cached_property
    def _margin_scale(self) -> Array:
        """Each margin's change over a natural step of every variable, at the anchor."""
        figures = self._figures(self.anchor)
        change = np.linalg.norm(np.nan_to_num(figures.margin[1:] - figures.margin[0]), axis=0) / _STEP
        return (
            np.nan_to_num(change + figures.spread[0] + _LEAST_STD_SHARE * np.abs(figures.margin[0]))
            + _LEAST_STD
        )
