"""What makes two calls the same task: all that can change the points that they ask for.

Two tasks that are taken for one merely start from the same stored runs. One task that is taken for two
would not resume where it stopped. So the digest holds only what is the same in every process.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np

from pceq.study.costs import Cost, Curve
from pceq.study.parameter import Parameter
from pceq.study.study import Study

#: These fields only label a report.
_LABELS = {"description", "unit", "axis_name", "axis_unit"}
#: These fields may hold any object of the user's, so they are described by what they do.
_OPAQUE = {"distribution", "cost", "processes"}
#: A distribution is known by its quantiles at these normal scores, which reach as far as a fit does.
_SCORES = np.linspace(-4, 4, 33)
#: A cost function is known by its prices at this many tolerances, enough to show a change of shape.
_PRICES = 17
#: Numbers keep this many digits, since another machine's library may differ in the last few.
_DIGITS = 10


def task_digest(study: Study, seed: int, purpose: str) -> str:
    """The run store adds the model's version to it."""
    marginals = dict.fromkeys(parameter.law.marginal for parameter in study.parameters)
    shapes = {marginal: _digest(marginal.from_normal(_SCORES)) for marginal in marginals}
    parameters = [
        (parameter, parameter.law.mean, parameter.law.std, shapes[parameter.law.marginal], _costs(parameter))
        for parameter in study.parameters
    ]
    correlations = sorted((sorted(pair), value) for pair, value in study.correlations.items())
    auxiliaries = study.adapter.auxiliaries if study.adapter else ()
    requirements = (study.kpcs, study.objectives, study.constraints, study.goal)
    return _digest(
        (purpose, str(seed), parameters, auxiliaries, correlations, study.conditions, requirements)
    )


def _costs(parameter: Parameter) -> list[object]:
    costs: list[object] = [
        (process, _prices(process.curve, process.holds(parameter.nominal))) for process in parameter.processes
    ]
    if parameter.cost is not None and parameter.tol_range is not None:
        costs.append(_prices(parameter.cost, parameter.tol_range))
    return costs


def _prices(cost: Cost, tol_range: tuple[float, float]) -> list[object]:
    """A function's own state will not do: it may hold an address, a cache or a count of its calls."""
    if isinstance(cost, Curve):
        return [type(cost).__name__, cost.coefficients]
    prices: list[object] = []
    for tol in np.linspace(*tol_range, _PRICES).tolist():
        try:
            prices.append(float(cost(tol)))
        except Exception:
            # An analysis needs no price, and a search reports the failure itself.
            prices.append(None)
    return prices


def _digest(item: object) -> str:
    return hashlib.sha256(json.dumps(_plain(item)).encode()).hexdigest()


def _plain(item: Any) -> object:
    """`item` as nested lists of text."""
    if isinstance(item, np.ndarray | np.generic):
        return _plain(item.tolist())
    if item is None or isinstance(item, str):
        return item
    if isinstance(item, Real):
        return f"{float(item) + 0.0:.{_DIGITS}g}"
    if is_dataclass(item):
        names = [field.name for field in fields(item) if field.init and field.name not in _LABELS | _OPAQUE]
        return [(name, _plain(getattr(item, name))) for name in names]
    if isinstance(item, Mapping):
        return [_plain(pair) for pair in item.items()]
    if isinstance(item, Iterable):
        return [_plain(member) for member in item]
    return type(item).__name__
