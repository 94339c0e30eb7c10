"""What is asked of the checks at one distribution of the inputs, and what they showed."""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from pceq.arrays import Array
from pceq.deferred import ndtri, stdtrit
from pceq.quality.rejects import Rejects, widened
from pceq.study.inputs import Inputs

#: A smooth model's residual grows with the square of the distance, so at β it is β² typical ones, up to this.
_MOST_TAIL_GROWTH = 10
#: A rate below this is taken as this, so that its reliability index stays finite.
LEAST_RATE = 1e-20


@dataclass(frozen=True, eq=False)
class Request:
    """A distribution of the inputs at which figures are wanted, and how strictly they are to be checked."""

    inputs: Inputs
    #: Full validation makes fresh runs, and runs on the limits. Pooled validation borrows those of others.
    full: bool = True
    #: A narrower interval on the rates than convergence needs, as a goal on the yield asks for.
    rate_tolerance: float | None = None
    #: Whether runs are spent on the rates alone, and not on the figures beside them.
    rates_only: bool = False


class Aspect(Enum):
    """The four things that a surrogate is checked for."""

    #: Its residuals at typical points bound the error in each mean and σ.
    MOMENTS = "moments"
    #: No residual is far beyond the typical ones, as it would be on a branch that the surrogate lacks.
    OUTLIERS = "outliers"
    #: Runs beside each of its steps fall on the side that it expects.
    STEPS = "steps"
    #: Its residuals on the limits bound the error in each reject rate.
    RATES = "rates"


@dataclass(frozen=True)
class Evidence:
    """Arrays have one entry a column."""

    #: A 95% bound on the error in the mean and in σ, and the typical residual, as fractions of σ.
    errors: Array
    rms: Array
    #: A bound on the error in the reliability index, and the scatter about the surrogate at the limits.
    shift: Array
    scatter: Array
    #: The σ that those are fractions of.
    scale: Array
    #: Each aspect's error over what is allowed, so that above 1 it fails.
    ratios: dict[Aspect, Array] = field(default_factory=dict)
    #: Whether all the checks that the request needs have been run.
    complete: bool = True

    @classmethod
    def of_error(cls, error: float, rejects: Rejects) -> "Evidence":
        """From a method that knows only its error in the moments. A tail is taken to be out by more."""
        index = -ndtri(np.clip(rejects.rates, LEAST_RATE, 0.5))
        errors = np.full(len(index), error)
        shift = min(error, 1.0) * np.clip(index**2, 1, _MOST_TAIL_GROWTH)
        return cls(errors, errors, shift, scatter=np.zeros(len(index)), scale=np.zeros(len(index)))

    @property
    def error(self) -> float:
        return float(self.errors.max())

    def ratio(self, aspect: Aspect) -> float:
        """The worst column's ratio in one aspect."""
        return float(self.ratios[aspect].max(initial=0)) if aspect in self.ratios else 0.0

    @property
    def worst_ratios(self) -> Array:
        """(columns,): each column's ratio in its worst aspect."""
        return np.maximum.reduce(list(self.ratios.values()))

    @property
    def failing(self) -> list[Aspect]:
        """An aspect whose ratio is undefined fails too."""
        return [aspect for aspect in self.ratios if not self.ratio(aspect) <= 1]

    @property
    def passed(self) -> bool:
        return self.complete and not self.failing

    def widened(self, rejects: Rejects) -> Rejects:
        """The same rates, with intervals that include the surrogate's error and the model's noise."""
        return widened(rejects, self.shift, self.scatter)


def moment_error(residuals: Array, deviations: Array) -> Array:
    """A 95% bound on the error in the mean and in σ, from residuals at many typical points; all in σ.

    For a residual r and a deviation z from the mean, the mean is out by E[r], and σ by E[r·z] ± E[r²]/2.
    """
    first_order = np.maximum(mean_bound(residuals), mean_bound(residuals * deviations))
    return first_order + (residuals**2).mean(axis=0) / 2


def mean_bound(sample: Array) -> Array:
    """How far from zero the mean of each column may be, by Student's 95% interval."""
    standard_error = sample.std(axis=0, ddof=1) / np.sqrt(len(sample))
    return np.abs(sample.mean(axis=0)) + stdtrit(len(sample) - 1, 0.975) * standard_error
