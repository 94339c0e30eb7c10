"""Fixed grids: Smolyak sums of tensor Gauss rules, and sparse pseudo-spectral projection.

Each tensor grid is projected on the terms that it integrates exactly, and the projections are summed.
Grids with the same pattern of levels are handled together, so no loop runs over nodes or terms.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pceq.arrays import Array
from pceq.chaos.marginals import Marginal
from pceq.chaos.polynomial import Basis, Polynomial, scatter
from pceq.chaos.terms import STRIDE, below, distinct, encode, stack

#: From a marginal and a number of nodes: the nodes, and the matrix that takes values to coefficients.
Rule = Callable[[Marginal, int], tuple[Array, Array]]
#: The number of nodes of the one-dimensional rule at each level.
GROWTH: dict[str, Callable[[int], int]] = {
    "exponential": lambda level: 2 ** (level + 1) - 1,
    "odd": lambda level: 2 * level + 1,
    "linear": lambda level: level + 1,
}


def count_nodes(marginals: Sequence[Marginal], level: int, growth: str, weights: Array) -> int:
    """The size of a grid without building it: exact for an isotropic one, in more variables than levels."""
    # Grids by the exact share of the level that they use up.
    counts = {0.0: 1}
    for marginal, weight in zip(marginals, weights.tolist(), strict=True):
        grown: dict[float, int] = dict(counts)
        for step in range(1, int(level / weight + 1e-9) + 1):
            nodes = GROWTH[growth](step)
            nodes -= marginal.symmetric and nodes % 2  # the middle node is counted at level 0
            for used, count in counts.items():
                if (total := round(used + step * weight, 2)) <= level:
                    grown[total] = grown.get(total, 0) + count * nodes
        counts = grown
    return sum(counts.values())


def smolyak_sum(level: int, weights: Array) -> tuple[Array, Array]:
    """The tensor grids with Σ weight · level ≤ `level`, as a set of terms, and their signed multiples."""
    rows, used = np.zeros((1, 0), dtype=np.int64), np.zeros(1)
    sets = [np.zeros((1, 1), dtype=np.int64)]
    steps = np.arange(1, level + 1)
    codes = (np.arange(len(weights))[:, None] * STRIDE + steps).ravel()
    prices = (weights[:, None] * steps).ravel()
    while True:  # each pass adds one more variable, below those that a grid has
        last = rows[:, -1] // STRIDE if rows.shape[1] else np.array([len(weights)])
        open_rows = np.flatnonzero(used + prices.min(initial=np.inf) <= level + 1e-9)
        fits = (used[open_rows, None] + prices <= level + 1e-9) & (codes // STRIDE < last[open_rows, None])
        parent, added = np.nonzero(fits)
        if not len(parent):
            break
        parent = open_rows[parent]
        rows, used = np.column_stack([rows[parent], codes[added]]), used[parent] + prices[added]
        sets.append(rows)
    grids = stack(sets)
    # Each grid is a product of differences, which gives ±1 to its lower neighbours.
    row, lowered = below(np.minimum(grids, 1))
    grids, position = distinct(encode(grids[row] // STRIDE, grids[row] % STRIDE - lowered))
    multiples = np.bincount(position, 1 - 2 * (lowered.sum(axis=1) % 2))
    return grids[multiples != 0], multiples[multiples != 0]


@dataclass(frozen=True)
class _Group:
    """Tensor grids of one shape: their variables (grids, slots) and their multiples."""

    shape: tuple[int, ...]
    variables: Array
    multiples: Array

    @property
    def lattice(self) -> Array:
        """(nodes of one grid, slots): the position along each axis."""
        return np.indices(self.shape).reshape(len(self.shape), -1).T


class Grid:
    """The distinct nodes of a signed sum of tensor grids, and the projection from values at them."""

    def __init__(
        self,
        marginals: Sequence[Marginal],
        grids: Array,
        multiples: Array,
        size: Callable[[int], int],
        rule: Rule = Marginal.gauss,
    ) -> None:
        self.marginals = marginals
        variables, levels = np.divmod(grids, STRIDE)
        patterns, pattern = distinct(levels)
        self._groups = []
        for number, row in enumerate(patterns.tolist()):
            shape = tuple(size(level) for level in row if level) or (1,)
            members = pattern == number
            self._groups.append(_Group(shape, variables[members, : len(shape)], multiples[members]))
        kinds = {marginal: kind for kind, marginal in enumerate(dict.fromkeys(marginals))}
        self._kind = np.array([kinds[marginal] for marginal in marginals])
        self._tabulate(list(kinds), rule)
        nodes = []
        for group in self._groups:
            kind, lattice = self._kind[group.variables], group.lattice
            ids = [self._ids[n][kind[:, slot, None], lattice[:, slot]] for slot, n in enumerate(group.shape)]
            nodes.append(encode(group.variables[:, None], np.stack(ids, axis=-1)))
        self._nodes, self._position = distinct(stack(nodes))

    def _tabulate(self, kinds: list[Marginal], rule: Rule) -> None:
        """For each rule size and kind of marginal: the projection, and an id for each node (0: the mean)."""
        self._ids: dict[int, Array] = {}
        self._projections: dict[int, Array] = {}
        known: list[dict[float, int]] = [{0.0: 0} for _ in kinds]
        for count in sorted({count for group in self._groups for count in group.shape}):
            ids, projections = np.zeros((len(kinds), count), dtype=int), np.zeros((len(kinds), count, count))
            for kind, marginal in enumerate(kinds):
                # A rule may be smaller than is asked for: a marginal of few values needs no more.
                nodes, projection = rule(marginal, min(count, marginal.max_degree + 1))
                projections[kind, : len(projection), : len(nodes)] = projection
                own = [known[kind].setdefault(node, len(known[kind])) for node in nodes.tolist()]
                ids[kind] = own + own[:1] * (count - len(own))
            self._ids[count], self._projections[count] = ids, projections
        width = max(map(len, known))
        self._abscissas = np.array([[*nodes, *[0.0] * (width - len(nodes))] for nodes in known])

    def __len__(self) -> int:
        return len(self._nodes)

    def points(self, part: slice = slice(None)) -> Array:
        """(nodes, d) standardised points."""
        nodes = self._nodes[part]
        rows, slots = np.nonzero(nodes)
        variables, ids = np.divmod(nodes[rows, slots], STRIDE)
        points = np.zeros((len(nodes), len(self.marginals)))
        points[rows, variables] = self._abscissas[self._kind[variables], ids]
        return points

    def project(self, values: Array) -> Polynomial:
        """The polynomial for (nodes, m) values."""
        offset = np.median(values, axis=0)  # or the large multiples would amplify round-off in the mean
        values = values - offset
        terms, parts, start = [], [], 0
        for group in self._groups:
            count, lattice = len(group.multiples), group.lattice
            block = values[self._position[start : start + count * len(lattice)]]
            start += count * len(lattice)
            for slot, size in enumerate(group.shape):
                projection = self._projections[size][self._kind[group.variables[:, slot]]]
                block = projection[:, None] @ block.reshape(count, int(np.prod(group.shape[:slot])), size, -1)
            parts.append((block.reshape(count, -1) * group.multiples[:, None]).reshape(-1, values.shape[1]))
            terms.append(encode(group.variables[:, None], lattice[None]))
        found, position = distinct(stack(terms))
        coefficients = scatter(position, len(found)) @ np.concatenate(parts)
        coefficients[0] += offset
        tops = np.array([marginal.max_degree for marginal in self.marginals])
        kept = (found % STRIDE <= tops[found // STRIDE]).all(axis=1)
        return Polynomial(Basis.of(found[kept], self.marginals), coefficients[kept])
