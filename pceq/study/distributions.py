"""From the ways that an engineer names a distribution to a standardised marginal, a mean and a σ."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pceq.chaos.marginals import NORMAL, UNIFORM, Discrete, Marginal
from pceq.deferred import ndtr
from pceq.errors import InputError

#: For these the tolerance band is the support.
BOUNDED = ("uniform", "triangular", "beta")
#: For these the mean and σ are given. The last three start at zero, unless `shape` fixes their shape.
UNBOUNDED = ("normal", "exponential", "rayleigh", "gumbel", "lognormal", "gamma", "weibull")
NAMES = (*UNBOUNDED, *BOUNDED, "truncated")
_SHAPES = {"triangular": (0.5,), "beta": (2.0, 2.0), "lognormal": (1.0,), "gamma": (1.0,), "weibull": (1.0,)}


@dataclass(frozen=True, eq=False)
class Law:
    """A random value, mean + std · marginal."""

    marginal: Marginal
    mean: float
    std: float

    def __eq__(self, other: object) -> bool:
        """By value, so that a parameter equals its pickled or deep copy."""
        if not isinstance(other, Law):
            return NotImplemented
        return (self.mean, self.std) == (other.mean, other.std) and self.marginal.same_as(other.marginal)

    def __hash__(self) -> int:
        return hash((self.mean, self.std))


def check_shape(name: str, shape: Sequence[float] | None, place: str) -> None:
    if shape is None:
        return
    if name not in _SHAPES:
        raise InputError(f"{place}.shape: a {name} distribution has none; remove it")
    if len(shape) != len(_SHAPES[name]):
        raise InputError(f"{place}.shape: a {name} distribution takes {len(_SHAPES[name])} number(s)")
    if not (0 <= shape[0] <= 1 if name == "triangular" else min(shape) > 0):
        wanted = "the peak's place in the band, 0 to 1" if name == "triangular" else "positive numbers"
        raise InputError(f"{place}.shape: {list(shape)} does not fit; write {wanted}")


def bounded(name: str, shape: tuple[float, ...] | None) -> Marginal:
    """The marginal whose unscaled support is [-1, 1]."""
    if name == "uniform":
        return UNIFORM
    return _scipy({"triangular": "triang"}.get(name, name), *(shape or _SHAPES[name]), -1.0, 2.0)


def truncated(low: float, high: float) -> Marginal:
    """The standard normal, cut to [low, high]."""
    return _scipy("truncnorm", round(low, 9), round(high, 9))


def unbounded(name: str, shape: tuple[float, ...] | None, mean: float, std: float, place: str) -> Marginal:
    if name == "normal":
        return NORMAL
    if name not in _SHAPES:
        return _scipy({"exponential": "expon", "gumbel": "gumbel_r"}.get(name, name))
    family = {"lognormal": "lognorm", "weibull": "weibull_min"}.get(name, name)
    if shape is not None:
        return _scipy(family, *shape)
    if mean <= 0 or std > 5 * mean:
        raise InputError(
            f"{place}: a {name} value starts at zero, so its mean ({mean:g}) must be positive and at least "
            "σ/5; change the nominal, or give `shape`"
        )
    variation = max(std / mean, 1e-5)  # below this the shape no longer changes, and digits are lost
    if name == "weibull":
        from scipy.optimize import brentq
        from scipy.special import gammaln

        inverse = brentq(lambda x: gammaln(1 + 2 * x) - 2 * gammaln(1 + x) - np.log1p(variation**2), 1e-7, 10)
        return _scipy(family, 1 / inverse)
    return _scipy(family, np.sqrt(np.log1p(variation**2)) if name == "lognormal" else variation**-2)


@lru_cache(maxsize=256)
def _scipy(family: str, *arguments: float) -> Marginal:
    import scipy.stats

    frozen = getattr(scipy.stats, family)(*arguments)
    return Marginal.from_quantiles(frozen.ppf, frozen.isf)


def given(distribution: Any, place: str) -> Law:
    """From a scipy.stats or chaospy distribution, or from measured values, all in physical units."""
    if isinstance(distribution, Law):
        return distribution
    try:
        marginal = _marginal_of(distribution, place)
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, AssertionError) as error:
        raise InputError(
            f"{place}: cannot be used ({error}); give a name, a scipy.stats or chaospy distribution of one "
            "variable with its arguments filled in, or a list of measured values"
        ) from error
    if not (np.isfinite(marginal.std) and marginal.std > 0):
        raise InputError(f"{place}: it has no finite, positive σ; check its arguments")
    return Law(marginal, marginal.mean, marginal.std)


def _marginal_of(source: Any, place: str) -> Marginal:
    if hasattr(source, "inv") and hasattr(source, "ttr"):  # chaospy
        if len(source) != 1:
            raise ValueError("it is a joint distribution")
        return Marginal.from_quantiles(
            lambda p: source.inv(np.maximum(p, 1e-15)), lambda p: source.inv(1 - np.maximum(p, 1e-15))
        )
    if hasattr(source, "ppf") or hasattr(source, "icdf"):  # scipy's classic and newer interfaces
        classic = hasattr(source, "ppf")
        below, above = (source.ppf, source.isf) if classic else (source.icdf, source.iccdf)
        std = source.std() if classic else source.standard_deviation()
        if not (np.isfinite(std) and std > 0):
            raise InputError(f"{place}: it has no finite, positive σ; check its arguments, or truncate it")
        if classic and hasattr(source, "pmf"):
            values = np.unique(below(ndtr(np.linspace(-7, 7, 50_001))))
            return Discrete(values, np.diff(source.cdf(values), prepend=0))
        return Marginal.from_quantiles(below, above)
    measured = np.asarray(source, dtype=float)
    if measured.ndim != 1:
        raise ValueError("it is not a flat list")
    for row in np.flatnonzero(~np.isfinite(measured))[:1]:
        raise InputError(f"{place}: value {row + 1} is not a finite number; mend or remove it")
    values, counts = np.unique(measured, return_counts=True)
    if len(values) < 2:
        raise InputError(f"{place}: the measured values do not vary; give more, or make it a constant")
    return Discrete(values, counts)
