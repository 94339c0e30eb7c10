"""Each feature's deviation from its part's perfect frame: its datums', plus its own within its zones."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.models.assembly.description import Callout, Conventions, Datum
from pceq.models.assembly.draws import Scatter, Zone
from pceq.models.assembly.features import (
    SLIGHT,
    Element,
    Features,
    degrees_between,
    locations,
    orientations,
    parallel,
)
from pceq.models.assembly.forms import Form, cross, reading, slides, turns, unit
from pceq.models.assembly.network import Limit, Network
from pceq.models.assembly.seating import Seat, Stage, Touch, play, seat

_PERFECT = Seat(Form.zeros(6), np.zeros((6, 0)), 0, np.zeros(3), [])
_LONGEST_CHAIN = 60  # of datums that refer to datums; far beyond any drawing, and within Python's stack


class Zones:
    """`untilted` names the zones that only translate. `partners` gives a point of each hole's mate."""

    def __init__(
        self,
        features: Features,
        network: Network,
        conventions: Conventions,
        untilted: Collection[str],
        partners: Mapping[Element, Array],
    ) -> None:
        self.features, self.network, self.conventions = features, network, conventions
        self._untilted, self._partners = untilted, partners
        self._twists: dict[Element, Form] = {}
        self._frames: dict[Any, Seat] = {}
        self._open: list[Element] = []
        self.datums: set[Element] = set()

    def twist(self, element: Element) -> Form:
        if element not in self._twists:
            if element in self._open or len(self._open) > _LONGEST_CHAIN:
                chain = " → ".join(e.feature for e in (*self._open[-6:], element))
                raise InputError(f"{element.place}: its datums do not come to an end ({chain}); remove one")
            self._open.append(element)
            self._twists[element] = self._deviation(element)
            self._open.pop()
        return self._twists[element]

    def zone(self, element: Element, key: str, callout: Callout) -> Zone:
        stated, bonus = self.network.zone(callout.zone, f"{element.place}.{key}"), None
        if callout.material != "RFS":
            bonus = self._departure(element, callout.material == "MMC")
        return Zone(callout.zone, stated, bonus)

    def _departure(self, element: Element, from_maximum: bool) -> Form | None:
        return self.network.departure(element.size, from_maximum == element.internal, element.place)

    def outline(self, element: Element, callout: Callout) -> Array:
        """The corners or the ends of a location zone. A projected one stands where the mating part is."""
        if callout.projected is None:
            return element.outline
        partner = self._partners.get(element, element.outline[0])
        side = 1 if (partner - element.centre) @ element.direction > 0 else -1
        return element.centre + side * (element.arms + np.outer([0, callout.projected], element.direction))

    def middle(self, element: Element, callout: Callout) -> Form:
        """The twist from the nominal surface to the middle of an unequally disposed profile."""
        if callout.outside is None:
            return Form.zeros(6)
        return (
            slides(element.direction * (callout.outside - 0.5))
            @ self.zone(element, "profile", callout).stated
        )

    # Datum reference frames

    def stages(
        self, datums: Sequence[Datum], part: str, place: str, twist: Callable[[Element], Form]
    ) -> list[Stage]:
        """A gauge's contacts with the datum features. One at a material boundary has room."""
        stages, before = [], set[Element]()
        for datum in datums:
            found, touches = self.features.find(datum.feature, place, part), []
            for element in found:
                room = None if datum.material == "RMB" else self._room(element, datum.material, before, place)
                touches.append(Touch(element.outline, element.sensed, twist(element) * -1.0, room))
            stages.append(Stage(touches))
            before.update(found)
        self.datums |= before
        return stages

    def _room(self, element: Element, material: str, before: set[Element], place: str) -> Form:
        """To the boundary, which takes in the datum feature's own tolerance to the datums before it."""
        if element.size is None:
            raise InputError(f"{place}: {element.name} has no size, so {material} cannot apply; remove it")
        room = self._departure(element, material == "MMB") or Form.zeros(1)
        pattern, applicable = len(element.given.at) > 1, []
        for locates, callouts in ((True, locations(element.given)), (False, orientations(element.given))):
            for key, callout in callouts[:1]:
                names = [name for datum in callout.datums for name in datum.feature]
                own = set(self.features.find(names, f"{element.place}.{key}.datums", element.part))
                if (pattern and locates) or (own and own <= before):
                    applicable.append(((pattern and locates, len(callout.datums), not locates), key, callout))
        if applicable:
            _, key, callout = max(applicable, key=lambda found: found[0])
            room = room + self.zone(element, key, callout).stated
        return room * 0.5

    def _frame(self, element: Element, key: str, datums: Sequence[Datum], separate: bool = False) -> Seat:
        """Callouts with the same datums share one frame, and so one shift, unless they are separate."""
        if not datums:
            return _PERFECT
        part, place = element.part, f"{element.place}.{key}" + ".datums" * (key != "distance")
        found = [(frozenset(self.features.find(d.feature, place, part)), d.material) for d in datums]
        for stranger in (e for elements, _ in found for e in elements if e.part != part):
            raise InputError(f"{place}: {stranger.name} is on another part; name a feature of {part}")
        alone = (element.feature, key) if separate or not self.conventions.simultaneous else None
        if (known := (*found, alone)) not in self._frames:
            stages = self.stages(datums, part, place, self.twist)

            def shift(number: int, left: Form, basis: Array) -> Form | None:
                if self.conventions.datum_shift == "centred" or (room := stages[number].room) is None:
                    return None
                name = f"{part}.{element.feature}.{key}.shift.{number + 1}"
                return play(self.network, name, f"{part} datum shift", left, room, basis)

            self._frames[known] = seat(stages, shift)
        return self._frames[known]

    # Deviations

    def _deviation(self, element: Element) -> Form:
        located, oriented = locations(element.given), orientations(element.given)
        twist = self._dimensioned(element)
        for key, callout in located[:1]:
            frame = self._frame(element, key, callout.datums, callout.separate)
            twist = frame.twist + self.middle(element, callout)
        if oriented:
            return self._refined(element, twist, oriented[0], located[0] if located else None)
        for number, (key, callout) in enumerate(located):
            name = f"{element.name}.{key}" + f".{number + 1}" * (len(located) > 1)
            twist = twist + self._located(element, name, self.zone(element, key, callout), callout)
        return twist

    def _dimensioned(self, element: Element) -> Form:
        if (given := element.given.distance) is None:
            return Form.zeros(6)
        place = f"{element.place}.distance"
        origin = self.features.one(given.origin, place, element.part)
        apart = (element.centre - origin.centre) @ element.direction
        if (
            not (origin.flat and parallel(origin.direction, element.direction))
            or abs(apart) < self.features.near
        ):
            raise InputError(f"{place}.from: {origin.name} is not a parallel face at a distance; name one")
        excess = self.network.size(given.size, place) - Form.constant(abs(apart))
        frame = self._frame(element, "distance", [Datum(feature=[given.origin])])
        return frame.twist + slides(element.direction * np.sign(apart)) @ excess

    def _scatter(self, name: str, count: int, zone: Zone, *, limited: bool = True, **shape: Any) -> Form:
        columns = self.network.new(count)
        source = Scatter(columns, [f"{name}.{k + 1}" for k in range(count)], zone, **shape)
        self.network.sources.append(source)
        if limited:
            self.network.limits.append(Limit(columns, zone.allowed * (source.reach / 2), norm=source.norm))
        return Form.of(columns)

    def _located(self, element: Element, name: str, zone: Zone, callout: Callout) -> Form:
        directions = zone_directions(element, callout)
        if callout.zone in self._untilted or element.kind == "point":
            return slides(directions) @ self._scatter(f"{name}.shift", len(directions), zone)
        if element.flat:
            # The worst corner is off by |offset| + |rise| + |rise|, so the zone is a ball of the 1-norm.
            tilts = turns(element.centre, _rotations(element.arms, directions))
            basis = np.concatenate([slides(directions), tilts], axis=1)
            return basis @ self._scatter(f"{name}.face", 3, zone, share=3**-0.5, norm=1)
        ends, twist = self.outline(element, callout), Form.zeros(6)
        for name_of_end, (end, other) in (("start", ends), ("end", ends[::-1])):
            basis = turns(other, _rotations((end - other)[None], directions))
            twist = twist + basis @ self._scatter(f"{name}.{name_of_end}", len(directions), zone)
        return twist

    def _refined(
        self, element: Element, base: Form, oriented: tuple[str, Callout], located: tuple[str, Callout] | None
    ) -> Form:
        """The orientation sets the tilts that its datums can tell. The location sets the rest."""
        key, callout = oriented
        place, name = f"{element.place}.{key}", f"{element.name}.{key}"
        if callout.zone in self._untilted:
            raise InputError(
                f"parameters.{callout.zone}.tilt: {place} controls only a tilt; remove tilt = false"
            )
        frame = self._frame(element, key, callout.datums, callout.separate)
        self._check_angle(element, key, callout)
        outline = self.outline(element, located[1]) if located else element.outline
        rotations = _rotations(element.arms, element.sensed)
        tilts = turns(outline.mean(axis=0), rotations)
        rises = np.concatenate([np.zeros((2, 3)), rotations / (rotations**2).sum(axis=1)[:, None]], axis=1)
        loose = np.array([unit(turn) for turn in frame.free[3:, frame.slides :].T]).reshape(-1, 3).T
        mixes, strengths, _ = np.linalg.svd(rises[:, 3:] @ loose / np.linalg.norm(element.arms))
        untold, told = np.split(mixes if loose.size else np.eye(2), [(strengths > SLIGHT).sum()], axis=1)
        if not told.size:
            raise InputError(
                f"{place}.datums: they leave it free to tilt either way; name a plane or an axis"
            )
        told = told if untold.size else np.eye(2)

        norm = 1 if element.flat else 2
        reach = float(np.abs(told).max()) if element.flat else 1.0
        share = 2**-0.5 if element.flat and not untold.size else reach
        # An axis' two ends, or a face's three terms, share the location zone's variance.
        part = (3 if element.flat else 2) ** -0.5
        stretch = float(np.linalg.norm(outline[1] - outline[0]) / np.linalg.norm(2 * element.arms[0]))
        outer = self.zone(element, *located) if located else None
        tilting = outer is not None and outer.parameter not in self._untilted
        within = (outer, part / stretch if tilting else 0.0, reach / stretch) if outer else None
        zone = self.zone(element, key, callout)
        own = self._scatter(name, told.shape[1], zone, share=share, norm=norm, reach=reach, within=within)
        tilt = told @ own
        inherited = told @ told.T @ rises @ (frame.twist - base)
        if located is None or outer is None:
            return base + tilts @ (inherited + tilt)

        name, shape = f"{element.name}.{located[0]}", dict[str, Any](limited=False, norm=norm)
        first = self.network.count
        if untold.size and tilting:
            rest = 1 / stretch / np.linalg.norm(untold, norm)
            used = tilt * (rest * stretch)
            more = self._scatter(
                f"{name}.tilt", 1, outer, share=part / stretch, reach=rest, used=used, **shape
            )
            tilt = tilt + untold @ more
        shift = self._scatter(
            f"{name}.shift",
            len(element.sensed),
            outer,
            share=part if tilting else 1,
            used=tilt * stretch,
            **shape,
        )
        moved = tilts @ (inherited + tilt) + slides(element.sensed) @ shift
        owned = np.concatenate([own.columns, np.arange(first, self.network.count)])
        self.network.limits += [
            Limit(owned, outer.allowed * 0.5, (reading(point, element.sensed) @ moved).cleaned())
            for point in outline
        ]
        return base + moved

    def _check_angle(self, element: Element, key: str, callout: Callout) -> None:
        if key not in ("parallelism", "perpendicularity") or not callout.datums:
            return
        datum = self.features.find(callout.datums[0].feature, element.place, element.part)[0]
        if not len(datum.arms):
            return
        angle = degrees_between(element.direction, datum.direction)
        angle = angle if element.flat == datum.flat else 90 - angle
        if abs(angle - 90 * (key == "perpendicularity")) > np.degrees(SLIGHT):
            mend = {0.0: "parallelism", 90.0: "perpendicularity"}.get(round(angle, 1), "angularity")
            raise InputError(
                f"{element.place}.{key}: it lies at {angle:.4g}° to {datum.feature}; write {mend}"
            )


def zone_directions(element: Element, callout: Callout) -> Array:
    if callout.direction:
        return unit(callout.direction)[None]
    return np.eye(3) if element.kind == "point" and not element.given.profile else element.sensed


def _rotations(arms: Array, directions: Array) -> Array:
    """The rotation vectors that move the tip of each arm by one along each direction."""
    return np.concatenate([cross(arm, directions) / (arm @ arm) for arm in arms])
