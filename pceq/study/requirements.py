"""What the assembly must do: its key characteristics, the goal, and further objectives and constraints."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import KW_ONLY, InitVar, dataclass, field
from typing import Any, ClassVar, Literal, Self

from pceq.derived import ITSELF, Deriving
from pceq.errors import InputError
from pceq.models.support.formula import Formula
from pceq.study.numbers import label, number, unwrap_fields


@dataclass(frozen=True)
class Response:
    """The model output of this name, or an `expression` of outputs and parameters."""

    name: str
    _: KW_ONLY
    expression: str | None = None
    formula: Formula | None = field(init=False, repr=False, compare=False)
    #: In a study with conditions, the one that it is read under; or whether it is their average.
    condition: str = field(default="", init=False, repr=False, compare=False)
    averaged: bool = field(default=False, init=False, repr=False, compare=False)
    section: ClassVar[str]

    def __post_init__(self) -> None:
        unwrap_fields(self)
        label(self.name, self.section)
        formula = None if self.expression is None else Formula(self.expression, f"{self.place}.expression")
        object.__setattr__(self, "formula", formula)

    def under(self, condition: str) -> Self:
        """A copy that is read under this condition, and named as "play@cold"."""
        if not condition:
            return self
        other = copy(self)
        vars(other).update(name=f"{self.name}@{condition}", condition=condition)
        return other

    def on_average(self) -> Self:
        """A copy that is the average over the conditions."""
        other = copy(self)
        vars(other).update(averaged=True)
        return other

    @property
    def output(self) -> str:
        """Its name without the condition."""
        return self.name[: -len(self.condition) - 1] if self.condition else self.name

    @property
    def stated_name(self) -> str:
        """The name that the engineer gave it, or the curve that it belongs to."""
        return self.output

    @property
    def place(self) -> str:
        return f"{self.section}.{self.output}"

    @property
    def reads(self) -> tuple[str, ...]:
        return self.formula.names if self.formula else (self.output,)

    @property
    def limits(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _check_limits(self, lower: str, upper: str) -> None:
        for key, unlimited in ((lower, -math.inf), (upper, math.inf)):
            value = getattr(self, key)
            checked = None if value is None or value == unlimited else number(value, f"{self.place}.{key}")
            object.__setattr__(self, key, checked)
        low, high = getattr(self, lower), getattr(self, upper)
        if low is not None and high is not None and low >= high:
            raise InputError(
                f"{self.place}: {lower} {low:g} is not below {upper} {high:g}; swap or mend them"
            )


@dataclass(frozen=True, kw_only=True)
class KPC(Response, Deriving):
    """A key product characteristic, with no, one or two limits.

    Parameters
    ----------
    name
        An output or a parameter; with `expression`, any name.
    expression
        A formula of outputs and parameters.
    lsl, usl
        The lower and the upper specification limit.
    target
        The best value; by default the middle of two limits.
    loss_coefficient
        Its Taguchi loss is this times the mean squared distance from the target.
    reject_cost
        What an assembly outside its limits costs.
    unit
        Text for reports.

    Examples
    --------
    >>> import pceq
    >>> pceq.KPC("play", expression="bore - shaft", lsl=0.0, usl=0.4, unit="mm").target
    0.2
    """

    lsl: float | None = None
    usl: float | None = None
    target: float | None = None
    loss_coefficient: float | None = None
    reject_cost: float | None = None
    unit: str = ""
    _original: InitVar[Any] = ITSELF
    section = "kpcs"
    #: Whether its limits count in a yield, and whether they give Cpk and Cpm. A curve has columns for each.
    counts_rejects: ClassVar[bool] = True
    has_indices: ClassVar[bool] = True

    def __post_init__(self, _original: Any) -> None:
        earlier = self._undo_derived(_original)
        super().__post_init__()
        self._check_limits("lsl", "usl")
        if self.target is None and self.lsl is not None and self.usl is not None:
            self._derive(target=(self.lsl + self.usl) / 2)
        elif "target" in earlier and self.loss_coefficient is not None:
            # One limit has no middle, but the loss still needs its target.
            self._derive(target=earlier["target"])
        if self.target is not None:
            target = number(self.target, f"{self.place}.target")
            if not self.limits[0] <= target <= self.limits[1]:
                raise InputError(
                    f"{self.place}.target: {target:g} is outside the limits; move it between them"
                )
        if self.loss_coefficient is not None:
            number(self.loss_coefficient, f"{self.place}.loss_coefficient", least=0)
            if self.target is None:
                raise InputError(f"{self.place}.loss_coefficient: the loss needs a target; add one")
        if self.reject_cost is not None:
            number(self.reject_cost, f"{self.place}.reject_cost", least=0)
            if self.lsl is None and self.usl is None:
                raise InputError(f"{self.place}.reject_cost: nothing is rejected; add lsl or usl")
        if not isinstance(self.unit, str):
            raise InputError(f'{self.place}.unit: {self.unit!r} is not text; write one such as "mm"')

    @property
    def goal_names(self) -> tuple[str, str]:
        """What a goal's table may call it: under its condition alone, or else under all."""
        return self.stated_name + f"@{self.condition}" * bool(self.condition), self.stated_name

    def level_in(self, table: Mapping[str, float]) -> float | None:
        return next((table[name] for name in self.goal_names if name in table), None)

    @property
    def limits(self) -> tuple[float, float]:
        return -math.inf if self.lsl is None else self.lsl, math.inf if self.usl is None else self.usl


@dataclass(frozen=True, kw_only=True)
class Objective(Response):
    """A mean to make small or large, beside the cost.

    Parameters
    ----------
    name
        An output or a parameter; with `expression`, any name.
    expression
        A formula of outputs and parameters.
    sense
        "min" or "max".
    weight
        What one unit of the mean is worth: one design is picked by cost + Σ ± weight · mean.

    Examples
    --------
    >>> import pceq
    >>> light = pceq.Objective("mass", expression="7.85e-6 * width * height * 200", weight=2.5)
    >>> light.sense
    'min'
    """

    sense: Literal["min", "max"] = "min"
    weight: float = 1.0
    section = "objectives"

    def __post_init__(self) -> None:
        super().__post_init__()
        number(self.weight, f"{self.place}.weight", least=0)
        if self.sense not in ("min", "max"):
            raise InputError(f'{self.place}.sense: {self.sense!r} is unknown; write "min" or "max"')

    @property
    def sign(self) -> int:
        """What turns it into something to minimise."""
        return 1 if self.sense == "min" else -1


@dataclass(frozen=True, kw_only=True)
class Constraint(Response):
    """Bounds on a mean, which every design must keep.

    Parameters
    ----------
    name
        An output or a parameter; with `expression`, any name.
    expression
        A formula of outputs and parameters.
    min, max
        The bounds. Give one or both.

    Examples
    --------
    >>> import pceq
    >>> pceq.Constraint("wall", expression="(outside - bore) / 2", min=1.5).limits
    (1.5, inf)
    """

    min: float | None = None
    max: float | None = None
    section = "constraints"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_limits("min", "max")
        if self.min is None and self.max is None:
            raise InputError(f"{self.place}: it has no bound; add min or max")

    @property
    def limits(self) -> tuple[float, float]:
        return -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max


@dataclass(frozen=True, kw_only=True)
class Goal:
    """What a design must reach. Every stated part must hold.

    Each part but `max_cost` may also be a dict by KPC name, and a yield is then that KPC's own. A name
    covers every condition, and "play@cold" only one. A curve's Cpk, Cpm and σ are those of its worst point.

    Parameters
    ----------
    min_cpm, min_cpk
        For the worst KPC. A one-sided KPC is held to `min_cpm` by its Cpk.
    min_yield
        The joint yield, as a fraction.
    max_std
        A bound on every σ.
    max_cost
        A bound on the cost. Alone, it asks for the best quality that it buys.

    Examples
    --------
    >>> import pceq
    >>> goal = pceq.Goal(min_cpk={"gap": 1.67, "flush": 1.33}, min_yield=0.9999)
    >>> goal.min_cpk["gap"]
    1.67
    """

    min_cpm: float | Mapping[str, float] | None = None
    min_cpk: float | Mapping[str, float] | None = None
    min_yield: float | Mapping[str, float] | None = None
    max_std: float | Mapping[str, float] | None = None
    max_cost: float | None = None

    def __post_init__(self) -> None:
        unwrap_fields(self)
        for key, value in vars(self).items():
            for part in value.values() if key != "max_cost" and isinstance(value, Mapping) else [value]:
                if part is not None:
                    number(part, f"goal.{key}", above=None if key == "max_cost" else 0)
                if key == "min_yield" and part is not None and part >= 1:
                    raise InputError(
                        f"goal.min_yield: {part:g} is not below 1; write a fraction, such as 0.9973"
                    )

    @property
    def asks_quality(self) -> bool:
        return any((self.min_cpm, self.min_cpk, self.min_yield, self.max_std))
