"""The one loop of a search: solve on the surrogate, verify there, enrich, and repeat."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pceq.analysis.analyze import study_warnings
from pceq.analysis.measures import Figures, Measure, scattered, unresolved
from pceq.analysis.methods.adaptive import explain
from pceq.analysis.methods.base import Method
from pceq.arrays import Array
from pceq.errors import ModelError
from pceq.study.inputs import Inputs
from pceq.study.parameter import Parameter
from pceq.surrogate.job import FailedRun, Job
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.surrogate.verify import Evidence, Site, Verification
from pceq.synthesis.aims import Aim, Cheapest
from pceq.synthesis.basins import Evolution
from pceq.synthesis.design import Design
from pceq.synthesis.levels import calibrated
from pceq.synthesis.placement import Placement
from pceq.synthesis.search import Constraint, Local, Search
from pceq.synthesis.space import Box, Space
from pceq.synthesis.survey import Survey

_MOST_ROUNDS, _MOST_CALIBRATIONS = 60, 8
_MOST_RIVALS = 2  # there, and back if the runs there show that it is no better
_LIGHT_EFFORT = 0.25  # of a report's samples, for the rest of a front
_GAUSSIAN_EFFORT = 128  # over the KPCs: such samples are cheap, and an interval is paid for in tolerance
#: A yield's interval that costs about 0.3% of a design; and the runs after which a wider one is settled for.
_TIGHT_RATES, _RUNS_AT_TIGHT = 0.03, 60
#: Beyond this many runs, and four a variable, only the goal is pursued, and not the figures beside it.
_RUNS_FOR_THE_REST = 320


class Designer:
    def __init__(
        self,
        job: Job,
        space: Space,
        measures: Sequence[Measure],
        method: Method | None,
        include_loss: bool,
        evolution: Evolution = Evolution(),  # noqa: B008  # it is frozen
    ) -> None:
        self.job, self.space, self.measures = job, space, measures
        self.survey = Survey(job, space, method)
        self.fit = self.survey.fit
        search = Search(space, self.fit.surrogate, measures, job.seed, include_loss)
        self.placement = Placement(self.survey, search, measures[0], evolution)
        self.constraints = search.constraints
        self._given_up: list[ModelError] = []

    def design(self, aim: Aim, start: Array | None = None, *, thorough: bool = True) -> Design:
        """The best design for one aim, checked on the model. With no `start`, the search is global."""
        if start is None:
            start = self.placement.best_basin(aim)
        box, solved_on, failure, passed = self.space.box, None, None, True
        rivals = _MOST_RIVALS * thorough
        for _ in range(_MOST_ROUNDS):
            try:
                # A grid changes little from batch to batch, and a cheap model's runs cost less than a solve.
                if self.fit.surrogate is not solved_on and (passed or not (self.fit.grid or self.fit.cheap)):
                    if thorough:
                        start, local = self.placement.settle(aim, start, box)
                    else:
                        start, local = self.placement.correct(aim, start, box)
                    solved_on, site = self.fit.surrogate, self._site(self.space.inputs_at(start), thorough)
                verifications = [] if self.survey.exact else self.fit.verify([site])
                passed = not self.fit.improve(verifications)
                if passed and self.fit.surrogate is solved_on:
                    if rivals and (rival := self.placement.rival(aim, start, local, box)) is not None:
                        start, solved_on, rivals = rival, None, rivals - 1
                        continue
                    evidence = self._clear_of_failures(verifications[0]) if verifications else None
                    if thorough and isinstance(aim, Cheapest):
                        return self._calibrated(aim, start, local, box, evidence)
                    return self._as_it_is(self.space.parameters(start), evidence, thorough)
            except ModelError as error:
                if self.fit.left < self.fit.thresholds.batch:  # too few to check a safer design with
                    raise
                start, box = self.placement.retreat(error, start, box)
                solved_on, failure, passed = None, error, True
                self._given_up.append(error)
        if solved_on is None and failure:
            raise failure
        return self.checked(self.space.parameters(start), improve=False)

    def designs(self, plan: Sequence[tuple[Aim, Array | None]]) -> list[Design]:
        """Designs for a front, lightly checked, less those near which the model fails."""
        found, space = list[Design](), self.space
        if self.survey.local and not self.fit.direct:  # each needs a surrogate of its own neighbourhood
            whole = self.placement.widen()
            for aim, start in plan:
                self.fit.adopt(whole)
                self.fit.restart()
                found += self._or_none(aim, start)
            return found
        given, starts = [start for _, start in plan], list[Array]()
        try:
            for again in range(3):
                solved_on = self.fit.surrogate
                for number, (aim, _) in enumerate(plan):
                    start = given[number]
                    start = [space.upper, *starts][number] if start is None else start
                    starts[number : number + 1] = [
                        aim.solve(
                            self.placement.search, start, self.placement.trusted(start, space.box), again > 0
                        )[0]
                    ]
                given = list(starts)
                sites = [Site(space.inputs_at(start), thorough=False) for start in starts]
                if self.survey.exact:
                    return [self._as_it_is(space.parameters(start), None, False) for start in starts]
                self.placement.frame(starts)
                self.fit.restart()
                evidence = self.fit.settle(sites)
                if self.fit.surrogate is solved_on:
                    break
        except ModelError:  # find out which of them it was
            return [design for aim, start in plan[::-1] for design in self._or_none(aim, start)]
        return [self._as_it_is(space.parameters(s), e, False) for s, e in zip(starts, evidence, strict=True)]

    def _clear_of_failures(self, verification: Verification) -> Evidence:
        """A neighbour's runs speak for a design's figures, but not for whether the model runs there too."""
        if not (len(self.survey.failed) or self.fit.checks.far_failures):
            return verification.evidence
        self.fit.planner.around(verification.site.inputs)
        planned = self.fit.checks.waiting
        return (
            verification.evidence
            if self.fit.run() == planned
            else replace(verification.evidence, complete=False)
        )

    def _or_none(self, aim: Aim, start: Array | None) -> list[Design]:
        try:
            start = self.placement.on_whole_range(aim, self.space.today if start is None else start)
            return [self.design(aim, start, thorough=False)]
        except ModelError as error:
            self._given_up.append(error)
            return []

    def checked(self, parameters: list[Parameter], *, improve: bool) -> Design:
        """A given design. Without `improve` it is only for comparison, and gets no surrogate of its own."""
        inputs, fit = self.space.inputs_of(parameters), self.fit
        if self.survey.exact:
            return self._as_it_is(parameters, None)
        if improve:
            self.placement.visit(inputs)
            return self._as_it_is(parameters, fit.settle([Site(inputs)])[0])
        if self.survey.local and not fit.direct:
            statistics = SurrogateStatistics(self.placement.whole, inputs, self.job.seed)
            return Design(self.space, parameters, Figures(statistics, None, None), self._all_measures, False)
        return self._as_it_is(parameters, fit.verify([Site(inputs, thorough=False)])[0].evidence, False)

    def today(self) -> Design | None:
        """The study as it was stated."""
        try:
            parameters = list(self.job.study.parameters)
            design = self.checked(parameters, improve=False)
            return (
                self.checked(parameters, improve=True) if self.fit.cheap and not design.converged else design
            )
        except ModelError:
            return None

    @property
    def _all_measures(self) -> list[Measure]:
        return [*self.measures, *self.constraints]

    def _site(self, inputs: Inputs, thorough: bool) -> Site:
        """An interval on the yield is paid for in tolerance, so it is narrowed if few runs do that."""
        if not thorough or all(measure.of_moments or measure.goal is None for measure in self.measures):
            return Site(inputs, thorough)
        loosened = _TIGHT_RATES * max(len(self.fit.checks) / _RUNS_AT_TIGHT, 1)
        late = self.job.spent > _RUNS_FOR_THE_REST + 4 * len(inputs) and not self.survey.settings.max_runs
        rates_only = late and not (self.placement.search.needed.any() or self.fit.cheap)
        widest = self.fit.thresholds.surrogate_share * self.fit.thresholds.rate_tolerance
        return Site(inputs, True, min(loosened, widest), rates_only)

    def _figures(
        self, parameters: list[Parameter], evidence: Evidence | None, thorough: bool = True
    ) -> Figures:
        inputs, surrogate = self.space.inputs_of(parameters), self.fit.surrogate
        gaussian = surrogate.is_linear and inputs.normal
        effort = self.fit.thresholds.effort if thorough else _LIGHT_EFFORT
        if gaussian and thorough:
            effort *= float(np.clip(_GAUSSIAN_EFFORT / surrogate.quantities.count, 1, 16))
        statistics = SurrogateStatistics(surrogate, inputs, self.job.seed, effort=effort)
        return Figures(
            statistics, evidence, 0.0 if evidence is None else evidence.error if evidence.complete else None
        )

    def _reported(self, parameters: list[Parameter], figures: Figures, thorough: bool = True) -> Design:
        evidence, statistics, thresholds = figures.evidence, figures.statistics, self.fit.thresholds
        passed = evidence is None or evidence.passed
        doubt = scattered(statistics, thresholds.accuracy * (1 if thorough else thresholds.front_allowance))
        if not doubt and passed and thorough and not statistics.gaussian:
            doubt = unresolved(figures, thresholds, self.job.study.watched)
        causes = explain(self.fit, evidence) if evidence else []
        if doubt:
            causes.append(f"not converged: {doubt}. A large Monte Carlo sample of this design can settle it")
        return Design(self.space, parameters, figures, self._all_measures, passed and not doubt, causes)

    def _as_it_is(
        self, parameters: list[Parameter], evidence: Evidence | None, thorough: bool = True
    ) -> Design:
        return self._reported(parameters, self._figures(parameters, evidence, thorough), thorough)

    def _calibrated(
        self, aim: Aim, design: Array, local: Local, box: Box, evidence: Evidence | None
    ) -> Design:
        """The cheapest design about this one whose goal holds at the wrong end of every interval."""
        wanted, best = [*aim.constraints, *(Constraint(measure, 0.0) for measure in self.constraints)], None
        for attempt in range(_MOST_CALIBRATIONS):
            figures = self._figures(parameters := self.space.parameters(design), evidence)
            levels, met, snug = calibrated(wanted, figures, local, design, attempt)
            if met and (best is None or local.objective(design)[0] < best[0]):
                best = local.objective(design)[0], parameters, figures
            if met and snug:
                break
            before, design = design, Cheapest(levels).step(local, design, self.placement.trusted(design, box))
            if np.allclose(before, design, rtol=0, atol=1e-7):
                break
            if evidence and not self.fit.checks.speak_for(inputs := self.space.inputs_at(design)):
                evidence = self.fit.verify([Site(inputs)])[0].evidence
        return self._reported(*(best[1:] if best else (parameters, figures)))

    def warnings(self, designs: Sequence[Design]) -> list[str]:
        """For a result that shows these designs."""
        warnings, survey = study_warnings(self.job.study, today=False), self.survey
        if survey.retreat:
            warnings.append(
                f"the first surrogate covers less than the widest designs, because {survey.retreat}"
            )
        if len(survey.failed):
            warnings.append(
                f"the model failed in {len(survey.failed)} of the runs that explored the range, so designs "
                f"near those were not considered; the first was {self.fit.job.failures[0]}"
            )
        if self._given_up:
            first = self._given_up[0]
            where = FailedRun(*first.failures[0]) if first.failures else first
            warnings.append(
                f"{len(self._given_up)} design(s) were given up, so a better one may have been missed: "
                f"the model failed near them, first {where}"
            )
        doubtful = [design for design in designs if not design.converged]
        causes = (doubtful or designs)[0]._causes if designs else []
        if doubtful and len(designs) > 1:
            warnings.append(
                f"{len(doubtful)} of {len(designs)} design(s) did not pass their check on the model"
            )
        return [*warnings, *causes, *self.job.notices]
