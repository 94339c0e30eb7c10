"""The surfaces that designs are scored on: one over the whole design space, and local ones where it fails.

Every design that leaves here has been checked on the real model, or says that it has not.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pceq.analysis.checks import Checks
from pceq.analysis.job import FailedRun, Job
from pceq.analysis.methods.adaptive import FIRST_CHECKS, Adaptive, Fit, explain
from pceq.analysis.methods.base import Method
from pceq.analysis.methods.monte_carlo import LEAST_SAMPLE, sample_until
from pceq.analysis.statistics import Statistics, SurfaceStatistics
from pceq.arrays import Array
from pceq.errors import InputError, ModelError
from pceq.study.inputs import Inputs
from pceq.study.parameter import Parameter
from pceq.study.study import Study
from pceq.synthesis.demands import Demand
from pceq.synthesis.design import Design
from pceq.synthesis.goal import Finder, Truth
from pceq.synthesis.search import Search
from pceq.synthesis.space import Space


def run_budget(study: Study, method: Method | None) -> int:
    """For a whole search: that of one analysis, or of ten if the model is cheap and no budget is stated."""
    limits = method if isinstance(method, Adaptive) else Adaptive()
    cheap = study.adapter is not None and study.adapter.vectorized
    return limits.budget(study) * (10 if cheap and not limits.max_runs else 1)


@dataclass(frozen=True)
class _Chart:
    search: Search
    fit: Fit
    #: The distribution that it was built for.
    inputs: Inputs

    def covers(self, inputs: Inputs) -> bool:
        """Whether these inputs are so near its own that its checks stand for them."""
        own = self.inputs
        near = (np.abs(inputs.mean - own.mean) <= 0.3 * own.std) & (
            np.abs(inputs.std - own.std) <= 0.1 * own.std
        )
        return bool(near.all())


class Atlas:
    def __init__(
        self, job: Job, space: Space, demands: Sequence[Demand], method: Method | None, include_loss: bool
    ) -> None:
        self.job, self.space, self.include_loss = job, space, include_loss
        self.method = Adaptive() if method is None else method
        limits = self.method if isinstance(self.method, Adaptive) else Adaptive()
        self.accuracy, self._cheap = limits.accuracy, job.runner.model.vectorized
        self._each = limits.budget(job.study)
        self.budget = run_budget(job.study, method)
        self.warnings: list[str] = []
        self._serial, self._upper, self._invalid = 0, space.upper.copy(), list[ModelError]()
        #: Set once a polynomial has failed to fit around one design; no more are tried.
        self._rough: Fit | None = None
        self.exact = job.under(space.inputs).linear
        self.charts = [self._survey()]
        self.wanted = demands

    @property
    def search(self) -> Search:
        """On the surface over the whole space."""
        return self.charts[0].search

    @property
    def left(self) -> int:
        return self.budget - self.job.spent

    def _chart(self, inputs: Inputs, budget: int) -> _Chart:
        job = self.job.under(inputs)
        if isinstance(self.method, Adaptive):
            fit = self.method.expand(job, min(budget, self._each))
        else:
            estimate = self.method.estimate(job) if isinstance(self.method, Method) else None
            if estimate is None or not isinstance(estimate.statistics, SurfaceStatistics):
                raise InputError(
                    f"method: {self.method!r} gives no expansion to reuse; use pceq.Adaptive() or a grid"
                )
            fit = Fit(estimate.statistics.surface, np.inf)
        return _Chart(Search(self.space, fit.surface, job.seed, self.include_loss), fit, inputs)

    def _survey(self) -> _Chart:
        """Expand over the widest tolerances, and draw back from wherever the model fails."""
        space = self.space
        design, reach = (
            space.with_tolerances(np.zeros(len(space)), space.upper),
            np.ones(len(space) - space.tolerances),
        )
        least = 2 * len(space.inputs) + 1 + FIRST_CHECKS
        for attempt in range(10):
            inputs = space.covering(space.inputs_of(space.parameters(design)), reach)
            try:
                return self._chart(inputs, min(max(self.left // 2, least), self.left))
            except ModelError as error:
                blamed = self._blamed(error, inputs)
                sized, moved = blamed[: space.tolerances], blamed[space.tolerances :]
                room = (sized & (design > space.lower)[: space.tolerances]).any() or moved.any()
                if not room or attempt == 9 or self.left < least:
                    raise
                if not attempt:
                    self.warnings.append(
                        f"the expansion covers less than the widest designs, because {error}"
                    )
                halved = np.maximum(design - np.log(2) * blamed, space.lower)
                design = space.with_tolerances(np.where(blamed, (design + space.today) / 2, design), halved)
                reach = np.where(moved, reach / 2, reach)
        raise AssertionError("the last attempt raises")

    def _blamed(self, error: ModelError, inputs: Inputs) -> Array:
        """The variables that were well off centre where the model failed."""
        points = np.array([[point[name] for name in inputs.varying] for point, _ in error.failures]).reshape(
            -1, len(inputs)
        )
        off = np.abs(points - inputs.mean) / np.where(inputs.std > 0, inputs.std, np.inf)
        if not len(off) or not off.any(axis=1).all():
            raise error  # it fails at the very centre, or not in the model at all
        return self.space.variables_of((off >= 0.4 * off.max(axis=1, keepdims=True)).any(axis=0))

    def _verified(self, chart: _Chart, inputs: Inputs, thorough: bool) -> _Chart | None:
        """The first chart, this one first, that new runs at these inputs agree with."""
        if self.exact or (chart.fit.error <= self.accuracy and chart.covers(inputs)):
            return chart
        if self.left < (FIRST_CHECKS + 2 if thorough else 3):
            return None
        self._serial += 1
        checks = Checks(self.job.under(inputs), f"design {self._serial}")
        checks.add_typical(6 if thorough else 2)
        checks.add_extremes(chart.fit.surface, 4 if thorough else 1)
        if thorough:
            checks.add_wide()
        # Three runs scatter more than fourteen, and only the chosen design goes on a drawing.
        allowed = self.accuracy * (1 if thorough else 2)
        others = [other for other in reversed(self.charts) if other is not chart]
        for candidate in [chart, *others]:
            noise = candidate.fit.noise * candidate.fit.surface.expansion.polynomial.std.max()
            if checks.judge(candidate.fit.surface, noise).error <= allowed:
                return candidate
        return None

    def _localise(self, inputs: Inputs) -> _Chart | None:
        if self._rough or self.left < 2 * len(inputs) + 1 + 2 * FIRST_CHECKS:
            return None
        chart = self._chart(
            self.space.covering(inputs, 0.003),
            self.left - FIRST_CHECKS
            if self._cheap
            else max(self.left // 2, 2 * len(inputs) + 1 + FIRST_CHECKS),
        )
        self.charts.append(chart)
        if chart.fit.obstacle:
            self.warnings += explain(chart.fit, self.accuracy) if chart.fit.obstacle == "noise" else []
            self._rough = chart.fit if chart.fit.error > self.accuracy else None
        return chart

    def truth(self, chart: _Chart, effort: float) -> Truth:
        known: dict[tuple[bytes, str], Statistics] = {}

        def statistics(design: Array, purpose: str) -> Statistics:
            if (key := (design.tobytes(), purpose)) not in known:
                inputs = self.space.inputs_of(self.space.parameters(design))
                known[key] = SurfaceStatistics(
                    chart.fit.surface, inputs, self.job.seed, effort=effort, purpose=purpose
                )
            return known[key]

        return statistics

    def settle(self, find: Finder, start: Array | None, *, thorough: bool) -> Design | None:
        """Find a design, check it, and find it again on a better surface until the check passes.

        Where the model fails, a `thorough` search draws back; any other gives None.
        """
        chart, effort = self.charts[0 if thorough else -1], 2.0 if thorough else 0.5
        trust, failure = 0.5, None
        for _ in range(8 if thorough else 3):
            chart.search.lower, chart.search.upper = self._bounds(chart, start, trust)
            truth = self.truth(chart, effort)
            start = find(chart.search, truth, start)
            parameters, statistics = self.space.parameters(start), truth(start, "report")
            try:
                passed = self._verified(chart, statistics.inputs, thorough)
                penned = self._penned(chart.search, start) and thorough
                if passed is chart and not penned:
                    return self._design(parameters, statistics, True)
                better = passed if passed and not penned else self._localise(statistics.inputs)
            except ModelError as error:
                self._invalid.append(error)
                if not thorough:
                    return None
                blamed = self._blamed(error, statistics.inputs)
                self._upper = self.space.with_tolerances(
                    self._upper, np.where(blamed, np.maximum(start - 0.3, self.space.lower), self._upper)
                )
                start, failure = (
                    np.where(
                        blamed, self.space.with_tolerances((start + self.space.today) / 2, self._upper), start
                    ),
                    error,
                )
                continue
            if better is None:
                return (
                    self._design(parameters, statistics, True)
                    if passed is chart
                    else self._unfitted(find, chart, start, thorough)
                )
            chart, trust, failure = better, trust * (1 if penned else 0.6), None
        if thorough and failure:
            raise failure
        return self.describe(parameters)

    def _bounds(self, chart: _Chart, start: Array | None, trust: float) -> tuple[Array, Array]:
        """A local surface is followed only so far in the nominals."""
        if chart is self.charts[0] or start is None:
            return self.space.lower, self._upper
        lower, upper = np.maximum(start - trust, self.space.lower), np.minimum(start + trust, self._upper)
        return self.space.with_tolerances(lower, self.space.lower), self.space.with_tolerances(
            upper, self._upper
        )

    def _penned(self, search: Search, design: Array) -> bool:
        """Whether a nominal stopped at the edge of the trusted region rather than at a limit of its own."""
        low = (design <= search.lower) & (search.lower > self.space.lower)
        return bool((low | ((design >= search.upper) & (search.upper < self._upper))).any())

    def _unfitted(self, find: Finder, chart: _Chart, start: Array, thorough: bool) -> Design:
        """No surface fits here, so measure designs by sampling the model, as far as the budget goes."""
        sampled: dict[bytes, tuple[Statistics, float]] = {}
        approximate = self.truth(chart, 1.0)
        runs = min(self.left // (4 if thorough else 40), self._each)
        usable = self._rough is not None and self._rough.obstacle != "noise" and runs >= LEAST_SAMPLE
        usable = usable and self._rough is not None and self._rough.error > 0.5 / np.sqrt(runs)

        def truth(design: Array, purpose: str) -> Statistics:
            statistics = approximate(design, purpose)
            if usable and design.tobytes() not in sampled and self.left >= runs:
                sampled[design.tobytes()] = sample_until(
                    self.job.under(statistics.inputs), self.accuracy, runs
                )
            return sampled.get(design.tobytes(), (statistics,))[0]

        design = find(chart.search, truth, start) if usable and thorough else start
        statistics = truth(design, "report")
        error = sampled.get(design.tobytes(), (None, np.inf))[1]
        return self._design(
            self.space.parameters(design), statistics, error <= self.accuracy * (1 if thorough else 2)
        )

    def describe(self, parameters: list[Parameter]) -> Design | None:
        """The design with these parameters, checked; None if the model fails there."""
        inputs, chart = self.space.inputs_of(parameters), self.charts[0]
        try:
            passed = self._verified(chart, inputs, False)
            if passed is None and (local := self._localise(inputs)):
                chart, passed = (
                    local,
                    local if local.fit.error <= self.accuracy else self._verified(local, inputs, False),
                )
        except ModelError as error:
            self._invalid.append(error)
            return None
        statistics = SurfaceStatistics((passed or chart).fit.surface, inputs, self.job.seed)
        return self._design(parameters, statistics, passed is not None)

    def _design(self, parameters: list[Parameter], statistics: Statistics, converged: bool) -> Design:
        return Design(self.space, parameters, statistics, [*self.wanted, *self.search.constraints], converged)

    def report(self, designs: Sequence[Design]) -> list[str]:
        """The warnings for a result that shows these designs."""
        warnings = list(dict.fromkeys(self.warnings))
        if self._invalid:
            first = self._invalid[0]
            where = FailedRun(*first.failures[0]) if first.failures else first
            warnings.append(
                f"{len(self._invalid)} design(s) were given up because the model fails near them, first {where}"
            )
        if unchecked := sum(not design.converged for design in designs):
            cause = (
                explain(self._rough, self.accuracy)[0]
                if self._rough
                else "no surface passed within the run budget; raise max_runs"
            )
            warnings.append(
                f"{unchecked} of {len(designs)} design(s) did not pass their check on the model ({cause})"
            )
        elif self._rough:
            warnings.append(
                "no polynomial fits the model, so designs were measured by sampling it, and may not be the cheapest"
            )
        return warnings
