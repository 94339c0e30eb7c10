"""How far a curve is beyond its corridor at its worst point: from its values, or from its expansion."""

from collections.abc import Callable

import numpy as np

from pceq.arrays import Array
from pceq.chaos.polynomial import Polynomial

#: A shape of variation that is this small beside the first is round-off.
_NEGLIGIBLE = 1e-11
_CHUNK = 60_000  # numbers in a working array, so that it stays in the cache


class GreatestExcess:
    """The greatest of (y − high) / unit and (low − y) / unit over the points, the quantities at `read`."""

    def __init__(self, read: Array, low: Array, high: Array, unit: Array) -> None:
        self.read = read
        self._sides = [(end, sign / unit) for end, sign in ((low, -1), (high, 1)) if np.isfinite(end).any()]

    def __call__(self, values: Array) -> Array:
        return np.max([((values - end) * slope).max(axis=1) for end, slope in self._sides], axis=0)

    def partials(self, values: Array, steps: Array) -> Array:
        worst = np.hstack([(values - end) * slope for end, slope in self._sides]).argmax(axis=1)
        slopes, partials = np.concatenate([slope for _, slope in self._sides]), np.zeros(values.shape)
        partials[np.arange(len(values)), worst % len(self.read)] = slopes[worst]
        return partials

    def of_expansion(self, points: Polynomial) -> Callable[[Array], Array]:
        """The same from (n, d) standardised variables, given the polynomial of the curve's points.

        However many points a curve has, it varies in only a few shapes. A singular value decomposition
        finds them, so that each point costs a few operations and not one for every term.
        """
        level = np.concatenate([(points.mean - end) * slope for end, slope in self._sides])
        limited = np.isfinite(level)
        change = np.hstack([points.coefficients[1:] * slope for _, slope in self._sides])[:, limited]
        left, sizes, _ = np.linalg.svd(np.transpose(np.linalg.qr(change.T, mode="r")), full_matrices=False)
        kept = sizes > _NEGLIGIBLE * sizes.max(initial=0)
        coefficients = np.zeros((len(change) + 1, kept.sum() + 1))
        coefficients[0, 0], coefficients[1:, 1:] = 1.0, left[:, kept]
        amounts = Polynomial(points.basis, coefficients)
        shapes = np.vstack([level[limited], left[:, kept].T @ change])

        def excess(x: Array) -> Array:
            parts = np.array_split(amounts(x), 1 + len(x) * shapes.shape[1] // _CHUNK)
            return np.concatenate([(part @ shapes).max(axis=1) for part in parts])

        return excess
