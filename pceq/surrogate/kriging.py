"""PC-Kriging (Schöbi, Sudret and Wiart): a polynomial trend plus a Gaussian process, branch by branch.

    y(x) = f₀(x) + Σ fᵦ(x) over the pieces b that are active at x + r(x) + noise

Each f is a linear trend plus a Gaussian-kernel process, which is an expansion in Hermite polynomials of every
degree. r has a Matérn 3/2 kernel on a few learnt directions, for whatever roughness the branches leave: the
tip of a cone, or a curved kink.
"""

from dataclasses import dataclass, replace

import numpy as np

from pceq.arrays import Array
from pceq.study.inputs import Inputs
from pceq.surrogate.branches import Branches, find_branches
from pceq.surrogate.likelihood import deviance, inverted, minimised

_DIRECTIONS = 3
#: The most runs that hyperparameters and branches are fitted to, since the time goes as the cube.
_TUNED_ON = 320
_LEAST_STEP = 0.02  # of the runs' spread: a lower one could be anywhere and not matter
_CHUNK = 60_000  # kernel values at a time: about a cache's worth
#: Log variances of: f₀'s process, each piece's trend and its process, r, the noise. Then r's isotropic part.
_USUAL = np.array([-2.0, 0.0, -5.0, -5.0, -12.0, -3.5])
_BOUNDS = np.array([[-22, 9], [-22, 4], [-24, 7], [-24, 7], [-21, 0], [-9, 2]])


def _squared_distances(a: Array, b: Array) -> Array:
    squares = a @ (-2 * b.T)
    squares += (a**2).sum(axis=1)[:, None]
    squares += (b**2).sum(axis=1)
    return np.maximum(squares, 0, out=squares)


@dataclass(frozen=True)
class _Kernel:
    """Hyperparameters as one vector: `_USUAL`'s six, d log inverse lengths, and (d, directions) for r."""

    theta: Array
    dimensions: int

    @property
    def variances(self) -> Array:
        return np.exp(self.theta[:5])

    @property
    def smooth(self) -> Array:
        return np.exp(self.theta[6 : 6 + self.dimensions])

    @property
    def rough(self) -> Array:
        """(d, directions + d): r's metric."""
        directions = self.theta[6 + self.dimensions :].reshape(self.dimensions, -1)
        return np.hstack([directions, np.exp(self.theta[5]) * np.eye(self.dimensions)])

    def correlations(self, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """The Gaussian and the Matérn correlation, and twice the latter's fall per squared distance."""
        gaussian = _squared_distances(a * self.smooth, b * self.smooth)
        gaussian = np.exp(np.multiply(gaussian, -0.5, out=gaussian), out=gaussian)
        distance = _squared_distances(a @ self.rough, b @ self.rough)
        decay = np.exp(-np.sqrt(distance, out=distance))
        distance += 1
        return gaussian, np.multiply(distance, decay, out=distance), decay

    def covariance(self, linear: Array, shared: Array, gaussian: Array, matern: Array) -> Array:
        """Between runs; `shared` counts the pieces that are active at both."""
        base, trend, bend, rough, noise = self.variances
        covariance = (1 + trend * shared) * linear + (base + bend * shared) * gaussian + rough * matern
        covariance[np.diag_indices(len(linear))] += noise
        return covariance


def _tuned(x: Array, y: Array, active: Array, start: Array, steps: int) -> tuple[Array, float]:
    dimensions = x.shape[1]
    linear, shared = 1 + x @ x.T, active @ active.T.astype(float)
    shared_linear = shared * linear
    bounds = np.vstack([_BOUNDS, [[-9, 2.5]] * dimensions, [[-30, 30]] * (len(start) - 6 - dimensions)])

    def by_features(weights: Array, features: Array) -> Array:
        return 2 * (weights @ features - weights.sum(axis=1)[:, None] * features)

    def objective(theta: Array) -> tuple[float, Array]:
        kernel = _Kernel(theta, dimensions)
        gaussian, matern, decay = kernel.correlations(x, x)
        value, slope = deviance(kernel.covariance(linear, shared, gaussian, matern), y[:, None])
        base, _, bend, rough, _ = variances = kernel.variances
        smooth = slope * gaussian
        bent = smooth * shared
        by_variance = [
            smooth.sum(),
            np.vdot(slope, shared_linear),
            bent.sum(),
            np.vdot(slope, matern),
            np.trace(slope),
        ]
        by_length = (by_features(base * smooth + bend * bent, x * kernel.smooth) * x).sum(
            axis=0
        ) * kernel.smooth
        by_metric = rough * x.T @ by_features(slope * decay, x @ kernel.rough)
        by_round = np.trace(by_metric[:, -dimensions:]) * np.exp(theta[5])
        gradient = np.concatenate(
            [variances * by_variance, [by_round], by_length, by_metric[:, :-dimensions].ravel()]
        )
        # Weak priors: the lengths are alike, and a direction is of modest length.
        lengths = theta[6 : 6 + dimensions]
        pull = np.concatenate([np.zeros(6), (lengths - lengths.mean()) / 3, theta[6 + dimensions :]])
        return value + pull @ theta / 2, gradient + pull

    return minimised(objective, start, bounds, steps)


def _first_guess(x: Array, y: Array) -> Array:
    """With r along the principal Hessian directions (Li, 1992) of what a plane leaves."""
    affine, dimensions = np.column_stack([np.ones(len(x)), x]), x.shape[1]
    weights = 1 / np.maximum((x**2).mean(axis=1), 1)
    residual = y - affine @ np.linalg.lstsq(affine * weights[:, None], y * weights)[0]
    sizes, vectors = np.linalg.eigh((x * (residual * weights**2)[:, None]).T @ x)
    leading = np.argsort(-np.abs(sizes))[:_DIRECTIONS]
    directions = 0.4 * vectors[:, leading] * np.sqrt(np.abs(sizes[leading]) / (np.abs(sizes).max() + 1e-300))
    return np.concatenate(
        [_USUAL, np.full(dimensions, np.log(0.35 / np.sqrt(dimensions))), directions.ravel()]
    )


class Kriging:
    """One quantity, fitted to its (n,) `values` at (n, d) physical points. `before` is an earlier fit."""

    branches: Branches
    _kernel: _Kernel

    def __init__(
        self,
        quantity: int,
        frame: Inputs,
        points: Array,
        values: Array,
        rng: np.random.Generator,
        before: "Kriging | None" = None,
    ) -> None:
        self.quantities, self._centre, self._scale = np.array([quantity]), frame.mean, frame.std
        self._x = x = (points - self._centre) / self._scale
        self._level, self._spread = float(np.median(values)), float(values.std()) or 1.0
        y, affine = (values - self._level) / self._spread, np.column_stack([np.ones(len(x)), x])
        start = Branches.none(x.shape[1])
        if before:
            offset, ratio = (self._centre - before._centre) / before._scale, self._scale / before._scale
            start = before.branches.moved(offset, ratio, before._spread / self._spread)
        some = np.sort(rng.permutation(len(x))[:_TUNED_ON])
        gated = np.arange(len(x)) if (start.sign == 0).any() else some  # a gate needs the runs nearest to it
        self.branches = find_branches(x[gated], y[gated], start, rng)
        active = self.branches.active(affine)
        rest = y - (active * (affine @ self.branches.planes.T)).sum(axis=1)
        starts = [(_first_guess(x, rest), 40), *([(before._kernel.theta, 20)] if before else [])]
        theta = min((_tuned(x[some], y[some], active[some], *first) for first in starts), key=lambda t: t[1])[
            0
        ]
        self._kernel = _Kernel(theta, x.shape[1])
        if not np.array_equal(settled := self._condition(y, active), active):
            self._kernel = _Kernel(_tuned(x[some], y[some], settled[some], theta, 20)[0], x.shape[1])
            self._condition(y, settled)
        self.work = 1.5 * len(x)

    def _condition(self, y: Array, active: Array) -> Array:
        """Condition on the runs, moving each to the piece that then claims it; and return those pieces."""
        x, kernel, best = self._x, self._kernel, np.inf
        affine = np.column_stack([np.ones(len(x)), x])
        (gaussian, matern, _), linear = kernel.correlations(x, x), affine @ affine.T
        base, trend, bend, rough, _ = kernel.variances
        of_piece, remote, kept = trend * linear + bend * gaussian, np.maximum((x**2).mean(axis=1), 1), active
        for _ in range(4):
            covariance = kernel.covariance(linear, active @ active.T.astype(float), gaussian, matern)
            inverse = inverted(covariance)[0]
            weights = inverse @ y
            weights += inverse @ (y - covariance @ weights)  # one step of refinement
            missed = weights / inverse.diagonal()
            pieces = of_piece @ (active * weights[:, None])
            # Left out, a run may fall to another piece: that is part of the error.
            unseen = pieces - ((of_piece * inverse) @ active) * missed[:, None]
            left_out = (
                y - missed + ((self.branches.active(affine, unseen) * 1.0 - active) * unseen).sum(axis=1)
            )
            if (error := float(np.abs((left_out - y) / remote).mean())) >= best:
                break
            best, kept, self.left_out = error, active, self._level + self._spread * left_out
            columns = np.column_stack([weights, active * weights[:, None]])
            first = np.arange(columns.shape[1]) == 0
            self._planes = affine.T @ columns * np.where(first, 1, trend)
            self._smooth, self._rough = columns * np.where(first, base, bend), rough * weights
            active = self.branches.active(affine, pieces)
            if np.array_equal(active, kept):
                break
        self.branches = replace(self.branches, planes=self._planes[:, 1:].T)
        return kept

    def _chunks(self, x: Array) -> list[Array]:
        return np.array_split((x - self._centre) / self._scale, 1 + len(x) * len(self._x) // _CHUNK)

    def _pieces(self, x: Array, gaussian: Array) -> tuple[Array, Array]:
        """(n, 1 + pieces) twice: each f, and whether it counts."""
        affine = np.column_stack([np.ones(len(x)), x])
        values = affine @ self._planes + gaussian @ self._smooth
        return values, np.column_stack([affine[:, 0], self.branches.active(affine, values[:, 1:])])

    def __call__(self, x: Array, strict: bool = True) -> Array:
        found = []
        for part in self._chunks(x):
            gaussian, matern, _ = self._kernel.correlations(part, self._x)
            values, active = self._pieces(part, gaussian)
            found.append((values * active).sum(axis=1) + matern @ self._rough)
        return (self._level + self._spread * np.concatenate(found))[:, None]

    def gradient(self, x: Array, weights: Array) -> Array:
        kernel, found = self._kernel, []
        for part in self._chunks(x):
            gaussian, _, decay = kernel.correlations(part, self._x)
            active = self._pieces(part, gaussian)[1]
            smooth, rough = (
                pull @ self._x - pull.sum(axis=1)[:, None] * part
                for pull in (gaussian * (active @ self._smooth.T), decay * self._rough)
            )
            found.append(
                active @ self._planes[1:].T
                + smooth * kernel.smooth**2
                + rough @ kernel.rough @ kernel.rough.T
            )
        return weights * self._spread * np.concatenate(found) / self._scale

    def step_distance(self, x: Array) -> Array:
        branches = self.branches
        gates = branches.gates[(branches.sign == 0) & (np.linalg.norm(branches.planes, axis=1) > _LEAST_STEP)]
        heights = gates[:, 0] + (x - self._centre) / self._scale @ gates[:, 1:].T
        return heights / (np.linalg.norm(gates[:, 1:], axis=1) + 1e-300)
