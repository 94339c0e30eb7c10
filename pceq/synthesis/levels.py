"""Level calibration: the levels to ask of a search, so that its design meets the goal, and only just."""

from collections.abc import Sequence

import numpy as np

from pceq.analysis.measures import Figures
from pceq.arrays import Array
from pceq.synthesis.search import Constraint, Local

#: Each design has its own sampling error, so a sampled figure is aimed over by this share of its interval,
#: and by as much again at each try. Over by four times that is snug.
_SPARE = 0.05
#: A yield that is 1 for all that is known says nothing of how far it is from the goal: it is eased by no more
#: than this share of its level at a time.
_MOST_EASED = 0.3


def calibrated(
    wanted: Sequence[Constraint], figures: Figures, local: Local, design: Array, attempt: int
) -> tuple[list[Constraint], bool, bool]:
    """The next levels; whether the wrong end of every interval meets its level now; and whether snugly."""
    levels, met, snug = [], True, True
    for constraint in wanted:
        measure, norm = constraint.measure, constraint.norm
        low, high = measure.interval(figures)
        spare = (
            _SPARE * (1 + attempt) * (high - low) * (local.sampled or not measure.of_moments) + 1e-6 * norm
        )
        near, excess = np.minimum(local.values(measure, design)[0], 1e3), low - constraint.level
        met &= bool(excess.min() >= 0)
        snug &= bool((excess - 4 * spare - 2e-5 * norm).min() <= 0)
        eased = np.minimum(excess - spare, np.maximum(near - constraint.level, _MOST_EASED * norm))
        levels.append(Constraint(measure, near - eased))
    return levels, met, snug
