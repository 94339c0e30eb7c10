"""In words, why a design does not meet its goal, and what would help."""

import numpy as np

from pceq.analysis.measures import Measure, leading, not_confirmed
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.synthesis.design import Design

#: A reason explains no more KPCs than this.
_MOST_EXPLAINED = 5
#: A tolerance within this factor of the bottom of its range is at its tightest.
_AT_TIGHTEST = 1.001


def blockers(design: Design) -> dict[str, list[str]]:
    """For each KPC that keeps this design from the goal, the parameters that make most of its variation."""
    statistics = design.estimate.statistics
    names = [kpc.goal_names[0] for kpc in design.space.study.watched]
    columns = [column for measure in _missed(design) for column in measure.blamed(statistics)]
    blocked = {}
    for name in dict.fromkeys(names[column] for column in columns if column < len(names)):
        shares = design.kpcs_and_curves[name].sobol_total
        blocked[name] = [list(shares)[k] for k in leading(np.array(list(shares.values())))]
    return blocked


def shortfall(design: Design, runs: int) -> str:
    """Why the best design that was found does not meet the goal, or is not known to."""
    doubt = not_confirmed(design.measures, design.estimate, runs)
    if doubt:
        return doubt
    goal = design.space.study.goal
    faults = [_fault(design, measure) for measure in _missed(design)]
    if not faults and goal:
        what = "the least cost for the goal" if goal.asks_quality else "the cheapest design's cost"
        what += "" if _is_surely_best(design) else " that was found"
        return f"{what} is {design.cost:.6g}, above max_cost {goal.max_cost:g}; raise that."
    blocked = list(blockers(design).items())[:_MOST_EXPLAINED]
    return " ".join(
        [f"{'; '.join(faults)}.", *(_cause(design, name, parameters) for name, parameters in blocked)]
    )


def _missed(design: Design) -> list[Measure]:
    statistics = design.estimate.statistics
    return [
        each for each in design.measures if each.goal is not None and each.of(statistics).min() < each.goal
    ]


def _fault(design: Design, measure: Measure) -> str:
    statistics = design.estimate.statistics
    if measure.key == "constraints":
        broken = dict.fromkeys(statistics.names[column] for column in measure.blamed(statistics))
        return f"the constraint on {', '.join(broken)} is not kept"
    values = measure.of(statistics)
    best, goal = (measure.shown(value, int(values.argmin())) for value in (values.min(), measure.goal or 0.0))
    if _is_surely_best(design):
        return f"the best {measure.label} in reach is {best:.6g}, not {goal:.6g}"
    return (
        f"no design was found that meets it, though there may be one; "
        f"the best {measure.label} that was found is {best:.6g}, not {goal:.6g}"
    )


def _is_surely_best(design: Design) -> bool:
    """Whether no better design can have been missed: there is only tightening, or the model is a plane."""
    statistics = design.estimate.statistics
    is_plane = (
        design.linear_model and isinstance(statistics, SurrogateStatistics) and statistics.surrogate.is_linear
    )
    return design.converged and (is_plane or not design.space.moves)


def _cause(design: Design, name: str, parameters: list[str]) -> str:
    kpc = design.kpcs_and_curves[name]
    if kpc.cpk is not None and kpc.cpk <= 0:
        return (
            f"The mean of {kpc.name}, {kpc.mean:.6g}, is outside its limits: move a nominal, or the limits."
        )
    ranges = {parameter.name: parameter.tol_range for parameter in design.parameters}
    parts = []
    if kpc.target is not None and abs(kpc.mean - kpc.target) > kpc.std:
        parts.append(f"its mean of {kpc.mean:.6g}, which is off target")
    for label in parameters:
        span = ranges.get(label)
        state = ""
        if not span:
            state = ", fixed"
        elif design.tolerances[label] <= _AT_TIGHTEST * span[0]:
            state = ", at its tightest"
        parts.append(f"{label} ({kpc.sobol_total[label]:.0%}{state})")
    return f"{kpc.name} is held back by {', '.join(parts)}: tighten or move those, or ask for less."
