"""The Nataf model: marginals joined by correlated normal scores."""

import numpy as np
from numpy.polynomial import Polynomial

from pceq.arrays import Array
from pceq.chaos.marginals import NORMAL, SCORES, Marginal


def _hermite_coefficients(marginal: Marginal, degree: int = 40) -> Array:
    weighted = marginal.from_normal(SCORES) * NORMAL.weights
    before, psi, coefficients = np.zeros(len(SCORES)), np.ones(len(SCORES)), [0.0]
    for k in range(degree):
        before, psi = psi, (SCORES * psi - np.sqrt(k) * before) / np.sqrt(k + 1)
        coefficients.append(weighted @ psi)
    return np.array(coefficients)


def score_correlation(first: Marginal, second: Marginal, correlation: float) -> float:
    """The correlation of normal scores that gives these marginals this Pearson correlation.

    Raises ValueError, with the reachable range as its arguments, if none does.
    """
    if first is NORMAL and second is NORMAL:
        return correlation
    from scipy.optimize import brentq

    reached = Polynomial(_hermite_coefficients(first) * _hermite_coefficients(second))  # Mehler's formula
    low, high = float(reached(-1.0)), float(reached(1.0))
    if not low - 1e-4 <= correlation <= high + 1e-4:
        raise ValueError(low, high)
    return float(brentq(lambda r: reached(r) - np.clip(correlation, low, high), -1, 1))


def square_root(correlation: Array) -> Array:
    """The symmetric root of a correlation matrix, singular or not. Raises ValueError if it is not one."""
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -1e-9:
        raise ValueError(vectors[:, 0])
    return (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T
