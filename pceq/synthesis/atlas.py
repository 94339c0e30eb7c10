"""The surfaces that designs are scored on: one over the whole design space, refined or joined by local
ones wherever the real model disagrees."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pceq.analysis.checks import Checks, Misfit
from pceq.analysis.job import Job
from pceq.analysis.methods.adaptive import FIRST_CHECKS, Adaptive, Fit, least_runs
from pceq.analysis.methods.base import Method
from pceq.analysis.statistics import SurfaceStatistics
from pceq.arrays import Array
from pceq.errors import InputError, ModelError
from pceq.study.inputs import Inputs
from pceq.study.study import Study
from pceq.synthesis.search import Search
from pceq.synthesis.space import Space

#: Only the chosen design goes on a drawing; the rest of the front may have this many times its error.
FRONT_ALLOWANCE = 2
#: The widest design matters least, so the survey stops early and each design's check adds what it needs.
_SURVEY_ALLOWANCE = 16
_TAIL_AIM = 0.4
_REFINEMENTS = 8
_RETREATS = 10


def run_budget(study: Study, method: Method | None) -> int:
    """For a whole search: that of one analysis, or of ten if the model is cheap and no budget is stated."""
    limits = method if isinstance(method, Adaptive) else Adaptive()
    cheap = study.adapter is not None and study.adapter.vectorized
    return limits.budget(study) * (10 if cheap and not limits.max_runs else 1)


@dataclass(frozen=True, eq=False)
class Chart:
    search: Search
    fit: Fit
    #: The job that built it, under the distribution that it was built for.
    job: Job
    local: bool


class Pass(NamedTuple):
    """A chart that the model agreed with, and by how much it missed, as a fraction of σ."""

    chart: Chart
    error: float


def _alike(inputs: Inputs, checked: Inputs) -> bool:
    """Whether these inputs are so near some that were checked that the same checks stand for them."""
    centred = np.abs(inputs.mean - checked.mean) <= 0.3 * checked.std
    return bool((centred & (np.abs(inputs.std - checked.std) <= 0.1 * checked.std)).all())


class Atlas:
    def __init__(self, job: Job, space: Space, method: Method | None, include_loss: bool) -> None:
        self.job, self.space, self._include_loss = job, space, include_loss
        self._method = Adaptive() if method is None else method
        self.settings = self._method if isinstance(self._method, Adaptive) else Adaptive()
        self._budget, self._least = run_budget(job.study, method), least_runs(space.inputs)
        self._exact, self._serial = job.under(space.inputs).linear, 0
        self._passed: list[tuple[Pass, Inputs, bool]] = []
        self._prepared: dict[Inputs, Checks] = {}
        #: Why the survey covers less than the widest designs, if it does.
        self.retreat: ModelError | None = None
        self.charts = [self._survey()]

    @property
    def left(self) -> int:
        return self._budget - self.job.spent

    @property
    def rough(self) -> list[Chart]:
        """The charts that show a model which no polynomial fits: a noisy one, or one with a kink."""
        return [
            chart
            for chart in self.charts
            if chart.fit.obstacle == "noise" or (chart.local and chart.fit.obstacle == "roughness")
        ]

    def _chart(self, inputs: Inputs, *, local: bool) -> Chart:
        job, method = self.job.under(inputs), self._method
        if isinstance(method, Adaptive):
            budget = min(max(self.left // 2, self._least), self.left, method.budget(job.study))
            accuracy = method.accuracy * (1 if local else _SURVEY_ALLOWANCE)
            fit = replace(method, accuracy=accuracy).expand(job, budget)
        else:
            statistics = method.estimate(job).statistics if isinstance(method, Method) else None
            if not isinstance(statistics, SurfaceStatistics):
                raise InputError(
                    f"method: {method!r} gives no expansion to reuse; use a grid, or leave it out"
                )
            fit = Fit(statistics.surface, np.inf)
        return Chart(Search(self.space, fit.surface, job.seed, self._include_loss), fit, job, local)

    def _survey(self) -> Chart:
        """Expand over the widest tolerances, and draw back from wherever the model fails."""
        space, attempts = self.space, 0
        design = space.with_tolerances(np.zeros(len(space)), space.upper)
        reach = np.ones(len(space) - space.tolerances)
        while True:
            inputs = space.covering(space.inputs_of(space.parameters(design)), reach)
            try:
                return self._chart(inputs, local=False)
            except ModelError as error:
                blamed, attempts = self.blamed(error, inputs), attempts + 1
                narrower, moved = self.drawn_back(design, blamed, np.log(2)), blamed[space.tolerances :]
                stuck = np.array_equal(narrower, design) and not moved.any()
                if stuck or attempts == _RETREATS or self.left < self._least:
                    raise
                self.retreat = self.retreat or error
                design, reach = narrower, np.where(moved, reach / 2, reach)

    def blamed(self, error: ModelError, inputs: Inputs) -> Array:
        """The variables that were well off centre where the model failed."""
        if not error.failures:
            raise error  # it was a KPC's expression, not the model
        points = np.array([[point[name] for name in inputs.varying] for point, _ in error.failures])
        off = np.abs(points - inputs.mean) / np.where(inputs.std > 0, inputs.std, np.inf)
        at_centre = ~off.any(axis=1, keepdims=True)
        variables = self.space.variables_of(
            ((off >= 0.4 * off.max(axis=1, keepdims=True)) | at_centre).any(axis=0)
        )
        variables[: self.space.tolerances] &= not at_centre.any()  # no tolerance can mend that
        return variables

    def drawn_back(self, design: Array, blamed: Array, step: float) -> Array:
        """With the blamed tolerances tighter by `step` in log, and such nominals halfway to today's."""
        space = self.space
        safer = space.with_tolerances((design + space.today) / 2, np.maximum(design - step, space.lower))
        return np.where(blamed, safer, design)

    def verify(self, chart: Chart, inputs: Inputs, *, thorough: bool, tails: bool = False) -> Pass | None:
        """A chart that new runs at these inputs agree with: this one if it can, another, or a refinement.

        With `tails`, it refines towards a finer accuracy, because a reject rate is that much more sensitive.
        """
        allowed = self.settings.accuracy * (1 if thorough else FRONT_ALLOWANCE)
        aim = allowed * (_TAIL_AIM if tails else 1)
        if self._exact or (chart.fit.error <= aim and _alike(inputs, chart.job.inputs)):
            return Pass(chart, chart.fit.error)
        known = [done for done, checked, full in self._passed if full >= thorough and _alike(inputs, checked)]
        if known and not thorough:
            return known[-1]
        # Next to a design that passed in full, a few new runs are enough.
        before = [done.error for done in known if done.chart is chart]
        if found := self._check(
            chart, inputs, allowed, allowed if before else aim, full=thorough and not before
        ):
            found = Pass(found.chart, max([found.error, *before[-1:]]))
            self._passed.append((found, inputs, thorough))
        return found

    def prepare(self, chart: Chart, designs: list[Inputs]) -> None:
        """Run the light checks of many designs as one batch, so that every worker has something to do."""
        covered = [checked for _, checked, _ in self._passed]
        self._prepared = {}
        for inputs in () if self._exact else designs:
            if 3 * len(self._prepared) + 3 <= self.left and not any(
                _alike(inputs, other) for other in covered
            ):
                covered.append(inputs)
                self._prepared[inputs] = self._new_checks(chart, inputs, full=False)
        if self._prepared:
            self.job.runner.run(
                np.concatenate([checks.waiting_points() for checks in self._prepared.values()])
            )

    def _new_checks(self, chart: Chart, inputs: Inputs, *, full: bool) -> Checks:
        self._serial += 1
        checks = Checks(self.job.under(inputs), f"design {self._serial}")
        checks.add_typical(6 if full else 2)
        checks.add_extremes(chart.fit.surface, 4 if full else 1)
        if full:
            checks.add_wide()
        return checks

    def _check(self, chart: Chart, inputs: Inputs, allowed: float, aim: float, *, full: bool) -> Pass | None:
        checks = None if full else self._prepared.pop(inputs, None)
        if checks is None and self.left < (FIRST_CHECKS + 2 if full else 3):
            return None
        checks = checks or self._new_checks(chart, inputs, full=full)
        misfits = {}
        for candidate in dict.fromkeys([chart, *reversed(self.charts)]):
            misfits[candidate] = checks.judge(candidate.fit.surface, candidate.fit.scatter)
            if misfits[candidate].error <= aim:
                return Pass(candidate, misfits[candidate].error)
        nearest, misfit = min(misfits.items(), key=lambda pair: pair[1].error)
        if not full and misfit.error < 20 * allowed and self.left >= 6:
            checks.add_typical(6)  # one unlucky point must not set off a refinement, nor steer it alone
            misfit = checks.judge(nearest.fit.surface, nearest.fit.scatter)
        best = Pass(nearest, misfit.error)
        if aim < misfit.error < 20 * allowed:
            best = self._refined(nearest, inputs, checks, misfit, allowed, aim)
        return best if best.error <= allowed else None

    def _refined(
        self, chart: Chart, inputs: Inputs, checks: Checks, misfit: Misfit, allowed: float, aim: float
    ) -> Pass:
        """Add the nodes that matter most at these inputs, while that is cheaper than a local chart."""
        grid, own, best, error = chart.fit.grid, chart.job.inputs, None, misfit.error
        unrefined = Pass(chart, error)
        points = (inputs.mean + inputs.std * checks.points - own.mean) / own.std
        widths = np.hypot(inputs.std, inputs.mean - own.mean) / own.std
        for _ in range(_REFINEMENTS):
            count = min(max(self.settings.batch, len(inputs) // 2), self.left)
            if grid is None or chart not in self.charts or error <= aim or not count:
                break
            scale, residual = misfit.scale[self.job.quantities.columns], misfit.residuals[:, misfit.worst]
            if not (indices := grid.propose(count, scale, points, residual, widths)):
                break
            values = chart.job.run(grid.points(indices), tolerate=True)
            if np.isnan(values).any():
                break  # the new nodes lie further out than this design does
            grid.absorb(indices, values)
            surface = chart.job.surface(grid.polynomial)
            if (misfit := checks.judge(surface)).error < error:
                best, error = surface, misfit.error
        if best is None or error > allowed:
            return unrefined
        search = Search(self.space, best, self.job.seed, self._include_loss)
        better = Chart(search, replace(chart.fit, surface=best), chart.job, chart.local)
        self.charts[self.charts.index(chart)] = better
        return Pass(better, error)

    def localise(self, inputs: Inputs) -> Chart | None:
        """A new chart about one design; None if the budget is spent, or it could not do better."""
        if self.left < self._least + FIRST_CHECKS or len(self.rough) > 1:
            return None
        around = self.space.covering(inputs, 0.003)
        for chart in self.rough:  # tighter tolerances can keep clear of a kink, but only make noise worse
            if chart.fit.obstacle == "noise" or np.log(around.std / chart.job.inputs.std).mean() > -np.log(2):
                return None
        self.charts.append(self._chart(around, local=True))
        return self.charts[-1]
