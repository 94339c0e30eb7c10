"""What every method provides."""

from abc import ABC, abstractmethod

from pceq.study.study import Study
from pceq.surrogate.estimate import Estimate
from pceq.surrogate.evaluation.job import Job


class Method(ABC):
    @abstractmethod
    def estimate(self, job: Job) -> Estimate: ...

    @abstractmethod
    def planned_runs(self, study: Study) -> tuple[int, int]:
        """The fewest and the most model runs that it would take."""


def unchecked(what: str) -> str:
    return f"{what} is not checked against the model; use the adaptive method, or validate it"
