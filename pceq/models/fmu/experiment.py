"""What a simulation needs to know, apart from the values of one run."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from pceq.errors import ModelError
from pceq.models.fmu.archive import Archive
from pceq.models.fmu.variables import Variable
from pceq.models.support.history import ROUND_OFF


class Setting(NamedTuple):
    variable: Variable
    #: One for each element.
    values: list[Any]
    #: Its key in the study.
    place: str


@dataclass(frozen=True)
class Experiment:
    archive: Archive
    #: Of FMI: 2 or 3.
    version: int
    #: Model exchange, or else co-simulation.
    exchange: bool
    token: str
    identifier: str
    #: Whether the library allows only one instance in a process.
    single_use: bool
    #: Whether the steps of a co-simulation may differ in length.
    uneven_steps: bool
    #: Whether a model-exchange FMU must be told of each step.
    counts_steps: bool
    states: int
    indicators: int
    start: float
    duration: float
    steps: int
    tolerance: float
    #: The times, from the start and in order, at which an output needs a sample.
    marks: tuple[float, ...]

    @property
    def end(self) -> float:
        return self.start + self.duration

    @property
    def instant(self) -> float:
        """Times closer than this are the same time."""
        return ROUND_OFF * (abs(self.start) + self.duration)

    def require_end(self, time: float) -> None:
        """The FMU has asked to stop. What it has recorded so far is no result."""
        if time < self.end - self.instant:
            raise ModelError(f"the FMU ended its run at time {time - self.start:g} of {self.duration:g}")
