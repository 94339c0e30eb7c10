"""The covariance of Kriging's processes, and its hyperparameters of greatest marginal likelihood.

    k(a, b) = (1 + trend·s)·(1 + a·b) + (base + bend·s)·exp(−|L(a − b)|² / 2) + rough·(1 + ρ)·exp(−ρ)

Here s counts the pieces that are active at both points, L holds the inverse lengths, and ρ = |Mᵀ(a − b)| in
a metric M that is a few learnt directions beside a small isotropic part.
"""

from dataclasses import dataclass

import numpy as np

from pceq.arrays import TINY, Array
from pceq.surrogate.fitting.likelihood import deviance, minimised

#: The rough process has this many directions, which is enough for a kink or the tip of a cone.
_DIRECTIONS = 3
#: Each of these hyperparameters is a log. A row gives its first guess, and its least and greatest values.
_SCALARS = np.array(
    [
        (-2.0, -22, 9),  # The variance of the smooth process, `base`.
        (0.0, -22, 4),  # That of each piece's `trend`.
        (-5.0, -24, 7),  # That of each piece's own process, `bend`.
        (-5.0, -24, 7),  # That of the `rough` process.
        (-12.0, -21, 0),  # That of the noise.
        (-3.5, -9, 2),  # The isotropic part of the rough process's metric.
    ]
)
_VARIANCES = len(_SCALARS) - 1
#: The log of an inverse length ranges from a variable with no effect to one that turns within a tenth of σ.
_LENGTH_BOUNDS = (-9, 2.5)
_DIRECTION_BOUNDS = (-30, 30)
#: The first guess is a process that changes by about a third over a typical distance.
_FIRST_INVERSE_LENGTH = 0.35
_FIRST_DIRECTION_LENGTH = 0.4
#: The variance of a weak prior that the logs of the lengths are alike.
_LENGTH_PRIOR_VARIANCE = 3


def _squared_distances(a: Array, b: Array) -> Array:
    squares = a @ (-2 * b.T)
    squares += (a**2).sum(axis=1)[:, None]
    squares += (b**2).sum(axis=1)
    return np.maximum(squares, 0, out=squares)


@dataclass(frozen=True)
class Kernel:
    """`theta` holds the scalars, then d log inverse lengths, then the (d, directions) of the metric."""

    theta: Array
    dimensions: int

    @classmethod
    def first_guess(cls, x: Array, y: Array) -> "Kernel":
        """With the rough process along the principal Hessian directions (Li, 1992) of what a plane leaves."""
        dimensions = x.shape[1]
        affine = np.column_stack([np.ones(len(x)), x])
        weights = 1 / np.maximum((x**2).mean(axis=1), 1)
        residual = y - affine @ np.linalg.lstsq(affine * weights[:, None], y * weights)[0]
        sizes, vectors = np.linalg.eigh((x * (residual * weights**2)[:, None]).T @ x)
        leading = np.argsort(-np.abs(sizes))[:_DIRECTIONS]
        shares = np.abs(sizes[leading]) / (np.abs(sizes).max() + TINY)
        directions = _FIRST_DIRECTION_LENGTH * vectors[:, leading] * np.sqrt(shares)
        lengths = np.full(dimensions, np.log(_FIRST_INVERSE_LENGTH / np.sqrt(dimensions)))
        return cls(np.concatenate([_SCALARS[:, 0], lengths, directions.ravel()]), dimensions)

    @property
    def variances(self) -> Array:
        """base, trend, bend, rough and the noise."""
        return np.exp(self.theta[:_VARIANCES])

    @property
    def _isotropic(self) -> float:
        return np.exp(self.theta[_VARIANCES])

    @property
    def _log_lengths(self) -> Array:
        return self.theta[len(_SCALARS) : len(_SCALARS) + self.dimensions]

    @property
    def _directions(self) -> Array:
        return self.theta[len(_SCALARS) + self.dimensions :]

    @property
    def inverse_lengths(self) -> Array:
        return np.exp(self._log_lengths)

    @property
    def metric(self) -> Array:
        """(d, directions + d)."""
        directions = self._directions.reshape(self.dimensions, -1)
        return np.hstack([directions, self._isotropic * np.eye(self.dimensions)])

    def correlations(self, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """The Gaussian and the Matérn correlation, and twice the latter's fall per squared distance."""
        # Each array is reused in place, since making them is most of the time that a prediction takes.
        gaussian = _squared_distances(a * self.inverse_lengths, b * self.inverse_lengths)
        gaussian *= -0.5
        np.exp(gaussian, out=gaussian)
        matern = _squared_distances(a @ self.metric, b @ self.metric)
        decay = np.exp(-np.sqrt(matern, out=matern))
        matern += 1
        matern *= decay
        return gaussian, matern, decay

    def covariance(self, linear: Array, shared: Array, gaussian: Array, matern: Array) -> Array:
        """Between runs. `linear` is 1 + a·b, and `shared` counts the pieces that are active at both."""
        base, trend, bend, rough, noise = self.variances
        covariance = (1 + trend * shared) * linear + (base + bend * shared) * gaussian + rough * matern
        covariance[np.diag_indices(len(linear))] += noise
        return covariance

    def tuned(self, x: Array, y: Array, active: Array, steps: int) -> tuple["Kernel", float]:
        """A kernel some steps nearer to the most probable one for these runs, and its objective."""
        linear = 1 + x @ x.T
        shared = active @ active.T.astype(float)

        def objective(theta: Array) -> tuple[float, Array]:
            return Kernel(theta, self.dimensions)._objective(x, y, linear, shared)

        lengths = [_LENGTH_BOUNDS] * self.dimensions
        bounds = np.vstack([_SCALARS[:, 1:], lengths, [_DIRECTION_BOUNDS] * len(self._directions)])
        theta, value = minimised(objective, self.theta, bounds, steps)
        return Kernel(theta, self.dimensions), value

    def _objective(self, x: Array, y: Array, linear: Array, shared: Array) -> tuple[float, Array]:
        """The negative log posterior of the hyperparameters, and its gradient."""
        gaussian, matern, decay = self.correlations(x, x)
        value, by_covariance = deviance(self.covariance(linear, shared, gaussian, matern), y[:, None])
        base, _, bend, rough, _ = self.variances
        on_base = by_covariance * gaussian
        on_bend = on_base * shared
        by_variance = [
            on_base.sum(),
            np.vdot(by_covariance, shared * linear),
            on_bend.sum(),
            np.vdot(by_covariance, matern),
            np.trace(by_covariance),
        ]
        by_scaled_x = _by_features(base * on_base + bend * on_bend, x * self.inverse_lengths)
        by_length = (by_scaled_x * x).sum(axis=0) * self.inverse_lengths
        by_metric = rough * x.T @ _by_features(by_covariance * decay, x @ self.metric)
        by_isotropic = np.trace(by_metric[:, -self.dimensions :]) * self._isotropic
        by_direction = by_metric[:, : -self.dimensions].ravel()
        gradient = np.concatenate([self.variances * by_variance, [by_isotropic], by_length, by_direction])
        # Weak priors say that the lengths are alike, and that a direction is of modest length.
        unlike = (self._log_lengths - self._log_lengths.mean()) / _LENGTH_PRIOR_VARIANCE
        pull = np.concatenate([np.zeros(len(_SCALARS)), unlike, self._directions])
        return value + pull @ self.theta / 2, gradient + pull


def _by_features(weights: Array, features: Array) -> Array:
    """The gradient of −Σ wᵢⱼ |fᵢ − fⱼ|² / 2 by each row f of the features."""
    return 2 * (weights @ features - weights.sum(axis=1)[:, None] * features)
