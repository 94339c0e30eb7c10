"""A polynomial in place of a surrogate that is none. It takes no run of the model."""

import heapq
from collections.abc import Iterator

import numpy as np

from pceq.arrays import TINY, Array
from pceq.chaos.polynomial import Polynomial
from pceq.chaos.regression import least_squares, steady_basis
from pceq.chaos.sampling import scores, stream
from pceq.chaos.terms import count_total_degree, encode, total_degree
from pceq.study.inputs import Inputs
from pceq.surrogate.base import Surrogate
from pceq.surrogate.fitting.ridge import pruned

#: A local polynomial is a cubic if that has no more terms than this, and else a quadratic or a sum of
#: squares.
_MOST_LOCAL_TERMS = 250
#: Those shapes, as a degree and the variables in a term; and the points that it is fitted to.
_LOCAL_SHAPES = ((3, 3), (2, 2))
_POINTS_PER_TERM = 3
_SPARE_POINTS = 32
#: Its points are this much wider than the inputs, so that it holds out to their limits.
_WIDTH = 1.5
#: A polynomial that replaces a part has up to this total degree and so many terms, the fewest that will do.
#: The last take half a second.
_MOST_DEGREE = 24
_TERMS = (60, 170, 460, 1300)
_LEAST_POINTS = 512
_WIDER = 2.0
#: A degree counts for this much more in a variable with a share of the variance e times smaller, up to the
#: second.
_COST_PER_LOG_SHARE = 0.3
_MOST_COST = 4
#: This keeps at zero what the points do not fix, where each point has a weight of about 1.
_RIDGE = 1e-2
#: The terms that are dropped may hold this share of the error allowed.
_NEGLIGIBLE = 0.1


def local_polynomial(surrogate: Surrogate, frame: Inputs, seed: int) -> Surrogate:
    """A polynomial of low degree that follows a surrogate over these inputs."""
    count = len(frame)
    degree, interactions = next(
        (s for s in _LOCAL_SHAPES if count_total_degree(count, *s) <= _MOST_LOCAL_TERMS), (2, 1)
    )
    basis = steady_basis(frame.marginals, total_degree(count, degree, interactions))
    normal = _WIDTH * scores(
        "sobol", _POINTS_PER_TERM * len(basis.terms) + _SPARE_POINTS, count, stream(seed, "projection")
    )
    points = _independent(frame, normal)
    polynomial, _ = least_squares(basis, points, surrogate.expanded(frame.mean + frame.std * points))
    return Surrogate.of(polynomial, frame, surrogate.quantities)


def as_polynomials(surrogate: Surrogate, frame: Inputs, seed: int, allowed: Array) -> Iterator[Surrogate]:
    """The surrogate with no parts, for each polynomial that follows them within `allowed`, (expanded,)."""
    for size in _TERMS:
        found = _projected(surrogate, frame, seed, allowed, size)
        if found:
            yield found


def _projected(surrogate: Surrogate, frame: Inputs, seed: int, allowed: Array, size: int) -> Surrogate | None:
    count = len(frame)
    basis = steady_basis(frame.marginals, _likeliest_terms(surrogate, size))
    half = _POINTS_PER_TERM * len(basis.terms) // 2 + _LEAST_POINTS
    normal = scores("sobol", 2 * half, count, stream(seed, "projection"))
    # Half of the points are wider, so that the polynomial also holds where the corners and the limits are.
    normal[half:] *= _WIDER
    points = _independent(frame, normal)
    replaced = surrogate.replaced
    values = surrogate.expanded(frame.mean + frame.std * points)[:, replaced]
    # Weighting each point by the inverse of its terms' squares makes the fit stable (Cohen and Migliorati,
    # 2017).
    matrix = basis.matrix(points)
    weights = 1 / np.sqrt(1 + (matrix**2).mean(axis=1, keepdims=True))
    weighted = matrix * weights
    gram = weighted.T @ weighted + _RIDGE * np.eye(len(basis.terms))
    level = np.median(values, axis=0)
    fitted = np.linalg.solve(gram, weighted.T @ ((values - level) * weights))
    missed = np.sqrt(((matrix[:half] @ fitted + level - values[:half]) ** 2).mean(axis=0))
    if not (missed <= allowed[replaced]).all():
        return None
    fitted[0] += level
    coefficients = np.zeros((len(basis.terms), len(replaced)))
    coefficients[:, replaced] = fitted
    own = surrogate.expansion.polynomial
    others = Polynomial(own.basis, own.coefficients * ~replaced)
    polynomial = pruned(Polynomial(basis, coefficients), _NEGLIGIBLE * allowed).plus(others, frame.marginals)
    return Surrogate.of(polynomial, frame, surrogate.quantities)


def _likeliest_terms(surrogate: Surrogate, size: int) -> Array:
    """The terms of least total degree, where a degree counts for more in a variable that matters less."""
    polynomial = surrogate.expansion.polynomial
    variances = polynomial.partial_variances()[1][surrogate.replaced]
    shares = (variances / (variances.max(axis=1, keepdims=True) + TINY)).max(axis=0)
    costs = np.minimum(1 - _COST_PER_LOG_SHARE * np.log(shares + TINY), _MOST_COST)
    # Each term is a sorted tuple with a variable for each of its degrees, so it is reached in one way only.
    waiting: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    degrees: list[Array] = []
    while len(degrees) < size and waiting[0][0] <= _MOST_DEGREE:
        cost, term = heapq.heappop(waiting)
        degrees.append(np.bincount(np.array(term, dtype=int), minlength=len(costs)))
        for variable in range(term[-1] if term else 0, len(costs)):
            heapq.heappush(waiting, (cost + costs[variable], (*term, variable)))
    terms = encode(np.arange(len(costs)), np.array(degrees))
    return terms[:, terms.any(axis=0)]


def _independent(frame: Inputs, normal: Array) -> Array:
    """Standardised points with no correlation, since perfectly correlated ones would not fix every term."""
    return np.column_stack(
        [each.from_normal(own) for each, own in zip(frame.marginals, normal.T, strict=True)]
    )
