"""A cheap model that no polynomial fits is its own surrogate."""

import numpy as np

from pceq.arrays import Array
from pceq.study.inputs import Inputs
from pceq.surrogate.job import Job

_STEP = 1e-4  # of a variable's σ: clear of round-off, and of the tolerance of a model's own solver
_PROBES = 6  # points at which to see which variables act on each quantity
_CHUNK = 2_000_000


class Direct:
    """The `quantities` of a vectorised model, run at every point that is asked for."""

    def __init__(self, job: Job, frame: Inputs, quantities: Array) -> None:
        self._job, self._frame, self.quantities = job.under(frame), frame, quantities
        # Unknown, so taken as that of a model of modest formulas: the results must not depend on a clock.
        self.work = 100.0 + 8 * len(frame)
        self._acts = np.ones((len(frame), len(quantities)), dtype=bool)
        if len(frame) > 4 * _PROBES:  # a large model's outputs each depend on a few of its variables
            scores = 2 * job.rng("probes").standard_normal((_PROBES, len(frame)))
            x = frame.mean + frame.std * frame.standardise(scores)
            self._acts = (self._differences(x, np.arange(len(frame))) != 0).any(axis=0)

    def __call__(self, x: Array, strict: bool) -> Array:
        job, found = self._job, []
        for part in np.array_split(x, 1 + x.size // _CHUNK):
            points = self._frame.embed(part)
            if strict:
                found.append(job.run_physical(points, fresh=True))
            else:  # far out in the tails, where a point that fails counts as a reject
                found.append(job.evaluate(points, fresh=True)[0])
        values = np.concatenate(found)[:, self.quantities]
        return np.where(np.isfinite(values), values, np.nan)

    def _differences(self, x: Array, variables: Array) -> Array:
        """(n, variables, k) forward differences; 0 where the model fails."""
        steps = _STEP * self._frame.std[variables]
        found = []
        for part in np.array_split(x, min(1 + x.size * len(variables) // _CHUNK, len(x))):
            moved = np.repeat(part[:, None], len(variables) + 1, axis=1)
            moved[:, 1 + np.arange(len(variables)), variables] += steps
            values = self(moved.reshape(-1, x.shape[1]), False).reshape(*moved.shape[:2], -1)
            found.append(np.nan_to_num(values[:, 1:] - values[:, :1]) / steps[:, None])
        return np.concatenate(found)

    def gradient(self, x: Array, weights: Array) -> Array:
        gradient = np.zeros(x.shape)
        patterns, pattern = np.unique((weights != 0) @ self._acts.T, axis=0, return_inverse=True)
        for number, acting in enumerate(patterns):
            rows, variables = np.flatnonzero(pattern == number), np.flatnonzero(acting)
            slopes = self._differences(x[rows], variables)
            gradient[np.ix_(rows, variables)] = np.einsum("nvk,nk->nv", slopes, weights[rows])
        return gradient

    def step_distance(self, x: Array) -> Array:
        return x[:, :0]
