"""How far a curve is beyond its corridor at its worst point: from its values, or from its expansion."""

from collections.abc import Callable

import numpy as np

from pceq.arrays import Array
from pceq.chaos.polynomial import Polynomial
from pceq.study.curve import Curve

#: A shape of variation that is this small beside the first is round-off.
_NEGLIGIBLE = 1e-11
#: Below any real excess, and yet finite, for a curve whose every limited point rests on its limit.
_FAR_INSIDE = -1e30
#: The numbers in a working array, so that it stays in the cache.
_CHUNK = 60_000


class GreatestExcess:
    """The greatest of (y − high) / unit and (low − y) / unit over the points, the quantities at `read`.

    A point that rests on its limit, as zero force at zero travel may, is inside and is left out. It would
    hold the excess at zero, and hide how near the other points are.
    """

    def __init__(self, read: Array, curve: Curve) -> None:
        low, high, unit = curve.corridor
        self.read = read
        self._round_off = curve.round_off
        self._sides = [(end, sign / unit) for end, sign in ((low, -1), (high, 1)) if np.isfinite(end).any()]
        self._resting = np.tile(-2 * curve.round_off / unit, len(self._sides))

    def _each(self, values: Array) -> Array:
        """(n, sides · points)."""
        each = np.hstack([(values - end) * slope for end, slope in self._sides])
        return np.where((each <= 0) & (each >= self._resting), _FAR_INSIDE, each)

    def __call__(self, values: Array) -> Array:
        greatest = np.max([((values - end) * slope).max(axis=1) for end, slope in self._sides], axis=0)
        rows = np.flatnonzero((greatest <= 0) & (greatest >= self._resting.min()))
        if len(rows):
            greatest[rows] = self._each(values[rows]).max(axis=1)
        return greatest

    def partials(self, values: Array, steps: Array) -> Array:
        worst = self._each(values).argmax(axis=1)
        slopes = np.concatenate([slope for _, slope in self._sides])
        partials = np.zeros(values.shape)
        partials[np.arange(len(values)), worst % len(self.read)] = slopes[worst]
        return partials

    def of_expansion(self, points: Polynomial) -> Callable[[Array], Array]:
        """The same from (n, d) standardised variables, given the polynomial of the curve's points.

        However many points a curve has, it varies in only a few shapes. A singular value decomposition
        finds them, so that each point costs a few operations and not one for every term.
        """
        level = np.concatenate([(points.mean - end) * slope for end, slope in self._sides])
        still = np.tile(points.std <= self._round_off, len(self._sides))
        level = np.where(still, self._each(points.mean[None])[0], level)
        limited = np.isfinite(level)
        change = np.hstack([points.coefficients[1:] * slope for _, slope in self._sides])[:, limited]
        left, sizes, _ = np.linalg.svd(np.transpose(np.linalg.qr(change.T, mode="r")), full_matrices=False)
        kept = sizes > _NEGLIGIBLE * sizes.max(initial=0)
        coefficients = np.zeros((len(change) + 1, kept.sum() + 1))
        coefficients[0, 0] = 1.0
        coefficients[1:, 1:] = left[:, kept]
        amounts = Polynomial(points.basis, coefficients)
        shapes = np.vstack([level[limited], left[:, kept].T @ change])

        def excess(x: Array) -> Array:
            parts = np.array_split(amounts(x), 1 + len(x) * shapes.shape[1] // _CHUNK)
            return np.concatenate([(part @ shapes).max(axis=1) for part in parts])

        return excess
