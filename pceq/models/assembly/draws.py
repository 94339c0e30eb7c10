"""How each channel gets its value in a batch, from the study's parameters and the auxiliary inputs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainc, log_ndtr

from pceq.arrays import Array
from pceq.models.assembly.description import Conventions
from pceq.models.assembly.forms import Form
from pceq.models.base import Auxiliary
from pceq.models.support import minimax

Values = Mapping[str, Array]
_UNIT_UNIFORM = 3**-0.5  # the σ of a uniform value between -1 and 1
#: Sweeps of the Gibbs sampler for a pattern's float. After three, σ is within 2% of the uniform's.
SWEEPS = 3
_START_ACCURACY = 1e-4  # of the fit from which the sampler starts, and which it then forgets


@dataclass(frozen=True)
class Stated:
    """What the model needs of one `pceq.Parameter`."""

    nominal: float
    centre: float
    half_width: float
    #: The widest and the narrowest half-width or zone that a search may choose.
    widest: float
    narrowest: float
    moves: bool
    #: A zone's σ is `sigma` + `sigma_per_zone` · (the zone, and its bonus if it `grows`).
    sigma: float
    sigma_per_zone: float
    grows: bool
    uniform: bool

    @staticmethod
    def of(parameter: Any, conventions: Conventions) -> "Stated":
        width, sigma = parameter.half_width, parameter.sigma
        uniform = parameter.zone is not None and parameter.distribution == "uniform"
        per_zone = 1 / (2 * conventions.sigmas * parameter.cp) if sigma is None else width and sigma / width
        reach = (width, *(parameter.tol_range or ()))
        return Stated(
            *(parameter.nominal, parameter.centre, width, max(reach), min(reach)),
            moves=parameter.nominal_range is not None,
            sigma=0.0 if width else sigma or 0.0,
            sigma_per_zone=per_zone,
            grows=sigma is None and conventions.bonus == "used",
            uniform=uniform,
        )


Setting = Mapping[str, Stated]


@dataclass(frozen=True, eq=False)
class Zone:
    """A callout on one feature. `stated` is the number in its frame."""

    parameter: str
    stated: Form
    bonus: Form | None

    @property
    def allowed(self) -> Form:
        return self.stated if self.bonus is None else self.stated + self.bonus

    def grows(self, setting: Setting) -> bool:
        return self.bonus is not None and setting[self.parameter].grows

    def used(self, setting: Setting) -> Form:
        return self.allowed if self.grows(setting) else self.stated

    def sigma(self, setting: Setting) -> Form:
        stated = setting[self.parameter]
        return self.used(setting) * stated.sigma_per_zone + Form.constant(stated.sigma)


class Draw(ABC):
    """Fills the channels `columns`, from its `auxiliaries` and the channels that it `reads`."""

    columns: Array
    #: Whether it is proportional to its auxiliaries while the channels that it reads hold still.
    linear = True
    auxiliaries: tuple[Auxiliary, ...] = ()
    reads: tuple[Form, ...] = ()

    @abstractmethod
    def run(self, channels: Array, values: Values) -> Array:
        """(columns, n). NaN where it failed."""

    def drawn(self, values: Values) -> Array:
        return np.array([values[added.name] for added in self.auxiliaries])


class Direct(Draw):
    """The auxiliaries themselves."""

    def __init__(self, columns: Array, auxiliaries: tuple[Auxiliary, ...]) -> None:
        self.columns, self.auxiliaries = columns, auxiliaries

    def run(self, channels: Array, values: Values) -> Array:
        return self.drawn(values)


class Banded(Draw):
    """A size's two limits, and the size clipped to them."""

    def __init__(self, columns: Array, size: Form, name: str, stated: Stated) -> None:
        self.columns, self.reads, offset = columns, (size,), stated.centre - stated.nominal
        self.auxiliaries = tuple(
            Auxiliary(f"{name}.{end}", name, mean=offset, mean_per_tol=sign, mean_per_nominal=1.0)
            for end, sign in (("low", -1.0), ("high", 1.0))
        )

    def run(self, channels: Array, values: Values) -> Array:
        low, high = self.drawn(values)
        return np.array([low, high, np.clip(self.reads[0](channels)[0], low, high)])


class Rescaled(Draw):
    """Normal auxiliaries of σ `drawn_sigma`, brought to the least of `sigmas`."""

    def __init__(
        self, columns: Array, auxiliaries: tuple[Auxiliary, ...], drawn_sigma: Form, sigmas: Form
    ) -> None:
        self.columns, self.auxiliaries, self.reads = columns, auxiliaries, (drawn_sigma, sigmas)

    def run(self, channels: Array, values: Values) -> Array:
        drawn_sigma, sigmas = (form(channels) for form in self.reads)
        return self.drawn(values) * (sigmas.min(axis=0) / np.where(drawn_sigma > 0, drawn_sigma, np.inf))


class Filled(Draw):
    """Uniform in a ball of the 1- or 2-norm. Its radius is the least of `radii`, less the norm of `used`."""

    def __init__(
        self, columns: Array, names: list[str], owner: str, radii: Form, norm: int, used: Form | None = None
    ) -> None:
        self.columns, self.norm, self.linear = columns, norm, len(columns) == 1
        self.reads = (radii,) if used is None else (radii, used)
        shape, std = ("uniform", _UNIT_UNIFORM) if self.linear else ("normal", 1.0)
        self.auxiliaries = tuple(Auxiliary(name, owner, shape, std) for name in names)

    def run(self, channels: Array, values: Values) -> Array:
        radius, drawn = self.reads[0](channels).min(axis=0), self.drawn(values)
        for used in self.reads[1:]:
            radius = radius - np.linalg.norm(used(channels), self.norm, axis=0)
        if not self.linear:
            # Normal (or Laplace) values point in a uniform direction, and their length has a known law.
            # Mapping only the length keeps the result smooth and nearly linear.
            count = len(drawn)
            if self.norm == 1:
                drawn = -np.sign(drawn) * (log_ndtr(-np.abs(drawn)) + np.log(2))
            length = np.linalg.norm(drawn, self.norm, axis=0)
            power = length**self.norm / self.norm
            share = -np.expm1(-power) if count == self.norm else gammainc(count / self.norm, power)
            drawn = drawn * (share ** (1 / count) / np.where(length > 0, length, 1.0))
        return drawn * np.maximum(radius, 0.0)


class Floating(Draw):
    """A motion that is uniform among those that keep every |left + basis @ motion| within its room.

    Each step moves to a uniform point of the chord along one axis, which keeps the result a continuous
    function of its auxiliaries. Where no motion fits, it is zero: the part is forced to its centred place.
    """

    linear = False

    def __init__(self, columns: Array, name: str, owner: str, left: Form, room: Form, basis: Array) -> None:
        self.columns, self.reads, self.basis = columns, (left, room), basis
        steps = len(columns) * (SWEEPS if len(columns) > 1 else 1)
        self.auxiliaries = tuple(
            Auxiliary(f"{name}.{step + 1}", owner, "uniform", _UNIT_UNIFORM) for step in range(steps)
        )

    def run(self, channels: Array, values: Values) -> Array:
        left, room = (form(channels) for form in self.reads)
        left = left.reshape(*self.basis.shape[:2], -1)
        motion, sizes = np.zeros((len(self.columns), room.shape[1])), minimax.lengths(left)
        fits = (sizes - room).max(axis=0) <= 0
        # Least squares has left the least sum of squares, so beyond that sum no motion can fit.
        hopeful = (room > 0).all(axis=0) & ((sizes**2).sum(axis=0) < (room**2).sum(axis=0))
        if len(rows := np.flatnonzero(~fits & hopeful)):
            best = minimax.fit(left[..., rows], room[:, rows], self.basis, accuracy=_START_ACCURACY)
            motion[:, rows], left[..., rows] = np.where(best.settled, best.motion, np.nan), best.left
            fits[rows] = best.excess <= 0
        squares = room**2
        for step, share in enumerate((self.drawn(values) + 1) / 2):
            axis = step % len(motion)
            slope = self.basis[:, :, axis]
            steep = (slope**2).sum(axis=0)
            felt = steep > 1e-12 * steep.max()  # a point on the axis of a turn does not limit it
            steep = np.where(felt, steep, 1.0)[:, None]
            middle = np.einsum("ak,akn->kn", slope, left) / -steep
            reach = np.sqrt(
                np.maximum(middle**2 + (squares - np.einsum("akn,akn->kn", left, left)) / steep, 0)
            )
            low, high = (middle - reach)[felt].max(axis=0), (middle + reach)[felt].min(axis=0)
            move = low + (high - low) * share
            motion[axis] += move
            left += slope[..., None] * move
        return motion * fits


@dataclass(frozen=True, eq=False)
class Scatter:
    """Deviations in a zone, each with `share` of its σ, or uniform within `reach` of its half-width."""

    columns: Array
    names: list[str]
    zone: Zone
    share: float = 1.0
    norm: int = 2
    reach: float = 1.0
    #: A location zone, with the share and reach that it would give these, which a refinement never
    #: widens. The share is zero if that zone does not tilt.
    within: tuple[Zone, float, float] | None = None
    #: The tilt that has used some of the zone already.
    used: Form | None = None

    def draw(self, setting: Setting) -> Draw:
        zone, owner = self.zone, self.zone.parameter
        stated = setting[owner]
        if stated.uniform:
            radii = [zone.used(setting) * (self.reach / 2)]
            radii += [self.within[0].used(setting) * (self.within[2] / 2)] if self.within else []
            if len(self.columns) == len(radii) == 1 and not zone.grows(setting) and self.used is None:
                per_zone = self.reach / 2 * _UNIT_UNIFORM
                return Direct(self.columns, (Auxiliary(self.names[0], owner, "uniform", 0.0, per_zone),))
            return Filled(self.columns, self.names, owner, Form.stack(radii), self.norm, self.used)
        sigmas = [zone.sigma(setting) * self.share]
        if self.within and self.within[1] and self._may_pass(self.within[0], self.within[1], setting):
            sigmas.append(self.within[0].sigma(setting) * self.within[1])
        # A zone of zero at MMC has only its bonus, and needs a variable that is not zero to carry it.
        std = self.share * stated.sigma + (zone.grows(setting) and not stated.half_width)
        per_zone = self.share * stated.sigma_per_zone
        added = tuple(Auxiliary(name, owner, "normal", std, per_zone) for name in self.names)
        if len(sigmas) == 1 and not zone.grows(setting):
            return Direct(self.columns, added)
        return Rescaled(self.columns, added, zone.stated * per_zone + Form.constant(std), Form.stack(sigmas))

    def _may_pass(self, outer: Zone, share: float, setting: Setting) -> bool:
        """Whether in any design this zone's σ could be above the one that the outer zone gives."""
        own, other = setting[self.zone.parameter], setting[outer.parameter]
        most = self.share * (own.sigma + own.sigma_per_zone * own.widest)
        return self.zone.grows(setting) or most > share * (
            other.sigma + other.sigma_per_zone * other.narrowest
        )


@dataclass(frozen=True, eq=False)
class Band:
    columns: Array
    size: Form
    parameter: str

    def draw(self, setting: Setting) -> Draw:
        return Banded(self.columns, self.size, self.parameter, setting[self.parameter])


@dataclass(frozen=True, eq=False)
class Play:
    """A float or a datum shift: in one disc or interval, or if it has a `basis`, within a whole pattern."""

    columns: Array
    name: str
    owner: str
    room: Form
    left: Form | None = None
    basis: Array | None = None

    def draw(self, setting: Setting) -> Draw:
        if self.left is None or self.basis is None:
            names = [f"{self.name}.{k + 1}" for k in range(len(self.columns))]
            return Filled(self.columns, names, self.owner, self.room, 2)
        return Floating(self.columns, self.name, self.owner, self.left, self.room, self.basis)
