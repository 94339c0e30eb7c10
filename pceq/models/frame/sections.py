"""Area, second moments and torsion constant of cross-sections. Height is along local y, width along z."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.models.frame.keys import CrossSection
from pceq.models.frame.numbers import Numbers

#: A, Iy, Iz, J, and whether the dimensions make such a shape.
Properties = tuple[Array, Array, Array, Array, Any]


def _given(area: Array, about_y: Array, about_z: Array, torsion: Array) -> Properties:
    return area, about_y, about_z, torsion, True


def _tube(diameter: Array, wall: Array) -> Properties:
    bore = diameter - 2 * wall
    second = np.pi * (diameter**4 - bore**4) / 64
    return np.pi * wall * (diameter - wall), second, second, 2 * second, bore >= 0


def _circle(diameter: Array) -> Properties:
    return _tube(diameter, diameter / 2)


def _rectangle(width: Array, height: Array) -> Properties:
    long, short = np.maximum(width, height), np.minimum(width, height)
    odd = np.arange(1, 100, 2.0)[:, None]
    series = (np.tanh(odd * np.pi * long / (2 * short)) / odd**5).sum(axis=0)  # Saint-Venant's
    torsion = long * short**3 * (1 / 3 - 64 / np.pi**5 * short / long * series)
    return width * height, height * width**3 / 12, width * height**3 / 12, torsion, True


def _box(width: Array, height: Array, wall: Array) -> Properties:
    b, h = width - 2 * wall, height - 2 * wall
    torsion = 2 * wall * ((b + wall) * (h + wall)) ** 2 / (b + h + 2 * wall)  # Bredt's, for thin walls
    about_y, about_z = (height * width**3 - h * b**3) / 12, (width * height**3 - b * h**3) / 12
    return width * height - b * h, about_y, about_z, torsion, (b > 0) & (h > 0)


def _i_beam(width: Array, height: Array, web: Array, flange: Array) -> Properties:
    h = height - 2 * flange
    about_y = (2 * flange * width**3 + h * web**3) / 12
    about_z = (width * height**3 - (width - web) * h**3) / 12
    torsion = (2 * width * flange**3 + (height - flange) * web**3) / 3  # thin walls, free to warp
    return 2 * width * flange + h * web, about_y, about_z, torsion, (h > 0) & (web <= width)


_SHAPES: dict[str | None, tuple[Callable[..., Properties], tuple[str, ...]]] = {
    None: (_given, ("A", "Iy", "Iz", "J")),
    "circle": (_circle, ("diameter",)),
    "tube": (_tube, ("diameter", "wall")),
    "rectangle": (_rectangle, ("width", "height")),
    "box": (_box, ("width", "height", "wall")),
    "I": (_i_beam, ("width", "height", "web", "flange")),
}


class Shape:
    """One cross-section, with its dimensions as slots of `numbers`."""

    def __init__(self, given: CrossSection, place: str, numbers: Numbers) -> None:
        self._function, wanted = _SHAPES[given.shape]
        for key, value in given:
            if key != "shape" and value is not None and key not in wanted:
                kind = f"shape {given.shape!r}" if given.shape else "a section with no shape"
                raise InputError(f"{place}.{key}: not a key of {kind}; give {', '.join(wanted)}")
            if value is None and key in (wanted if given.shape else ["A"]):
                raise InputError(f"{place}.{key}: missing; add this key")
        self._slots = [numbers.add(getattr(given, key), f"{place}.{key}", positive=True) for key in wanted]
        self.misfit = f"{place}: the walls are too thick for the outline; make them thinner"
        constant = numbers.formulas.keys().isdisjoint(self._slots)
        if constant and not np.all(
            self._function(*(np.array([numbers.constants[s]]) for s in self._slots))[4]
        ):
            raise InputError(self.misfit)

    def properties(self, table: Array) -> Properties:
        return self._function(*table[:, self._slots].T)
