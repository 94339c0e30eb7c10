"""One choice of tolerances and nominals, with its cost and its quality."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from pceq.analysis.kpc_result import Estimated, KPCResult
from pceq.analysis.statistics import Statistics
from pceq.study.parameter import Parameter
from pceq.study.requirements import Goal
from pceq.study.study import Study
from pceq.synthesis.demands import Demand, Means, Yield
from pceq.synthesis.goal import meets
from pceq.synthesis.space import Space

LOOSENING = 1.1


class Design(Estimated):
    """`tolerances` are half-widths about the middle of each parameter's stated band.

    `quality` is the worst KPC's value of the goal's leading measure, which `measure` names. `converged` says
    that the figures were checked on the real model at this design.
    """

    keys: ClassVar[tuple[str, ...]] = (
        *("tolerances", "nominals", "processes", "cost", "costs", "savings", "loss", "measure", "quality"),
        *("kpcs", "joint_yield", "joint_yield_interval", "objectives", "meets_goal", "converged", "error"),
    )

    def __init__(
        self,
        space: Space,
        parameters: list[Parameter],
        statistics: Statistics,
        demands: Sequence[Demand],
        converged: bool,
        error: float | None,
    ) -> None:
        self._space, self.parameters, self._statistics, self._demands = space, parameters, statistics, demands
        study, self.converged, self.error, self.measure = space.study, converged, error, demands[0].key
        self._half_widths = np.array([parameter.half_width for parameter in parameters])
        self.tolerances = {parameter.name: parameter.half_width for parameter in parameters}
        self.nominals = {parameter.name: parameter.nominal for parameter in parameters}
        self.processes = space.pricing.processes(self._half_widths)
        self.costs = dict(zip(self.tolerances, space.pricing.costs(self._half_widths).tolist(), strict=True))
        self.cost = sum(self.costs.values())
        self.kpcs = {kpc.name: KPCResult(kpc, c, self) for c, kpc in enumerate(study.kpcs)}
        #: The Taguchi loss of the KPCs that have a `loss_coefficient`.
        self.loss = sum(self.kpcs[kpc.name].loss or 0.0 for kpc in study.kpcs if kpc.loss_coefficient)
        means = statistics.moments[0][len(study.kpcs) :].tolist()
        #: The mean of each objective and constraint.
        self.objectives = dict(zip((r.name for r in study.responses[len(study.kpcs) :]), means, strict=False))

    @cached_property
    def study(self) -> Study:
        """The study with this design's tolerances and nominals, to analyse or validate."""
        return replace(self._space.study, parameters=self.parameters)

    @cached_property
    def quality(self) -> float:
        if isinstance(self._demands[0], Yield):
            return 1 - self._statistics.rejects.total
        return float(self._demands[0].measure(self._statistics)[0].min())

    @property
    def meets_goal(self) -> bool | None:
        """None if the study has no goal."""
        goal = self._space.study.goal
        if goal is None or goal == Goal():
            return None if meets(self._demands, self._statistics) else False
        return (goal.max_cost is None or self.cost <= goal.max_cost) and meets(
            self._demands, self._statistics
        )

    @property
    def savings(self) -> dict[str, float | None]:
        """What a 10% looser tolerance would save, were it allowed; None where no process holds that."""
        looser = self._space.pricing.costs(LOOSENING * self._half_widths).tolist()
        return {
            p.name: self.costs[p.name] - cost if np.isfinite(self.costs[p.name] + cost) else None
            for p, cost in zip(self.parameters, looser, strict=True)
            if p.tol_range
        }


def blockers(design: Design) -> dict[str, list[str]]:
    """For each KPC that keeps this design from the goal, the parameters that make most of its variation."""
    statistics, names = design._statistics, list(design.kpcs)
    columns: list[int] = []
    for demand in design._demands:
        if demand.goal is not None and (short := demand.measure(statistics)[0] < demand.goal).any():
            columns += (
                _leading(statistics.rejects.shares)
                if isinstance(demand, Yield)
                else demand.columns[short].tolist()
            )
    blocked = {}
    for kpc in (design.kpcs[names[column]] for column in dict.fromkeys(columns) if column < len(names)):
        parameters = list(kpc.sobol_total)
        blocked[kpc.name] = [parameters[k] for k in _leading(np.array(list(kpc.sobol_total.values())))]
    return blocked


def _leading(shares: np.ndarray) -> list[int]:
    """The fewest items, up to five, that hold 80% of the total."""
    order = np.argsort(-shares, kind="stable")[: min(np.count_nonzero(shares > 0), 5)]
    return order[: 1 + np.searchsorted(np.cumsum(shares[order]), 0.8 * shares.sum())].tolist()


def shortfall(design: Design) -> str:
    """Why the best design in reach does not meet the goal, and what would help."""
    study, statistics, faults = design._space.study, design._statistics, []
    for demand in design._demands:
        values = demand.measure(statistics)[0]
        if demand.goal is None or values.min() >= demand.goal:
            continue
        if isinstance(demand, Means):
            names = dict.fromkeys(study.responses[column].name for column in demand.columns[values < 0])
            faults.append(f"the constraint on {', '.join(names)} is not kept")
        else:
            best, goal = demand.shown(values.min()), demand.shown(demand.goal)
            faults.append(f"the best {demand.label} in reach is {best:.6g}, not {goal:.6g}")
    if not faults and study.goal:
        what = "the least cost for the goal" if study.goal.asks_quality else "the cheapest design's cost"
        return f"{what} is {design.cost:.6g}, above max_cost {study.goal.max_cost:g}; raise that."
    causes = [_cause(design, name, parameters) for name, parameters in list(blockers(design).items())[:5]]
    return " ".join([f"{'; '.join(faults)}.", *causes])


def _cause(design: Design, name: str, parameters: list[str]) -> str:
    kpc, by_name = design.kpcs[name], {parameter.name: parameter for parameter in design.parameters}
    if kpc.cpk is not None and kpc.cpk <= 0:
        return f"The mean of {name}, {kpc.mean:.6g}, is outside its limits: move a nominal, or the limits."
    parts = []
    if kpc.target is not None and abs(kpc.mean - kpc.target) > kpc.std:
        parts.append(f"its mean of {kpc.mean:.6g}, which is off target")
    for p in map(by_name.__getitem__, parameters):
        tightest = p.tol_range and p.half_width <= 1.001 * p.tol_range[0]
        state = ", at its tightest" if tightest else "" if p.tol_range else ", fixed"
        parts.append(f"{p.name} ({kpc.sobol_total[p.name]:.0%}{state})")
    return f"{name} is held back by {', '.join(parts)}: tighten or move those, or ask for less."
