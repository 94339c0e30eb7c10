"""One design: the cheapest that meets the goal, by the true yield or by a published rule."""

from collections.abc import Sequence
from typing import Unpack

from scipy.special import ndtr

from pceq.analysis.analyze import study_warnings
from pceq.analysis.job import Job, open_job
from pceq.analysis.methods.adaptive import Adaptive
from pceq.analysis.statistics import SurfaceStatistics
from pceq.arrays import Array
from pceq.errors import InputError, suggest
from pceq.result import Result
from pceq.runs.runner import RunOptions
from pceq.study.requirements import Goal
from pceq.study.study import Study
from pceq.synthesis.atlas import Atlas
from pceq.synthesis.demands import demands_of
from pceq.synthesis.design import Design, blockers, shortfall
from pceq.synthesis.designer import Designer
from pceq.synthesis.goal import Truth, goal_finder
from pceq.synthesis.reliability import Containment, radius, reliabilities, yield_bounds
from pceq.synthesis.search import Search
from pceq.synthesis.space import Space
from pceq.synthesis.yield_surrogate import YieldSurrogate

_BALL_RULES = ("ellipsoid", "multi-1", "multi-1.5", "multi-2")
_BAND_RULES = {"worst-case": 1.0, "rss": float(2 * ndtr(3) - 1)}  # and the yield that each assumes
METHODS = ("yield", *_BAND_RULES, *_BALL_RULES, "yield-surrogate")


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
        *("model_runs", "reused_runs", "warnings"),
    )

    def __init__(
        self,
        design: Design,
        designer: Designer,
        method: str,
        assumed: float | None,
        held: bool,
        today: Design | None,
    ) -> None:
        vars(self).update(vars(design))
        self.method, self.assumed_yield, self.today, self.seed = method, assumed, today, designer.job.seed
        self.model_runs, self.reused_runs = designer.job.counts
        self.warnings = [*study_warnings(designer.job.study, today=False), *designer.warnings([design])]
        self._held = held
        self.feasible = bool(self.meets_goal) if method in ("yield", "goal") else held
        self.blockers = blockers(design) if self.meets_goal is False else {}
        self.reason = None
        if not held:
            self.reason = f"no tolerances in range satisfy the {method} rule; widen tol_range or the limits."
        elif self.meets_goal is False and method in ("yield", "goal"):
            self.reason = shortfall(design)
        elif self.meets_goal is False:
            self.reason = f'the {method} rule holds, but its design does not meet the goal; use "yield".'
        self.warnings += [self.reason] if self.reason and self.feasible else []
        self.reliability = self.yield_bounds = None
        if method in _BALL_RULES and isinstance(self._statistics, SurfaceStatistics):
            self.reliability = reliabilities(self._statistics, self.seed)
            self.yield_bounds = yield_bounds(self.reliability, int((self._statistics.inputs.std > 0).sum()))

    @property
    def meets_goal(self) -> bool | None:
        met = super().meets_goal
        return self._held if met is None else met


class AllocatorComparison(Result):
    """`designs` by method name."""

    keys = ("designs", "seed", "model_runs", "reused_runs", "warnings")

    def __init__(self, job: Job, designs: dict[str, Allocation]) -> None:
        self.study, self.seed, self.designs = job.study, job.seed, designs
        self.model_runs, self.reused_runs = job.counts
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
    """The least cost (plus the weighted objectives, and the Taguchi loss if `include_loss`) for the goal.

    By default every part of the goal is met in truth: "yield", when that is a joint yield or a budget. The
    published rules are "worst-case", "rss", "ellipsoid", "multi-1", "multi-1.5", "multi-2" and
    "yield-surrogate". `adaptive` sets the expansion's accuracy and the run budget.
    """
    with open_job(study, seed, options, design=True) as job:
        method = _checked(study, method, include_loss)
        designer = _designer(job, adaptive, include_loss)
        return _allocate(designer, method, with_today=True)


def compare_allocators(
    study: Study,
    *,
    methods: Sequence[str] = METHODS,
    adaptive: Adaptive | None = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> AllocatorComparison:
    """Every allocator on one expansion, each with its cost, the yield it assumed and its true yield."""
    with open_job(study, seed, options, design=True) as job:
        names = [_checked(study, method, False) for method in methods]
        designer = _designer(job, adaptive, False)
        return AllocatorComparison(job, {name: _allocate(designer, name, with_today=False) for name in names})


def _checked(study: Study, method: str | None, include_loss: bool) -> str:
    goal = study.goal or Goal()
    if method is not None and method not in (*METHODS, "goal"):
        raise InputError(f"method: unknown {method!r}; {suggest(str(method), METHODS)}")
    if include_loss and not any(kpc.loss_coefficient for kpc in study.kpcs):
        raise InputError("include_loss: no KPC has a loss_coefficient; add one")
    if method in (*_BALL_RULES, "yield-surrogate") and not goal.min_yield:
        raise InputError(f"goal.min_yield: missing; the method {method!r} needs it")
    if method in _BAND_RULES and all(kpc.lsl is None and kpc.usl is None for kpc in study.kpcs):
        raise InputError(f"kpcs: none has a limit; the method {method!r} needs lsl or usl")
    if method not in (None, "yield", "goal"):
        return method
    if goal == Goal() and not (include_loss or study.objectives or study.constraints):
        raise InputError(
            "goal: missing; add min_yield, min_cpm, min_cpk, max_std or max_cost, as in --min-yield 0.999"
        )
    return "yield" if goal.min_yield or goal == Goal(max_cost=goal.max_cost) != Goal() else "goal"


def _designer(job: Job, adaptive: Adaptive | None, include_loss: bool) -> Designer:
    study = job.study
    demands = demands_of(study.kpcs, study.goal, by_yield=True)
    return Designer(Atlas(job, Space(study), adaptive, include_loss), demands)


def _allocate(designer: Designer, method: str, *, with_today: bool) -> Allocation:
    study = designer.job.study
    goal = (study.goal or Goal()).min_yield
    assumed, held = _BAND_RULES.get(method, goal), True

    def by_rule(search: Search, truth: Truth, start: Array | None) -> Array:
        nonlocal assumed, held
        if method == "yield-surrogate":
            surrogate = YieldSurrogate(search, goal or 0.0)
            design = surrogate.allocate()
            assumed = min(surrogate.predict(design)[0], 1.0)
            return design
        variables, limits = (
            int((search.space.inputs.std > 0).sum()),
            len(search.surface.quantities.limits.sides()[0]),
        )
        ball = radius(method, goal, variables, limits) if goal and method in _BALL_RULES else None
        problem = Containment(search, method, ball).problem()
        design = search.cheapest(problem, start)
        held = problem.feasible(design)
        return design

    find = goal_finder(study, designer.demands) if method in ("yield", "goal") else by_rule
    design = designer.choose(find, None)
    today = designer.today() if with_today else None
    return Allocation(design, designer, method, assumed, held, today)
