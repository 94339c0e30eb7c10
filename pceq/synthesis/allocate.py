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
from pceq.surrogate.evaluation.job import Job, open_job
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.synthesis.aims import Aim, goal_aim
from pceq.synthesis.design import Design
from pceq.synthesis.loop import Search
from pceq.synthesis.published.reliability import reliabilities, yield_bounds
from pceq.synthesis.published.rules import (
    BALL_RULES,
    BAND_RULES,
    SCALING_RULES,
    Contained,
    FittedYield,
    scaling_ratios,
)
from pceq.synthesis.shortfall import blockers, shortfall
from pceq.synthesis.variables.space import Space

METHODS = ("yield", *BAND_RULES, *BALL_RULES, "yield-surrogate")
#: Those that go by the goal itself.
_BY_GOAL = ("yield", "goal", *SCALING_RULES)
_NO_GOAL = "goal: missing; add min_yield, min_cpm, min_cpk, max_std or max_cost, as in --min-yield 0.999"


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
            "global_search",
            "today",
        ),
        *("seed", "model_runs", "reused_runs", "rechecked_runs", "warnings"),
    )

    def __init__(
        self,
        design: Design,
        search: Search,
        method: str,
        assumed_yield: float | None,
        rule_holds: bool,
        today: Design | None,
        notes: Sequence[str],
    ) -> None:
        super().__init__(design.space, design.parameters, design.estimate, design.measures)
        job = search.job
        statistics = design.estimate.statistics
        self.method = method
        self.assumed_yield = assumed_yield
        self.today = today
        self.seed = job.seed
        self.global_search = search.global_search
        self._rule_holds = rule_holds
        self.feasible = bool(self.meets_goal) if method in _BY_GOAL else rule_holds
        self.blockers = blockers(design) if self.meets_goal is False else {}
        self.reason = self._reason(job.spent)
        self.reliability = None
        self.yield_bounds = None
        if method in BALL_RULES and isinstance(statistics, SurrogateStatistics):
            self.reliability = reliabilities(statistics)
            self.yield_bounds = yield_bounds(self.reliability, int((statistics.inputs.std > 0).sum()))
        self.warnings = [*notes, *search.warnings([design])]
        if self.reason and self.feasible:
            self.warnings.append(self.reason)
        self.finish_runs()
        if today:
            today.finish_runs()
        self.model_runs, self.reused_runs = job.counts
        self.rechecked_runs = job.rechecked

    @property
    def meets_goal(self) -> bool | None:
        met = super().meets_goal
        return self._rule_holds if met is None else met

    def _reason(self, runs: int) -> str | None:
        if not self._rule_holds:
            return f"no tolerances in range satisfy the {self.method} rule; widen tol_range or the limits."
        if self.meets_goal:
            return None
        reason = shortfall(self, runs)
        if self.method in _BY_GOAL or reason.startswith("not confirmed"):
            return reason
        return f'the {self.method} rule holds, but its design does not meet the goal; use "yield".'


class AllocatorComparison(Result):
    """`designs` by method name."""

    keys = ("designs", "seed", "model_runs", "reused_runs", "rechecked_runs", "warnings")

    def __init__(self, job: Job, designs: dict[str, Allocation]) -> None:
        self.study = job.study
        self.seed = job.seed
        self.designs = designs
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
        notes = []
        if any(kpc.reject_cost for kpc in study.watched) and not include_loss:
            if study.goal in (None, Goal()):
                include_loss = True
            else:
                notes.append(
                    "reject_cost is not counted beside a goal; "
                    "pass include_loss=True (--include-loss) for that"
                )
        if method is None and not any(p.cost or p.processes or p.nominal_range for p in study.parameters):
            method = "proportional"
            notes.append(
                "no costs are stated, so the tolerances were scaled in proportion; add costs to find "
                "the cheapest"
            )
        method = _method_name(study, method, include_loss)
        return _allocate(_search(job, method, adaptive, include_loss), method, notes, with_today=True)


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
        names = [_method_name(study, method, False) for method in methods]
        # A scaling rule has design variables of its own. All the other methods share one search.
        searches: dict[str | None, Search] = {}
        designs = {}
        for name in names:
            key = name if name in SCALING_RULES else None
            if key not in searches:
                searches[key] = _search(job, name, adaptive, False)
            designs[name] = _allocate(searches[key], name, [], with_today=False)
        return AllocatorComparison(job, designs)


def _search(job: Job, method: str, adaptive: Adaptive | None, include_loss: bool) -> Search:
    study = job.study
    space = Space(study, scaling_ratios(study, method) if method in SCALING_RULES else None)
    return Search(job, space, measures_of(study.watched, study.goal, by_yield=True), adaptive, include_loss)


def _allocate(search: Search, method: str, notes: list[str], *, with_today: bool) -> Allocation:
    study = search.job.study
    stated = (study.goal or Goal()).min_yield
    joint_goal = stated if isinstance(stated, int | float) else None
    aim: Aim
    if method in _BY_GOAL:
        aim = goal_aim(study, search.measures)
    elif method == "yield-surrogate":
        aim = FittedYield(joint_goal or 0.0)
    else:
        aim = Contained(method, joint_goal)
    # Huang's allocator looks over the whole range by itself.
    design, solution = search.best(aim, search.space.today if isinstance(aim, FittedYield) else None)
    assumed = BAND_RULES.get(method, joint_goal) if solution.assumed_yield is None else solution.assumed_yield
    holds = not isinstance(aim, Contained) or aim.program(solution.subproblem).feasible(solution.design)
    return Allocation(design, search, method, assumed, holds, search.today() if with_today else None, notes)


def _method_name(study: Study, method: str | None, include_loss: bool) -> str:
    """The name that the result gives, once the study is known to state what the method needs."""
    goal = study.goal or Goal()
    known = (*METHODS, *SCALING_RULES)
    if method is not None and method not in (*known, "goal"):
        raise InputError(f"method: unknown {method!r}; {suggest(str(method), known)}")
    if include_loss and not any(kpc.loss_coefficient or kpc.reject_cost for kpc in study.watched):
        raise InputError("include_loss: no KPC has a loss_coefficient or a reject_cost; add one")
    if method is not None and method not in ("yield", "goal"):
        _check_rule(study, method, include_loss)
        return method
    if goal == Goal() and not (include_loss or study.objectives or study.constraints):
        raise InputError(_NO_GOAL)
    is_budget_alone = goal.max_cost is not None and not goal.asks_quality
    return "yield" if goal.min_yield or is_budget_alone else "goal"


def _check_rule(study: Study, rule: str, include_loss: bool) -> None:
    goal = study.goal or Goal()
    if rule in BAND_RULES:
        if all(kpc.lsl is None and kpc.usl is None for kpc in study.watched):
            raise InputError(f"kpcs: none has a limit; the method {rule!r} needs lsl or usl")
    elif rule in SCALING_RULES:
        if include_loss or study.objectives:
            raise InputError(
                f"method: {rule!r} has no costs to weigh a loss or an objective against; state costs"
            )
        if not goal.asks_quality:
            raise InputError(_NO_GOAL)
    elif not isinstance(goal.min_yield, int | float):
        raise InputError(f"goal.min_yield: missing; the method {rule!r} needs one joint yield")
