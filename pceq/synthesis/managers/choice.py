"""Which manager a search gets."""

from pceq.analysis.methods.adaptive import Adaptive
from pceq.analysis.methods.base import Method
from pceq.errors import InputError
from pceq.surrogate.evaluation.job import Job
from pceq.synthesis.managers.base import Manager
from pceq.synthesis.managers.exact import Exact
from pceq.synthesis.managers.failures import FailureMap
from pceq.synthesis.managers.initial_design import expanded_fit, explored_fit
from pceq.synthesis.managers.trust_region import TrustRegion
from pceq.synthesis.managers.whole_range import Global
from pceq.synthesis.variables.space import Space


def choose_manager(job: Job, space: Space, method: Method | None) -> Manager:
    """The manager, with its first surrogate. `method` builds that; an `Adaptive` also sets the budget."""
    if method is not None and not isinstance(method, Method):
        raise InputError(f"method: {method!r} is not one; pass an object, such as pceq.Adaptive()")
    method = method or Adaptive()
    settings = method if isinstance(method, Adaptive) else Adaptive()
    if job.under(space.inputs).linear:
        return Exact(job, space, settings.thresholds)

    failures = FailureMap(space)
    # A trust region refits by regression, so it needs few enough variables for that.
    is_local = space.moves and len(space.inputs) <= settings.thresholds.regression_variables
    if is_local and isinstance(method, Adaptive):
        fit = explored_fit(job, failures, settings)
    else:
        fit = expanded_fit(job, failures, method, settings)
    return (TrustRegion if is_local else Global)(fit, failures, settings, job.spent - fit.job.spent)
