"""A surrogate from all the runs so far: an expansion by regression, and Kriging where that does better."""

import numpy as np

from pceq.arrays import TINY, Array
from pceq.chaos.polynomial import Basis, Polynomial
from pceq.study.inputs import Inputs
from pceq.surrogate.base import Surrogate
from pceq.surrogate.evaluation.job import Job
from pceq.surrogate.fitting.kriging import Kriging
from pceq.surrogate.fitting.ridge import rich_basis, ridge
from pceq.surrogate.validation.thresholds import Thresholds

#: A fit takes this many runs for each variable, however far away they are.
_LEAST_RUNS_PER_VARIABLE = 8
#: It takes no more than this many, since its time goes as their cube.
_MOST_RUNS = 1200
#: All the terms that are dropped may together hold this share of the residual.
_NEGLIGIBLE = 0.02
#: Kriging is tried for a quantity whose residual is more than this share of the accuracy.
_KRIGING_FROM = 0.5
_LEAST_ALLOWED = 1e-150


class Regressor:
    """Keeps each fit's hyperparameters, to begin the next from."""

    def __init__(self, job: Job, thresholds: Thresholds) -> None:
        self._job = job
        self._thresholds = thresholds
        self._rng = job.rng("regression")
        self._priors: dict[int, Array] = {}
        self._krigings: dict[int, Kriging] = {}

    def fit(
        self,
        frame: Inputs,
        x: Array,
        values: Array,
        scale: Array | None,
        kriging: bool,
        farthest: float = np.inf,
    ) -> tuple[Surrogate, Array]:
        """The surrogate about `frame`, and what it predicts for each run without having seen it.

        With `kriging`, that is tried for a quantity whose residual matters beside its `scale`, (expanded,),
        which is by default the spread of the runs.
        """
        points = (x - frame.mean) / frame.std
        radius = np.sqrt((points**2).mean(axis=1))
        near = self._nearest(radius, len(frame), farthest)
        # A run that was made twice would vouch for itself, so each is fitted once.
        _, first, twin = np.unique(x[near], axis=0, return_index=True, return_inverse=True)
        rows = near[first]
        fitted = values[rows]
        # A corner's residual is large in any fit, and says little of the moments.
        weights = 1 / np.maximum(radius[rows], 1) ** 4

        polynomial, left_out = self._polynomial(rich_basis(frame.marginals), points[rows], fitted)
        residuals = _rms(left_out - fitted, weights)
        smooth = self._job.under(frame).surrogate(_pruned(polynomial, _NEGLIGIBLE * residuals), fitted)

        scale = fitted.std(axis=0) + TINY if scale is None else scale
        parts = []
        for quantity in self._poorly_fitted(residuals, scale) if kriging else ():
            own = fitted[:, quantity]
            part = Kriging(quantity, frame, x[rows], own, self._rng, self._krigings.get(quantity))
            self._krigings[quantity] = part
            if _rms(part.left_out - own, weights) < self._thresholds.kriging_gain * residuals[quantity]:
                parts.append(part)
                left_out[:, quantity] = part.left_out

        surrogate = Surrogate(smooth.expansion, smooth.quantities, tuple(parts))
        held_out = surrogate.expanded(x)
        # NumPy 2.0.0 gives `twin` as a column.
        held_out[near] = left_out[twin.ravel()]
        return surrogate, held_out

    def _nearest(self, radius: Array, variables: int, farthest: float) -> Array:
        """The rows of the runs that are near enough to the frame to be fitted."""
        inside = (radius <= self._thresholds.fitted_radius).sum()
        count = np.clip(inside, _LEAST_RUNS_PER_VARIABLE * (variables + 1), _MOST_RUNS)
        # A plane and its check need two more runs than there are variables, wherever those are.
        count = min(count, max((radius <= farthest).sum(), variables + 2))
        return np.sort(np.argsort(radius, kind="stable")[:count])

    def _polynomial(self, basis: Basis, points: Array, values: Array) -> tuple[Polynomial, Array]:
        """With its leave-one-out predictions."""
        quantities = np.arange(values.shape[1])
        groups = quantities[:, None] if len(quantities) <= self._thresholds.own_priors else [quantities]
        coefficients = np.zeros((len(basis.terms), len(quantities)))
        left_out = np.empty(values.shape)
        for number, group in enumerate(groups):
            found = ridge(basis, points, values.take(group, axis=1), self._priors.get(number))
            coefficients[:, group] = found.coefficients
            left_out[:, group] = found.left_out
            self._priors[number] = found.hyperparameters
        return Polynomial(basis, coefficients), left_out

    def _poorly_fitted(self, residuals: Array, scale: Array) -> list[int]:
        """The quantities that Kriging is tried for, the worst first."""
        most = self._thresholds.most_krigings
        excess = residuals / (_KRIGING_FROM * self._thresholds.accuracy * scale)
        on_curves = self._job.quantities.on_curves
        if (excess[on_curves] > 1).sum() > most:
            # Kriging a few of a curve's points would take minutes, and settle nothing.
            excess[on_curves] = 0
        return [quantity for quantity in np.argsort(-excess)[:most].tolist() if excess[quantity] > 1]


def _rms(residuals: Array, weights: Array) -> Array:
    return np.sqrt(np.average(residuals**2, axis=0, weights=weights))


def _pruned(polynomial: Polynomial, allowed: Array) -> Polynomial:
    """Without its smallest curved terms, which would cost most of the time of every evaluation."""
    basis = polynomial.basis
    sizes = ((polynomial.coefficients / (allowed + _LEAST_ALLOWED)) ** 2).max(axis=1)
    order = np.argsort(sizes)
    kept = np.union1d(order[np.cumsum(sizes[order]) > 1], np.flatnonzero(basis.degrees.sum(axis=1) < 2))
    degrees = max(basis.degrees[kept].max(), 1) + 1
    smaller = Basis(basis.terms[kept], basis.a[:, :degrees], basis.b[:, :degrees])
    return Polynomial(smaller, polynomial.coefficients[kept])
