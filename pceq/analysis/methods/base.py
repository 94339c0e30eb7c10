"""What every method provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from pceq.arrays import Array
from pceq.study.study import Study
from pceq.surrogate.base import Surrogate
from pceq.surrogate.job import Job
from pceq.surrogate.record import Record
from pceq.surrogate.statistics import Statistics, SurrogateStatistics
from pceq.surrogate.verify import Evidence


@dataclass(frozen=True)
class Estimate:
    statistics: Statistics
    converged: bool
    warnings: tuple[str, ...] = ()
    #: The estimated error in σ and in the mean, as a fraction of σ; None if nothing measured it.
    error: float | None = None
    #: (columns, 2), where the method searched for it.
    worst_case: Array | None = None
    #: What check runs showed, where there were any.
    evidence: Evidence | None = None
    record: Record | None = None

    @classmethod
    def of(
        cls, job: Job, surrogate: Surrogate, converged: bool, *warnings: str, error: float | None = None
    ) -> "Estimate":
        return cls(SurrogateStatistics(surrogate, job.inputs, job.seed), converged, warnings, error)


class Method(ABC):
    @abstractmethod
    def estimate(self, job: Job) -> Estimate: ...

    @abstractmethod
    def planned_runs(self, study: Study) -> tuple[int, int]:
        """The fewest and the most model runs that it would take."""


def unchecked(what: str) -> str:
    return f"{what} is not checked against the model; use the adaptive method, or validate it"
