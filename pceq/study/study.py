"""Everything that the engineer states about one assembly."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pceq.arrays import Array, unwrapped
from pceq.errors import InputError, suggest
from pceq.models.base import Model
from pceq.models.function import Function
from pceq.study.conditions import Conditions, added, check_read, checked
from pceq.study.curve import Curve, CurveColumn
from pceq.study.inputs import Inputs
from pceq.study.numbers import number
from pceq.study.parameter import Band, Parameter
from pceq.study.requirements import KPC, Constraint, Goal, Objective, Response
from pceq.study.title_block import checked_title_block

MAX_PARAMETERS = 20_000
_KINDS = {
    "parameters": (Parameter,),
    "kpcs": (KPC, Curve),
    "objectives": (Objective,),
    "constraints": (Constraint,),
}


@dataclass(frozen=True, repr=False)
class Study:
    """A model, its parameters, the KPCs to watch, and optionally a goal.

    Parameters
    ----------
    model
        A function with one keyword for each parameter, or an adapter from `pceq.models`. It may be None for
        `Regression(table=...)`.
    parameters
        The model's inputs, with their tolerances.
    kpcs
        The outputs to watch, with their limits: each a `KPC` or a `Curve`.
    goal
        What a design must reach.
    correlations
        Pearson's coefficients, by pair of parameter names. Pairs that are left out are 0.
    conditions
        States that the same parts must work in, such as ``{"cold": {"T": -40}, "hot": {"T": 120}}``. Each
        sets nominals, or further inputs of the model. Results name a KPC as "play@cold".
    objectives, constraints
        Means that a search weighs beside the cost, and means that it keeps within bounds.
    name
        The title of reports.
    title_block
        Text for the head of a report, by the keys part, drawing, revision, author and date.
    path, notes
        The file that it was read from, and how that was read. `pceq.load` sets them.

    Examples
    --------
    >>> import pceq
    >>> study = pceq.Study(
    ...     lambda bore, shaft: bore - shaft,
    ...     [pceq.Parameter("bore", 20.1, tol=0.04), pceq.Parameter("shaft", 20, tol=0.03)],
    ...     [pceq.KPC("play", lsl=0.05, usl=0.15)],
    ... )
    >>> print(f"{pceq.analyze(study).kpcs['play'].cpk:.2f}")
    1.00
    """

    model: Model | Callable[..., Any] | None
    parameters: Sequence[Parameter]
    kpcs: Sequence[KPC | Curve]
    goal: Goal | None = None
    _: KW_ONLY
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict)
    conditions: Conditions = field(default_factory=dict)
    objectives: Sequence[Objective] = ()
    constraints: Sequence[Constraint] = ()
    name: str = ""
    title_block: Mapping[str, Any] = field(default_factory=dict, compare=False)
    #: The file that it was read from, and how that was read.
    path: Path | None = field(default=None, compare=False)
    notes: Sequence[str] = field(default=(), compare=False)
    adapter: Model | None = field(init=False, compare=False)
    inputs: Inputs = field(init=False, compare=False)

    def __post_init__(self) -> None:
        for key, kinds in _KINDS.items():
            object.__setattr__(self, key, _named(getattr(self, key), key, kinds))
        for key in ("parameters", "kpcs"):
            if not getattr(self, key):
                raise InputError(f"{key}: there is none; add at least one")
        if len(self.parameters) > MAX_PARAMETERS:
            raise InputError(f"parameters: more than {MAX_PARAMETERS:,}; merge some, or split the study")
        object.__setattr__(self, "title_block", checked_title_block(self.title_block))
        object.__setattr__(self, "conditions", checked(self.conditions, self.parameters))
        self._check_responses()
        self._check_goal()
        self._check_correlations()
        object.__setattr__(self, "adapter", self._adapt())
        object.__setattr__(self, "inputs", self.inputs_of(self.parameters))

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {len(self.parameters)} parameters, {len(self.kpcs)} KPCs>"

    @property
    def curves(self) -> list[Curve]:
        return [kpc for kpc in self.kpcs if isinstance(kpc, Curve)]

    @cached_property
    def watched(self) -> tuple[KPC, ...]:
        """The KPCs as columns of numbers, which is what methods and searches work on.

        First come the single KPCs, each under every condition; then the columns of the curves.
        """
        groups = [*((kpc,) for kpc in self.kpcs if isinstance(kpc, KPC)), *(c.columns for c in self.curves)]
        return tuple(kpc.under(name) for group in groups for name in self.conditions or [""] for kpc in group)

    @cached_property
    def responses(self) -> tuple[Response, ...]:
        """A constraint holds under every condition. An objective is the average over them."""
        objectives = (o.on_average() if self.conditions else o for o in self.objectives)
        constraints = (c.under(name) for c in self.constraints for name in self.conditions or [""])
        return (*self.watched, *objectives, *constraints)

    @property
    def runs_per_assembly(self) -> int:
        return len(self.conditions) or 1

    @property
    def condition_inputs(self) -> dict[str, float]:
        """The model's inputs that only the conditions state, each with its first value."""
        return added(self.conditions, {parameter.name for parameter in self.parameters})

    def parameters_in(self, condition: str) -> list[Parameter]:
        """The model's inputs under one condition; or as they are stated, for ""."""
        values = self.conditions.get(condition, {})
        # A condition changes no process, so the range of tolerances stays that of the drawing.
        moved = [
            p.pinned("tol_range").resized(p.half_width, values[p.name]) if p.name in values else p
            for p in self.parameters
        ]
        return moved + [Parameter(name, values.get(name, x)) for name, x in self.condition_inputs.items()]

    def inputs_of(self, parameters: Sequence[Parameter], columns: Array | None = None) -> Inputs:
        """The distribution of these values of its parameters, and of the variables that the model adds."""
        added = self.adapter.auxiliaries if self.adapter else ()
        return Inputs(parameters, self.correlations, columns, added)

    def with_tolerances(
        self, tolerances: Mapping[str, Band], nominals: Mapping[str, float] | None = None
    ) -> "Study":
        """A copy with these tolerances and nominals, by parameter name; the others stay."""
        nominals = nominals or {}
        names = [parameter.name for parameter in self.parameters]
        for name in (tolerances.keys() | nominals.keys()) - set(names):
            raise InputError(f"tolerances: unknown parameter {name!r}; {suggest(name, names)}")
        resized = [p.resized(tolerances.get(p.name), nominals.get(p.name)) for p in self.parameters]
        return replace(self, parameters=resized)

    def _adapt(self) -> Model | None:
        if self.model is None:
            return None
        model = (
            self.model if isinstance(self.model, Model) else Function(self.model, outputs=self._bare_curve)
        )
        parameters = {parameter.name: parameter for parameter in self.parameters_in("")}
        nominals = {name: parameter.nominal for name, parameter in parameters.items()}
        if self.conditions and model.inputs is not None:
            check_read(self.conditions, {*model.inputs, *(n for r in self.responses for n in r.reads)})
        model.check(nominals)
        if model.outputs is not None:
            self._check_outputs(model.outputs, nominals)
        return model.anchored(nominals).toleranced(parameters)

    @property
    def _bare_curve(self) -> list[str] | None:
        """A function may return a bare array if the study has just one curve, which names it."""
        return [self.kpcs[0].name] if len(self.kpcs) == len(self.curves) == 1 else None

    def _check_outputs(self, outputs: Sequence[str], nominals: Iterable[str]) -> None:
        known = dict.fromkeys([*outputs, *nominals])
        for curve in self.curves:
            if curve.name not in outputs:  # a function that declares it gives its length only by a run
                curve.check(tuple(outputs))
            known |= dict.fromkeys(curve.outputs)
        for response in self.responses:
            if response.formula:
                response.formula.check(known)
            elif response.output not in known and not isinstance(response, CurveColumn):
                mend = suggest(response.output, outputs)
                if f"{response.output}[0]" in known:
                    mend = "it is a curve, so state it as a pceq.Curve (in a study file, give it an axis)"
                raise InputError(f"{response.place}: the model has no output of this name; {mend}")

    def _check_responses(self) -> None:
        """Results list KPCs, objectives and constraints together, by name."""
        first: dict[str, Response] = {}
        for response in self.responses:
            if (other := first.setdefault(response.name, response)).expression != response.expression:
                raise InputError(f"{response.place}: {other.place} has another expression; rename one")

    def _check_goal(self) -> None:
        if self.goal is None:
            return
        if not isinstance(self.goal, Goal):
            raise InputError("goal: write it as pceq.Goal(min_cpm=1.33)")
        names = dict.fromkeys(name for kpc in self.watched for name in kpc.goal_names[::-1])
        for key, table in vars(self.goal).items():
            for name in table if isinstance(table, Mapping) else ():
                if name not in names:
                    raise InputError(f"goal.{key}: unknown KPC {name!r}; {suggest(name, names)}")

    def _check_correlations(self) -> None:
        names, seen = {parameter.name: None for parameter in self.parameters}, set()
        for pair, value in self.correlations.items():
            if not isinstance(pair, tuple) or len(set(pair)) != 2 or frozenset(pair) in seen:
                raise InputError(f"correlations: {pair!r} must be two different names, and stand once")
            seen.add(frozenset(pair))
            for name in pair:
                if name not in names:
                    raise InputError(f"correlations: unknown parameter {name!r}; {suggest(name, names)}")
            place = f"correlations.{pair[0]}.{pair[1]}"
            if abs(number(value, place)) > 1:
                raise InputError(f"{place}: {value:g} is no correlation; write -1 to 1")
        object.__setattr__(self, "correlations", unwrapped(dict(self.correlations)))


def _named(items: Any, key: str, kinds: tuple[type, ...]) -> tuple[Any, ...]:
    items = tuple(items) if isinstance(items, Iterable) else (items,)
    for item in items:
        if not isinstance(item, kinds):
            wanted = " or ".join(f"pceq.{kind.__name__}" for kind in kinds)
            raise InputError(f"{key}: {repr(item)[:40]} does not belong; give a list of {wanted}")
    for name, count in Counter(item.name for item in items).most_common(1):
        if count > 1:
            raise InputError(f"{key}.{name}: this name stands {count} times; rename all but one")
    return items
