"""Each parameter as the page needs it: its sliders, its prices, and how its variables follow it."""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from pceq.errors import InputError
from pceq.study import costs, iso286, tolerance
from pceq.study.inputs import Inputs
from pceq.study.parameter import Parameter
from pceq.study.study import Study

Data = dict[str, Any]

#: With no stated range, a tolerance's slider spans these multiples of it, and a nominal's so many each way.
_TOLERANCE_SPAN, _NOMINAL_SPAN = (0.1, 3.0), 2.0
_LEAST_STEPS = 100  # of a slider
_QUOTES = 129  # at which a user's own cost function is tabulated
_CURVES = (costs.Exponential, costs.ReciprocalPower, costs.ExponentialReciprocal, costs.Linear, costs.Log)


def setting(parameter: Parameter) -> list[Any]:
    """Its half-width, its nominal, the middle of its band from there, and whether the band follows it."""
    middle = 0.0 if parameter.zone is not None else parameter.centre - parameter.nominal
    return [parameter.half_width, parameter.nominal, middle, isinstance(parameter.tol, str)]


def described(parameter: Parameter, designs: Sequence[Parameter], free: dict[str, Any]) -> Data:
    """`designs` is the same parameter in each design. `free` has the bounds, or None, of what may change."""
    widths, nominals = [p.half_width for p in designs], [p.nominal for p in designs]
    reach = _NOMINAL_SPAN * max(widths) or 0.1 * abs(parameter.nominal) or 1.0
    spans = {
        "tol": [*(parameter.tol_range or [max(widths) * k for k in _TOLERANCE_SPAN]), *widths],
        "nominal": [
            *(parameter.nominal_range or [parameter.nominal + reach * k for k in (-1, 1)]),
            *nominals,
        ],
    }
    grades = [process.holds(parameter.nominal) for process in parameter.processes]
    graded = grades and all(low == high for low, high in grades) and not parameter.nominal_range
    choices = {
        "tol": parameter.allowed or ([low for low, _ in grades] if graded else None),
        "nominal": parameter.allowed_nominals,
    }
    data: Data = {"name": parameter.name, "unit": parameter.unit, "zone": parameter.zone is not None}
    for key, stated in (("tol", widths), ("nominal", nominals)):
        if key in free:
            listed = choices[key]
            slider = {"choices": sorted({*listed, *stated})} if listed else _slider(spans[key])
            data[key] = slider | {"bounds": free[key]}
    text = parameter.tol if isinstance(parameter.tol, str) else None
    band = _band(text) if text else {"fixed": [setting(parameter)[2], parameter.half_width]}
    return data | {"band": band, "prices": _prices(parameter, spans["tol"])}


def _slider(values: Sequence[float]) -> Data:
    """In round steps, within the values' span."""
    low, high = min(values), max(values)
    if low == high:
        return {"choices": [low]}
    digits = -math.floor(math.log10((high - low) / _LEAST_STEPS))
    step = 10.0**-digits
    first, last = math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6)
    return {
        "low": round(first * step, digits),
        "high": round(last * step, digits),
        "step": round(step, digits),
    }


def _band(text: str) -> Data:
    """A tolerance that follows the nominal: as a fraction of it, or by range of sizes."""
    if "%" in text:
        return {"fraction": tolerance.deviations(text, 1.0, "")[1]}
    sizes = []
    for over, up_to in pairwise((0, 1, *iso286.SIZE_STEPS)):
        with suppress(InputError):  # the class is not defined for these sizes
            low, high = tolerance.deviations(text, up_to, "")
            sizes.append([over, up_to, (low + high) / 2, (high - low) / 2])
    return {"sizes": sizes}


def _prices(parameter: Parameter, span: Sequence[float]) -> list[Data]:
    offers = []
    if parameter.cost is not None and (parameter.tol_range or parameter.half_width):
        offers.append(_curve(parameter.cost, span))
    for process in parameter.processes:
        ends = process.holds(parameter.nominal)
        held = {"band": _band(process.tol)} if isinstance(process.tol, str) else {"range": ends}
        offers.append(_curve(process.curve, [*ends, *span]) | held)
    return offers


def _curve(cost: Any, span: Sequence[float]) -> Data:
    if type(cost) in _CURVES:
        return {"curve": type(cost).__name__, "coefficients": cost.coefficients}
    if isinstance(cost, costs.Table):
        return {"curve": "Table", "coefficients": [cost.tolerances, cost.prices]}
    ends, quotes = [tol for tol in span if tol > 0], {}
    for tol in sorted({*ends, *np.geomspace(min(ends), max(ends), _QUOTES).tolist()}):
        with suppress(Exception), np.errstate(all="ignore"):  # where it fails there is no price
            if math.isfinite(price := float(cost(tol))):
                quotes[tol] = price
    return {"curve": "Table", "coefficients": [list(quotes), list(quotes.values())]}


def laws(study: Study, parameters: Sequence[Parameter]) -> list[Data]:
    """For every input of the model, constants too: the parameter that it follows, and how.

    Its `mean` is linear in (1, half-width, nominal, middle of the band), and its `std` in (1, half-width).
    With a `family`, its shape changes too.
    """
    place = {parameter.name: number for number, parameter in enumerate(parameters)}
    found = [{"parameter": number, **_law(parameter)} for number, parameter in enumerate(parameters)]
    added = study.adapter.auxiliaries if study.adapter else ()
    every: Inputs = study.inputs_of(parameters, np.arange(len(parameters), len(parameters) + len(added)))
    for auxiliary, mean in zip(added, every.mean.tolist(), strict=True):
        number = place.get(auxiliary.owner, -1)
        slopes = [auxiliary.mean_per_tol, auxiliary.mean_per_nominal] if number >= 0 else [0.0, 0.0]
        rest = mean - float(np.dot(slopes, setting(parameters[number])[:2]))
        found.append(
            {"parameter": number, "mean": [rest, *slopes, 0], "std": [auxiliary.std, auxiliary.std_per_tol]}
        )
    return found


def _law(parameter: Parameter) -> Data:
    if parameter.zone is not None:
        return {"mean": [0, 1, 0, 0], "std": [0, 0]}
    width, law = parameter.half_width or math.inf, parameter.law
    name = parameter.distribution.lower() if isinstance(parameter.distribution, str) else ""
    if name == "truncated" and parameter.shift:
        ratio = 1 / (3 * parameter.cp) if parameter.sigma is None else parameter.sigma / width
        return {
            "mean": [parameter.shift, parameter.shift_sigma * ratio, 1, 1],
            "std": [0, ratio],
            "family": name,
        }
    offset = (law.mean - parameter.centre - parameter.shift) / width
    from_zero = name in ("lognormal", "gamma", "weibull") and parameter.shape is None
    family = {"family": name} if from_zero else {}
    return {"mean": [parameter.shift, offset, 1, 1], "std": [0, law.std / width], **family}
