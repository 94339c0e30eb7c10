"""What a search may ask of the owner of its surrogate."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pceq.arrays import Array
from pceq.errors import ModelError
from pceq.study.inputs import Inputs
from pceq.surrogate.base import Surrogate
from pceq.surrogate.estimate import Estimate
from pceq.surrogate.validation.evidence import Evidence
from pceq.surrogate.validation.thresholds import Thresholds
from pceq.synthesis.managers.failures import FailureMap
from pceq.synthesis.variables.space import Box, Space

#: The share of a report's samples that a design with pooled validation gets.
_POOLED_EFFORT = 0.25
#: Samples of normal responses are cheap, and an interval is paid for in tolerance. So the effort is raised by
#: the first of these over the number of responses, and by no more than the second.
_GAUSSIAN_EFFORT = 128
_MOST_GAUSSIAN_EFFORT = 16


@dataclass(frozen=True)
class Needs:
    """What a search reads from the surrogate."""

    #: Whether the goal includes a yield, and whether any mean or σ steers the design.
    yield_goal: bool
    moments: bool


@dataclass(frozen=True)
class Check:
    """The outcome of verifying at a design."""

    #: What the runs showed. It is None for a model that needs no checks.
    evidence: Evidence | None
    #: Whether the surrogate has changed, so that the design has to be solved for again.
    refitted: bool = False
    #: The distribution that the evidence is for.
    inputs: Inputs | None = None


class Manager(ABC):
    """The defaults are those of a surrogate that holds over the whole range of the designs."""

    #: Whether the surrogate holds only near the design that it was fitted about.
    is_local = False

    def __init__(self, space: Space, thresholds: Thresholds, failures: FailureMap) -> None:
        self.space = space
        self.failures = failures
        self._thresholds = thresholds

    @property
    @abstractmethod
    def surrogate(self) -> Surrogate: ...

    # Steering a design over a wide range

    @property
    def interpolant(self) -> Surrogate:
        """What holds over the whole range, at least roughly. The global search and a descent steer by it."""
        return self.surrogate

    def cover_whole_range(self) -> None:  # noqa: B027
        """Make `interpolant` good enough to rank designs on, where no search of ours will improve it."""

    @property
    def can_probe(self) -> bool:
        """Whether runs may be spent on steering."""
        return False

    def probe(self, design: Array) -> bool:
        """Run the model at a design and beside it, for the interpolant, and return whether it all ran."""
        return True

    # Where a solve may go

    def move_to(self, design: Array) -> None:  # noqa: B027
        """Make the surrogate hold about a design, before a solve from there."""

    def bounds(self, design: Array, box: Box, times: float = 1.0) -> Box:
        """The part of a box in which a solve may trust the surrogate; or a region so many times as wide."""
        return self.failures.bounds(design, box)

    def retreat(self, error: ModelError, design: Array, box: Box) -> tuple[Array, Box]:
        """After the model has failed: a safer design, and bounds that keep the search from going back."""
        return self.failures.retreat(error, design, box)

    # Whether a design's figures are right

    @abstractmethod
    def verify(self, design: Array, needs: Needs, *, full: bool) -> Check:
        """Check the surrogate on the model at a design, and improve it where it fails."""

    @abstractmethod
    def verify_together(self, designs: Sequence[Array]) -> list[Check]:
        """The same for the designs of a front, with pooled validation."""

    def confirm_model_runs(self, design: Array, check: Check) -> Check:
        """Where the model has failed before, make sure that it runs all about this design."""
        return check

    def carried_to(self, design: Array, check: Check) -> Check:
        """A check for a design near the one that was verified. It makes runs only if it has moved too far."""
        return check

    @abstractmethod
    def estimate(self, inputs: Inputs, check: Check, *, full: bool) -> Estimate:
        """The figures of a design that has been verified."""

    @abstractmethod
    def estimate_given(self, inputs: Inputs, *, full: bool) -> Estimate:
        """The figures of a design that no search led to. Without `full`, it gets no surrogate of its own."""

    def _effort(self, inputs: Inputs, full: bool) -> float:
        if not full:
            return _POOLED_EFFORT
        effort = self._thresholds.effort
        if self.surrogate.is_linear and inputs.normal:
            effort *= float(
                np.clip(_GAUSSIAN_EFFORT / self.surrogate.quantities.count, 1, _MOST_GAUSSIAN_EFFORT)
            )
        return effort
