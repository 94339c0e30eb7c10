"""The manager for a model that is known to be linear."""

from collections.abc import Sequence

from pceq.analysis.methods.linear import linearise
from pceq.arrays import Array
from pceq.study.inputs import Inputs
from pceq.surrogate.base import Surrogate
from pceq.surrogate.estimate import Estimate, Precision
from pceq.surrogate.evaluation.job import Job
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.surrogate.validation.thresholds import Thresholds
from pceq.synthesis.managers.base import Check, Manager, Needs
from pceq.synthesis.managers.failures import FailureMap
from pceq.synthesis.managers.initial_design import over_widest_designs
from pceq.synthesis.variables.space import Space


class Exact(Manager):
    """One plane, from d + 1 runs, is the model at every design. Nothing needs checking."""

    def __init__(self, job: Job, space: Space, thresholds: Thresholds) -> None:
        super().__init__(space, thresholds, FailureMap(space))
        self._seed = job.seed
        self._plane = over_widest_designs(lambda cover: linearise(job.under(cover)), self.failures)

    @property
    def surrogate(self) -> Surrogate:
        return self._plane

    def verify(self, design: Array, needs: Needs, *, full: bool) -> Check:
        return Check(None)

    def verify_together(self, designs: Sequence[Array]) -> list[Check]:
        return [Check(None)] * len(designs)

    def estimate(self, inputs: Inputs, check: Check, *, full: bool) -> Estimate:
        statistics = SurrogateStatistics(self._plane, inputs, self._seed, effort=self._effort(inputs, full))
        precision = Precision.of(self._thresholds, full=full)
        return Estimate(statistics, True, method_error=0.0, precision=precision)

    def estimate_given(self, inputs: Inputs, *, full: bool) -> Estimate:
        # Full precision costs no run here, so every design gets it.
        return self.estimate(inputs, Check(None), full=True)
