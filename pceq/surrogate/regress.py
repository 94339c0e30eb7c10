"""A surrogate from all the runs so far: an expansion by regression, and Kriging where that does better."""

import numpy as np

from pceq.arrays import Array
from pceq.chaos.polynomial import Basis, Polynomial
from pceq.study.inputs import Inputs
from pceq.surrogate.base import Surrogate
from pceq.surrogate.job import Job
from pceq.surrogate.kriging import Kriging
from pceq.surrogate.pce import rich_basis, ridge
from pceq.surrogate.thresholds import Thresholds

#: Runs for each variable that a fit takes however far away they are, and the most that it takes at all.
_LEAST_RUNS, _MOST_RUNS = 8, 1200
_NEGLIGIBLE = 0.02  # of the residual: what all the terms that are dropped may hold together


class Regressor:
    """Keeps each fit's hyperparameters, to begin the next from."""

    def __init__(self, job: Job, thresholds: Thresholds) -> None:
        self._job, self._thresholds, self._rng = job, thresholds, job.rng("regression")
        self._priors: dict[int, Array] = {}
        self._krigings: dict[int, Kriging] = {}

    def fit(
        self, frame: Inputs, x: Array, values: Array, scale: Array | None, rough: bool
    ) -> tuple[Surrogate, Array]:
        """The surrogate about `frame`, and what it predicts for each run without having seen it.

        With `rough`, Kriging is tried for a quantity whose residual matters beside its `scale`, (expanded,),
        which is by default the spread of the runs.
        """
        thresholds, points = self._thresholds, (x - frame.mean) / frame.std
        radius = np.sqrt((points**2).mean(axis=1))
        count = np.clip(
            (radius <= thresholds.fitted_radius).sum(), _LEAST_RUNS * (len(frame) + 1), _MOST_RUNS
        )
        rows = np.sort(np.argsort(radius, kind="stable")[:count])
        # A run made twice would vouch for itself.
        _, first, twin = np.unique(x[rows], axis=0, return_index=True, return_inverse=True)
        fitted, basis = rows[first], rich_basis(frame.marginals)
        coefficients, left_out = np.zeros((len(basis.terms), values.shape[1])), values[fitted]
        every = np.arange(values.shape[1])
        for number, group in enumerate(every[:, None] if len(every) <= thresholds.own_priors else [every]):
            found = ridge(basis, points[fitted], values[np.ix_(fitted, group)], self._priors.get(number))
            coefficients[:, group], left_out[:, group] = found.coefficients, found.left_out
            self._priors[number] = found.hyperparameters
        weights, parts = 1 / np.maximum(radius[fitted], 1) ** 4, list[Kriging]()

        def residual(predicted: Array, actual: Array) -> Array:
            return np.sqrt(np.average((predicted - actual) ** 2, axis=0, weights=weights))

        misses = residual(left_out, values[fitted])
        pruned = _pruned(Polynomial(basis, coefficients), _NEGLIGIBLE * misses)
        polynomial = self._job.under(frame).surrogate(pruned, values[fitted])
        scale = values[fitted].std(axis=0) + 1e-300 if scale is None else scale
        excess = rough * misses / (thresholds.accuracy / 2 * scale)
        if (excess[points_of_curves := self._job.quantities.on_curves] > 1).sum() > thresholds.most_krigings:
            excess[points_of_curves] = 0  # Kriging a few of them would take minutes, and settle nothing
        for quantity in [
            q for q in np.argsort(-excess)[: thresholds.most_krigings].tolist() if excess[q] > 1
        ]:
            own = values[fitted, quantity]
            kriging = Kriging(quantity, frame, x[fitted], own, self._rng, self._krigings.get(quantity))
            self._krigings[quantity] = kriging
            if residual(kriging.left_out, own) < thresholds.kriging_gain * misses[quantity]:
                parts.append(kriging)
                left_out[:, quantity] = kriging.left_out
        surrogate = Surrogate(polynomial.expansion, polynomial.quantities, tuple(parts))
        held_out = surrogate.expanded(x)
        held_out[rows] = left_out[twin.ravel()]  # NumPy 2.0.0 gives a column
        return surrogate, held_out


def _pruned(polynomial: Polynomial, allowed: Array) -> Polynomial:
    """Without its smallest curved terms, which would cost most of the time of every evaluation."""
    basis, sizes = polynomial.basis, ((polynomial.coefficients / (allowed + 1e-150)) ** 2).max(axis=1)
    order = np.argsort(sizes)
    kept = np.union1d(order[np.cumsum(sizes[order]) > 1], np.flatnonzero(basis.degrees.sum(axis=1) < 2))
    degrees = max(basis.degrees[kept].max(), 1) + 1
    return Polynomial(
        Basis(basis.terms[kept], basis.a[:, :degrees], basis.b[:, :degrees]), polynomial.coefficients[kept]
    )
