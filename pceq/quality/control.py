"""Shewhart control charts: X-bar with R or s for subgroups, and individuals with moving ranges."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import bdtrc

from pceq.arrays import Array
from pceq.quality.within import range_moments, subgroup_spreads
from pceq.result import Record

#: The constants of an R chart are published up to this size. Beyond it a range wastes too much.
LARGEST_FOR_RANGES = 25
#: The share of a stable process's points that fall outside: 0.27% of means, and up to 0.92% of ranges.
_FALSE_ALARMS = {"X-bar": 0.0027, "I": 0.0027, "R": 0.0092, "MR": 0.0092, "s": 0.0092}
#: Up to this many points, any that is outside counts. On longer charts some are expected by chance.
_SHORT = 50
#: On a long chart: how unlikely its count must be, or how many σ from the centre one point must lie.
_LEVEL, _FAR = 0.01, 6.0


@dataclass(frozen=True)
class ControlChart(Record):
    """`lower`, `centre` and `upper` are given for each point, as they follow its subgroup's size."""

    name: str
    labels: tuple[str, ...]
    points: Array = field(compare=False)
    lower: Array = field(compare=False)
    centre: Array = field(compare=False)
    upper: Array = field(compare=False)

    keys = ("name", "lcl", "cl", "ucl", "out_of_control")

    @property
    def outside(self) -> Array:
        return np.flatnonzero((self.points < self.lower) | (self.points > self.upper))

    @property
    def out_of_control(self) -> list[str]:
        """The labels of the points beyond a control limit."""
        return [self.labels[index] for index in self.outside]

    @property
    def _typical(self) -> int:
        return int(np.argsort(self.upper)[len(self.upper) // 2])

    @property
    def lcl(self) -> float:
        """With `cl` and `ucl`, the lines for a subgroup of the usual size."""
        return float(self.lower[self._typical])

    @property
    def cl(self) -> float:
        return float(self.centre[self._typical])

    @property
    def ucl(self) -> float:
        return float(self.upper[self._typical])

    @property
    def in_control(self) -> bool:
        count, points = len(self.outside), len(self.points)
        # A moving range repeats what its two values show, and raises the most false alarms.
        if not count or (points <= _SHORT and self.name != "MR"):
            return not count
        far = np.abs(self.points - self.centre) > _FAR / 3 * (self.upper - self.centre)
        return bool(bdtrc(count - 1, points, _FALSE_ALARMS[self.name]) > _LEVEL and not far.any())


def control_charts(values: Array, groups: Array, labels: list[str]) -> tuple[ControlChart, ControlChart]:
    """The chart of location and that of spread. `groups` numbers each value's subgroup, in the order made."""
    if len(labels) == len(values):
        ranges = np.abs(np.diff(values))
        d2, d3 = range_moments(2)
        std = ranges.mean() / d2
        return (
            _chart("I", labels, values, values.mean(), std, -np.inf),
            _chart("MR", labels[1:], ranges, d2 * std, d3 * std, 0.0),
        )
    sizes = np.bincount(groups)
    by_range = sizes.max() <= LARGEST_FOR_RANGES
    spreads = subgroup_spreads(values, groups, by_range)
    std, named = spreads.std, [label for label, size in zip(labels, sizes, strict=True) if size > 1]
    return (
        _chart(
            "X-bar", labels, np.bincount(groups, values) / sizes, values.mean(), std / np.sqrt(sizes), -np.inf
        ),
        _chart("R" if by_range else "s", named, spreads.each, spreads.means * std, spreads.stds * std, 0.0),
    )


def _chart(
    name: str, labels: list[str], points: Array, centre: Array | float, std: Array | float, least: float
) -> ControlChart:
    line = np.zeros(len(points)) + centre
    return ControlChart(name, tuple(labels), points, np.maximum(line - 3 * std, least), line, line + 3 * std)
