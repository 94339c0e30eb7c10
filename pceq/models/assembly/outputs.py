"""What is measured on the assembly, as a linear form or as the excess of the worst point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError, suggest
from pceq.models.assembly.contacts import Apart, meet, overlap
from pceq.models.assembly.description import Callout, Output
from pceq.models.assembly.excess import Excess, Points
from pceq.models.assembly.features import SLIGHT, Element, locations, parallel
from pceq.models.assembly.forms import Form, across, cross, reading, unit
from pceq.models.assembly.joints import Placement, clearance
from pceq.models.assembly.seating import Seat, Stage, Touch, seat
from pceq.models.assembly.zones import zone_directions

# kind: the further keys that it may have
_KINDS = {
    "point": ("direction", "at", "relative_to"),
    "gap": ("direction", "at"),
    "flush": ("at",),
    "distance": ("direction", "at"),
    "angle": ("about",),
    "least_gap": (),
    "position": ("datums", "relative_to"),
    "conformance": (),
    "clearance": (),
}


@dataclass(frozen=True, eq=False)
class Spot:
    """A measured point, and its displacement in x, y and z."""

    point: Array
    moved: Form


class Measure:
    """One output. `value` is how to compute it, and `spots` are for the drawing."""

    def __init__(self, name: str, given: Output, placement: Placement) -> None:
        self._given, self._placement, self._network = given, placement, placement.network
        self._features, self._victim = placement.zones.features, f"the output {name}"
        self._place, self._motions = f"model.outputs.{name}", np.zeros(0, dtype=int)
        self.spots: list[Spot] = []
        keys = [key for key, value in given if value is not None]
        kinds = [key for key in keys if key in _KINDS]
        if len(kinds) != 1:
            raise InputError(f"{self._place}: give exactly one of {', '.join(_KINDS)}")
        for key in (key for key in keys if key not in (kinds[0], *_KINDS[kinds[0]])):
            raise InputError(f"{self._place}.{key}: {kinds[0]} has no use for it; remove it")
        value = getattr(self, f"_{kinds[0]}")(getattr(given, kinds[0]))
        self.value: Form | Excess = (
            self._network.held(value, self._victim) if isinstance(value, Form) else value
        )

    def _fault(self, text: str) -> InputError:
        return InputError(f"{self._place}: {text}")

    def _pair(self, names: Sequence[str]) -> tuple[Element, Element]:
        return self._features.one(names[0], self._place), self._features.one(names[1], self._place)

    def _twist(self, element: Element, *points: Array) -> Form:
        """Of a feature that is measured at these points."""
        twist = self._placement.twist(element)
        self.spots += [Spot(point, reading(point, np.eye(3)) @ twist) for point in points]
        return twist

    def _reference(self, default: Form) -> Form:
        name, parts = self._given.relative_to, self._placement.parts
        if name is not None and name not in parts:
            raise InputError(f"{self._place}.relative_to: unknown part {name!r}; {suggest(name, parts)}")
        return default if name is None else parts[name]

    def _excess(self, factor: float, *groups: Points) -> Excess:
        return Excess(groups, self._motions, factor, self._network, self._victim)

    def _free(self, count: int) -> Form:
        """Motions over which the best is taken."""
        columns = self._network.new(count)
        self._motions = np.append(self._motions, columns)
        return Form.of(columns)

    def _best_seat(self, stages: Sequence[Stage], *, centre_sizes: bool) -> Seat:
        return seat(stages, lambda _, __, basis: self._free(basis.shape[1]), centre_sizes=centre_sizes)

    def _point(self, name: str) -> Form:
        element, given = self._features.one(name, self._place), self._given
        if given.direction is None and len(element.sensed) > 1:
            raise InputError(f"{self._place}.direction: missing; add one such as [0, 0, 1]")
        point = element.centre if given.at is None else np.array(given.at)
        direction = unit(given.direction) if given.direction else element.direction
        return reading(point, direction) @ (self._twist(element, point) - self._reference(Form.zeros(6)))

    def _nearest_points(self, a: Element, b: Element) -> tuple[Array, Array]:
        """Where two features are measured: at `at`, or else where they face each other."""
        if self._given.at is not None:
            point = np.array(self._given.at)
        elif a.flat and b.flat:
            try:
                point = overlap(a, b, self._features.near).mean(axis=0)
            except Apart:
                point = (a.centre + b.centre) / 2
        elif a.round and b.round and parallel(a.direction, b.direction):
            ends = np.sort(np.concatenate([a.outline, b.outline]) @ a.direction)
            point = a.direction * ends[1:3].mean()
        elif a.round and b.round:
            along = np.linalg.lstsq(np.array([a.direction, -b.direction]).T, b.centre - a.centre)[0]
            point = a.centre + along[0] * a.direction
        else:
            point = min(a, b, key=lambda element: len(element.arms)).centre
        if len(a.arms) <= len(b.arms):
            return a.nearest(point), b.nearest(a.nearest(point))
        return a.nearest(b.nearest(point)), b.nearest(point)

    def _apart(self, a: Element, b: Element, direction: Array | None = None) -> Form | Excess:
        """From a to b. Without a direction it is along their nominal line, or radial if they coincide."""
        start, end = self._nearest_points(a, b)
        faces = [element for element in (a, b) if element.flat]
        if a.flat and b.flat and not parallel(a.direction, b.direction):
            raise self._fault(f"{a.name} and {b.name} are not parallel; measure to a point, or their angle")
        if self._given.direction:
            direction = unit(self._given.direction)
            if faces and not parallel(direction, faces[0].direction):
                raise self._fault(f"{faces[0].name} is measured along its normal; remove the direction")
        elif direction is None and np.linalg.norm(end - start) > self._features.near:
            direction = unit(end - start)
        elif direction is None and faces:
            direction = faces[0].direction * (1 if a.flat else -1)
        elif direction is None and a.round and b.round and not parallel(a.direction, b.direction):
            direction = unit(cross(a.direction, b.direction))
        axes = [element.sensed for element in (a, b) if element.round]
        directions = np.atleast_2d(direction) if direction is not None else (*axes, np.eye(3))[0]
        moved = reading(end, directions) @ self._twist(b, end) - reading(start, directions) @ self._twist(
            a, start
        )
        if direction is None:
            return self._excess(1.0, Points(moved, Form.zeros(1)))
        return moved + Form.constant(direction @ (end - start))

    def _distance(self, names: Sequence[str]) -> Form | Excess:
        return self._apart(*self._pair(names))

    def _faces(self, names: Sequence[str], sign: int) -> tuple[Element, Element]:
        a, b = self._pair(names)
        if not (a.kind == b.kind == "plane" and parallel(a.direction, b.direction)):
            raise self._fault(f"{a.name} and {b.name} are not two parallel planes; measure a distance")
        if a.direction @ b.direction * sign < 0:
            fault, kind = ("face opposite ways", "gap") if sign > 0 else ("face the same way", "flush")
            raise self._fault(
                f"{a.name} and {b.name} {fault}; point each normal out of its part, or write {kind}"
            )
        return a, b

    def _flush(self, names: Sequence[str]) -> Form | Excess:
        a, b = self._faces(names, 1)
        return self._apart(b, a, a.direction)

    def _gap(self, names: Sequence[str]) -> Form | Excess:
        a, b = self._pair(names)
        if a.kind == b.kind == "plane":
            return self._apart(*self._faces(names, -1), _across_gap(a, b))
        if a.size and b.size and a.internal != b.internal and (radial := self._radial_gap(a, b)):
            return radial
        face, other = (a, b) if a.kind == "plane" else (b, a)
        # Within one part a gap is a wall. To another it is negative behind the face.
        outwards = face.kind == "plane" and face.part != other.part
        gap = self._apart(face, other, face.direction) if outwards else self._apart(a, b)
        if isinstance(gap, Excess):
            raise self._fault(f"{a.name} and {b.name} have one centre; add a direction, or write distance")
        for element in (a, b):
            if element.size is not None:
                gap = gap - self._network.size(element.size, element.place) * 0.5
        return gap

    def _radial_gap(self, a: Element, b: Element) -> Excess | None:
        """The least gap around a pin or a tab that lies in a hole or a slot; in one part, the least wall."""
        try:
            contact = meet(a, b, None, self._features.near, self._place)
        except (Apart, InputError):
            return None
        if self._given.direction:
            raise self._fault("the gap around a pin or a tab is its least one; remove the direction")
        points = contact.points if self._given.at is None else a.nearest(np.array(self._given.at))[None]
        room = (clearance(contact, self._network, self._place) or Form.zeros(1)) * (
            -1 if a.part == b.part else 1
        )
        stage = Stage([Touch(points, contact.directions, self._twist(a, *points) - self._twist(b), room)])
        return self._excess(-1.0, _points(stage, Form.zeros(6)))

    def _least_gap(self, names: Sequence[str]) -> Excess:
        a, b = self._faces(names, -1)
        try:
            corners = overlap(a, b, self._features.near)
        except Apart as reason:
            raise self._fault(f"{a.name} and {b.name} do not face each other: {reason}; write gap") from None
        direction = _across_gap(a, b)
        readings = np.concatenate([reading(corner, direction) for corner in corners])
        nominal = Form.constant([(b.centre - a.centre) @ direction] * len(corners))
        gaps = readings @ (self._twist(b, *map(b.nearest, corners)) - self._twist(a)) + nominal
        return self._excess(-1.0, Points(Form.zeros(len(corners)), gaps))

    def _angle(self, names: Sequence[str]) -> Form | Excess:
        a, b = self._pair(names)
        for element in (element for element in (a, b) if element.kind == "point"):
            raise self._fault(f"{element.name} is a point, which has no angle; name a plane or an axis")
        turned = (self._twist(b, b.centre) - self._twist(a))[3:] * float(np.degrees(1))
        about = unit(self._given.about) if self._given.about else None
        if about is not None and max(abs(about @ a.direction), abs(about @ b.direction)) > SLIGHT:
            raise InputError(f"{self._place}.about: it is not square to both features; mend or remove it")
        if parallel(a.direction, b.direction):
            if about is None:
                return self._excess(1.0, Points(across(a.direction) @ turned, Form.zeros(1)))
            return about @ turned
        normal = cross(a.direction, b.direction)
        about = unit(normal) if about is None else about
        return about @ turned + Form.constant(
            np.degrees(np.arctan2(about @ normal, a.direction @ b.direction))
        )

    def _position(self, names: Sequence[str]) -> Excess:
        return self._in_zones(names, margin=False)

    def _conformance(self, names: Sequence[str]) -> Excess:
        return self._in_zones(names, margin=True)

    def _in_zones(self, names: Sequence[str], *, margin: bool) -> Excess:
        """As a gauge finds it: at the best shift and motion that the datums allow."""
        zones, given, found = self._placement.zones, self._given, self._features.find(names, self._place)
        touches, frames = [], []
        for element in found:
            located = locations(element.given)
            if margin and not located:
                raise self._fault(f"{element.name} has no position or profile to conform to; add one")
            twist = self._twist(element, element.centre)
            for key, callout in located or [("position", Callout(zone=""))]:
                room = zones.zone(element, key, callout).allowed * 0.5 if margin else Form.zeros(1)
                offset = zones.middle(element, callout) - twist
                touches.append(
                    Touch(zones.outline(element, callout), zone_directions(element, callout), offset, room)
                )
                frames.append((element.part, callout.datums))
        if given.datums and given.relative_to:
            raise self._fault("datums and relative_to are one too many; remove one")
        if not (given.datums or given.relative_to) and any(frame != frames[0] for frame in frames):
            raise self._fault("its features differ in their part or their datums; measure each alone")
        part, datums = frames[0]
        datums = datums if given.datums is None and given.relative_to is None else given.datums or []
        frame, stops = self._reference(self._placement.parts[part]), []
        if datums:
            stages = zones.stages(datums, part, f"{self._place}.datums", self._placement.twist)
            gauge = self._best_seat(stages, centre_sizes=True)
            frame = gauge.twist + gauge.free @ self._free(gauge.free.shape[1])
            stops = [_points(stage, frame, stops=True) for stage in stages if stage.room is not None]
        return self._excess(-2.0 if margin else 2.0, _points(Stage(touches), frame), *stops)

    def _clearance(self, joint: str) -> Excess:
        if joint not in self._placement.stages:
            raise self._fault(f"unknown joint {joint!r}; {suggest(joint, self._placement.stages)}")
        stages = self._placement.stages[joint]
        sized = [stage for stage in stages if stage.room is not None]
        if not sized:
            raise self._fault(f"the joint {joint} has no pin, tab or fastener; measure a gap")
        for contact in (c for mate in self._placement.steps[joint].mates for c in mate if c.clearance):
            self._twist(contact.first, contact.points.mean(axis=0))  # for the drawing
        twist = self._best_seat(stages, centre_sizes=False).twist
        return self._excess(-1.0, *(_points(stage, twist) for stage in sized))


def _across_gap(a: Element, b: Element) -> Array:
    """Out of the first face; but into it where the two are the sides of one wall."""
    wall = a.part == b.part and (b.centre - a.centre) @ a.direction < 0
    return -a.direction if wall else a.direction


def _points(stage: Stage, twist: Form, *, stops: bool = False) -> Points:
    return Points(stage.left(twist), stage.room or Form.zeros(len(stage.points)), stops)
