"""Sets of multi-indices, stored sparsely.

A set is an integer array (terms, slots). A slot holds `variable * STRIDE + degree`, or 0 when empty,
and each row is sorted downwards. So a term costs as much as the variables that it involves.
"""

from itertools import chain, combinations, product
from math import comb

import numpy as np

from pceq.arrays import Array

STRIDE = 1024


def encode(variables: Array, degrees: Array) -> Array:
    """Rows of slots from broadcastable (..., slots) arrays of variables and their degrees."""
    codes = np.where(degrees > 0, variables * STRIDE + degrees, 0)
    return np.sort(codes.reshape(-1, codes.shape[-1]), axis=1)[:, ::-1]


def stack(sets: list[Array]) -> Array:
    """Several sets, one below the other."""
    rows = np.zeros((sum(map(len, sets)), max(part.shape[1] for part in sets)), dtype=np.int64)
    start = 0
    for part in sets:
        rows[start : start + len(part), : part.shape[1]] = part
        start += len(part)
    return rows


def distinct(rows: Array) -> tuple[Array, Array]:
    """The distinct rows, the constant first if it is there, and where each given row went."""
    key = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        base = int(column.max()) + 1
        if (int(key.max()) + 1) * base >= 2**63:
            key = np.unique(key, return_inverse=True)[1]
        key = key * base + column
    _, first, position = np.unique(key, return_index=True, return_inverse=True)
    return rows[first], position


def below(terms: Array) -> tuple[Array, Array]:
    """Every multi-index at or below each term: the term's row, and the lower degree in each slot."""
    sizes = terms % STRIDE + 1
    counts = sizes.prod(axis=1)
    rows = np.repeat(np.arange(len(terms)), counts)
    number = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    degrees = np.empty((len(rows), terms.shape[1]), dtype=np.int64)
    for slot in range(terms.shape[1]):
        number, degrees[:, slot] = np.divmod(number, sizes[rows, slot])
    return rows, degrees


def total_degree(variables: int, degree: int, interactions: int | None = None) -> Array:
    """All terms of at most this total degree, in at most `interactions` variables each."""
    sets = [np.zeros((1, 1), dtype=np.int64)]
    for order in range(1, min(variables, degree, interactions or degree) + 1):
        chosen = np.fromiter(chain.from_iterable(combinations(range(variables), order)), dtype=np.int64)
        degrees = [d for d in product(range(1, degree - order + 2), repeat=order) if sum(d) <= degree]
        sets.append(encode(chosen.reshape(-1, 1, order), np.array(degrees)[None]))
    return stack(sets)


def count_total_degree(variables: int, degree: int, interactions: int | None = None) -> int:
    orders = range(min(degree, interactions or degree) + 1)
    return sum(comb(variables, order) * comb(degree, order) for order in orders)
