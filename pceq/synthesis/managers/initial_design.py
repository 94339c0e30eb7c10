"""The first runs of a search, and the first surrogate, which covers its whole range."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from pceq.analysis.methods.adaptive import Adaptive
from pceq.analysis.methods.base import Method
from pceq.arrays import Array
from pceq.chaos.sampling import latin, scores
from pceq.errors import InputError, ModelError
from pceq.study.inputs import Inputs
from pceq.surrogate.evaluation.job import Job, failure_error
from pceq.surrogate.fitting.budget import least_runs
from pceq.surrogate.fitting.fit import Fit
from pceq.surrogate.fitting.start import add_stored, start, stored_points
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.synthesis.managers.failures import FailureMap
from pceq.synthesis.variables.space import Space

#: Checks are valid for a nominal this far from theirs, in half-ranges, even if it has no σ.
NEAR = 0.03
#: For a constant that follows a tolerance they are valid anywhere, which is this many σ of its cover.
_FOLLOWING_SLACK = 4
#: The runs that fill the range are so many, so many more for each moving nominal, and one for each input.
_FIRST_RUNS = 6
_RUNS_PER_NOMINAL = 1
#: A cheap model gets this many times the budget.
_CHEAP_FACTOR = 6
#: If fewer of those runs than this work, they are made again within this share of the range of today's
#: design.
_LEAST_RAN = 3
_ABOUT_TODAY = 0.1
#: An objective or a constraint with no σ is judged against this share of its spread over the range.
_LEAST_SCALE = 0.05
#: A KPC's own σ is what its figures are about, so its least scale is only this share of that.
_KPC_SHARE = 0.01
#: How often the cover is halved where the model fails. It is then a thousandth of what it was.
_MOST_NARROWINGS = 10

Built = TypeVar("Built")


def over_widest_designs(build: Callable[[Inputs], Built], failures: FailureMap) -> Built:
    """Build on inputs that cover the widest tolerances and every nominal, less wherever the model fails."""
    space = failures.space
    design = space.with_tolerances(np.zeros(len(space)), space.upper)
    reach = np.ones(space.nominal.sum())
    narrowings = 0
    while True:
        cover = space.covering(space.inputs_at(design), reach)
        try:
            return build(cover)
        except ModelError as error:
            blamed = failures.blamed(error, cover)
            narrower = np.where(
                space.nominal, (design + space.today) / 2, np.maximum(design - np.log(2), space.lower)
            )
            narrower = np.where(blamed, narrower, design)
            narrowings += 1
            is_stuck = np.array_equal(narrower, design) and not blamed[space.nominal].any()
            if is_stuck or narrowings == _MOST_NARROWINGS:
                raise
            failures.narrowed_by = failures.narrowed_by or error
            design = narrower
            reach = np.where(blamed[space.nominal], reach / 2, reach)


def expanded_fit(job: Job, failures: FailureMap, method: Method, settings: Adaptive) -> Fit:
    """A fit that begins with the adaptive grid, or with the expansion of another method."""

    def build(cover: Inputs) -> Fit:
        fit = _new_fit(job, failures.space, cover, settings)
        if isinstance(method, Adaptive):
            start(fit)
            return fit
        statistics = method.estimate(fit.job).statistics
        if not isinstance(statistics, SurrogateStatistics):
            raise InputError(f"method: {method!r} gives no expansion to reuse; use a grid, or leave it out")
        # The user chose that method's runs, so they are not taken from the budget.
        fit.budget += fit.job.spent
        fit.adopt(statistics.surrogate)
        return fit

    return _with_least_scale(over_widest_designs(build, failures), failures.space)


def explored_fit(job: Job, failures: FailureMap, settings: Adaptive) -> Fit:
    """A fit with no surrogate yet, whose runs fill the range of the nominals at fairly wide tolerances."""
    space = failures.space
    rng = job.rng("survey")
    fit = _new_fit(job, space, space.covering(space.inputs_at(_explored_tolerances(space)), 1.0), settings)
    add_stored(fit, stored_points(fit))
    count = _FIRST_RUNS + _RUNS_PER_NOMINAL * space.nominal.sum() + len(space.inputs)
    for radius in (1.0, _ABOUT_TODAY):
        explore(fit, failures, radius, max(count, settings.batch), rng)
        if len(failures.ran) >= _LEAST_RAN:
            return fit
    raise failure_error(fit.job.failures, fit.job.spent)


def explore(fit: Fit, failures: FailureMap, radius: float, count: int, rng: np.random.Generator) -> None:
    """Run one assembly of each design of a Latin hypercube, within a share of the range about today's."""
    space = failures.space
    region = space.around_in_range(space.today, radius)
    tolerances = _explored_tolerances(space)
    low, high = (
        space.to_unit(space.with_tolerances(end, tolerances)) for end in (region.lower, region.upper)
    )
    # At least half of the runs that are left are kept for the rest of the search.
    count = min(count, max(fit.left // 2, 1))
    designs = space.from_unit(low + (high - low) * latin(count, len(space), rng))
    mean, std = space.moments(designs)
    values = fit.explore(
        mean + std * space.inputs.standardise(scores("latin", count, len(space.inputs), rng))
    )
    failures.add(designs, ~np.isnan(values[:, 0]), fit.job.failures)


def _explored_tolerances(space: Space) -> Array:
    """Three quarters of the way to the widest, in the middle of the nominals."""
    return space.with_tolerances(np.zeros(len(space)), (space.lower + 3 * space.upper) / 4)


def _new_fit(job: Job, space: Space, cover: Inputs, settings: Adaptive) -> Fit:
    study = job.study
    budget = settings.budget(study) - job.spent
    settings.check_budget(budget, least_runs(cover), len(cover), study.runs_per_assembly)
    following = np.abs(space.distribution.place_per_tol) * (space.inputs.std == 0)
    slack = space.travel(NEAR) + following * cover.std * _FOLLOWING_SLACK
    cheap = settings.samples_freely(study)
    budget *= _CHEAP_FACTOR if cheap else 1
    return Fit(job.under(cover), settings.thresholds, budget, cheap=cheap, for_search=True, slack=slack)


def _with_least_scale(fit: Fit, space: Space) -> Fit:
    if space.moves:
        values = fit.job.quantities.combine(fit.job.log()[1], strict=False)
        spread = np.nan_to_num(values - np.nan_to_num(values[0])).std(axis=0)
        is_kpc = np.arange(len(spread)) < len(space.study.watched)
        fit.least_scale = spread * _LEAST_SCALE * np.where(is_kpc, _KPC_SHARE, 1)
    return fit
