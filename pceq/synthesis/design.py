"""One choice of tolerances and nominals, with its cost and its quality."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from pceq.analysis.estimated import Estimated
from pceq.analysis.measures import Measure, supported
from pceq.study.parameter import Parameter
from pceq.study.requirements import Goal
from pceq.study.study import Study
from pceq.surrogate.estimate import Estimate
from pceq.synthesis.variables.pricing import Pricing
from pceq.synthesis.variables.space import Space

#: `savings` are those of a tolerance this many times as wide.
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
        self, space: Space, parameters: list[Parameter], estimate: Estimate, measures: Sequence[Measure]
    ) -> None:
        study = space.study
        super().__init__(
            study, estimate, bool(study.adapter and study.adapter.linear_in(set(space.inputs.varying)))
        )
        self.space = space
        self.parameters = parameters
        self._measures = list(measures)
        #: A front or an allocation gives the warnings of its designs. One that stands alone has them here.
        self.warnings: list[str] = []
        self.measure = measures[0].key
        self._half_widths = np.array([parameter.half_width for parameter in parameters])
        # A graded process holds another half-width at another nominal.
        self._pricing = Pricing(parameters) if space.moves else space.pricing
        self.tolerances = {parameter.name: parameter.half_width for parameter in parameters}
        self.nominals = {parameter.name: parameter.nominal for parameter in parameters}
        self.processes = self._pricing.processes(self._half_widths)
        self.costs = dict(zip(self.tolerances, self._pricing.costs(self._half_widths).tolist(), strict=True))
        self.cost = sum(self.costs.values())
        #: The mean of each objective and constraint.
        self.objectives = {
            study.responses[column].name: float(estimate.statistics.mean[column])
            for column in range(len(study.watched), len(study.responses))
        }

    @property
    def measures(self) -> list[Measure]:
        return self._measures

    @property
    def loss(self) -> float:
        """The Taguchi loss of KPCs with a `loss_coefficient`, and the scrap of those with a `reject_cost`."""
        kpcs = self.space.study.watched
        taguchi = sum(self.kpcs[kpc.name].loss or 0.0 for kpc in kpcs if kpc.loss_coefficient)
        scrap = sum(
            kpc.reject_cost * float(self.estimate.statistics.rejects.rates[column])
            for column, kpc in enumerate(kpcs)
            if kpc.reject_cost
        )
        return taguchi + scrap

    @cached_property
    def study(self) -> Study:
        """The study with this design's tolerances and nominals, to analyse or validate."""
        return replace(self.space.study, parameters=self.parameters)

    @cached_property
    def quality(self) -> float:
        measure = self.measures[0]
        statistics = self.estimate.statistics
        if measure.joint:
            return 1 - statistics.rejects.total
        return measure.shown(float(measure.of(statistics).min()))

    @property
    def meets_goal(self) -> bool | None:
        """True only if the goal is met at the conservative bound of every interval. None with no goal."""
        if not supported(self.measures, self.estimate):
            return False
        return self._is_within_budget if self._has_goal else None

    @property
    def seems_to_meet_goal(self) -> bool:
        """By its figures as they stand, whatever their error."""
        statistics = self.estimate.statistics
        levels_met = (
            each.of(statistics).min() >= each.goal for each in self.measures if each.goal is not None
        )
        return self._has_goal and self._is_within_budget and all(levels_met)

    @property
    def _has_goal(self) -> bool:
        return self.space.study.goal not in (None, Goal())

    @property
    def _is_within_budget(self) -> bool:
        goal = self.space.study.goal
        return goal is None or goal.max_cost is None or self.cost <= goal.max_cost

    @property
    def savings(self) -> dict[str, float | None]:
        """What a 10% looser tolerance would save, were it allowed; None where no process holds that."""
        looser = self._pricing.costs(LOOSENING * self._half_widths).tolist()
        return {
            p.name: self.costs[p.name] - cost if np.isfinite(self.costs[p.name] + cost) else None
            for p, cost in zip(self.parameters, looser, strict=True)
            if p.tol_range
        }
