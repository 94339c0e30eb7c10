"""The first surrogate: an adaptive sparse grid, and the runs at its nodes."""

import numpy as np

from pceq.arrays import Array
from pceq.chaos.adaptive import AdaptiveGrid, Index
from pceq.study.inputs import Inputs
from pceq.surrogate.base import Surrogate
from pceq.surrogate.evaluation.job import Job
from pceq.surrogate.fitting.products import with_products
from pceq.surrogate.validation.checks import Checks
from pceq.surrogate.validation.verification import Verification

#: The coordinates in one batch of nodes, which take 64 MB.
_CHUNK = 8_000_000
#: A residual this small beside σ is round-off, and no product is looked for in it.
_ROUND_OFF = 1e-7
#: Products explain a quantity if they leave no more than this share of its largest residual.
_UNEXPLAINED = 0.1


def first_nodes(inputs: Inputs) -> Array:
    """The standardised points that a grid begins with."""
    grid = AdaptiveGrid(inputs.marginals)
    return grid.points(grid.axes())


class RunGrid:
    """It begins with the centre and two nodes on each axis, under the job's inputs."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._grid = AdaptiveGrid(job.inputs.marginals)
        self.values = np.zeros((0, len(job.quantities.expanded)))
        self._extend(self._grid.axes())
        self._first_nodes = len(self._grid)

    @property
    def added(self) -> int:
        """The nodes beyond the first ones."""
        return len(self._grid) - self._first_nodes

    def _extend(self, indices: list[Index]) -> None:
        size = max(_CHUNK // len(self._job.inputs), 1)
        parts = [indices[start : start + size] for start in range(0, len(indices), size)]
        values = np.concatenate([self._job.run(self._grid.points(part)) for part in parts])
        self.values = np.concatenate([self.values, values])
        self._grid.absorb(indices, values)

    def surrogate(self, checks: Checks) -> Surrogate:
        """The checks only help to tell round-off from a real effect."""
        return self._job.surrogate(self._grid.polynomial, np.concatenate([self.values, checks.values]))

    def _standardised(self, checks: Checks) -> Array:
        return (checks.points.x - self._job.inputs.mean) / self._job.inputs.std

    def refine(self, checks: Checks, worst: Verification, count: int) -> bool:
        """Run up to `count` of the nodes that matter most to a request; False if there are no more."""
        own = self._job.inputs
        wanted = worst.request.inputs
        residuals = worst.residuals
        # Each run is drawn in to a typical distance, so that the corners alone do not rank the nodes.
        residual = residuals.relative[:, worst.evidence.worst_ratios.argmax()] / residuals.remoteness[:, 0]
        points = self._standardised(checks)[: len(residual)] / np.sqrt(residuals.remoteness)
        widths = np.hypot(wanted.std, wanted.mean - own.mean) / own.std
        scale = residuals.scale[self._job.quantities.columns]
        indices = self._grid.propose(count, scale, points, residual, widths)
        if indices:
            self._extend(indices)
        return bool(indices)

    def with_products(self, checks: Checks, worst: Verification) -> Surrogate | None:
        """The grid's polynomial plus a few products, if those explain every expanded quantity that fails."""
        failing = worst.evidence.worst_ratios[self._job.quantities.columns] > 1
        polynomial = self.surrogate(checks).expansion.polynomial
        points = self._standardised(checks)
        residuals = checks.values - polynomial(points)
        missed = np.flatnonzero(residuals.std(axis=0) > _ROUND_OFF * polynomial.std)
        richer = with_products(polynomial, self._job.inputs.marginals, points, residuals, missed)
        left = np.abs(checks.values - richer(points)).max(axis=0)
        explained = left <= _UNEXPLAINED * np.abs(residuals).max(axis=0)
        if failing.any() and explained[failing].all():
            return self._job.surrogate(richer, checks.values)
        return None
