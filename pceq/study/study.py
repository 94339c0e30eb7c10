"""Everything that the engineer states about one assembly."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any

from pceq.arrays import Array
from pceq.errors import InputError, suggest
from pceq.models.base import Model
from pceq.models.function import Function
from pceq.study.inputs import Inputs
from pceq.study.numbers import number
from pceq.study.parameter import Parameter
from pceq.study.requirements import KPC, Constraint, Goal, Objective, Response
from pceq.study.title_block import checked_title_block

MAX_PARAMETERS = 20_000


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
        The outputs to watch, with their limits.
    goal
        What a design must reach.
    correlations
        Pearson's coefficients, by pair of parameter names. Pairs that are left out are 0.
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
    kpcs: Sequence[KPC]
    goal: Goal | None = None
    _: KW_ONLY
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict)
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
        kinds = {"parameters": Parameter, "kpcs": KPC, "objectives": Objective, "constraints": Constraint}
        for key, kind in kinds.items():
            object.__setattr__(self, key, _named(getattr(self, key), key, kind))
        for key in ("parameters", "kpcs"):
            if not getattr(self, key):
                raise InputError(f"{key}: there is none; add at least one")
        if len(self.parameters) > MAX_PARAMETERS:
            raise InputError(f"parameters: more than {MAX_PARAMETERS:,}; merge some, or split the study")
        object.__setattr__(self, "title_block", checked_title_block(self.title_block))
        self._check_responses()
        self._check_goal()
        self._check_correlations()
        object.__setattr__(self, "adapter", self._adapt())
        object.__setattr__(self, "inputs", self.inputs_of(self.parameters))

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {len(self.parameters)} parameters, {len(self.kpcs)} KPCs>"

    @property
    def watched(self) -> Sequence[KPC]:
        """The KPCs as columns of numbers, which is what methods and searches work on."""
        return self.kpcs

    @property
    def responses(self) -> tuple[Response, ...]:
        return (*self.watched, *self.objectives, *self.constraints)

    def inputs_of(self, parameters: Sequence[Parameter], columns: Array | None = None) -> Inputs:
        """The distribution of these values of its parameters, and of the variables that the model adds."""
        added = self.adapter.auxiliaries if self.adapter else ()
        return Inputs(parameters, self.correlations, columns, added)

    def with_tolerances(
        self, tolerances: Mapping[str, float | str], nominals: Mapping[str, float] | None = None
    ) -> "Study":
        """A copy with these half-widths and nominals, by parameter name; the others stay."""
        nominals = nominals or {}
        names = [parameter.name for parameter in self.parameters]
        for name in (tolerances.keys() | nominals.keys()) - set(names):
            raise InputError(f"tolerances: unknown parameter {name!r}; {suggest(name, names)}")
        resized = [p.resized(tolerances.get(p.name), nominals.get(p.name)) for p in self.parameters]
        return replace(self, parameters=resized)

    def _adapt(self) -> Model | None:
        if self.model is None:
            return None
        model = self.model if isinstance(self.model, Model) else Function(self.model)
        nominals = {parameter.name: parameter.nominal for parameter in self.parameters}
        model.check(nominals)
        if model.outputs is not None:
            known = dict.fromkeys([*model.outputs, *nominals])
            for response in self.responses:
                if response.formula:
                    response.formula.check(known)
                elif response.name not in known:
                    mend = suggest(response.name, model.outputs)
                    raise InputError(f"{response.place}: the model has no output of this name; {mend}")
        return model.anchored(nominals).toleranced({p.name: p for p in self.parameters})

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
        names = [kpc.name for kpc in self.kpcs]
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
        object.__setattr__(self, "correlations", dict(self.correlations))


def _named(items: Any, key: str, kind: type) -> tuple[Any, ...]:
    items = tuple(items) if isinstance(items, Iterable) else (items,)
    for item in items:
        if not isinstance(item, kind):
            raise InputError(f"{key}: {repr(item)[:40]} does not belong; give a list of pceq.{kind.__name__}")
    for name, count in Counter(item.name for item in items).most_common(1):
        if count > 1:
            raise InputError(f"{key}.{name}: this name stands {count} times; rename all but one")
    return items
