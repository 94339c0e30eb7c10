"""A sensor's record over time, and the ways to reduce it to one number."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import FiniteFloat, NonNegativeInt

from pceq.arrays import Array
from pceq.errors import InputError, ModelError
from pceq.schema import Section


@dataclass(frozen=True, eq=False)
class History:
    """The (n,) `time` of each step, and the sensor's (n, components) `values`."""

    time: Array
    values: Array


class Reduction(Section):
    """One output: a statistic of a sensor over a `window` of time, or its value `at` a time."""

    sensor: str
    reduce: Literal["peak", "maximum", "minimum", "final", "mean", "rms"] | None = None
    at: FiniteFloat | None = None
    window: tuple[FiniteFloat, FiniteFloat] | None = None
    component: NonNegativeInt | Literal["norm"] | None = None

    def check(self, duration: float, place: str) -> None:
        if (self.reduce is None) == (self.at is None):
            raise InputError(f'{place}: what to take is unclear; give either reduce = "peak" or at = a time')
        if self.at is not None and self.window is not None:
            raise InputError(f"{place}.window: a value at one time has no window; remove this key")
        if self.at is not None and not 0 <= self.at <= duration:
            raise InputError(
                f"{place}.at: {self.at:g} is outside the run; give a time from 0 to {duration:g}"
            )
        if self.window is not None and not 0 <= self.window[0] < self.window[1] <= duration:
            raise InputError(
                f"{place}.window: {list(self.window)} is no span of the run; "
                f"write [start, end] between 0 and {duration:g}"
            )

    def __call__(self, history: History, place: str) -> float:
        signal = self._signal(history.values, place)
        if not np.isfinite(signal).all():
            raise ModelError(f"sensor {self.sensor!r} is not finite; the solution may have diverged")
        if self.at is not None:
            return float(np.interp(self.at, history.time, signal))
        start, end = self.window or (history.time[0], history.time[-1])
        time = np.concatenate([[start], history.time[(history.time > start) & (history.time < end)], [end]])
        signal = np.interp(time, history.time, signal)
        # Averages are over time, not over samples: the solver may shorten its steps.
        statistics = {
            "peak": np.abs(signal).max(),
            "maximum": signal.max(),
            "minimum": signal.min(),
            "final": signal[-1],
            "mean": np.trapezoid(signal, time) / (end - start),
            "rms": np.sqrt(np.trapezoid(signal**2, time) / (end - start)),
        }
        return float(statistics[str(self.reduce)])

    def _signal(self, values: Array, place: str) -> Array:
        count = values.shape[1]
        if self.component == "norm":
            return np.linalg.norm(values, axis=1)
        if (self.component is None and count > 1) or (self.component or 0) >= count:
            raise InputError(
                f"{place}.component: sensor {self.sensor!r} has {count} component(s); "
                f'choose one from 0 to {count - 1}, or "norm"'
            )
        return values[:, self.component or 0]
