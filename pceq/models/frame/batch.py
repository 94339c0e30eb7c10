"""Solves a batch of variants by the cheapest route, in pieces that bound the memory."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from pceq.arrays import Array
from pceq.models.base import batch_size
from pceq.models.frame import zone
from pceq.models.frame.actions import Actions
from pceq.models.frame.contacts import settle
from pceq.models.frame.elements import Elements
from pceq.models.frame.layout import Layout
from pceq.models.frame.numbers import Faults
from pceq.models.frame.stiffness import Pattern, Stiffness
from pceq.models.support.definitions import Definitions

#: About how many numbers the largest array of one piece holds.
PIECE = 1_000_000


class Solved:
    """A piece of a batch, with the `kept` rows of its state vectors. `elements` may have just one variant.

    `state` is (rows, kept) with the contacts' stand-in springs unextended, and `per_extension`
    is (variants, kept, contacts).
    """

    def __init__(
        self,
        elements: Elements,
        actions: Array,
        kept: Array,
        state: Array,
        per_extension: Array,
        faults: Faults,
    ) -> None:
        self.elements, self.actions, self.faults = elements, actions, faults
        self._kept, self._state = kept, state
        layout = elements.layout
        self.contact_force = self.contact_gap = np.empty((len(state), 0))
        if layout.contacts:
            at = np.searchsorted(kept, layout.contact_rows)
            extension, self.contact_force, self.contact_gap = settle(
                elements, state[:, at], per_extension[:, at], actions[:, layout.interference], faults
            )
            self._state = state + (per_extension @ extension[..., None])[..., 0]

    def state(self, rows: Array) -> Array:
        return self._state[:, np.searchsorted(self._kept, rows)]

    @cached_property
    def moved(self) -> Array:
        """Every node's translation: (rows, nodes, 3)."""
        return self.state(translations(np.arange(len(self.elements.layout.nodes))))

    @cached_property
    def fitted(self) -> Array:
        """What the minimax rigid fit leaves of it."""
        return zone.fit(self.elements.positions, self.moved, self.faults)


def translations(nodes: Array) -> Array:
    """The state rows of these nodes' ux, uy and uz."""
    return 6 * nodes[:, None] + np.arange(3)


def solve(
    layout: Layout, pattern: Pattern, named: Definitions, values: Mapping[str, Array], wanted: Array
) -> Iterator[tuple[slice, Solved]]:
    """Each piece's place in the batch and its solution, which has at least the `wanted` state rows."""
    kept = np.union1d(wanted, layout.contact_rows).astype(int)
    varying = named.follow([name for name, column in values.items() if (column != column[0]).any()])
    if layout.structure.degrees(*varying).any():
        return _each_its_own(layout, pattern, named, values, kept)
    return _one_structure(layout, pattern, named, values, kept, layout.actions.degrees(*varying) > 0)


def _scope(named: Definitions, values: Mapping[str, Array], rows: slice) -> dict[str, Array]:
    return named.scope({name: column[rows] for name, column in values.items()})


def _pieces(count: int, weight: int) -> Iterator[slice]:
    step = max(PIECE // weight, 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _each_its_own(
    layout: Layout, pattern: Pattern, named: Definitions, values: Mapping[str, Array], kept: Array
) -> Iterator[tuple[slice, Solved]]:
    contacts = len(layout.contacts)
    weight = max(len(layout.ends) * 12 * max(12, contacts), pattern.band * len(pattern.free))
    for rows in _pieces(batch_size(values), weight):
        scope, count, faults = _scope(named, values, rows), rows.stop - rows.start, Faults()
        structure, actions = (n.table(scope, count, faults) for n in (layout.structure, layout.actions))
        elements = Elements(layout, structure, faults)
        cases = np.zeros((count, layout.size, 1 + contacts))
        cases[..., 0] = Actions(elements).vectors(actions)
        cases[:, layout.contact_rows, 1 + np.arange(contacts)] = 1.0
        states = Stiffness(elements, pattern, faults).respond(cases)[:, kept]
        yield rows, Solved(elements, actions, kept, states[..., 0], states[..., 1:], faults)


def _one_structure(
    layout: Layout,
    pattern: Pattern,
    named: Definitions,
    values: Mapping[str, Array],
    kept: Array,
    varies: Array,
) -> Iterator[tuple[slice, Solved]]:
    """Factorise once; then each variant costs one product with the influence matrix."""
    count, contacts, broken = batch_size(values), len(layout.contacts), Faults()
    first = _scope(named, values, slice(1))
    elements = Elements(layout, layout.structure.table(first, 1, broken), broken)
    stiffness, per_slot = Stiffness(elements, pattern, broken), Actions(elements).matrix()
    identity = sparse.eye_array(layout.size, format="csc")

    # The load cases: each variant itself if they are few, else the steady actions and each varying one.
    few = count <= varies.sum() and count * len(varies) <= PIECE
    if few:
        mixes = sparse.csc_array(layout.actions.table(_scope(named, values, slice(count)), count, {}).T)
    else:
        steady = sparse.csc_array((layout.actions.table(first, 1, {}) * ~varies).T)
        mixes = sparse.hstack([steady, sparse.eye_array(len(varies), format="csc")[:, varies]])
    cases = sparse.hstack([identity[:, layout.contact_rows], per_slot @ mixes], format="csc")

    influence = np.empty((len(kept), cases.shape[1]))
    if len(kept) < cases.shape[1]:  # by reciprocity, one solve for each result instead of each case
        for part in _pieces(len(kept), layout.size):
            influence[part] = (cases.T @ stiffness.respond(identity[:, kept[part]].toarray()[None])[0]).T
    else:
        for part in _pieces(cases.shape[1], layout.size):
            influence[:, part] = stiffness.respond(cases[:, part].toarray()[None])[0, kept]
    per_extension, response = influence[None, :, :contacts], influence[:, contacts:]

    for rows in _pieces(count, max(len(varies), 6 * len(kept), contacts**2)):
        size = rows.stop - rows.start
        faults = dict.fromkeys(range(size), broken[0]) if broken else {}
        actions = layout.actions.table(_scope(named, values, rows), size, faults)
        state = response[:, rows] if few else response[:, :1] + response[:, 1:] @ actions.T[varies]
        yield rows, Solved(elements, actions, kept, state.T, per_extension, faults)
