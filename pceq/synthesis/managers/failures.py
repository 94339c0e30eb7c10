"""Where in the design space the model has run and where it has failed, and how a search keeps clear."""

from collections.abc import Sequence

import numpy as np

from pceq.arrays import Array
from pceq.errors import ModelError
from pceq.study.inputs import Inputs
from pceq.surrogate.evaluation.job import FailedRun
from pceq.synthesis.variables.space import Box, Space

#: An input shares the blame for a failure if it was at least this share as far off centre as the farthest.
_BLAMED_SHARE = 0.4
#: A tolerance that is blamed is tightened by this much in log, which is about a quarter.
_TIGHTENING = 0.3
#: A design's checks go this many σ to each side, in every variable.
_CHECKED_SPREAD = 3.0
#: A retreat that changes no variable by more than this would meet the same failure again.
_LEAST_RETREAT = 1e-3
#: A failure within this share of the range may belong to a region that reaches a design's assemblies.
_NEAR_FAILURE = 0.1


class FailureMap:
    def __init__(self, space: Space) -> None:
        self.space = space
        #: (n, variables): designs about which the model ran, and failed.
        self.ran = np.zeros((0, len(space)))
        self.failed = np.zeros((0, len(space)))
        #: The first run that failed while the range was explored.
        self.first_failure: FailedRun | None = None
        self._failed_runs = 0
        #: Why the first surrogate covers less than the widest designs, if it does.
        self.narrowed_by: ModelError | None = None

    def add(self, designs: Array, ran: Array, failures: Sequence[FailedRun]) -> None:
        if failures and not ran.all():
            self.first_failure = failures[0]
            self._failed_runs = len(failures)
        self.ran = np.vstack([self.ran, designs[ran]])
        self.failed = np.vstack([self.failed, designs[~ran]])

    def likely_to_fail(self, designs: Array) -> Array:
        """(n,): whether each design's nominals are nearer to a failure than to any run."""
        if not len(self.failed):
            return np.zeros(len(designs), dtype=bool)
        to_failure, to_run = (
            np.linalg.norm((designs[:, None] - known)[..., self.space.nominal], axis=2).min(
                axis=1, initial=np.inf
            )
            for known in (self.failed, self.ran)
        )
        return to_failure < to_run

    def has_failed_near(self, design: Array) -> bool:
        space = self.space
        return any(
            space.distance(space.to_unit(design), each) < _NEAR_FAILURE for each in space.to_unit(self.failed)
        )

    def bounds(self, design: Array, box: Box) -> Box:
        """Bounds that stop halfway to each failure, in the nominal in which it is farthest away."""
        lower = box.lower.copy()
        upper = box.upper.copy()
        for gaps in (self.failed - design) * self.space.nominal:
            variable = int(np.abs(gaps).argmax())
            halfway = design[variable] + gaps[variable] / 2
            if gaps[variable] > 0:
                upper[variable] = min(upper[variable], halfway)
            elif gaps[variable] < 0:
                lower[variable] = max(lower[variable], halfway)
        return Box(lower, upper)

    def blamed(self, error: ModelError, inputs: Inputs) -> Array:
        """The design variables whose inputs were well off centre where the model failed."""
        if not error.failures:
            # It was a KPC's expression that failed, which no retreat is known to mend.
            raise error
        points = np.array([[point[name] for name in inputs.varying] for point, _ in error.failures])
        offsets = np.abs(points - inputs.mean) / np.where(inputs.std > 0, inputs.std, np.inf)
        if not offsets.any(axis=1).all():
            # No tolerance can mend a failure at the centre.
            return self.space.variables_of(np.ones(len(inputs), dtype=bool)) & self.space.nominal
        far_off = offsets >= _BLAMED_SHARE * offsets.max(axis=1, keepdims=True)
        return self.space.variables_of(far_off.any(axis=0))

    def retreat(self, error: ModelError, design: Array, box: Box) -> tuple[Array, Box]:
        """Note a failure at a design. Return a safer one, and bounds that keep the search from going back."""
        space = self.space
        tightened = self.blamed(error, space.inputs_at(design)) & ~space.nominal
        safer = np.where(tightened, np.maximum(design - _TIGHTENING, space.lower), design)
        if space.moves:
            safer = np.where(space.nominal, (design + self._nearest_safe(design)) / 2, safer)
            self.failed = np.vstack([self.failed, design])
        if np.allclose(safer, design, rtol=0, atol=_LEAST_RETREAT):
            raise error
        # Every nominal is bounded: the edge of the failures may lie aslant, and a step aside would meet it.
        reach = np.where(space.nominal, space.distance(design, safer) / 2, np.inf)
        upper = np.where(tightened, safer, space.with_tolerances(space.upper, box.upper))
        return safer, Box(space.lower, upper).around(safer, reach)

    def _nearest_safe(self, design: Array) -> Array:
        """The nearest design that ran. One within this design's spread does not show that all of it runs."""
        space = self.space
        mean, std = space.moments(design)
        means, _ = space.moments(space.with_tolerances(self.ran, design))
        beyond = self.ran[(np.abs(means - mean) > _CHECKED_SPREAD * std).any(axis=1)]
        if not len(beyond):
            return space.today
        return beyond[np.linalg.norm((beyond - design)[:, space.nominal], axis=1).argmin()]

    def warnings(self) -> list[str]:
        warnings = []
        if self.narrowed_by:
            warnings.append(
                f"the first surrogate covers less than the widest designs, because {self.narrowed_by}"
            )
        if self.first_failure:
            warnings.append(
                f"the model failed in {self._failed_runs} of the runs that explored the range, so designs "
                f"near those were not considered; the first was {self.first_failure}"
            )
        return warnings
