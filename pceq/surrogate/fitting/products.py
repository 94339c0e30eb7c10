"""The few pairs of variables that interact, by orthogonal matching pursuit (Pati and others, 1993).

A grid needs a run for every pair that might interact. Pursuit finds the few that do among any number of
pairs, from a few tens of residuals at random points.
"""

from collections.abc import Sequence

import numpy as np

from pceq.arrays import Array
from pceq.chaos.marginals import Marginal
from pceq.chaos.polynomial import Basis, Polynomial
from pceq.chaos.terms import encode

#: Products that cut a residual this many times are no coincidence, however many were candidates.
_DECISIVE = 30
#: With fewer runs for each product, chance alone would explain the residual.
_RUNS_PER_PRODUCT = 5
_MOST_PRODUCTS = 24
#: The pursuit ends when what is left is round-off, or when one more product leaves this share of it.
_ROUND_OFF = 1e-7
_NO_GAIN = 0.97
#: A variable acts on an output if it holds this share of its variance, which is above round-off.
_ACTING = 1e-12
#: Pairs of variables that do not act alone are searched too, if that takes no more operations than this.
_MOST_WORK = 3e9
_TINY_IN_SINGLE_PRECISION = 1e-30


def with_products(
    polynomial: Polynomial, marginals: Sequence[Marginal], points: Array, residuals: Array, outputs: Array
) -> Polynomial:
    """The polynomial, plus the products that are decisive in the (n, m) `residuals` of each of `outputs`."""
    dimensions = points.shape[1]
    acting = polynomial.partial_variances()[1] > _ACTING * polynomial.std[:, None] ** 2
    can_search_all = len(outputs) * points.size * dimensions <= _MOST_WORK
    # Every polynomial begins with its constant term.
    terms = [np.zeros((1, 2), dtype=np.int64)]
    owners = [0]
    sizes = [0.0]
    for output in outputs.tolist():
        searches = [np.flatnonzero(acting[output])]
        if can_search_all and len(searches[0]) < dimensions:
            searches.append(np.arange(dimensions))
        for variables in searches:
            found = _pursue(points[:, variables], residuals[:, output]) if len(variables) > 1 else None
            if found:
                pairs, coefficients = found
                terms.append(encode(variables[pairs], np.ones(1, dtype=int)))
                owners += [output] * len(coefficients)
                sizes += coefficients.tolist()
                break
    if len(sizes) == 1:
        return polynomial
    table = np.zeros((len(sizes), residuals.shape[1]))
    table[np.arange(len(sizes)), owners] = sizes
    return polynomial.plus(Polynomial(Basis.of(np.concatenate(terms), marginals), table), marginals)


def _pursue(x: Array, residual: Array) -> tuple[Array, Array] | None:
    """(k, 2) pairs and their (k,) coefficients; None if no few explain the residual."""
    # Without these weights the far points alone would decide.
    weights = 1 / np.maximum((x**2).mean(axis=1), 1)
    target = residual * weights
    scaled = (x * np.sqrt(weights)[:, None]).astype(np.float32)
    inverse_norms = np.tril(1 / np.sqrt((scaled**2).T @ scaled**2 + _TINY_IN_SINGLE_PRECISION), -1)
    pairs = np.zeros((0, 2), dtype=int)
    left = target
    for _ in range(min(len(target) // _RUNS_PER_PRODUCT, _MOST_PRODUCTS)):
        unit = (left / np.abs(left).max()).astype(np.float32)
        correlation = np.abs((scaled * unit[:, None]).T @ scaled) * inverse_norms
        pairs = np.vstack([pairs, np.unravel_index(np.argmax(correlation), correlation.shape)])
        columns = x[:, pairs[:, 0]] * x[:, pairs[:, 1]] * weights[:, None]
        coefficients = np.linalg.lstsq(columns, target)[0]
        before = np.linalg.norm(left)
        left = target - columns @ coefficients
        after = np.linalg.norm(left)
        if after <= _ROUND_OFF * np.linalg.norm(target) or after > _NO_GAIN * before:
            break
    if _DECISIVE * np.linalg.norm(left) < np.linalg.norm(target):
        return pairs, coefficients
    return None
