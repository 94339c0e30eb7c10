"""One design: the cheapest that meets the goal, by the true yield or by a published rule."""

from collections.abc import Sequence
from typing import Unpack

from pceq.analysis.measures import measures_of
from pceq.analysis.methods.adaptive import Adaptive
from pceq.errors import InputError, suggest
from pceq.result import Result
from pceq.runs.runner import RunOptions
from pceq.study.requirements import Goal
from pceq.study.study import Study
from pceq.surrogate.job import Job, open_job
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.synthesis.aims import Aim, goal_aim
from pceq.synthesis.design import Design, blockers, shortfall
from pceq.synthesis.designer import Designer
from pceq.synthesis.reliability import reliabilities, yield_bounds
from pceq.synthesis.rules import BALL_RULES, BAND_RULES, SCALING_RULES, Contained, FittedYield, scaling_ratios
from pceq.synthesis.space import Space

METHODS = ("yield", *BAND_RULES, *BALL_RULES, "yield-surrogate")
#: Those that go by the goal itself.
_BY_GOAL = ("yield", "goal", *SCALING_RULES)


class Allocation(Design):
    """A design, with how it was found. `joint_yield` is its true yield; `assumed_yield` is the rule's.

    `feasible` says that the method's own condition holds, which for a published rule is not the goal.
    If the goal is not met, `reason` says why, and `blockers` names the parameters behind each KPC at fault.
    The index rules also give `reliability`, limit by limit, and Lee and Woo's `yield_bounds`.
    """

    keys = (
        *Design.keys,
        *(
            "method",
            "feasible",
            "assumed_yield",
            "reliability",
            "yield_bounds",
            "reason",
            "blockers",
            "today",
            "seed",
        ),
        *("model_runs", "reused_runs", "rechecked_runs", "warnings"),
    )

    def __init__(
        self,
        design: Design,
        designer: Designer,
        method: str,
        assumed: float | None,
        held: bool,
        today: Design | None,
        notes: Sequence[str],
    ) -> None:
        vars(self).update(vars(design))
        self.method, self.assumed_yield, self.today, self.seed = method, assumed, today, designer.job.seed
        self.model_runs, self.reused_runs = designer.job.counts
        self.rechecked_runs, self.warnings = designer.job.rechecked, [*notes, *designer.warnings([design])]
        self._held = held
        self.feasible = bool(self.meets_goal) if method in _BY_GOAL else held
        self.blockers = blockers(design) if self.meets_goal is False else {}
        self.reason = None
        if not held:
            self.reason = f"no tolerances in range satisfy the {method} rule; widen tol_range or the limits."
        elif self.meets_goal is False:
            self.reason = shortfall(design, designer.job.spent)
            if method not in _BY_GOAL and not self.reason.startswith("not confirmed"):
                self.reason = f'the {method} rule holds, but its design does not meet the goal; use "yield".'
        self.warnings += [self.reason] if self.reason and self.feasible else []
        self.reliability = self.yield_bounds = None
        if method in BALL_RULES and isinstance(self._statistics, SurrogateStatistics):
            self.reliability = reliabilities(self._statistics, self.seed)
            self.yield_bounds = yield_bounds(self.reliability, int((self._statistics.inputs.std > 0).sum()))

    @property
    def meets_goal(self) -> bool | None:
        met = super().meets_goal
        return self._held if met is None else met


class AllocatorComparison(Result):
    """`designs` by method name."""

    keys = ("designs", "seed", "model_runs", "reused_runs", "rechecked_runs", "warnings")

    def __init__(self, job: Job, designs: dict[str, Allocation]) -> None:
        self.study, self.seed, self.designs = job.study, job.seed, designs
        self.model_runs, self.reused_runs = job.counts
        self.rechecked_runs = job.rechecked
        unheld = [design.reason for design in designs.values() if design.reason and not design.feasible]
        shared = [w for design in designs.values() for w in design.warnings if w != design.reason]
        self.warnings = list(dict.fromkeys([*shared, *unheld]))


def allocate(
    study: Study,
    *,
    method: str | None = None,
    include_loss: bool = False,
    adaptive: Adaptive | None = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Allocation:
    """The cheapest design that meets the study's goal, checked on the model.

    Parameters
    ----------
    study : Study
        With a goal, or a KPC with a `reject_cost`, or objectives.
    method : str, optional
        By default every part of the goal is met in truth: "yield", when that is a joint yield or a budget.
        The published rules are "worst-case", "rss", "ellipsoid", "multi-1", "multi-1.5", "multi-2" and
        "yield-surrogate". "proportional", "equal" and "equal-grade" need no costs: they make the tolerances
        as wide as the goal allows, in today's proportions, all alike, or of one ISO 286 grade. With no costs
        the default is "proportional".
    include_loss : bool
        Add the KPCs' Taguchi loss and the cost of their rejects to the cost. With a `reject_cost` and no
        goal, that is done anyway.
    adaptive : Adaptive, optional
        The surrogate's accuracy, and the run budget.
    seed : int
        The same seed gives the same design.

    Examples
    --------
    >>> import pceq
    >>> parts = [pceq.Parameter(n, 10, tol_range=(0.01, 1), cost=pceq.costs.ReciprocalPower(1)) for n in "ab"]
    >>> gap = pceq.KPC("gap", lsl=-0.3, usl=0.3)
    >>> design = pceq.allocate(pceq.Study(lambda a, b: a - b, parts, [gap], pceq.Goal(min_cpk=1)))
    >>> round(design.tolerances["a"], 3), design.meets_goal
    (0.212, True)
    """
    with open_job(study, seed, options, design=True) as job:
        notes, scrap = list[str](), any(kpc.reject_cost for kpc in study.watched)
        if scrap and not include_loss and study.goal not in (None, Goal()):
            notes.append(
                "reject_cost is not counted beside a goal; pass include_loss=True (--include-loss) for that"
            )
        include_loss = include_loss or (scrap and not notes)
        stated = any(p.cost or p.processes or p.nominal_range for p in study.parameters)
        if method is None and not stated:
            method = "proportional"
            notes.append(
                "no costs are stated, so the tolerances were scaled in proportion; add costs to find "
                "the cheapest"
            )
        method = _checked(study, method, include_loss)
        space = Space(study, scaling_ratios(study, method) if method in SCALING_RULES else None)
        designer = Designer(
            job, space, measures_of(study.watched, study.goal, by_yield=True), adaptive, include_loss
        )
        return _allocate(designer, method, notes, with_today=True)


def compare_allocators(
    study: Study,
    *,
    methods: Sequence[str] = METHODS,
    adaptive: Adaptive | None = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> AllocatorComparison:
    """Every allocator on one surrogate, each with its cost, the yield it assumed and its true yield.

    Parameters
    ----------
    study : Study
        With costs, and a goal with `min_yield`.
    methods : list of str
        As for `allocate`; by default, "yield" and every published rule.
    adaptive, seed
        As for `allocate`.

    Examples
    --------
    >>> import pceq
    >>> parts = [pceq.Parameter(n, 10, tol_range=(0.01, 1), cost=pceq.costs.ReciprocalPower(1)) for n in "ab"]
    >>> study = pceq.Study(lambda a, b: a - b, parts, [pceq.KPC("gap", lsl=-0.3, usl=0.3)])
    >>> designs = pceq.compare_allocators(study, methods=["worst-case", "rss"]).designs
    >>> [round(design.tolerances["a"], 3) for design in designs.values()]
    [0.15, 0.212]
    """
    with open_job(study, seed, options, design=True) as job:
        names = [_checked(study, method, False) for method in methods]
        measures, designers, designs = measures_of(study.watched, study.goal, by_yield=True), {}, {}
        for name in names:
            if (rule := name if name in SCALING_RULES else None) not in designers:
                space = Space(study, scaling_ratios(study, rule) if rule else None)
                designers[rule] = Designer(job, space, measures, adaptive, False)
            designs[name] = _allocate(designers[rule], name, [], with_today=False)
        return AllocatorComparison(job, designs)


def _checked(study: Study, method: str | None, include_loss: bool) -> str:
    goal, known = study.goal or Goal(), (*METHODS, *SCALING_RULES)
    if method is not None and method not in (*known, "goal"):
        raise InputError(f"method: unknown {method!r}; {suggest(str(method), known)}")
    if include_loss and not any(kpc.loss_coefficient or kpc.reject_cost for kpc in study.watched):
        raise InputError("include_loss: no KPC has a loss_coefficient or a reject_cost; add one")
    if method in (*BALL_RULES, "yield-surrogate") and not isinstance(goal.min_yield, int | float):
        raise InputError(f"goal.min_yield: missing; the method {method!r} needs one joint yield")
    if method in BAND_RULES and all(kpc.lsl is None and kpc.usl is None for kpc in study.watched):
        raise InputError(f"kpcs: none has a limit; the method {method!r} needs lsl or usl")
    if method in SCALING_RULES and (include_loss or study.objectives):
        raise InputError(
            f"method: {method!r} has no costs to weigh a loss or an objective against; state costs"
        )
    aimless = goal == Goal() and not (include_loss or study.objectives or study.constraints)
    if (method in SCALING_RULES and not goal.asks_quality) or (method in (None, *_BY_GOAL) and aimless):
        raise InputError(
            "goal: missing; add min_yield, min_cpm, min_cpk, max_std or max_cost, as in --min-yield 0.999"
        )
    if method not in (None, "yield", "goal"):
        return method
    return "yield" if goal.min_yield or goal == Goal(max_cost=goal.max_cost) != Goal() else "goal"


def _allocate(designer: Designer, method: str, notes: list[str], *, with_today: bool) -> Allocation:
    study, space = designer.job.study, designer.space
    stated = (study.goal or Goal()).min_yield
    goal = stated if isinstance(stated, int | float) else None
    aim: Aim = goal_aim(study, designer.measures)
    if method not in _BY_GOAL:
        aim = FittedYield(goal or 0.0) if method == "yield-surrogate" else Contained(method, goal)
    design = designer.design(aim, space.today if method == "yield-surrogate" else None)
    assumed = aim.assumed if isinstance(aim, FittedYield) else BAND_RULES.get(method, goal)
    held = not isinstance(aim, Contained) or aim.holds
    return Allocation(
        design, designer, method, assumed, held, designer.today() if with_today else None, notes
    )
