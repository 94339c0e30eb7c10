"""A dimension-adaptive sparse grid (Gerstner and Griebel) on nested nodes.

Each multi-index adds one node and one term, whose coefficient is the surplus: what the interpolant so
far missed there. Candidates are ranked by the surplus that their lower neighbours predict, so none is run
just to be ranked.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from pceq.arrays import Array
from pceq.chaos.marginals import Marginal
from pceq.chaos.polynomial import Basis, Polynomial
from pceq.chaos.rebase import Rebasing, times_variable
from pceq.chaos.terms import STRIDE

Index = tuple[int, ...]  # the filled slots of a term
_FEW = 11
_PAIRED = 64  # of how many leading variables every pair is a candidate


def _lowered(index: Index, slot: int) -> Index:
    code = index[slot] - 1
    return index[:slot] + ((code,) if code % STRIDE else ()) + index[slot + 1 :]


def _raised(index: Index, variable: int) -> Index:
    codes = {code // STRIDE: code for code in index}
    codes[variable] = codes.get(variable, variable * STRIDE) + 1
    return tuple(sorted(codes.values(), reverse=True))


def _rows(indices: Sequence[Index]) -> Array:
    width = max(max(map(len, indices)), 1)
    return np.array([index + (0,) * (width - len(index)) for index in indices], dtype=np.int64)


def _newton(marginal: Marginal, size: int) -> tuple[Array, Array, Array]:
    """The nodes; each Newton polynomial, of unit norm, on the orthonormal ones; and what it was scaled by."""
    nodes = np.full(size, np.nan)
    nodes[: len(marginal.nested_nodes)] = marginal.nested_nodes
    table, norms = np.eye(size), np.ones(size)
    a, b = marginal.recurrence(size - 1)
    for k in range(len(marginal.nested_nodes) - 1):
        row = times_variable(table[k], a, b) - nodes[k] * table[k]
        norms[k + 1] = np.linalg.norm(row)
        table[k + 1] = row / norms[k + 1]
    return nodes, table, norms


class AdaptiveGrid:
    """Ask for indices, run the model at their `points`, and `absorb` the values."""

    polynomial: Polynomial

    def __init__(self, marginals: Sequence[Marginal]) -> None:
        self.marginals = marginals
        self._tops = [len(marginal.nested_nodes) - 1 for marginal in marginals]
        kinds = {marginal: _newton(marginal, max(self._tops) + 1) for marginal in set(marginals)}
        self._nodes, self._table, self._norms = (
            np.array([kinds[marginal][part] for marginal in marginals]) for part in range(3)
        )
        self._surplus: dict[Index, Array] = {}
        self._partners: dict[int, set[int]] = defaultdict(set)
        self._candidates: dict[Index, None] = {}
        self._pairs: list[Index] = []

    def __len__(self) -> int:
        return len(self._surplus)

    def axes(self) -> list[Index]:
        """The first indices: the centre, and two nodes on each axis."""
        # Checks on a variable of few values would fall on the nodes, so all of those values are nodes.
        tops = [
            t if not m.continuous and t <= _FEW else min(t, 2)
            for m, t in zip(self.marginals, self._tops, strict=True)
        ]
        along = [(v * STRIDE + k,) for k in range(1, max(tops) + 1) for v, top in enumerate(tops) if k <= top]
        return [(), *along]

    def points(self, indices: Sequence[Index]) -> Array:
        terms = _rows(indices)
        rows, slots = np.nonzero(terms)
        variables, degrees = np.divmod(terms[rows, slots], STRIDE)
        points = np.tile(self._nodes[:, 0], (len(terms), 1))
        points[rows, variables] = self._nodes[variables, degrees]
        return points

    def absorb(self, indices: Sequence[Index], values: Array) -> None:
        """Add indices, each after those below it, with the model's (n, m) values at their points."""
        orders = np.array([sum(code % STRIDE for code in index) for index in indices])
        for order in np.unique(orders):
            rows = np.flatnonzero(orders == order)
            for part in np.array_split(rows, 1 + len(rows) * len(self.marginals) // 4_000_000):
                batch = [indices[row] for row in part]
                missed = values[part] - self.polynomial(self.points(batch)) if order else values[part]
                variables, degrees = np.divmod(_rows(batch), STRIDE)
                height = self._newton_values(self._nodes[variables, degrees], variables, degrees).prod(axis=1)
                self._surplus.update(zip(batch, missed / height[:, None], strict=True))
            rebasing = Rebasing(_rows(list(self._surplus)), np.array(list(self._surplus.values())))
            basis = Basis.of(rebasing.terms, self.marginals)
            self.polynomial = Polynomial(basis, rebasing.coefficients(self._table))
        for index in indices:
            self._candidates.pop(index, None)
            if len(index) == 2 and all(code % STRIDE == 1 for code in index):
                self._pairs.append(index)
                self._partners[index[0] // STRIDE].add(index[1] // STRIDE)
                self._partners[index[1] // STRIDE].add(index[0] // STRIDE)
        for index in filter(None, indices):
            near = self._partners[index[0] // STRIDE] | {code // STRIDE for code in index}
            self._offer(_raised(index, variable) for variable in sorted(near))

    def _newton_values(self, x: Array, variables: Array, degrees: Array) -> Array:
        values = np.ones(x.shape)
        for k in range(degrees.max()):
            values *= np.where(
                degrees > k, (x - self._nodes[variables, k]) / self._norms[variables, k + 1], 1
            )
        return values

    def _offer(self, indices: Iterable[Index]) -> None:
        for index in indices:
            if (
                index not in self._surplus
                and all(code % STRIDE <= self._tops[code // STRIDE] for code in index)
                and all(_lowered(index, slot) in self._surplus for slot in range(len(index)))
            ):
                self._candidates[index] = None

    def propose(
        self, count: int, scale: Array, points: Array, residual: Array, widths: Array | None = None
    ) -> list[Index]:
        """Up to `count` more indices; `scale` (m,) is each output's yardstick.

        `residual` (n,) is what the interpolant misses at `points`. Terms shaped like it go first: that
        finds an interaction between variables with no effect of their own. `widths` (d,) says how much of
        each variable's spread matters, if not all.
        """
        importance = (self.polynomial.partial_variances()[1] / scale[:, None] ** 2).max(axis=0)
        leading = np.argsort(-importance, kind="stable")[:_PAIRED].tolist()
        self._offer(_raised((a * STRIDE + 1,), b) for a, b in combinations(leading, 2))
        if len(self.marginals) > _PAIRED:
            self._offer(_pairs_like(points, residual, count))
        candidates = list(self._candidates)
        if not candidates:
            return []
        variables, degrees = np.divmod(_rows(candidates), STRIDE)
        # Where nothing predicts anything, lower degrees go first.
        floor = 1e-4 * 0.3 ** degrees.sum(axis=1) * (1 + (importance[variables] * (degrees > 0)).max(axis=1))
        priority = np.maximum(self._predicted(candidates, scale), floor)
        if widths is not None:
            priority *= np.where(degrees > 0, widths[variables], 1).prod(axis=1)
        ranked = np.argsort(-priority, kind="stable")
        shapes = self._newton_values(points[:, variables], variables, degrees).prod(axis=2)
        likeness = np.abs(residual @ shapes) / (np.linalg.norm(shapes, axis=0) + 1e-300)
        hinted = np.argsort(-likeness, kind="stable")[: max(count // 4, 1)]
        return [candidates[k] for k in dict.fromkeys([*hinted, *ranked[:count]])][:count]

    def _predicted(self, candidates: list[Index], scale: Array) -> Array:
        """The surplus that each candidate would have if the response were a product of univariate parts."""
        row = {index: number for number, index in enumerate(self._surplus)}
        size = np.abs(np.array(list(self._surplus.values()))) / scale + 1e-12

        def corners(index: Index) -> tuple[int, int, int]:
            first = _lowered(index, 0)
            return row[first], row[_lowered(index, len(index) - 1)], row[_lowered(first, len(first) - 1)]

        # The constant term's part in that product is unknown; the pairs so far calibrate it.
        expected, found = 0.02, 0.02 * 0.2
        if self._pairs:
            a, b, _ = np.array([corners(index) for index in self._pairs]).T
            expected += (size[a] * size[b]).max(axis=1).sum()
            found += size[[row[index] for index in self._pairs]].max(axis=1).sum()
        size[0] = expected / found
        a, b, c = np.array([corners(index) for index in candidates]).T
        predicted = np.minimum(size[a] * size[b] / size[c], np.maximum(size[a], size[b]))
        # An odd or even response has every other surplus zero.
        on_axis = np.array([len(index) == 1 for index in candidates])
        skipping = np.where(on_axis[:, None], 0.1 * size[c] * np.minimum(size[c], 0.2), 0)
        return np.maximum(predicted, skipping).max(axis=1)


def _pairs_like(points: Array, residual: Array, count: int) -> list[Index]:
    """The pairs of variables whose product looks most like the residual."""
    x, found = points.T.astype(np.float32), list[tuple[float, int, int]]()
    weighted, squares = x * (residual / (np.abs(residual).max() or 1)).astype(np.float32), x**2
    for start in range(0, len(x), 512):  # each variable's best partner among those before it
        rows = slice(start, start + 512)
        likeness = (weighted[rows] @ x[: rows.stop].T) ** 2 / (squares[rows] @ squares[: rows.stop].T + 1e-30)
        likeness = np.tril(likeness, start - 1)
        found += zip(
            likeness.max(axis=1).tolist(),
            range(start, len(x)),
            likeness.argmax(axis=1).tolist(),
            strict=False,
        )
    return [(a * STRIDE + 1, b * STRIDE + 1) for _, a, b in sorted(found, reverse=True)[:count] if a > b]
