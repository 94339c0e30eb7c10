"""An analysis at other tolerances and nominals, from the surrogate and the check runs that are there."""

from dataclasses import replace

import numpy as np

from pceq.analysis.methods.base import Estimate
from pceq.study.study import Study
from pceq.surrogate.direct import Direct
from pceq.surrogate.statistics import SurrogateStatistics

_REGRESSION_REACH = 1.25  # times the spread of its runs
_RUN_IT = "pass run=True to run the model there"


def reused(
    estimate: Estimate, before: Study, study: Study, seed: int, linear: bool, accuracy: float
) -> Estimate | None:
    """What an estimate of `before` says of `study`; None if it has no surrogate of all that differs."""
    if not isinstance(statistics := estimate.statistics, SurrogateStatistics):
        return None
    if estimate.worst_case is not None:  # that was searched for on the model
        return None
    own, surrogate = statistics.inputs, statistics.surrogate
    if any(isinstance(part, Direct) for part in surrogate.parts):
        return None
    set_anyway = {name for values in study.conditions.values() for name in values}
    pairs = zip(before.parameters, study.parameters, strict=True)
    if any(old.nominal != new.nominal for old, new in pairs if old.name in set_anyway):
        return None
    inputs = study.inputs_of(study.parameters, own.columns)
    # A constant is no variable of the surrogate, so it may neither move nor begin to vary.
    old, new = (np.delete(each.embed(each.mean[None])[0], own.columns) for each in (own, inputs))
    if not (np.array_equal(old, new) and np.isin(study.inputs.columns, own.columns).all()):
        return None
    if own.normal and not before.inputs.normal:
        inputs = inputs.as_normal()  # as RSS takes them
    moved = replace(estimate, statistics=SurrogateStatistics(surrogate, inputs, seed))
    if linear or estimate.error is None:  # exact everywhere, or checked nowhere
        return moved
    if estimate.record is None and surrogate.covers(inputs, _REGRESSION_REACH):
        narrowing = statistics.moments[1] / np.maximum(moved.statistics.moments[1], 1e-300)
        error = estimate.error * float(narrowing.max(initial=1))
        if estimate.converged and error > accuracy:
            return replace(moved, converged=False, error=error, warnings=(_out_by(error),))
        return replace(moved, error=error)
    evidence = estimate.record.judged(moved.statistics) if estimate.record else None
    if evidence is None:
        warning = f"not converged: this extrapolates beyond where the surrogate was checked; {_RUN_IT}"
        return replace(moved, converged=False, error=None, evidence=None, warnings=(warning,))
    warnings = estimate.warnings
    if estimate.converged and not evidence.passed:
        warnings = (_out_by(evidence.error),)
    converged = estimate.converged and evidence.passed
    return replace(moved, converged=converged, error=evidence.error, evidence=evidence, warnings=warnings)


def _out_by(error: float) -> str:
    return f"not converged: here the surrogate may be out by {error:.1%} of σ; {_RUN_IT}"
