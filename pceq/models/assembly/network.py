"""The channels of an assembly: where each comes from, and what limits it."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.models.assembly.draws import Band, Play, Scatter, Setting
from pceq.models.assembly.features import SLIGHT
from pceq.models.assembly.forms import ONE, Form, cross, unit, written


@dataclass(frozen=True, eq=False)
class Limit:
    """|rows| ≤ radius, in the 1- or 2-norm. It matters wherever one of the channels `owned` does.

    Without `rows` it limits the owned channels themselves. `play` marks a clearance, which may be negative.
    """

    owned: Array
    radius: Form
    rows: Form | None = None
    norm: int = 2
    play: bool = False


@dataclass(frozen=True, eq=False)
class Freedom:
    """The motions that a joint leaves, as twists. The first `slides` of them are translations."""

    joint: str
    part: str
    columns: Array
    twists: Array
    slides: int
    centre: Array

    def refuse(self, slopes: Array, victim: str) -> NoReturn:
        if np.abs(slopes[: self.slides]).max(initial=0) > SLIGHT:
            motion = f"slide along {_either_way(self.twists[:3, : self.slides] @ slopes[: self.slides])}"
        else:
            shift, turn = np.split(self.twists @ slopes, 2)
            through = self.centre + cross(turn, shift + cross(turn, self.centre)) / (turn @ turn)
            motion = f"turn about {_either_way(turn)} through {written(through)}"
        raise InputError(
            f"model.joints.{self.joint}: it leaves {self.part} free to {motion}, which moves {victim}; "
            "add a mate that stops this"
        )


def _either_way(vector: Array) -> str:
    return written(unit(vector) * np.sign(vector[np.abs(vector).argmax()]))


class Network:
    """A channel is a parameter, a size's limit, a deviation in a zone, a float or a motion that is left free.

    A source reads only channels that were made before its own.
    """

    def __init__(self) -> None:
        self.count = ONE + 1
        self.parameters: dict[str, int] = {}
        #: The first place that names each parameter as a zone, and as a size.
        self.zones: dict[str, str] = {}
        self.sizes: dict[str, str] = {}
        self.bands: dict[str, Band] = {}
        self.sources: list[Band | Play | Scatter] = []
        self.limits: list[Limit] = []
        self.freedoms: list[Freedom] = []

    def new(self, count: int) -> Array:
        self.count += count
        return np.arange(self.count - count, self.count)

    def _parameter(self, name: str) -> Form:
        if name not in self.parameters:
            self.parameters[name] = int(self.new(1)[0])
        return Form.of(self.parameters[name])

    def zone(self, name: str, place: str) -> Form:
        self.zones.setdefault(name, place)
        return self._parameter(name)

    def size(self, size: float | str, place: str) -> Form:
        if not isinstance(size, str):
            return Form.constant(size)
        self.sizes.setdefault(size, place)
        return self._parameter(size)

    def departure(self, size: float | str | None, from_low: bool, place: str) -> Form | None:
        """How far a size is from one of its limits, within its band; None if it is a plain number."""
        if not isinstance(size, str):
            return None
        if size not in self.bands:
            value = self.size(size, place)
            self.bands[size] = Band(self.new(3), value, size)
            self.sources.append(self.bands[size])
        return np.array([-1.0, 0, 1] if from_low else [0, 1.0, -1]) @ Form.of(self.bands[size].columns)

    def held(self, form: Form, victim: str | None) -> Form:
        """Without the motions that joints leave free. One that matters is refused, if there is a `victim`."""
        for freedom in self.freedoms:
            free = np.isin(form.columns, freedom.columns)
            if free.any():
                slopes = form.only(free).over(freedom.columns)
                if victim and np.abs(slopes).max() > SLIGHT:
                    freedom.refuse(slopes[np.abs(slopes).max(axis=1).argmax()], victim)
                form = form.only(~free)
        return form.cleaned()

    def middle(self, setting: Setting) -> Array:
        """Every channel in the perfect assembly whose sizes are in the middle of their bands."""
        channels = np.zeros(self.count)
        channels[ONE] = 1.0
        for name, column in self.parameters.items():
            channels[column] = setting[name].centre
        for name, band in self.bands.items():
            channels[band.columns] = setting[name].centre + setting[name].half_width * np.array([-1, 1, 0])
        return channels
