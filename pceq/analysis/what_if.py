"""An analysis at other tolerances and nominals, from the surrogate and the check runs that are there."""

from dataclasses import dataclass, replace

import numpy as np

from pceq.analysis.methods.base import Method
from pceq.arrays import TINY
from pceq.study.inputs import Inputs
from pceq.study.study import Study
from pceq.surrogate.estimate import Estimate
from pceq.surrogate.statistics import SurrogateStatistics

#: A regression is believed for inputs up to this many times as wide as its runs, which reach a little
#: further.
REGRESSION_REACH = 1.25
_RUN_IT = "pass run=True to run the model there"


@dataclass(frozen=True)
class Origin:
    """An analysis as it was asked for, and what its method found."""

    study: Study
    method: Method
    allow_failures: bool
    estimate: Estimate


def reused(origin: Origin, study: Study, linear_model: bool) -> Estimate | None:
    """What the origin's estimate says of another study; None if it has no surrogate of all that differs."""
    estimate = origin.estimate
    statistics = estimate.statistics
    # A worst case was searched for on the model, and the model that stands in for itself has to be run.
    if (
        not isinstance(statistics, SurrogateStatistics)
        or statistics.runs_model
        or estimate.worst_case is not None
    ):
        return None
    inputs = _as_variables(origin.study, study, statistics.inputs)
    if inputs is None:
        return None
    there = SurrogateStatistics(statistics.surrogate, inputs, statistics.seed)
    moved = replace(estimate, statistics=there)
    if linear_model or estimate.method_error is None:
        # The surrogate is exact everywhere, or was checked nowhere.
        return moved

    if estimate.record is None and statistics.surrogate.covers(inputs, REGRESSION_REACH):
        narrowing = statistics.std / np.maximum(there.std, TINY)
        error = estimate.method_error * float(narrowing.max(initial=1))
        return _judged(replace(moved, method_error=error), error <= estimate.precision.accuracy)
    evidence = estimate.record.evidence_at(there) if estimate.record else None
    if evidence is None:
        warning = f"not converged: this extrapolates beyond where the surrogate was checked; {_RUN_IT}"
        return replace(moved, passed=False, method_error=None, evidence=None, notes=(warning,))
    return _judged(replace(moved, method_error=evidence.error, evidence=evidence), evidence.passed)


def _as_variables(before: Study, study: Study, own: Inputs) -> Inputs | None:
    """The study's inputs as the variables `own` of a surrogate of `before`; None if more differs."""
    set_by_conditions = {name for values in study.conditions.values() for name in values}
    pairs = zip(before.parameters, study.parameters, strict=True)
    if any(old.nominal != new.nominal for old, new in pairs if old.name in set_by_conditions):
        return None
    inputs = study.inputs_of(study.parameters, own.columns)
    # A constant is no variable of the surrogate, so it may neither move nor begin to vary.
    old, new = (np.delete(each.embed(each.mean[None])[0], own.columns) for each in (own, inputs))
    if not (np.array_equal(old, new) and np.isin(study.inputs.columns, own.columns).all()):
        return None
    # RSS takes every input as normal.
    return inputs.as_normal() if own.normal and not before.inputs.normal else inputs


def _judged(estimate: Estimate, passes_here: bool) -> Estimate:
    """An estimate that failed where it was made keeps its own explanation."""
    if passes_here or not estimate.passed:
        return estimate
    warning = f"not converged: here the surrogate may be out by {estimate.method_error:.1%} of σ; {_RUN_IT}"
    return replace(estimate, passed=False, notes=(warning,))
