"""chaospy's nested rules: Genz and Keister's for a normal variable, and Patterson's for a uniform one."""

import numpy as np

from pceq.arrays import Array
from pceq.chaos.expansion import import_chaospy
from pceq.chaos.marginals import NORMAL, Marginal

MAX_LEVEL = 5
_EXACT = 1e-8


def rule(marginal: Marginal, count: int) -> tuple[Array, Array]:
    """The rule at the level where Patterson's has `count` nodes, and its projection on the low degrees."""
    quadrature, level = import_chaospy().quadrature, count.bit_length() - 1
    if marginal is NORMAL:
        nodes, weights = quadrature.genz_keister_16(level)
    else:
        nodes, weights = quadrature.patterson(level, (-np.sqrt(3), np.sqrt(3)))
    # Rounded, so that a node is the same number at every level.
    nodes, weights = np.round(nodes[0], 13) + 0.0, weights / weights.sum()
    psi = marginal.vandermonde(nodes)
    # Only the polynomials that the rule keeps orthonormal: higher ones would alias.
    wrong = np.abs((psi * weights) @ psi.T - np.eye(len(nodes))) > _EXACT
    degrees = max(size for size in range(1, len(nodes) + 1) if not wrong[:size, :size].any())
    return nodes, (psi * weights)[:degrees]
