"""An assembly's description, linearised."""

from collections.abc import Collection

from pceq.models.assembly.description import FORMS, Callout, Description
from pceq.models.assembly.features import Features
from pceq.models.assembly.joints import Placement, partners, sequence
from pceq.models.assembly.network import Network
from pceq.models.assembly.outputs import Measure
from pceq.models.assembly.zones import Zones


class Layout:
    """All that no tolerance changes, once it is known which zones are `untilted`."""

    def __init__(self, given: Description, untilted: Collection[str]) -> None:
        self.features, self.network = Features(given.parts), Network()
        self.steps = sequence(given.joints, self.features)
        zones = Zones(self.features, self.network, given.conventions, untilted, partners(self.steps))
        #: The form callouts, as (feature, key, zone or its parameter).
        self.forms: list[tuple[str, str, float | str]] = []
        for element in self.features.all:
            if element.size is not None:
                self.network.size(element.size, f"{element.place}.{'diameter' if element.round else 'width'}")
        for part, features in given.parts.items():
            for name, feature in features.items():
                for key in (key for key in FORMS if getattr(feature, key) is not None):
                    callout = getattr(feature, key)
                    zone = callout.zone if isinstance(callout, Callout) else callout
                    self.forms.append((f"{part}.{name}", key, zone))
                    if isinstance(zone, str):
                        self.network.zone(zone, f"model.parts.{part}.{name}.{key}")
        for element in self.features.all:
            zones.twist(element)  # so that a mistake shows even where no output looks
        placement = Placement(self.steps, zones, {output.clearance for output in given.outputs.values()})
        measures = {name: Measure(name, output, placement) for name, output in given.outputs.items()}
        self.outputs = {name: measure.value for name, measure in measures.items()}
        self.spots = {name: measure.spots for name, measure in measures.items()}
        self.datums, self.removed = zones.datums, placement.removed
