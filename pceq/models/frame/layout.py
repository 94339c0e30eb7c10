"""A frame's keys, checked against each other and turned into index arrays."""

from collections.abc import Mapping, Sequence

import numpy as np

from pceq.errors import InputError, suggest
from pceq.models.frame.keys import DIRECTIONS, IN_PLANE, Contact, Error, Keys, Member, Support
from pceq.models.frame.numbers import Numbers
from pceq.models.frame.sections import Shape
from pceq.schema import Section

_NO_Z = "a plane frame has no such direction; remove it, or give every node three coordinates"


def find(name: str, known: Mapping[str, int], kind: str, place: str) -> int:
    if name not in known:
        raise InputError(f"{place}: there is no {kind} {name!r}; {suggest(name, known)}")
    return known[name]


class Layout:
    """Who is joined to whom, and the slot of every number.

    `structure` holds the numbers that the stiffness depends on, and `actions` those in which the
    response is linear. Elements are the members, then the contacts. Node i owns freedoms 6i to 6i + 5.

    An action vector has three parts: nodal loads, the elements' unstressed deformations, and the
    supports' displacements. A state vector has their partners in work in the same rows:
    displacements, element forces, and the forces on the supports.
    """

    def __init__(self, keys: Keys) -> None:
        if not keys.members or not keys.nodes:
            raise InputError(f"model.{'members' if keys.nodes else 'nodes'}: there is none; add one")
        self.structure, self.actions = Numbers(), Numbers()
        self.nodes, self.members, self.contacts, self.material_names, self.section_names = (
            {name: index for index, name in enumerate(table)}
            for table in (keys.nodes, keys.members, keys.contacts, keys.materials, keys.sections)
        )
        self.freedoms = 6 * len(self.nodes)
        self.ends = np.zeros((len(self.members) + len(self.contacts), 2), dtype=int)
        self.ground = self.freedoms + 6 * len(self.ends)  # the first row of the third part
        self.size = self.ground + self.freedoms
        self.plane = len(next(iter(keys.nodes.values()))) == 2
        self.coordinates = np.array([self.vector(at, f"model.nodes.{n}") for n, at in keys.nodes.items()])
        self.shapes = [Shape(s, f"model.sections.{n}", self.structure) for n, s in keys.sections.items()]
        self._read_materials(keys)
        self._read_members(keys)
        self._read_contacts(keys)
        self._read_supports(keys)
        self.loads = np.zeros(self.freedoms, dtype=int)
        for name, load in keys.loads.items():
            place = f"model.loads.{name}"
            first = 6 * find(name, self.nodes, "node", place)
            self.loads[first : first + 6] = self._components(load, place, self.actions)
            for direction in np.flatnonzero(self.loads[first : first + 6]):
                self.freedom(name, int(direction), place)
        self.element_freedoms = (6 * self.ends[:, :, None] + np.arange(6)).reshape(-1, 12)
        self.contact_rows = self.freedoms + 6 * np.arange(len(self.members), len(self.ends))

    def vector(self, given: Sequence[float | str], place: str) -> list[int]:
        """The three slots of a point or a direction."""
        if len(given) != 3 - self.plane:
            form = "[x, y], as the first node is" if self.plane else "[x, y, z]"
            raise InputError(f"{place}: it has {len(given)} coordinate(s); write it as {form}")
        return [self.structure.add(value, place) for value in given] + [0] * self.plane

    def direction(self, given: Sequence[float | str], place: str) -> list[int]:
        if not any(slots := self.vector(given, place)):
            raise InputError(f"{place}: a direction cannot be zero; give it a length")
        return slots

    def pair(self, names: Sequence[str], place: str) -> tuple[int, int]:
        if len(names) != 2 or names[0] == names[1]:
            raise InputError(f"{place}: {list(names)} is not a pair; name two different nodes")
        return find(names[0], self.nodes, "node", place), find(names[1], self.nodes, "node", place)

    def coincide(self, pair: tuple[int, int]) -> bool:
        """Whether two nodes are at one place whatever the parameters."""
        return bool((self.coordinates[pair[0]] == self.coordinates[pair[1]]).all())

    def check_plane(self, direction: int, place: str) -> None:
        if self.plane and direction not in IN_PLANE:
            raise InputError(f"{place}: {_NO_Z}")

    def freedom(self, node: str, direction: int, place: str) -> int:
        """The index of a freedom, which must exist."""
        index = 6 * find(node, self.nodes, "node", place) + direction
        self.check_plane(direction, place)
        if not self.active[index]:
            raise InputError(
                f"{place}: node {node!r} is free in {DIRECTIONS[direction]}, as only pinned ends meet there; "
                "join one member to it rigidly"
            )
        return index

    def _components(
        self, given: Section | None, place: str, numbers: Numbers, count: int = 6, positive: bool = False
    ) -> list[int]:
        slots = [0] * count
        for direction, (key, value) in enumerate(list(given or ())[:count]):
            slots[direction] = numbers.add(value, f"{place}.{key}", positive=positive)
            if slots[direction]:
                self.check_plane(direction, f"{place}.{key}")
        return slots

    def _read_materials(self, keys: Keys) -> None:
        rows = []
        for name, material in keys.materials.items():
            place = f"model.materials.{name}"
            if material.G is not None and material.nu is not None:
                raise InputError(f"{place}: it has both G and nu; keep one")
            if isinstance(material.nu, float) and not -1 < material.nu <= 0.5:
                raise InputError(f"{place}.nu: it is {material.nu:g}; write a ratio above -1, up to 0.5")
            rows.append(
                [self.structure.add(v, f"{place}.{key}", positive=key in ("E", "G")) for key, v in material]
            )
        #: Slots of E, G, nu and alpha.
        self.materials = np.array(rows, dtype=int)

    def _read_members(self, keys: Keys) -> None:
        count = len(self.members)
        self.material, self.section, self.temperature = np.zeros((3, count), dtype=int)
        self.y_axis, self.span_load = np.zeros((2, count, 3), dtype=int)
        self.error = np.zeros((count, 6), dtype=int)
        self.pinned = np.zeros((count, 2), dtype=bool)
        self.local_load = np.zeros(count, dtype=bool)
        for index, (name, member) in enumerate(keys.members.items()):
            place = f"model.members.{name}"
            self.ends[index] = pair = self.pair(member.nodes, f"{place}.nodes")
            if self.coincide(pair):
                raise InputError(f"{place}.nodes: both are at the same place; move one, or merge them")
            self.material[index] = find(member.material, self.material_names, "material", f"{place}.material")
            self.section[index] = find(member.section, self.section_names, "section", f"{place}.section")
            self._check_properties(keys, name, member)
            if member.y_axis is not None:
                if self.plane:
                    raise InputError(f"{place}.y_axis: the plane of a plane frame decides it; remove it")
                self.y_axis[index] = self.direction(member.y_axis, f"{place}.y_axis")
            self.pinned[index] = member.pinned in ("start", "both"), member.pinned in ("end", "both")
            self.error[index] = self._components(member.error, f"{place}.error", self.actions)
            self.span_load[index] = self._components(member.load, f"{place}.load", self.actions, 3)
            self.local_load[index] = member.load is not None and member.load.axes == "local"
            self.temperature[index] = self.actions.add(member.temperature, f"{place}.temperature")
        for index in np.setdiff1d(np.arange(len(self.nodes)), self.ends[:count])[:1]:
            raise InputError(
                f"model.nodes.{list(self.nodes)[index]}: no member meets it, so it is free in every "
                "direction (ux, uy, ...); join it or remove it"
            )
        #: Members whose errors, loads or outputs are stated along local y or z.
        self.sided = self.error[:, [1, 2, 4, 5]].any(axis=1) | self.local_load

    def _check_properties(self, keys: Keys, name: str, member: Member) -> None:
        material, section = keys.materials[member.material], keys.sections[member.section]
        twists = not self.plane and not member.pinned
        mend = f"missing, and member {name!r} needs it; add"
        if member.temperature is not None and material.alpha is None:
            raise InputError(f"model.materials.{member.material}.alpha: {mend} the expansion coefficient")
        if twists and material.G is None and material.nu is None:
            raise InputError(f"model.materials.{member.material}.G: {mend} G or nu")
        if section.shape is None and member.pinned != "both":
            for key in ["Iz"] + ["Iy"] * (not self.plane) + ["J"] * twists:
                if getattr(section, key) is None:
                    raise InputError(
                        f'model.sections.{member.section}.{key}: {mend} it, or pinned = "both" for a bar'
                    )

    def _read_contacts(self, keys: Keys) -> None:
        count = len(self.contacts)
        self.normal = np.zeros((count, 3), dtype=int)
        self.interference, self.contact_stiffness = np.zeros((2, count), dtype=int)
        self.bonded = np.array([contact.bonded for contact in keys.contacts.values()], dtype=bool)
        for index, (name, contact) in enumerate(keys.contacts.items()):
            place = f"model.contacts.{name}"
            self.ends[len(self.members) + index] = pair = self._contact_ends(contact, place)
            if contact.direction is not None:
                self.normal[index] = self.direction(contact.direction, f"{place}.direction")
            elif self.coincide(pair):
                raise InputError(f"{place}.direction: missing; add the direction in which the contact pushes")
            self.interference[index] = self.actions.add(contact.interference, f"{place}.interference")
            self.contact_stiffness[index] = self.structure.add(
                contact.stiffness, f"{place}.stiffness", positive=True
            )

    def _contact_ends(self, contact: Contact, place: str) -> tuple[int, int]:
        """A contact with the ground has its one node at both ends."""
        if contact.nodes is not None and contact.node is None:
            return self.pair(contact.nodes, f"{place}.nodes")
        if contact.node is not None and contact.nodes is None:
            node = find(contact.node, self.nodes, "node", f"{place}.node")
            return node, node
        raise InputError(f"{place}: give either nodes = [first, second], or node for one against the ground")

    def _read_supports(self, keys: Keys) -> None:
        held = np.zeros((len(self.nodes), 6), dtype=bool)
        springs, locators = np.zeros((2, *held.shape), dtype=int)
        for name, support in keys.supports.items():
            place = f"model.supports.{name}"
            node = find(name, self.nodes, "node", place)
            held[node, self._held(support, place)] = True
            springs[node] = self._components(
                support.stiffness, f"{place}.stiffness", self.structure, positive=True
            )
            locators[node] = self._components(support.error, f"{place}.error", self.actions)
            for direction in np.flatnonzero(held[node] & (springs[node] > 0)):
                raise InputError(f"{place}.stiffness.{DIRECTIONS[direction]}: it is also held; keep one")
            for direction in np.flatnonzero(~held[node] & (springs[node] == 0) & (locators[node] > 0)):
                raise InputError(
                    f"{place}.error.{list(Error.model_fields)[direction]}: the support does not act in "
                    f"{DIRECTIONS[direction]}; hold that direction, or give it a stiffness"
                )
        active = held | (springs > 0)
        active[:, :3] = True
        active[self.ends[: len(self.members)][~self.pinned], 3:] = True
        if self.plane:
            active[:, 2:5] = held[:, 2:5] = False
        self.active, self.held = active.ravel(), held.ravel()
        self.springs, self.locators = springs.ravel(), locators.ravel()

    def _held(self, support: Support, place: str) -> list[int]:
        if isinstance(support.hold, str):
            return list(range(6 if support.hold == "fixed" else 3))
        if not support.hold and support.stiffness is None:
            raise InputError(f'{place}: it holds nothing; add hold = "fixed", or a stiffness')
        directions = [DIRECTIONS.index(name) for name in support.hold]
        for direction in directions:
            self.check_plane(direction, f"{place}.{DIRECTIONS[direction]}")
        return directions
