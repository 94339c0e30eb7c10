"""Runs that were paid for earlier join a fit before it makes new ones."""

import numpy as np

from pceq.arrays import Array
from pceq.chaos.marginals import SCORES
from pceq.deferred import chdtri
from pceq.study.inputs import Inputs

#: A stored run stands for a typical check only if as many assemblies as this share lie nearer the centre, and
#: as many further out. Nodes of a grid and corners are not typical.
_UNUSUAL = 0.02
#: A score this near zero, or as large as another, was chosen and not drawn.
_CHOSEN = 1e-6
#: Their scores' σ must be above the first and their mean within the second, as checks of a close design are.
_LEAST_SPREAD = 0.7
_MOST_OFFSET = 0.5


def typical_rows(inputs: Inputs, x: Array) -> tuple[Array, Array]:
    """The rows of (n, d) points that could have been drawn from these inputs; and every row's normal scores."""
    standardised = (x - inputs.mean) / inputs.std
    if not (inputs.independent and inputs.continuous):
        return np.zeros(0, dtype=int), standardised
    columns = zip(inputs.marginals, standardised.T, strict=True)
    scores = np.column_stack([np.interp(own, marginal.values, SCORES) for marginal, own in columns])
    squares = (scores**2).sum(axis=1)
    outer, inner = chdtri(len(inputs), np.array([_UNUSUAL, 1 - _UNUSUAL]))
    sizes = np.sort(np.abs(scores), axis=1)
    drawn = (np.abs(standardised) > _CHOSEN).all(axis=1) & (np.diff(sizes, axis=1) > _CHOSEN).all(axis=1)
    rows = np.flatnonzero(drawn & (squares > inner) & (squares < outer))
    # Together they must also spread as the inputs do, in every variable. Runs of a tighter design do not.
    if len(rows):
        own = scores[rows]
        spread_like_inputs = (own.std(axis=0) > _LEAST_SPREAD) & (np.abs(own.mean(axis=0)) < _MOST_OFFSET)
        rows = rows if spread_like_inputs.all() else rows[:0]
    return rows, scores
