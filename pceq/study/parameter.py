"""A dimension, load or property that varies."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from pceq.chaos.marginals import NORMAL
from pceq.errors import InputError, suggest
from pceq.study import distributions
from pceq.study.costs import Cost, Process, check_cost
from pceq.study.distributions import Law
from pceq.study.numbers import interval, label, number


@dataclass(frozen=True)
class Parameter:
    """An input of the model.

    `tol` is a ± half-width, or signed deviations (low, high). The process is centred in that band unless
    `shift` moves it, and is normal with σ = half-width / (3 · `cp`) unless `sigma` or `distribution` says
    otherwise. With no spread at all it is a constant.

    `tol_range` (half-widths) with `cost`, or a list of `processes`, makes the tolerance a design variable;
    `nominal_range` does so for the nominal. Parameters in one `group` get the same tolerance. `step` or
    `allowed` lists the half-widths that may go on the drawing.
    """

    name: str
    nominal: float = None  # type: ignore[assignment]  # may be left out, and is then the distribution's mean
    _: KW_ONLY
    tol: float | tuple[float, float] | None = None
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
    #: The middle and the half-width of the band, and the distribution of what is made.
    centre: float = field(init=False, repr=False)
    half_width: float = field(init=False, repr=False)
    law: Law = field(init=False, repr=False)

    def __post_init__(self) -> None:
        label(self.name, "parameters")
        self._check_numbers()
        self._check_design()
        if isinstance(self.distribution, str):
            self._resolve_named()
        else:
            self._resolve_given()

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
        elif self.tol is not None and number(self.tol, f"{place}.tol") < 0:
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
        if self.shape is not None:
            self._set(shape=tuple(number(x, f"{place}.shape") for x in np.atleast_1d(self.shape).tolist()))

    def _check_design(self) -> None:
        place = self._place
        self._set(processes=tuple(self.processes))
        if not all(isinstance(process, Process) for process in self.processes):
            raise InputError(f"{place}.processes: write each as pceq.Process(name, cost=..., tol_range=...)")
        if self.processes and self.cost is not None:
            raise InputError(f"{place}: it has both cost and processes; give each process its own cost")
        if self.tol_range is not None:
            self._set(tol_range=interval(self.tol_range, f"{place}.tol_range", above=0))
        elif self.processes:
            ends = [end for process in self.processes for end in process.tol_range]
            self._set(tol_range=(min(ends), max(ends)))
        if self.cost is not None:
            check_cost(self.cost, self.tol_range, place)
        if self.nominal_range is not None:
            self._set(nominal_range=interval(self.nominal_range, f"{place}.nominal_range"))
        if self.step is not None:
            number(self.step, f"{place}.step", above=0)
        if self.allowed is not None:
            self._set(allowed=tuple(sorted(number(x, f"{place}.allowed", above=0) for x in self.allowed)))
        for key in ("group", "step", "allowed"):
            if getattr(self, key) is not None and self.tol_range is None:
                raise InputError(f"{place}.{key}: this tolerance is not a design variable; add tol_range")

    def _band(self, default: float) -> None:
        low, high = self.tol if isinstance(self.tol, tuple) else (0.0, 0.0)
        stated = (high - low) / 2 if isinstance(self.tol, tuple) else self.tol
        self._set(
            centre=self.nominal + (low + high) / 2, half_width=float(default if stated is None else stated)
        )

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
            offset, std = (
                self.half_width * marginal.mean * (not marginal.symmetric),
                self.half_width * marginal.std,
            )
        else:
            self._band(widest if self.sigma is None else 3 * self.cp * self.sigma)
            marginal, offset = NORMAL, 0.0
            std = self.half_width / (3 * self.cp) if self.sigma is None else float(self.sigma)
            if std and not self.half_width:
                raise InputError(f"{place}: tol is 0 but sigma is not; remove one")
            if std and name == "truncated":
                if abs(self.shift) > self.half_width + 4 * std:
                    raise InputError(
                        f"{place}.shift: no part would pass a screen of ±{self.half_width:g}; reduce it"
                    )
                ends = (np.array([-1, 1]) * self.half_width - self.shift) / std
                marginal = distributions.truncated(*ends.tolist())
                offset, std = std * marginal.mean * (not marginal.symmetric), std * marginal.std
            elif std:
                marginal = distributions.unbounded(name, shape, self.centre + self.shift, std, place)
        self._set(law=Law(marginal, self.centre + self.shift + offset, std))

    def _resolve_given(self) -> None:
        for key, default in (("sigma", None), ("cp", 1), ("shape", None)):
            if getattr(self, key) != default:
                raise InputError(f"{self._place}.{key}: the distribution settles this already; remove it")
        law = distributions.given(self.distribution, f"{self._place}.distribution")
        if self.nominal is None:
            self._set(nominal=law.mean)
        self._band(3 * law.std)
        if not self.half_width:
            raise InputError(f"{self._place}: tol is 0 but it has a distribution; remove one")
        self._set(law=replace(law, mean=law.mean + self.shift))

    def resized(self, half_width: float, nominal: float | None = None) -> "Parameter":
        """The same parameter with its band, and its spread in proportion, scaled about the band's middle."""
        nominal = self.nominal if nominal is None else nominal
        if (half_width, nominal) == (self.half_width, self.nominal):
            return self
        ratio = half_width / self.half_width if self.half_width else 0.0
        middle = sum(self.tol) / 2 if isinstance(self.tol, tuple) else 0.0
        changes: dict[str, Any] = {
            "tol": (middle - half_width, middle + half_width) if middle else half_width
        }
        if self.sigma is not None:
            changes["sigma"] = self.sigma * ratio if self.tol is not None and ratio else None
        if not isinstance(self.distribution, str):
            mean = nominal + middle + (self.law.mean - self.shift - self.centre) * ratio
            changes["distribution"] = Law(self.law.marginal, mean, self.law.std * ratio)
        return replace(self, nominal=nominal, **changes)
