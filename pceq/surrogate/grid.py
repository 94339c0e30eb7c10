"""The first surrogate: an adaptive sparse grid, and the runs at its nodes."""

import numpy as np

from pceq.arrays import Array
from pceq.chaos.adaptive import AdaptiveGrid, Index
from pceq.surrogate.base import Surrogate
from pceq.surrogate.checks import Checks
from pceq.surrogate.job import Job
from pceq.surrogate.pce import with_products
from pceq.surrogate.verify import Verification

_CHUNK = 8_000_000  # coordinates in a batch


class RunGrid:
    """It begins with the centre and two nodes on each axis, under the job's inputs."""

    def __init__(self, job: Job) -> None:
        self._job, self._grid = job, AdaptiveGrid(job.inputs.marginals)
        self.values = np.zeros((0, len(job.quantities.expanded)))
        self._extend(self._grid.axes())
        self._axes = len(self._grid)

    @property
    def added(self) -> int:
        return len(self._grid) - self._axes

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
        """Run up to `count` of the nodes that matter most at a site; False if there are no more."""
        own, inputs, ratios = self._job.inputs, worst.site.inputs, worst.evidence.worst_ratios
        # Nodes are ranked by the residual at a point as far out as a typical one.
        residual = worst.residuals[:, ratios.argmax()] / worst.stretch[:, 0]
        points = self._standardised(checks)[: len(residual)] / np.sqrt(worst.stretch)
        widths = np.hypot(inputs.std, inputs.mean - own.mean) / own.std
        scale = worst.scale[self._job.quantities.columns]
        if indices := self._grid.propose(count, scale, points, residual, widths):
            self._extend(indices)
        return bool(indices)

    def with_products(self, checks: Checks, worst: Verification) -> Surrogate | None:
        """The grid's polynomial plus a few products, if those explain every quantity that fails."""
        failing = worst.evidence.worst_ratios[self._job.quantities.columns] > 1
        polynomial, points = self.surrogate(checks).expansion.polynomial, self._standardised(checks)
        residuals = checks.values - polynomial(points)
        missed = np.flatnonzero(residuals.std(axis=0) > 1e-7 * polynomial.std)
        richer = with_products(polynomial, self._job.inputs.marginals, points, residuals, missed)
        left = np.abs(checks.values - richer(points)).max(axis=0)
        explained = failing.any() and (left <= 0.1 * np.abs(residuals).max(axis=0))[failing].all()
        return self._job.surrogate(richer, checks.values) if explained else None
