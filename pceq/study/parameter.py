"""A dimension, load or property that varies."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, field, replace
from typing import Any

import numpy as np

from pceq.arrays import unwrapped
from pceq.chaos.marginals import NORMAL
from pceq.derived import ITSELF, Deriving
from pceq.errors import InputError, suggest
from pceq.study import distributions, tolerance
from pceq.study.costs import Cost, Process, check_cost
from pceq.study.distributions import Law
from pceq.study.numbers import interval, label, number, unwrap_fields

#: A half-width, the (lower, upper) deviations, or text such as "5%" or "H7".
Band = float | tuple[float, float] | str


@dataclass(frozen=True)
class Parameter(Deriving):
    """An input of the model. With no spread at all, it is a constant.

    Parameters
    ----------
    name
        As the model knows it.
    nominal
        The size on the drawing. With a distribution object or data, it defaults to their mean.
    tol
        A ± half-width, signed deviations (low, high), or text that follows the nominal: "5%" or "H7".
    sigma, cp
        The process's σ, or else its capability, from which σ = half-width / (3 · cp).
    shift, shift_sigma
        How far the process runs from the middle of the band: as a length, and in its own σ.
    distribution, shape
        A name such as "uniform", with its shape numbers if it has any; or a scipy or chaospy distribution;
        or measured values.
    tol_range, cost
        The half-widths that a search may choose from, and their price as a function of the half-width.
    processes
        Ways to make it, in place of `cost`; a search picks one.
    nominal_range, allowed_nominals
        The range or the stock sizes from which a search may choose the nominal.
    group
        Parameters of one group get the same tolerance.
    step, allowed
        The half-widths that may go on the drawing: multiples of `step`, or those listed.
    description, unit
        Text for reports.
    zone, tilt
        For a geometric callout, the number in its feature control frame, in place of `nominal` and `tol`;
        and whether the feature may tilt in it. `tol_range`, `cost`, `step` and `allowed` are then in zones.

    Examples
    --------
    >>> import pceq
    >>> bore = pceq.Parameter("bore", 25, tol="H7", unit="mm")
    >>> print(f"{bore.centre:.4f} ± {bore.half_width:.4f}")
    25.0105 ± 0.0105
    """

    name: str
    nominal: float = None  # type: ignore[assignment]  # may be left out, and is then the distribution's mean
    _: KW_ONLY
    tol: float | tuple[float, float] | str | None = None
    sigma: float | None = None
    cp: float = 1.0
    shift: float = 0.0
    distribution: Any = field(default="normal", compare=False)
    shape: float | Sequence[float] | None = None
    tol_range: tuple[float, float] | None = None
    nominal_range: tuple[float, float] | None = None
    cost: Cost | None = None
    processes: Sequence[Process] = ()
    group: str | None = None
    step: float | None = None
    allowed: Sequence[float] | None = None
    description: str = ""
    shift_sigma: float = 0.0
    allowed_nominals: Sequence[float] | None = None
    unit: str = ""
    zone: float | None = None
    tilt: bool = True
    _original: InitVar[Any] = ITSELF
    #: The middle and the half-width of the band, and the distribution of what is made.
    centre: float = field(init=False, repr=False)
    half_width: float = field(init=False, repr=False)
    law: Law = field(init=False, repr=False)

    def __post_init__(self, _original: Any) -> None:
        self._keep_needed(self._undo_derived(_original))
        unwrap_fields(self)
        label(self.name, "parameters")
        self._check_numbers()
        if self.zone is not None:
            self._check_design()
            self._resolve_zone(self.zone)
        elif isinstance(self.distribution, str):
            self._check_design()
            self._resolve_named()
        else:
            # This comes first, since a process's grade follows the nominal, which may be the mean.
            self._resolve_given()
            self._check_design()

    def _keep_needed(self, earlier: dict[str, Any]) -> None:
        """Keep a value whose source `replace` has removed, if the parameter cannot do without it."""
        if "nominal" in earlier and isinstance(self.distribution, str) and self.zone is None:
            self._derive(nominal=earlier["nominal"])
        needs_range = any(getattr(self, key) is not None for key in ("cost", "group", "step", "allowed"))
        if "tol_range" in earlier and needs_range and not self.processes:
            self._derive(tol_range=earlier["tol_range"])

    @property
    def _place(self) -> str:
        return f"parameters.{self.name}"

    def _set(self, **values: Any) -> None:
        for key, value in values.items():
            object.__setattr__(self, key, value)

    def _check_numbers(self) -> None:
        place = self._place
        if self.nominal is not None:
            self._set(nominal=number(self.nominal, f"{place}.nominal"))
        if isinstance(self.tol, list | tuple | np.ndarray):
            self._set(tol=interval(self.tol, f"{place}.tol"))
        elif self.tol is not None and not isinstance(self.tol, str) and number(self.tol, f"{place}.tol") < 0:
            raise InputError(
                f"{place}.tol: {self.tol:g} is negative; write the ± half-width {-self.tol:g}, "
                f"or deviations such as [{self.tol:g}, 0]"
            )
        if self.sigma is not None:
            number(self.sigma, f"{place}.sigma", least=0)
            if self.cp != 1 and self.tol is not None:
                raise InputError(f"{place}: tol, sigma and cp are one too many; remove one")
        number(self.cp, f"{place}.cp", above=0)
        number(self.shift, f"{place}.shift")
        number(self.shift_sigma, f"{place}.shift_sigma")
        if not isinstance(self.unit, str):
            raise InputError(f'{place}.unit: {self.unit!r} is not text; write one such as "mm"')
        if not isinstance(self.tilt, bool) or (not self.tilt and self.zone is None):
            raise InputError(f"{place}.tilt: only a zone has one, and it is true or false; mend or remove it")
        if self.shape is not None:
            self._set(shape=tuple(number(x, f"{place}.shape") for x in np.atleast_1d(self.shape).tolist()))

    def _check_design(self) -> None:
        place = self._place
        self._set(processes=tuple(self.processes))
        if not all(isinstance(process, Process) for process in self.processes):
            raise InputError(f"{place}.processes: write each as pceq.Process(name, cost=..., tol_range=...)")
        if self.processes and self.cost is not None:
            raise InputError(f"{place}: it has both cost and processes; give each process its own cost")
        if self.nominal_range is not None:
            self._set(nominal_range=interval(self.nominal_range, f"{place}.nominal_range"))
        if self.allowed_nominals is not None:
            self._check_stock_sizes(self.allowed_nominals)
        if self.tol_range is not None:
            self._set(tol_range=interval(self.tol_range, f"{place}.tol_range", above=0))
        elif self.processes:
            nominals = self.nominal_range or (self.nominal or 0.0,)
            ends = [end for p in self.processes for nominal in nominals for end in p.holds(nominal)]
            self._derive(tol_range=interval((min(ends), max(ends)), f"{place}.processes", above=0))
        if self.cost is not None:
            check_cost(self.cost, self.tol_range, place)
        if self.step is not None:
            number(self.step, f"{place}.step", above=0)
        if self.allowed is not None:
            self._set(allowed=tuple(sorted(number(x, f"{place}.allowed", above=0) for x in self.allowed)))
        for key in ("group", "step", "allowed"):
            if getattr(self, key) is not None and self.tol_range is None:
                raise InputError(f"{place}.{key}: this tolerance is not a design variable; add tol_range")

    def _check_stock_sizes(self, given: Any) -> None:
        place = f"{self._place}.allowed_nominals"
        if isinstance(given, str) or not hasattr(given, "__iter__"):
            raise InputError(f"{place}: {given!r} is not a list; write one, such as [1.2, 1.5, 2.0]")
        low, high = self.nominal_range or (-np.inf, np.inf)
        stock = tuple(sorted({number(x, place) for x in given}))
        sizes = [size for size in stock if low <= size <= high]
        if not sizes:
            raise InputError(f"{place}: there is none, or none within nominal_range; add one")
        self._set(allowed_nominals=stock)
        self._derive(allowed_nominals=tuple(sizes), nominal_range=(sizes[0], sizes[-1]))

    def _band(self, default: float) -> None:
        stated = default if self.tol is None else self.tol
        if isinstance(stated, str):
            stated = tolerance.deviations(stated, self.nominal, f"{self._place}.tol")
        low, high = stated if isinstance(stated, tuple) else (-stated, stated)
        self._set(centre=self.nominal + (low + high) / 2, half_width=float(high - low) / 2)

    def _resolve_zone(self, zone: float) -> None:
        """A callout is a constant, equal to its zone. The model adds the random variables behind it."""
        zone = number(zone, f"{self._place}.zone", least=0)
        defaults = {"tol": None, "shift": 0, "shift_sigma": 0, "shape": None, "nominal_range": None}
        extra = [key for key, default in defaults.items() if getattr(self, key) != default]
        for key in extra + ["nominal"] * (self.nominal not in (None, 0)):
            raise InputError(f"{self._place}.{key}: a zone has none; remove it, or remove zone")
        if self.distribution not in ("normal", "uniform"):
            raise InputError(f'{self._place}.distribution: for a zone, write "normal" or "uniform"')
        self._set(nominal=0.0, zone=zone, centre=zone, half_width=zone, law=Law(NORMAL, zone, 0.0))

    def _shifted(self, std: float) -> float:
        return self.shift + self.shift_sigma * std

    def _resolve_named(self) -> None:
        place, name = self._place, self.distribution.lower()
        shape: Any = self.shape
        if name not in distributions.NAMES:
            raise InputError(f"{place}.distribution: unknown {name!r}; {suggest(name, distributions.NAMES)}")
        if self.nominal is None:
            raise InputError(f"{place}.nominal: missing; add it")
        distributions.check_shape(name, shape, place)
        widest = self.tol_range[1] if self.tol_range else 0.0
        if name in distributions.BOUNDED:
            if self.cp != 1 or (self.sigma is not None and self.tol is not None):
                raise InputError(f"{place}: a {name} value fills its band; give only tol or sigma, and no cp")
            marginal = distributions.bounded(name, shape)
            self._band(widest if self.sigma is None else self.sigma / marginal.std)
            offset = self.half_width * marginal.mean * (not marginal.symmetric)
            std = self.half_width * marginal.std
            shift = self._shifted(std)
        else:
            self._band(widest if self.sigma is None else 3 * self.cp * self.sigma)
            marginal, offset = NORMAL, 0.0
            std = self.half_width / (3 * self.cp) if self.sigma is None else float(self.sigma)
            shift = self._shifted(std)
            if std and not self.half_width:
                raise InputError(f"{place}: tol is 0 but sigma is not; remove one")
            if std and name == "truncated":
                if abs(shift) > self.half_width + 4 * std:
                    raise InputError(
                        f"{place}.shift: no part would pass a screen of ±{self.half_width:g}; reduce it"
                    )
                ends = (np.array([-1, 1]) * self.half_width - shift) / std
                marginal = distributions.truncated(*ends.tolist())
                offset, std = std * marginal.mean * (not marginal.symmetric), std * marginal.std
            elif std:
                marginal = distributions.unbounded(name, shape, self.centre + shift, std, place)
        self._set(law=Law(marginal, self.centre + shift + offset, std))

    def _resolve_given(self) -> None:
        for key, default in (("sigma", None), ("cp", 1), ("shape", None)):
            if getattr(self, key) != default:
                raise InputError(f"{self._place}.{key}: the distribution settles this already; remove it")
        law = distributions.given(self.distribution, f"{self._place}.distribution")
        if self.nominal is None:
            self._derive(nominal=law.mean)
        self._band(3 * law.std)
        if not self.half_width:
            raise InputError(f"{self._place}: tol is 0 but it has a distribution; remove one")
        self._set(law=replace(law, mean=law.mean + self._shifted(law.std)))

    def resized(self, tol: Band | None = None, nominal: float | None = None) -> "Parameter":
        """The same parameter with another tolerance or nominal, and its spread in proportion.

        A half-width scales the band about its middle, and (lower, upper) or text replaces it. Without `tol`,
        a band that is written as text follows the nominal.
        """
        tol = unwrapped(tol)
        if isinstance(tol, list | tuple):
            tol = interval(tol, f"{self._place}.tol")
        elif not (tol is None or isinstance(tol, str)):
            tol = number(tol, f"{self._place}.tol", least=0)
        nominal = self.nominal if nominal is None else unwrapped(nominal)
        if tol is None:
            tol = self.tol if isinstance(self.tol, str) else self.half_width
        if tol in (self.half_width, self.tol) and nominal == self.nominal:
            return self
        stated = self.tol if isinstance(self.tol, tuple) else (0.0, 0.0)
        for text in (self.tol, tol):
            if isinstance(text, str):
                stated = tolerance.deviations(text, nominal, f"{self._place}.tol")
        if isinstance(tol, tuple):
            stated = tol
        middle = sum(stated) / 2
        half_width = (stated[1] - stated[0]) / 2 if isinstance(tol, str | tuple) else tol
        ratio = half_width / self.half_width if self.half_width else 0.0
        changes: dict[str, Any] = {"nominal": nominal, "tol": tol}
        if self.zone is not None:
            changes = {"zone": half_width}
        elif middle and not isinstance(tol, str | tuple):
            changes["tol"] = (middle - half_width, middle + half_width)
        if self.sigma is not None:
            changes["sigma"] = self.sigma * ratio if (self.tol, self.zone) != (None, None) and ratio else None
        if not isinstance(self.distribution, str):
            mean = nominal + middle + (self.law.mean - self._shifted(self.law.std) - self.centre) * ratio
            changes["distribution"] = Law(self.law.marginal, mean, self.law.std * ratio)
        return replace(self.pinned("nominal"), **changes)
