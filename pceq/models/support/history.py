"""A sensor's record over time, and the ways to reduce it to one number or to a curve."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, FiniteFloat, NonNegativeInt, field_validator

from pceq.arrays import Array
from pceq.errors import InputError, ModelError
from pceq.models.support.curves import point_names
from pceq.schema import Section, parse

# Times closer than this share of a run are the same time.
ROUND_OFF = 1e-12
# Each point of a curve is an output of its own, which every run stores.
MOST_POINTS = 100_000


@dataclass(frozen=True, eq=False)
class History:
    """The (n,) `time` of each step, and the sensor's (n, components) `values`."""

    time: Array
    values: Array
    #: Whether it follows parabolas between its samples, in place of straight lines.
    smooth: bool = False


class _Span(Section):
    start: FiniteFloat = 0.0
    end: FiniteFloat
    points: int = Field(ge=2, le=MOST_POINTS)


class Reduction(Section):
    """One output: a statistic of a sensor over a `window` of time, or its value `at` a time.

    With a list of times it is a curve. The fields and their order are part of the run store's keys.
    """

    sensor: str
    reduce: Literal["peak", "maximum", "minimum", "final", "mean", "rms"] | None = None
    at: FiniteFloat | tuple[FiniteFloat, ...] | None = None
    window: tuple[FiniteFloat, FiniteFloat] | None = None
    component: NonNegativeInt | Literal["norm"] | None = None

    #: What the user calls the thing that is recorded.
    noun: ClassVar[str] = "sensor"

    @field_validator("at", mode="before")
    @classmethod
    def _spread(cls, at: Any) -> Any:
        if isinstance(at, Mapping):
            try:
                span = parse(_Span, at)
            except InputError as error:
                raise ValueError(str(error)) from None
            at = np.linspace(span.start, span.end, span.points)
        return at.tolist() if isinstance(at, np.ndarray) else at

    @property
    def times(self) -> tuple[float, ...]:
        """The times of `at`."""
        return self.at if isinstance(self.at, tuple) else () if self.at is None else (self.at,)

    def check(self, duration: float, place: str) -> None:
        if (self.reduce is None) == (self.at is None):
            raise InputError(f'{place}: what to take is unclear; give either reduce = "peak" or at = a time')
        if self.at is not None and self.window is not None:
            raise InputError(f"{place}.window: a value at one time has no window; remove this key")
        if self.at == ():
            raise InputError(f"{place}.at: the list is empty; give the time of each point of the curve")
        for time in self.times:
            if not 0 <= time <= duration * (1 + ROUND_OFF):
                raise InputError(
                    f"{place}.at: {time:g} is outside the run; give a time from 0 to {duration:g}"
                )
        if self.window is not None and not 0 <= self.window[0] < self.window[1] <= duration:
            raise InputError(
                f"{place}.window: {list(self.window)} is no span of the run; "
                f"write [start, end] between 0 and {duration:g}"
            )

    def __call__(self, history: History, place: str) -> Array:
        """A value for each output that it gives."""
        signal = self.signal(history.values, place)
        if not np.isfinite(signal).all():
            raise ModelError(f"{self.noun} {self.sensor!r} is not finite; the solution may have diverged")
        if self.at is not None:
            return np.interp(self.times, history.time, signal)
        start, end = self.window or (history.time[0], history.time[-1])
        within = (history.time > start) & (history.time < end)
        # A time that is recorded twice, before and after an event, keeps both of its values.
        first, last = np.interp([start, end], history.time, signal)
        time, signal = np.r_[start, history.time[within], end], np.r_[first, signal[within], last]
        statistics = {
            "peak": lambda: max(_highest(time, sign * signal, history.smooth) for sign in (1, -1)),
            "maximum": lambda: _highest(time, signal, history.smooth),
            "minimum": lambda: -_highest(time, -signal, history.smooth),
            "final": lambda: signal[-1],
            "mean": lambda: _average(time, signal, history.smooth),
            "rms": lambda: np.sqrt(_average(time, signal**2, history.smooth)),
        }
        return np.array([statistics[str(self.reduce)]()])

    def signal(self, values: Array, place: str) -> Array:
        count = values.shape[1]
        if self.component == "norm":
            return np.linalg.norm(values, axis=1)
        if (self.component is None and count > 1) or (self.component or 0) >= count:
            raise InputError(
                f"{place}.component: {self.noun} {self.sensor!r} has {count} component(s); "
                f'choose one from 0 to {count - 1}, or "norm"'
            )
        return values[:, self.component or 0]


def _highest(time: Array, signal: Array, smooth: bool) -> float:
    if not smooth:
        return float(signal.max())
    bulge, rise = _bulges(time, signal), np.diff(signal)
    crest = np.abs(rise) < 4 * bulge  # the parabola turns within its interval
    tops = (signal[:-1] + rise / 2 + bulge)[crest] + rise[crest] ** 2 / (16 * bulge[crest])
    return float(tops.max(initial=signal.max()))


def _average(time: Array, signal: Array, smooth: bool) -> float:
    """Over time, not over samples: the solver may shorten its steps."""
    area = np.trapezoid(signal, time) + (2 / 3 * _bulges(time, signal) @ np.diff(time) if smooth else 0)
    return float(area / (time[-1] - time[0]))


def _bulges(time: Array, signal: Array) -> Array:
    """How far the signal lies above its chord in the middle of each interval.

    The curvatures at the two ends are combined by the monotonized central limiter. So a jump, a plateau
    or an event gives a straight line, where a spline would overshoot.
    """
    width = np.diff(time)
    if len(width) < 3:
        return 0 * width
    with np.errstate(all="ignore"):
        curvature = 2 * np.diff(np.diff(signal) / width) / (width[:-1] + width[1:])
    curvature[~np.isfinite(curvature)] = 0
    left, right = np.r_[0, curvature], np.r_[curvature, 0]
    size = np.minimum(np.abs(left + right) / 2, 2 * np.minimum(np.abs(left), np.abs(right)))
    return np.where(np.sign(left) == np.sign(right), -np.sign(left) * size * width**2 / 8, 0)


def output_names(reductions: Mapping[str, Reduction], duration: float) -> tuple[str, ...]:
    """Check the reductions, and name what they give, with each point of a curve."""
    names: list[str] = []
    for name, reduction in reductions.items():
        reduction.check(duration, f"model.outputs.{name}")
        names += point_names(name, len(reduction.at)) if isinstance(reduction.at, tuple) else [name]
    return tuple(names)


def reduce_all(reductions: Mapping[str, Reduction], histories: Mapping[str, History]) -> Array:
    """The outputs, in the order of `output_names`."""
    return np.concatenate([r(histories[r.sensor], f"model.outputs.{name}") for name, r in reductions.items()])
