"""One choice of tolerances and nominals, with its cost and its quality."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from pceq.analysis.kpc_result import Estimated
from pceq.analysis.measures import Figures, Measure, leading, not_confirmed, supported
from pceq.study.parameter import Parameter
from pceq.study.requirements import Goal
from pceq.study.study import Study
from pceq.synthesis.pricing import Pricing
from pceq.synthesis.space import Space

LOOSENING = 1.1


class Design(Estimated):
    """`tolerances` are half-widths about the middle of each parameter's stated band.

    `quality` is the worst KPC's value of the goal's leading measure, which `measure` names. `converged` says
    that the figures were checked on the real model at this design.

    Examples
    --------
    >>> import pceq
    >>> parts = [pceq.Parameter(n, 10, tol_range=(0.01, 1), cost=pceq.costs.ReciprocalPower(1)) for n in "ab"]
    >>> gap = pceq.KPC("gap", lsl=-0.3, usl=0.3)
    >>> study = pceq.Study(lambda a, b: a - b, parts, [gap], pceq.Goal(min_cpm=1))
    >>> design = pceq.allocate(study)
    >>> round(design.cost, 2), round(design.quality, 2)
    (9.43, 1.0)
    >>> pceq.validate(design, samples=500).passed
    True
    """

    keys: ClassVar[tuple[str, ...]] = (
        *("tolerances", "nominals", "processes", "cost", "costs", "savings", "loss", "measure", "quality"),
        *("kpcs", "curves", "joint_yield", "joint_yield_interval", "objectives"),
        *("meets_goal", "converged", "error"),
    )

    def __init__(
        self,
        space: Space,
        parameters: list[Parameter],
        figures: Figures,
        measures: Sequence[Measure],
        converged: bool,
        causes: Sequence[str] = (),
    ) -> None:
        self._space, self.parameters, self._figures, self._measures = space, parameters, figures, measures
        study = space.study
        self.converged = converged
        self.error = None if figures.error is None else max(figures.error, figures.statistics.sampling_error)
        self.measure = measures[0].key
        self._causes = list(causes)
        self._linear = bool(study.adapter and study.adapter.linear_in(set(space.inputs.varying)))
        self._half_widths = np.array([parameter.half_width for parameter in parameters])
        # A graded process holds another half-width at another nominal.
        self._pricing = Pricing(parameters) if space.moves else space.pricing
        self.tolerances = {parameter.name: parameter.half_width for parameter in parameters}
        self.nominals = {parameter.name: parameter.nominal for parameter in parameters}
        self.processes = self._pricing.processes(self._half_widths)
        self.costs = dict(zip(self.tolerances, self._pricing.costs(self._half_widths).tolist(), strict=True))
        self.cost = sum(self.costs.values())
        self._watch(study)
        means = figures.statistics.moments[0][len(study.watched) :].tolist()
        #: The mean of each objective and constraint.
        self.objectives = dict(
            zip((r.name for r in study.responses[len(study.watched) :]), means, strict=False)
        )

    @property
    def loss(self) -> float:
        """The Taguchi loss of KPCs with a `loss_coefficient`, and the scrap of those with a `reject_cost`."""
        kpcs = self._space.study.watched
        taguchi = sum(self.kpcs[kpc.name].loss or 0.0 for kpc in kpcs if kpc.loss_coefficient)
        scrap = ((column, kpc.reject_cost) for column, kpc in enumerate(kpcs) if kpc.reject_cost)
        return taguchi + sum(cost * float(self._statistics.rejects.rates[column]) for column, cost in scrap)

    @cached_property
    def study(self) -> Study:
        """The study with this design's tolerances and nominals, to analyse or validate."""
        return replace(self._space.study, parameters=self.parameters)

    @cached_property
    def quality(self) -> float:
        measure = self._measures[0]
        return (
            1 - self._statistics.rejects.total
            if measure.joint
            else measure.shown(float(measure.of(self._statistics).min()))
        )

    @property
    def meets_goal(self) -> bool | None:
        """True only if the goal is met at the wrong end of every interval too. None if there is no goal."""
        goal, met = self._space.study.goal or Goal(), supported(self._measures, self._figures)
        if goal == Goal():
            return None if met else False
        return met and (goal.max_cost is None or self.cost <= goal.max_cost)

    @property
    def _seems_to_meet_goal(self) -> bool:
        """By its figures as they stand, whatever their error."""
        goal, measures = self._space.study.goal or Goal(), [m for m in self._measures if m.goal is not None]
        within = goal != Goal() and (goal.max_cost is None or self.cost <= goal.max_cost)
        return within and all(
            measure.of(self._statistics).min() >= (measure.goal or 0) for measure in measures
        )

    @property
    def savings(self) -> dict[str, float | None]:
        """What a 10% looser tolerance would save, were it allowed; None where no process holds that."""
        looser = self._pricing.costs(LOOSENING * self._half_widths).tolist()
        return {
            p.name: self.costs[p.name] - cost if np.isfinite(self.costs[p.name] + cost) else None
            for p, cost in zip(self.parameters, looser, strict=True)
            if p.tol_range
        }


def blockers(design: Design) -> dict[str, list[str]]:
    """For each KPC that keeps this design from the goal, the parameters that make most of its variation."""
    statistics, names = design._statistics, [kpc.goal_names[0] for kpc in design._watched]
    short = [m for m in design._measures if m.goal is not None and m.of(statistics).min() < m.goal]
    columns = [column for measure in short for column in measure.blamed(statistics)]
    blocked = {}
    for name in dict.fromkeys(names[column] for column in columns if column < len(names)):
        shares = design._with_curves[name].sobol_total
        blocked[name] = [list(shares)[k] for k in leading(np.array(list(shares.values())))]
    return blocked


def shortfall(design: Design, runs: int) -> str:
    """Why the best design in reach does not meet the goal, or is not known to, and what would help."""
    study, statistics, faults = design._space.study, design._statistics, []
    names = [response.name for response in study.responses]
    if doubt := not_confirmed(design._measures, design._figures, names, runs):
        return doubt
    for measure in design._measures:
        values = measure.of(statistics)
        if measure.goal is None or values.min() >= measure.goal:
            continue
        if measure.key == "constraints":
            broken = dict.fromkeys(names[column] for column in measure.blamed(statistics))
            faults.append(f"the constraint on {', '.join(broken)} is not kept")
        else:
            best, goal = (
                measure.shown(value, int(values.argmin())) for value in (values.min(), measure.goal)
            )
            faults.append(f"the best {measure.label} in reach is {best:.6g}, not {goal:.6g}")
    if not faults and study.goal:
        what = "the least cost for the goal" if study.goal.asks_quality else "the cheapest design's cost"
        return f"{what} is {design.cost:.6g}, above max_cost {study.goal.max_cost:g}; raise that."
    causes = [_cause(design, name, parameters) for name, parameters in list(blockers(design).items())[:5]]
    return " ".join([f"{'; '.join(faults)}.", *causes])


def _cause(design: Design, name: str, parameters: list[str]) -> str:
    kpc = design._with_curves[name]
    by_name = {parameter.name: parameter for parameter in design.parameters}
    if kpc.cpk is not None and kpc.cpk <= 0:
        return (
            f"The mean of {kpc.name}, {kpc.mean:.6g}, is outside its limits: move a nominal, or the limits."
        )
    parts = []
    if kpc.target is not None and abs(kpc.mean - kpc.target) > kpc.std:
        parts.append(f"its mean of {kpc.mean:.6g}, which is off target")
    for label in parameters:
        span = by_name[label].tol_range if label in by_name else None
        state = ", fixed" if not span else ", at its tightest" * (design.tolerances[label] <= 1.001 * span[0])
        parts.append(f"{label} ({kpc.sobol_total[label]:.0%}{state})")
    return f"{kpc.name} is held back by {', '.join(parts)}: tighten or move those, or ask for less."
