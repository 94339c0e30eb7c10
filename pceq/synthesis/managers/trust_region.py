"""The manager for nominals that move: a trust region follows the design (Alexandrov and others, 1998).

No polynomial fits a model over a wide range of nominals to a fraction of σ. So a surrogate of the whole range
only finds the basins, and each design then gets one of its own neighbourhood.
"""

from collections.abc import Sequence

import numpy as np

from pceq.analysis.methods.adaptive import Adaptive
from pceq.arrays import Array
from pceq.study.inputs import Inputs
from pceq.surrogate.estimate import Estimate
from pceq.surrogate.fitting.fit import Fit, Stage
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.synthesis.managers.failures import FailureMap
from pceq.synthesis.managers.initial_design import run_within
from pceq.synthesis.managers.whole_range import Global
from pceq.synthesis.variables.space import Box

#: The region's first reach, in half-ranges of a nominal. It is doubled while the surrogate foresees its runs.
FIRST_REACH = 0.25
#: A design this far out in its region may have been stopped by the region, and not by the problem.
_EDGE = 0.7
#: A surrogate foresees a batch if it misses by no more than this share of the design's σ, plus this share of
#: the change over the region. A slope is what steers, so that change counts too.
_MISS_PER_STD = 0.05
_MISS_PER_CHANGE = 0.01
_ROUND_OFF = 1e-9
#: The points from which a design's σ is found roughly.
_SCALE_POINTS = 64
#: The batches that are kept for verifying a design. With no more left, nothing is scouted.
_RESERVED_BATCHES = 4
#: A cheap model's batches are this many times as large.
_CHEAP_FACTOR = 4


class TrustRegion(Global):
    def __init__(
        self, fit: Fit, failures: FailureMap, settings: Adaptive, spent_before: int, rng: np.random.Generator
    ) -> None:
        super().__init__(fit, failures, settings, spent_before)
        self._rng = rng
        #: The design about which the surrogate is known to steer well, and how far from it.
        self._centre: Array | None = None
        self._reach = FIRST_REACH
        #: The latest surrogate of the whole range.
        self._whole = fit.surrogate

    @property
    def is_local(self) -> bool:
        # A model that stands in for itself in every quantity holds everywhere.
        return not (self._fit.stage is Stage.DIRECT and self.surrogate.replaced.all())

    @property
    def refits_each_design(self) -> bool:
        return self._fit.stage is not Stage.DIRECT

    def bounds(self, design: Array, box: Box) -> Box:
        box = super().bounds(design, box)
        if not self.is_local:
            return box
        reach = np.where(self.space.nominal, self._reach, np.inf)
        # The next stock size may be further away than any region reaches.
        reach[list(self.space.stock)] = np.inf
        return box.around(design if self._centre is None else self._centre, reach)

    def holds_at(self, design: Array) -> bool:
        if not self.is_local:
            return True
        return self._centre is not None and self.space.distance(design, self._centre) <= _EDGE * self._reach

    def move_to(self, design: Array) -> None:
        if self.holds_at(design):
            return
        self._centre = design
        if self._run_and_compare(design, self._reach):
            self._reach = 2 * FIRST_REACH
        else:
            self._reach = FIRST_REACH
            self._refit(self.space.covering(self.space.inputs_at(design), FIRST_REACH))

    def stay_at(self, design: Array) -> None:
        self._centre = design

    def widen(self) -> None:
        if self.surrogate is not self._whole:
            self._refit_whole_range()
        self._centre = None
        self._reach = FIRST_REACH

    def return_to_whole_range(self) -> None:
        self._fit.adopt(self._whole)
        self._fit.restart()

    def scout(self, designs: Sequence[Array]) -> bool:
        foreseen = [self._run_and_compare(design, FIRST_REACH) for design in designs]
        if not all(foreseen):
            self._refit_whole_range()
        return not all(foreseen)

    def _pooled_estimate(self, inputs: Inputs) -> Estimate:
        if not self.refits_each_design:
            return super()._pooled_estimate(inputs)
        # No check run is valid so far from the design, so the figures are given as unchecked.
        return Estimate(SurrogateStatistics(self._whole, inputs, self._fit.job.seed), False)

    def _run_and_compare(self, design: Array, reach: float) -> bool:
        """Run a batch about a design, and return whether the surrogate foresaw it."""
        space = self.space
        fit = self._fit
        if fit.left < _RESERVED_BATCHES * self._thresholds.batch:
            return True
        count = max(self._thresholds.batch, len(space.inputs) + 2) * (_CHEAP_FACTOR if fit.cheap else 1)
        region = space.box.around(design, reach * space.nominal)
        x, values = run_within(fit, self.failures, region, count, self._rng)
        if not len(x):
            return False
        mean, std = space.moments(design)
        assemblies = mean + std * np.random.default_rng(0).standard_normal((_SCALE_POINTS, len(mean)))
        own = self.surrogate.expanded(assemblies, False)
        scale = np.nan_to_num(own - own[0]).std(axis=0) + fit.least_scale[self.surrogate.quantities.columns]
        allowed = _MISS_PER_STD * scale + _MISS_PER_CHANGE * values.std(axis=0)
        missed = np.sqrt(((self.surrogate.expanded(x, False) - values) ** 2).mean(axis=0))
        return bool((missed <= allowed + _ROUND_OFF * np.abs(values).max(axis=0)).all())

    def _refit_whole_range(self) -> None:
        self._refit(self._fit.job.inputs)
        self._whole = self.surrogate

    def _refit(self, frame: Inputs) -> None:
        fit = self._fit
        sampled = self.surrogate.replaced if fit.stage is Stage.DIRECT else None
        fit.frame = frame
        fit.regress()
        fit.restart()
        if sampled is not None:
            fit.sample_directly(sampled)
