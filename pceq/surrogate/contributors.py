"""Each parameter's share of the variance (Sobol, 1993), where it has to be found by sampling."""

from dataclasses import dataclass

import numpy as np

from pceq.arrays import Array
from pceq.chaos.sampling import sequence
from pceq.study.inputs import Inputs
from pceq.surrogate.base import Surrogate

#: How far a share of the variance may be out: too little to change which parameters are worth tightening.
SHARE_TOLERANCE = 0.05
#: The pairs of points for one contributor. The usual number gives a normal response's shares to about 0.01.
_LEAST_PAIRS = 256
USUAL_PAIRS = 2**15


@dataclass(frozen=True)
class Contributors:
    """(columns, d) each: first-order and total shares of the variance, and the change per +1σ."""

    first: Array
    total: Array
    effects: Array
    #: How far any share may be out.
    error: float = 0.0


def pick_and_freeze(
    surrogate: Surrogate,
    inputs: Inputs,
    mean: Array,
    variance: Array,
    wanted: Array,
    affordable: int,
    most: int,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array, Array]:
    """First-order and total variances and effects, (columns, d) each, and each column's error in a share.

    With y at one sample, y′ at another, and Δ the change in y when one contributor takes its values from the
    other, the first-order variance is E[Δ·y′] (Saltelli and others, 2010) and the total is E[Δ²]/2 (Jansen,
    1999). For correlated inputs the total is −E[Δ·y], the covariance of that part with the response.

    A contributor of several variables has its figures on the first. Each gets four times the points until its
    shares of the `wanted` columns are within the tolerance, up to `most`. `affordable` points are shared
    among them all.
    """
    owners = np.unique(inputs.owners[inputs.std > 0])
    count = int(np.clip(affordable // 2 ** len(owners).bit_length(), _LEAST_PAIRS, USUAL_PAIRS // 2))
    draw = sequence(2 * len(inputs), rng)
    first, total, effects = np.zeros((3, len(variance), len(inputs)))
    errors = np.zeros((len(inputs.contributors), len(variance)))
    waiting = owners.tolist()
    while waiting:
        x, other = (inputs.physical(half) for half in np.hsplit(draw(count), 2))
        y = surrogate.values(x) - mean
        y_other = surrogate.values(other) - mean
        for owner in waiting:
            variables = np.flatnonzero(inputs.owners == owner)
            lead = variables[0]
            mixed = x.copy()
            mixed[:, variables] = other[:, variables]
            change = surrogate.values(mixed) - mean - y
            terms = change * np.array([y_other, change / 2 if inputs.independent else -y])
            first[:, lead], total[:, lead] = terms.mean(axis=1)
            errors[owner] = 2 * terms.std(axis=1).max(axis=0) / np.sqrt(count) / variance * wanted
            step = (other[:, lead] - x[:, lead]) / (inputs.std[lead] or 1)
            effects[:, lead] = step @ change / (step @ step or 1)
        count *= 4
        if count > most:
            break
        waiting = [owner for owner in waiting if errors[owner].max() > SHARE_TOLERANCE]
    if inputs.independent:
        first = np.clip(first, 0, total)
    return first, total, effects, errors.max(axis=0)
