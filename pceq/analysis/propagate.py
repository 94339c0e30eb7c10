"""From a bare function and its inputs' distributions to an analysis, in one line."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, Unpack

import numpy as np

from pceq.analysis.analyze import Analysis, run_method
from pceq.analysis.methods.base import Method
from pceq.errors import InputError
from pceq.messages import listed
from pceq.models.function import Function
from pceq.runs.runner import RunOptions
from pceq.study.parameter import Parameter
from pceq.study.requirements import KPC
from pceq.study.study import Study
from pceq.surrogate.evaluation.job import FailedRun, failure_error, open_job

_Style = Literal["array", "positions", "keywords", "dict"]


def propagate(
    f: Callable[..., Any],
    distributions: Sequence[Any] | Mapping[str, Any] | Any,
    *,
    lsl: float | None = None,
    usl: float | None = None,
    correlations: Mapping[tuple[str, str], float] | None = None,
    vectorized: bool = False,
    method: Method | None = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Analysis:
    """The statistics of what `f` returns, when its inputs have these distributions.

    Parameters
    ----------
    f
        It takes one array `x`, or one argument for each input. If it returns a number, that is named "y";
        the items of a sequence are "y0", "y1" and so on; a dict keeps its own names.
    distributions
        A list, whose inputs are named "x0", "x1" and so on; a `chaospy.J`; or a dict by name, and then `f`
        takes those names, or one dict. Each is a scipy.stats or chaospy distribution, or a constant.
    lsl, usl
        Limits for every output.
    correlations
        Pearson's coefficients, by pair of input names.
    vectorized
        Whether `f` takes n points at once: each input, such as `x[0]`, is then an (n,) array.
    method, seed, **options
        As for `analyze`.

    Examples
    --------
    >>> import pceq
    >>> from scipy import stats
    >>> analysis = pceq.propagate(lambda x: x[0] * x[1], [stats.norm(3, 0.3), stats.uniform(1, 2)])
    >>> print(f"{analysis.kpcs['y'].mean:.3f} ± {analysis.kpcs['y'].std:.3f}")
    6.000 ± 1.841
    """
    parameters = [_parameter(name, given) for name, given in _by_name(distributions).items()]
    names = tuple(parameter.name for parameter in parameters)
    model = Function(
        _Bare(f, names, _style(f, names, isinstance(distributions, Mapping))), vectorized=vectorized
    )
    study = Study(model, parameters, [KPC("y", lsl=lsl, usl=usl)], correlations=correlations or {})
    with open_job(study, seed, options) as job:
        # Only a run can tell the outputs. It is made at the centre, where most methods begin anyway.
        centre = study.inputs.points(np.zeros((1, len(study.inputs))))
        first = job.runner.run(centre)
        if first.failures:
            point = dict(zip(names, centre[0].tolist(), strict=True))
            raise failure_error([FailedRun(point, first.failures[0])], 1)
        study = replace(study, kpcs=[KPC(name, lsl=lsl, usl=usl) for name in first.outputs])
        return run_method(job.watching(study), method)


def _by_name(distributions: Any) -> Mapping[str, Any]:
    if isinstance(distributions, Mapping):
        return distributions
    if getattr(distributions, "stochastic_dependent", False) or hasattr(distributions, "cov"):
        raise InputError(
            "distributions: their variables depend on each other; list the marginals, and pass "
            'correlations={("x0", "x1"): 0.5}'
        )
    several = hasattr(distributions, "__len__") and not isinstance(distributions, str)
    if hasattr(distributions, "ttr"):  # chaospy
        distributions = [distributions[k] for k in range(len(distributions))]
    return {f"x{k}": given for k, given in enumerate(distributions if several else [distributions])}


def _parameter(name: str, given: Any) -> Parameter:
    if isinstance(given, Parameter):
        return replace(given, name=name)
    if isinstance(given, tuple | str):  # it would pass for two measured values
        raise InputError(
            f"distributions: {name} is {given!r}, which is not a distribution; write one, such as "
            "scipy.stats.norm(3, 0.3)"
        )
    return Parameter(name, float(given)) if isinstance(given, Real) else Parameter(name, distribution=given)


def _style(f: Any, names: tuple[str, ...], named: bool) -> _Style:
    """How `f` wants its inputs."""
    if not callable(f):
        raise InputError(f"f: {repr(f)[:40]} is not a function; pass one")
    try:
        signature = inspect.signature(f)
    except ValueError:  # compiled, and so unable to say
        return "array"

    def takes(*positions: Any, **keywords: Any) -> bool:
        try:
            signature.bind(*positions, **keywords)
        except TypeError:
            return False
        return True

    if named and takes(**dict.fromkeys(names)):
        return "keywords"
    starred = next(iter(signature.parameters.values()), None)
    if takes(None) and not (starred and starred.kind is starred.VAR_POSITIONAL and len(names) > 1):
        return "dict" if named else "array"
    if not named and takes(*names):
        return "positions"
    raise InputError(
        f"f: it takes {signature}, which does not fit the inputs {listed(names)}; "
        "let it take one argument x, or one for each"
    )


@dataclass(frozen=True)
class _Bare:
    """A bare function, as one that takes keywords and returns a dict."""

    function: Callable[..., Any]
    names: tuple[str, ...]
    style: _Style
    __name__ = "f"

    def __call__(self, /, **values: Any) -> Mapping[str, Any]:
        x = np.array([values[name] for name in self.names])
        if self.style == "keywords":
            result = self.function(**values)
        elif self.style == "positions":
            result = self.function(*x)
        else:
            result = self.function(values if self.style == "dict" else x)
        if isinstance(result, Mapping):
            return result
        if isinstance(result, list | tuple) or np.ndim(result) >= x.ndim:
            items = list(result)
            if any(np.ndim(item) and np.shape(item) != x.shape[1:] for item in items):
                raise InputError(
                    "f: return a number or a flat sequence; with vectorized=True, a row for each output, "
                    "as x has a row for each input"
                )
            return {"y": items[0]} if len(items) == 1 else {f"y{k}": item for k, item in enumerate(items)}
        return {"y": result}
