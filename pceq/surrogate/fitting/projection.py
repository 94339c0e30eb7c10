"""A polynomial in place of a surrogate that is none. It takes no run of the model."""

import numpy as np

from pceq.chaos.regression import least_squares, steady_basis
from pceq.chaos.sampling import scores, stream
from pceq.chaos.terms import count_total_degree, total_degree
from pceq.study.inputs import Inputs
from pceq.surrogate.base import Surrogate

#: A local polynomial is a cubic if that has no more terms than this, and else a quadratic or a sum of
#: squares.
_MOST_LOCAL_TERMS = 250
_POINTS_PER_TERM = 3
#: Its points are this much wider than the inputs, so that it holds out to their limits.
_WIDTH = 1.5


def local_polynomial(surrogate: Surrogate, frame: Inputs, seed: int) -> Surrogate:
    """A polynomial of low degree that follows a surrogate over these inputs."""
    count = len(frame)
    shapes = [(3, 3), (2, 2)]
    degree, interactions = next(
        (s for s in shapes if count_total_degree(count, *s) <= _MOST_LOCAL_TERMS), (2, 1)
    )
    basis = steady_basis(frame.marginals, total_degree(count, degree, interactions))
    normal = _WIDTH * scores(
        "sobol", _POINTS_PER_TERM * len(basis.terms) + 16, count, stream(seed, "projection")
    )
    # The variables are drawn independently, since perfectly correlated ones would not fix every term.
    points = np.column_stack(
        [each.from_normal(own) for each, own in zip(frame.marginals, normal.T, strict=True)]
    )
    polynomial, _ = least_squares(basis, points, surrogate.expanded(frame.mean + frame.std * points))
    return Surrogate.of(polynomial, frame, surrogate.quantities)
