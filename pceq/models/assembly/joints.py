"""Places each part on those that are placed already."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.models.assembly.contacts import Contact, contacts
from pceq.models.assembly.description import Joint
from pceq.models.assembly.features import Element, Features
from pceq.models.assembly.forms import Form
from pceq.models.assembly.network import Freedom, Network
from pceq.models.assembly.seating import Stage, Touch, play, seat
from pceq.models.assembly.zones import Zones


@dataclass(frozen=True, eq=False)
class Step:
    """A joint that places `part`. In each contact of each mate, the first feature is that part's."""

    name: str
    given: Joint
    part: str
    mates: list[list[Contact]]


def sequence(joints: Mapping[str, Joint], features: Features) -> list[Step]:
    """The joints in an order in which each places one new part. They may be written in any order."""
    sides = {
        name: [
            [features.find(side, f"model.joints.{name}.mates.{number}") for side in mate.features]
            for number, mate in enumerate(joint.mates)
        ]
        for name, joint in joints.items()
    }
    waiting = {
        name: {e.part for mate in mates for side in mate for e in side} for name, mates in sides.items()
    }
    for name in (name for name, parts in waiting.items() if len(parts) == 1):
        raise InputError(f"model.joints.{name}: all its features are on one part; mate two parts")
    ground = next(iter(features.parts))
    placed, steps = {ground}, []
    while waiting:
        name = min(waiting, key=lambda name: len(waiting[name] - placed))
        new = sorted(waiting.pop(name) - placed)
        if not new:
            raise InputError(
                f"model.joints.{name}: its parts are placed already, so it closes a loop, which is not "
                "solved; move its mates into the joint that places the last of them, or measure a gap there"
            )
        if len(new) > 1:
            raise InputError(
                f"model.joints.{name}: neither {new[0]} nor {new[1]} is joined to {ground}, which stands "
                "still; add a joint that places one of them"
            )
        steps.append(_step(name, joints[name], new[0], sides[name], features))
        placed.add(new[0])
    for part in (part for part in features.parts if part not in placed):
        raise InputError(f"model.parts.{part}: no joint places it; add one, or remove the part")
    return steps


def _step(name: str, joint: Joint, part: str, sides: list[list[list[Element]]], features: Features) -> Step:
    mates = []
    for number, (mate, pair) in enumerate(zip(joint.mates, sides, strict=True)):
        place = f"model.joints.{name}.mates.{number}"
        ours, theirs = pair if pair[0][0].part == part else pair[::-1]
        if any(e.part != part for e in ours) or any(e.part == part for e in theirs):
            raise InputError(
                f"{place}: this joint places {part}; put its features on one side, and only there"
            )
        found = contacts(ours, theirs, mate.fastener or joint.fastener, features.near, place)
        if len({bool(contact.clearance) for contact in found}) > 1:
            raise InputError(f"{place}: some of its features touch and some have clearance; make two mates")
        mates.append(found)
    return Step(name, joint, part, mates)


def partners(steps: list[Step]) -> dict[Element, Array]:
    """For each mated feature, the centre of one that it mates with."""
    pairs = [(c.first, c.second) for step in steps for mate in step.mates for c in mate]
    return {a: b.centre for pair in pairs for a, b in (pair, pair[::-1])}


def clearance(contact: Contact, network: Network, place: str) -> Form | None:
    if not contact.clearance:
        return None
    terms = Form.stack([network.size(size, place) for _, size in contact.clearance])
    return np.array([factor for factor, _ in contact.clearance]) @ terms


class Placement:
    """Where every part and feature lies. `checked` names the joints whose clearance is measured."""

    def __init__(self, steps: list[Step], zones: Zones, checked: set[str | None]) -> None:
        self.zones, self.network = zones, zones.network
        self.steps = {step.name: step for step in steps}
        self.parts = {next(iter(zones.features.parts)): Form.zeros(6)}
        self.stages: dict[str, list[Stage]] = {}
        #: For each joint, how many motions each of its mates removes.
        self.removed: dict[str, list[int]] = {}
        for step in steps:
            self._place(step, step.name in checked)

    def twist(self, element: Element) -> Form:
        return self.parts[element.part] + self.zones.twist(element)

    def _touch(self, contact: Contact, place: str) -> Touch:
        offset = self.zones.twist(contact.first) - self.twist(contact.second)
        return Touch(contact.points, contact.directions, offset, clearance(contact, self.network, place))

    def _place(self, step: Step, checked: bool) -> None:
        place = f"model.joints.{step.name}"
        stages = [Stage([self._touch(contact, place) for contact in mate]) for mate in step.mates]

        def slack(number: int, left: Form, basis: Array) -> Form | None:
            chosen = step.given.mates[number].float or step.given.float or self.zones.conventions.float
            if chosen == "centred" or (room := stages[number].room) is None:
                return None
            return play(
                self.network, f"{step.name}.float.{number + 1}", f"{step.name} float", left, room, basis
            )

        seated, holders = seat(stages, slack), set[str]()
        for number, (mate, removed) in enumerate(zip(step.mates, seated.removed, strict=True)):
            others = {contact.second.part for contact in mate}
            if removed:
                holders |= others
            elif not (others <= holders or (checked and mate[0].clearance)):
                raise InputError(
                    f"{place}.mates.{number}: {step.part} is held already, so this closes a loop through "
                    f"{min(others - holders)}, which is not solved; share one mate between the two parts, "
                    "or measure the gap or the clearance there"
                )
        columns = self.network.new(seated.free.shape[1])
        if len(columns):
            self.network.freedoms.append(
                Freedom(step.name, step.part, columns, seated.free, seated.slides, seated.centre)
            )
        self.parts[step.part] = seated.twist + seated.free @ Form.of(columns)
        self.stages[step.name], self.removed[step.name] = stages, seated.removed
