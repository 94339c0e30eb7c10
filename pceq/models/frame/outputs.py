"""The results that a frame can give, each read from a solved batch."""

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.models.frame.batch import Solved, translations
from pceq.models.frame.elements import unit
from pceq.models.frame.keys import DIRECTIONS, FORCES, MEMBER_FORCES, Output, Zone
from pceq.models.frame.layout import Layout, find
from pceq.models.frame.numbers import flag

# kind: (the keys it needs, the keys it may have)
_KINDS = {
    "displacement": (["node"], []),
    "reaction": (["node"], []),
    "force": (["member"], ["at"]),
    "gap": ([], ["direction"]),
    "contact_force": ([], []),
    "contact_gap": ([], []),
    "zone": ([], ["node", "member", "fit"]),
}
SAFETY = "a safety factor divides the tolerance, so write 1 or more"


class Reading:
    """One output. `rows` are the rows of the state vector that it reads."""

    def __init__(self, given: Output, place: str, layout: Layout, zone: Zone | None) -> None:
        self.given, self.place, self.kind = given, place, _kind(given, place)
        self.rows = np.empty(0, dtype=int)
        if given.displacement:
            self.rows = np.array(
                [layout.freedom(str(given.node), DIRECTIONS.index(given.displacement), place)]
            )
        elif given.reaction:
            self._plan_reaction(layout, FORCES.index(given.reaction))
        elif given.force:
            self._plan_force(layout, MEMBER_FORCES.index(given.force))
        elif given.gap is not None:
            self._plan_gap(layout, layout.pair(given.gap, f"{place}.gap"))
        elif given.zone:
            self._plan_zone(layout, zone)
        else:
            self._contact = find(getattr(given, self.kind), layout.contacts, "contact", place)

    def _plan_reaction(self, layout: Layout, direction: int) -> None:
        layout.check_plane(direction, self.place)
        index = 6 * find(str(self.given.node), layout.nodes, "node", self.place) + direction
        if not layout.held[index] and not layout.springs[index]:
            raise InputError(
                f"{self.place}: node {self.given.node!r} has no support in {DIRECTIONS[direction]}; "
                "name a supported node and direction"
            )
        self.rows = np.array([layout.ground + index])

    def _plan_force(self, layout: Layout, component: int) -> None:
        layout.check_plane(component, self.place)
        if not 0 <= self.given.at <= 1:
            raise InputError(f"{self.place}.at: it is {self.given.at:g}; write 0 (start) to 1 (end)")
        self._member = find(str(self.given.member), layout.members, "member", self.place)
        self._component = component
        layout.sided[self._member] |= component not in (0, 3)
        self.rows = layout.freedoms + 6 * self._member + np.arange(6)

    def _plan_gap(self, layout: Layout, pair: tuple[int, int]) -> None:
        self._nodes, self._direction = np.array(pair), None
        if self.given.direction is not None:
            self._direction = layout.direction(self.given.direction, f"{self.place}.direction")
        elif layout.coincide(pair):
            raise InputError(f"{self.place}.direction: missing, and the nodes are at one place; add this key")
        self.rows = translations(self._nodes)

    def _plan_zone(self, layout: Layout, zone: Zone | None) -> None:
        given, every = self.given, np.arange(len(layout.nodes))
        self._nodes, self.rows = every, translations(every)
        if given.node is not None and given.member is not None:
            raise InputError(f"{self.place}: it has both node and member; keep one")
        if given.node is not None:
            self._nodes = np.array([find(given.node, layout.nodes, "node", self.place)])
        if given.member is not None:
            self._nodes = layout.ends[find(given.member, layout.members, "member", self.place)]
        if given.zone == "tolerance":
            if zone is None:
                raise InputError(f"{self.place}: a tolerance needs a budget; add zone = {{ budget = ... }}")
            if isinstance(zone.safety_factor, float) and zone.safety_factor < 1:
                raise InputError(f"model.zone.safety_factor: it is {zone.safety_factor:g}; {SAFETY}")
            self._budget = [layout.actions.add(v, f"model.zone.{key}", positive=True) for key, v in zone]

    def __call__(self, solved: Solved) -> Array:
        if self.kind in ("displacement", "reaction"):
            return solved.state(self.rows)[:, 0] * (-1 if self.kind == "reaction" else 1)
        if self.kind == "force":
            members, forces = np.array([self._member]), solved.state(self.rows[None])
            section = solved.elements.section_forces(members, forces, solved.actions, self.given.at)
            return section[:, 0, self._component]
        if self.kind == "gap":
            return self._gap(solved)
        if self.kind == "zone":
            return self._zone(solved)
        return (solved.contact_force if self.kind == "contact_force" else solved.contact_gap)[
            :, self._contact
        ]

    def _gap(self, solved: Solved) -> Array:
        chord = np.diff(solved.elements.positions[:, self._nodes], axis=1)[:, 0]
        along, length = unit(chord if self._direction is None else solved.elements.table[:, self._direction])
        lost = np.broadcast_to(length[:, None] == 0, (len(solved.actions), 1))
        flag(solved.faults, lost, lambda _: f"{self.place}: its direction has no length")
        return (along * (chord + np.diff(solved.state(self.rows), axis=1)[:, 0])).sum(axis=1)

    def _zone(self, solved: Solved) -> Array:
        left = solved.fitted if self.given.fit else solved.moved
        deviation = np.linalg.norm(left[:, self._nodes], axis=2).max(axis=1)
        if self.given.zone == "deviation":
            return deviation
        budget, safety = solved.actions[:, self._budget].T
        flag(solved.faults, safety[:, None] < 1, lambda _: f"model.zone.safety_factor: {SAFETY}")
        return (budget - deviation) / safety


def _kind(given: Output, place: str) -> str:
    keys = [key for key, value in given if key in given.model_fields_set and value is not None]
    kinds = [key for key in keys if key in _KINDS]
    if len(kinds) != 1:
        raise InputError(f"{place}: it must ask for one result; give one of {', '.join(_KINDS)}")
    needed, optional = _KINDS[kinds[0]]
    for key in needed:
        if key not in keys:
            raise InputError(f"{place}.{key}: missing; add this key")
    for key in keys:
        if key not in [*kinds, *needed, *optional]:
            raise InputError(f"{place}.{key}: it has no meaning for a {kinds[0]}; remove it")
    return kinds[0]
