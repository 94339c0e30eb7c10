"""Sets the designs of `allocate` and `optimize` against their oracles, and reports many such outcomes."""

from dataclasses import dataclass

import numpy as np
from judge_analyses import FALSE_MOMENT, by_kind, covers, moment_error, percent, rate_is_false
from measure import row, table, with_own_time

import pceq

#: A claim of `meets_goal` is false beyond this many times the rejects allowed. An oracle is good to 2%.
FALSE_REJECTS = 1.05
#: A design is as good as the oracle's if it is dearer by no more than this.
AS_GOOD = 0.005
#: An interval is widened by this fraction of a sampled true rate, for that rate's own error.
SAMPLED_RATE_ERROR = 0.02
#: A closed form and an exact result may differ by this fraction through rounding alone.
ROUNDING = 1e-6


def values(design):
    """The nominals and tolerances of all of a design's parameters, as two arrays."""
    parameters = design.study.parameters
    nominals = np.array([parameter.law.mean for parameter in parameters])
    tolerances = np.array([3 * parameter.law.std for parameter in parameters])
    return nominals, tolerances


def rate_interval(design):
    interval = design.joint_yield_interval
    return None if interval is None else (1 - interval[1], 1 - interval[0])


@dataclass(frozen=True)
class Allocated:
    seed: int
    kind: str
    runs: int
    own_seconds: float
    confirmed: bool
    #: Whether the oracle found a design, and whether pceq says that none is in reach.
    solvable: bool
    out_of_reach: bool
    #: Its true total over the oracle's, less 1; and its true rejects over those allowed.
    excess: float
    rate_ratio: float
    interval_covers: bool

    @property
    def as_good(self):
        """Whether it meets the goal at about the oracle's total or less, or rightly offers no design."""
        meets_goal = self.rate_ratio <= FALSE_REJECTS
        if self.solvable:
            return self.confirmed and meets_goal and self.excess <= AS_GOOD
        return meets_goal or not self.confirmed

    @property
    def false_out_of_reach(self):
        return self.out_of_reach and self.solvable

    @property
    def claims(self):
        return int(self.confirmed or self.out_of_reach)

    @property
    def false_claims(self):
        return int(self.false_out_of_reach or (self.confirmed and self.rate_ratio > FALSE_REJECTS))


def judged_allocation(problem, design, seed, own_seconds):
    least = problem.least
    rate = float(problem.rate(*values(design)))
    margin = SAMPLED_RATE_ERROR * rate
    return Allocated(
        seed=seed,
        kind=problem.kind,
        runs=design.model_runs,
        own_seconds=own_seconds,
        confirmed=bool(design.meets_goal),
        solvable=least is not None,
        out_of_reach=not design.feasible and "in reach" in (design.reason or ""),
        excess=np.nan if least is None else float(problem.total(*values(design)) / least - 1),
        rate_ratio=rate / problem.rejects,
        interval_covers=covers(rate_interval(design), rate - margin, rate + margin),
    )


def allocated(problem):
    design, seconds = with_own_time(pceq.allocate, problem.study(), seed=problem.seed)
    return judged_allocation(problem, design, problem.seed, seconds)


def greatest(numbers, form):
    numbers = [number for number in numbers if not np.isnan(number)]
    return format(max(numbers), form) if numbers else ""


def report_allocations(outcomes, bare_seconds):
    table(
        "kind",
        "problems",
        "median runs",
        "most runs",
        "median own time, in bare NSGA-II runs",
        "confirmed",
        "within 0.5% or better",
        "dearest",
        "most rejects, if confirmed",
        "interval covers",
        'false "out of reach"',
        "false claims",
    )
    for kind, group in by_kind(outcomes).items():
        runs = [each.runs for each in group]
        row(
            kind,
            len(group),
            int(np.median(runs)),
            max(runs),
            np.median([each.own_seconds for each in group]) / bare_seconds,
            percent([each.confirmed for each in group]),
            sum(each.as_good for each in group),
            greatest([each.excess for each in group], "+.1%"),
            greatest([each.rate_ratio for each in group if each.confirmed], ".2f"),
            percent([each.interval_covers for each in group]),
            sum(each.false_out_of_reach for each in group),
            sum(each.false_claims for each in group),
        )


@dataclass(frozen=True)
class FrontDesign:
    converged: bool
    #: Its cost over the least cost of the quality that it truly has, less 1.
    excess: float
    error_covers: bool
    interval_covers: bool
    false_claim: bool


def judged_front_design(problem, design, chosen):
    nominals, tolerances = values(design)
    figures = problem.figures(nominals, tolerances)
    error = max(moment_error(design.kpcs[name], truth) for name, truth in figures.items())
    rate = problem.rate(nominals, tolerances)
    # The design itself is a further start, so that the oracle never does worse than it.
    quality = problem.quality(nominals, tolerances)
    cost = problem.total(nominals, tolerances)
    found = [cost, problem.least_at(quality), problem.local_optimum(quality, nominals, tolerances)]
    # Designs other than the chosen one are allowed twice the error.
    false_moment = error > (FALSE_MOMENT if chosen else 2 * FALSE_MOMENT)
    ppm = None if design.joint_yield is None else 1e6 * (1 - design.joint_yield)
    false_figure = design.converged and (false_moment or rate_is_false(ppm, 1e6 * rate, 1e6 * rate))
    false_goal = design.meets_goal and not problem.meets_goal(nominals, tolerances, FALSE_REJECTS)
    # A yield that is near 1 holds its reject rate only to about 1e-16.
    margin = ROUNDING * rate + 1e-15
    return FrontDesign(
        converged=design.converged,
        excess=cost / min(each for each in found if each is not None) - 1,
        error_covers=design.error is None or error <= design.error + ROUNDING,
        interval_covers=covers(rate_interval(design), rate - margin, rate + margin),
        false_claim=bool(false_figure or false_goal),
    )


@dataclass(frozen=True)
class JudgedFront:
    seed: int
    kind: str
    runs: int
    own_seconds: float
    #: Whether a design was chosen and is said to meet the goal, and its cost over the least, less 1.
    confirmed: bool
    excess: float
    false_out_of_reach: bool
    designs: int
    converged: int
    #: The greatest excess of any design, each at its own true quality.
    dearest: float
    #: Counts of designs.
    error_covers: int
    interval_covers: int
    claims: int
    false_claims: int


def judged_front(problem, front, seed, own_seconds):
    designs = [judged_front_design(problem, design, design is front.chosen) for design in front.designs]
    least = problem.least
    chosen = front.chosen
    out_of_reach = chosen is None and "in reach" in (front.reason or "")
    false_out_of_reach = out_of_reach and least is not None
    return JudgedFront(
        seed=seed,
        kind=problem.kind,
        runs=front.model_runs,
        own_seconds=own_seconds,
        confirmed=chosen is not None and bool(chosen.meets_goal),
        excess=np.nan if chosen is None or least is None else problem.total(*values(chosen)) / least - 1,
        false_out_of_reach=false_out_of_reach,
        designs=len(designs),
        converged=sum(each.converged for each in designs),
        dearest=max((each.excess for each in designs), default=np.nan),
        error_covers=sum(each.error_covers for each in designs),
        interval_covers=sum(each.interval_covers for each in designs),
        claims=sum(bool(design.converged or design.meets_goal) for design in front.designs) + out_of_reach,
        false_claims=sum(each.false_claim for each in designs) + false_out_of_reach,
    )


def optimized(problem):
    front, seconds = with_own_time(pceq.optimize, problem.study(), seed=problem.seed)
    return judged_front(problem, front, problem.seed, seconds)


def report_fronts(outcomes, bare_seconds):
    table(
        "kind",
        "fronts",
        "median runs",
        "most runs",
        "median own time, in bare NSGA-II runs",
        "chosen confirmed",
        "and within 0.5%",
        "designs",
        "converged",
        "dearest at its quality",
        "interval covers",
        "`error` covers",
        'false "out of reach"',
        "false claims",
    )
    for kind, group in by_kind(outcomes).items():
        runs = [each.runs for each in group]
        designs = sum(each.designs for each in group)
        row(
            kind,
            len(group),
            int(np.median(runs)),
            max(runs),
            np.median([each.own_seconds for each in group]) / bare_seconds,
            sum(each.confirmed for each in group),
            sum(each.confirmed and each.excess <= AS_GOOD for each in group),
            designs,
            f"{sum(each.converged for each in group) / max(designs, 1):.0%}",
            greatest([each.dearest for each in group], "+.1%"),
            f"{sum(each.interval_covers for each in group) / max(designs, 1):.0%}",
            f"{sum(each.error_covers for each in group) / max(designs, 1):.0%}",
            sum(each.false_out_of_reach for each in group),
            sum(each.false_claims for each in group),
        )
