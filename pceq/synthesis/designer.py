"""Turns searches into designs. Each has been checked on the real model, or says that it has not."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from pceq.analysis.job import FailedRun
from pceq.analysis.methods.adaptive import explain
from pceq.analysis.methods.monte_carlo import LEAST_SAMPLE, sample_until
from pceq.analysis.statistics import Statistics, SurfaceStatistics
from pceq.arrays import Array
from pceq.errors import ModelError
from pceq.study.inputs import Inputs
from pceq.study.parameter import Parameter
from pceq.synthesis.atlas import FRONT_ALLOWANCE, Atlas, Chart
from pceq.synthesis.demands import Demand, Yield
from pceq.synthesis.design import Design
from pceq.synthesis.goal import Finder, Truth
from pceq.synthesis.search import Search

_TRUST = 0.5  # how far a local chart is first followed, in half-ranges of a nominal


class Designer:
    def __init__(self, atlas: Atlas, demands: Sequence[Demand]) -> None:
        self.atlas, self.job, self.space, self.demands = atlas, atlas.job, atlas.space, demands
        self._given_up: list[ModelError] = []
        survey = atlas.charts[0]
        widest = SurfaceStatistics(survey.fit.surface, survey.job.inputs, self.job.seed)
        if isinstance(demands[0], Yield) and not widest.surface.is_linear:
            scores = self.job.rng("widest").standard_normal(
                (widest.surface.affordable(2e6, 2**14), len(widest.inputs))
            )
            demands[0].ignore_unreached(widest.values(scores, strict=False))

    @property
    def search(self) -> Search:
        """On the chart of the whole space."""
        search = self.atlas.charts[0].search
        search.lower, search.upper = self.space.lower, self.space.upper
        return search

    def choose(self, find: Finder, start: Array | None) -> Design:
        """The design for a drawing: found, checked in full, and found again until the check passes."""
        atlas, space = self.atlas, self.space
        chart, ceiling, trust = atlas.charts[0], space.upper, _TRUST
        for attempts_left in reversed(range(10)):
            self._confine(chart, start, trust, ceiling)
            truth = self._truth(chart, 2.0)
            start = find(chart.search, truth, start)
            statistics = truth(start, "report")
            penned = self._penned(chart.search, start, ceiling)
            try:
                passed = atlas.verify(
                    chart, statistics.inputs, thorough=True, tails=isinstance(self.demands[0], Yield)
                )
                error_here = passed.error if passed and passed.chart is chart else None
                better = None
                if attempts_left and (penned or error_here is None):
                    better = passed.chart if passed and not penned else atlas.localise(statistics.inputs)
            except ModelError as error:
                blamed = atlas.blamed(error, statistics.inputs)
                safer = atlas.drawn_back(start, blamed, 0.3)
                if not attempts_left or np.array_equal(safer, start):
                    raise
                self._given_up.append(error)
                start, ceiling = safer, space.with_tolerances(ceiling, np.where(blamed, safer, ceiling))
                continue
            if better is None and error_here is not None:
                return self._design(space.parameters(start), statistics, error_here)
            if better is None:
                break
            chart, trust = better, trust * (1 if penned else 0.6)
        assert start is not None
        return self._by_sampling(chart, start, find)

    def sketch(self, plan: Sequence[tuple[Finder, Array]]) -> list[Design]:
        """Designs for the front, lightly checked, less those near which the model fails."""
        space, found, designs = self.space, [], []
        chart = self.atlas.charts[0 if space.tolerances < len(space) else -1]
        for find, start in plan:
            with self._giving_up():
                design = self._find(chart, find, start, _TRUST)
                found.append((find, design, space.inputs_of(space.parameters(design))))
        with self._giving_up():
            self.atlas.prepare(chart, [inputs for *_, inputs in found])
        for find, design, inputs in found:
            with self._giving_up():
                designs.append(self._confirm(find, design, inputs, chart))
        return designs

    @contextmanager
    def _giving_up(self) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            self._given_up.append(error)

    def _find(self, chart: Chart, find: Finder, start: Array, trust: float) -> Array:
        self._confine(chart, start, trust, self.space.upper)
        return find(chart.search, self._truth(chart, 0.5), start)

    def _confirm(self, find: Finder, design: Array, inputs: Inputs, source: Chart) -> Design:
        """Check a design that was found on `source`, and find it again on a better chart if need be."""
        atlas, space = self.atlas, self.space
        chart = source if source in atlas.charts else atlas.charts[-1]  # it may have been refined since
        passed = atlas.verify(chart, inputs, thorough=False)
        # Slightly other figures hardly move the best tolerances, but they can break a constraint.
        if passed and (passed.chart is source or not self.job.study.constraints):
            return self._on(passed.chart, space.parameters(design), passed.error)
        if better := passed.chart if passed else atlas.localise(inputs):
            chart, design = better, self._find(better, find, design, _TRUST / 5)
            if checked := self._checked(better, space.parameters(design), localise=True):
                return checked
        return self._by_sampling(chart, design, None)

    def today(self) -> Design | None:
        """The study as stated. It is only for comparison, so a costly model gets no chart of its own."""
        chart, parameters = self.atlas.charts[0], list(self.job.study.parameters)
        try:
            cheap = self.job.runner.model.vectorized
            return self._checked(chart, parameters, localise=cheap) or self._on(chart, parameters, None)
        except ModelError:
            return None

    def _checked(self, chart: Chart, parameters: list[Parameter], *, localise: bool) -> Design | None:
        inputs = self.space.inputs_of(parameters)
        passed = self.atlas.verify(chart, inputs, thorough=False)
        if passed is None and localise and (local := self.atlas.localise(inputs)):
            passed = self.atlas.verify(local, inputs, thorough=False)
        return self._on(passed.chart, parameters, passed.error) if passed else None

    def _confine(self, chart: Chart, start: Array | None, trust: float, ceiling: Array) -> None:
        """A local chart is followed only so far in the nominals."""
        space, search = self.space, chart.search
        search.lower, search.upper = space.lower, ceiling
        if chart.local and start is not None:
            search.lower = space.with_tolerances(np.maximum(start - trust, space.lower), space.lower)
            search.upper = space.with_tolerances(np.minimum(start + trust, ceiling), ceiling)

    def _penned(self, search: Search, design: Array, ceiling: Array) -> bool:
        """Whether a nominal stopped at the edge of the trusted region rather than at a limit of its own."""
        low = (design <= search.lower) & (search.lower > self.space.lower)
        return bool((low | ((design >= search.upper) & (search.upper < ceiling))).any())

    def _truth(self, chart: Chart, effort: float) -> Truth:
        known: dict[tuple[bytes, str], Statistics] = {}

        def statistics(design: Array, purpose: str) -> Statistics:
            if (key := (design.tobytes(), purpose)) not in known:
                inputs, surface = self.space.inputs_of(self.space.parameters(design)), chart.fit.surface
                known[key] = SurfaceStatistics(surface, inputs, self.job.seed, effort=effort, purpose=purpose)
            return known[key]

        return statistics

    def _by_sampling(self, chart: Chart, design: Array, find: Finder | None) -> Design:
        """Where no chart passes, measure by sampling the model, if the budget makes that the better guess.

        With `find`, the search is repeated with those measurements as the truth.
        """
        atlas, approximate = self.atlas, self._truth(chart, 1.0)
        runs = min(atlas.left // (4 if find else 40), atlas.settings.budget(self.job.study))
        kinks = [rough.fit.error for rough in atlas.rough if rough.fit.obstacle == "roughness"]
        if runs < LEAST_SAMPLE or max(kinks, default=0) < 0.5 / np.sqrt(runs):
            return self._on(chart, self.space.parameters(design), None)
        accuracy = atlas.settings.accuracy * (1 if find else FRONT_ALLOWANCE)
        sampled: dict[bytes, tuple[Statistics, float]] = {}

        def truth(design: Array, purpose: str) -> Statistics:
            statistics = approximate(design, purpose)
            if design.tobytes() not in sampled and atlas.left >= runs:
                sampled[design.tobytes()] = sample_until(self.job.under(statistics.inputs), accuracy, runs)
            return sampled.get(design.tobytes(), (statistics,))[0]

        design = find(chart.search, truth, design) if find else design
        statistics = truth(design, "report")
        error = sampled.get(design.tobytes(), (None, np.inf))[1]
        return self._design(self.space.parameters(design), statistics, error if error <= accuracy else None)

    def _on(self, chart: Chart, parameters: list[Parameter], error: float | None) -> Design:
        statistics = SurfaceStatistics(chart.fit.surface, self.space.inputs_of(parameters), self.job.seed)
        return self._design(parameters, statistics, error)

    def _design(self, parameters: list[Parameter], statistics: Statistics, error: float | None) -> Design:
        """`error` is that of the check that it passed; None if it passed none."""
        if error is not None:
            error = max(error, statistics.sampling_error)
            error = (
                error if statistics.sampling_error <= FRONT_ALLOWANCE * self.atlas.settings.accuracy else None
            )
        demands = [*self.demands, *self.atlas.charts[0].search.constraints]
        return Design(self.space, parameters, statistics, demands, error is not None, error)

    def warnings(self, designs: Sequence[Design]) -> list[str]:
        """For a result that shows these designs."""
        atlas, warnings = self.atlas, []
        if atlas.retreat:
            warnings.append(f"the expansion covers less than the widest designs, because {atlas.retreat}")
        if self._given_up:
            first = self._given_up[0]
            where = FailedRun(*first.failures[0]) if first.failures else first
            warnings.append(
                f"{len(self._given_up)} design(s) were given up: the model fails near them, first {where}"
            )
        causes = [cause for chart in atlas.rough[:1] for cause in explain(chart.fit, atlas.settings.accuracy)]
        if unchecked := sum(not design.converged for design in designs):
            cause = causes[0] if causes else "no expansion passed within the run budget; raise max_runs"
            warnings.append(
                f"{unchecked} of {len(designs)} design(s) did not pass their check on the model ({cause})"
            )
        elif atlas.rough and atlas.rough[0].fit.obstacle == "noise":
            warnings += causes
        elif atlas.rough:
            warnings.append(
                "no polynomial fits some designs, so they were measured by sampling the model; "
                "cheaper ones may exist"
            )
        return warnings
