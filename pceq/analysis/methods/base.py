"""What every method provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from pceq.analysis.job import Job
from pceq.analysis.statistics import Statistics, SurfaceStatistics
from pceq.analysis.surface import Surface
from pceq.arrays import Array
from pceq.study.study import Study


@dataclass(frozen=True)
class Estimate:
    statistics: Statistics
    converged: bool
    warnings: tuple[str, ...] = ()
    #: The estimated error in σ and in the mean, as a fraction of σ; None if nothing measured it.
    error: float | None = None
    #: (columns, 2), where the method searched for it.
    worst_case: Array | None = None

    @classmethod
    def of(
        cls, job: Job, surface: Surface, converged: bool, *warnings: str, error: float | None = None
    ) -> "Estimate":
        return cls(SurfaceStatistics(surface, job.inputs, job.seed), converged, warnings, error)


class Method(ABC):
    @abstractmethod
    def estimate(self, job: Job) -> Estimate: ...

    @abstractmethod
    def planned_runs(self, study: Study) -> tuple[int, int]:
        """The fewest and the most model runs that it would take."""


def unchecked(what: str) -> str:
    return f"{what} is not checked against the model; use the adaptive method, or validate it"
