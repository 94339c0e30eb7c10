"""The first surrogate of a search, over its whole range; and the runs that follow a design as it moves."""

import numpy as np

from pceq.analysis.methods.adaptive import Adaptive
from pceq.analysis.methods.base import Method
from pceq.analysis.methods.linear import linearise
from pceq.arrays import Array
from pceq.chaos.sampling import latin, scores
from pceq.errors import InputError, ModelError
from pceq.study.inputs import Inputs
from pceq.surrogate.fit import Fit, least_runs
from pceq.surrogate.job import Job, failure_error
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.synthesis.space import Box, Space

#: Checks speak for a nominal this far from theirs, in half-ranges, even if it has no σ.
NEAR = 0.03
#: Runs over the range: so many, and so many more for each moving nominal; and for a cheap model, times this.
_FIRST_RUNS, _RUNS_PER_NOMINAL, _CHEAP_FACTOR = 8, 6, 6
#: A cheap model stands in for itself if a polynomial misses by this share of its spread over the range.
_POOR_FIT = 0.02
#: An objective or a constraint with no σ is judged against this share of its spread over the range.
_LEAST_SCALE = 0.05
_RETREATS = 10


class Survey:
    """`fit` covers the design space, less any part where the model fails: `retreat` then says why."""

    def __init__(self, job: Job, space: Space, method: Method | None) -> None:
        if method is not None and not isinstance(method, Method):
            raise InputError(f"method: {method!r} is not one; pass an object, such as pceq.Adaptive()")
        self._job, self.space, self._method = job, space, method or Adaptive()
        self.settings = method if isinstance(method, Adaptive) else Adaptive()
        self.retreat: ModelError | None = None
        self._rng = job.rng("survey")
        #: Whether the model is known to be linear, so that nothing needs checking.
        self.exact = job.under(space.inputs).linear
        #: (n, variables): designs about which the model ran, and failed.
        self.ran = self.failed = np.zeros((0, len(space)))
        few = len(space.inputs) <= self.settings.thresholds.regression_variables
        #: Whether each surrogate holds only near the design that it was fitted about.
        self.local = space.moves and few and not self.exact
        self.fit = self._explored() if self.local and isinstance(self._method, Adaptive) else self._expanded()
        if space.moves and not self.exact:
            spread = self.fit.job.quantities.combine(self.fit.job.log()[1], strict=False)
            kpcs = np.arange(spread.shape[1]) < len(space.study.watched)
            self.fit.least_scale = (
                np.nan_to_num(spread - np.nan_to_num(spread[0])).std(axis=0)
                * _LEAST_SCALE
                * np.where(kpcs, 0.01, 1)
            )

    def _new_fit(self, cover: Inputs) -> Fit:
        study, settings, space = self._job.study, self.settings, self.space
        budget = settings.budget(study) - self._job.spent
        settings.check_budget(
            budget, 0 if self.exact else least_runs(cover), len(cover), study.runs_per_assembly
        )
        slack = (
            space.travel(NEAR)
            + np.abs(space.distribution.place_per_tol) * (space.inputs.std == 0) * cover.std * 4
        )
        cheap = settings.samples_freely(study)
        return Fit(
            self._job.under(cover),
            settings.thresholds,
            budget * (_CHEAP_FACTOR if cheap else 1),
            cheap=cheap,
            impatient=True,
            slack=slack,
        )

    def _expanded(self) -> Fit:
        """A grid over the widest tolerances, drawn back from wherever the model fails."""
        space = self.space
        design, reach = space.with_tolerances(np.zeros(len(space)), space.upper), np.ones(space.nominal.sum())
        for attempts_left in reversed(range(_RETREATS)):
            cover = space.covering(space.inputs_at(design), reach)
            fit = self._new_fit(cover)
            try:
                if self.exact:
                    fit.adopt(linearise(fit.job))
                elif isinstance(self._method, Adaptive):
                    fit.from_grid()
                elif isinstance(statistics := self._method.estimate(fit.job).statistics, SurrogateStatistics):
                    fit.budget += fit.job.spent
                    fit.adopt(statistics.surrogate)
                else:
                    raise InputError(
                        f"method: {self._method!r} gives no expansion to reuse; use a grid, or leave it out"
                    )
                break
            except ModelError as error:
                blamed = self.blamed(error, cover)
                narrower = np.where(
                    blamed & ~space.nominal, np.maximum(design - np.log(2), space.lower), design
                )
                narrower = np.where(blamed & space.nominal, (design + space.today) / 2, narrower)
                if not attempts_left or (
                    np.array_equal(narrower, design) and not blamed[space.nominal].any()
                ):
                    raise
                self.retreat = self.retreat or error
                design, reach = narrower, np.where(blamed[space.nominal], reach / 2, reach)
        return fit

    def _explored(self) -> Fit:
        """A regression on runs that fill the range of the nominals, at middling tolerances."""
        space = self.space
        middle = space.with_tolerances(np.zeros(len(space)), (space.lower + 3 * space.upper) / 4)
        self.fit = fit = self._new_fit(space.covering(space.inputs_at(middle), 1.0))
        count = (_FIRST_RUNS + _RUNS_PER_NOMINAL * space.nominal.sum() + len(space.inputs)) * (
            _CHEAP_FACTOR if fit.cheap else 1
        )
        self.run_within(
            Box(space.with_tolerances(space.lower, middle), space.with_tolerances(space.upper, middle)), count
        )
        if len(self.ran) < len(space.inputs) + 2:  # the model may still run about the stated nominals
            self.run_within(
                space.box.around(space.with_tolerances(space.today, middle), 0.2 * space.nominal), count
            )
        if len(self.ran) < len(space.inputs) + 2:
            raise failure_error(fit.job.failures, fit.job.spent)
        fit.refit()
        values = fit.job.log()[1]
        poor = (fit.explored_held_out - values).std(axis=0) > _POOR_FIT * values.std(axis=0)
        if fit.cheap and poor.any():
            fit.go_direct(poor)
        return fit

    def run_within(self, box: Box, count: int) -> tuple[Array, Array]:
        """Run assemblies of designs that fill a box: (n, d) points, and the quantities at those that ran."""
        space, count = self.space, min(count, max(self.fit.left // 2, 1))
        designs = box.lower + (box.upper - box.lower) * latin(count, len(space), self._rng)
        mean, std = space.moments(designs)
        x = mean + std * space.inputs.standardise(scores("latin", count, len(space.inputs), self._rng))
        values = self.fit.explore(x)
        good = ~np.isnan(values[:, 0])
        self.ran, self.failed = np.vstack([self.ran, designs[good]]), np.vstack([self.failed, designs[~good]])
        return x[good], values[good]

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
        return variables & (self.space.nominal | ~at_centre.any())  # no tolerance can mend the centre
