"""Expansions fitted by least squares: at new points, on a table of runs, or around failed runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from pceq.analysis.methods.base import Method
from pceq.arrays import Array
from pceq.chaos.marginals import Marginal
from pceq.chaos.polynomial import Basis, Polynomial
from pceq.chaos.regression import least_squares, sparse_fit, steady_basis
from pceq.chaos.sampling import scores
from pceq.chaos.terms import count_total_degree, total_degree
from pceq.errors import InputError, suggest
from pceq.messages import listed
from pceq.models.base import Evaluation
from pceq.study.numbers import number, unwrap_fields, whole
from pceq.study.study import Study
from pceq.surrogate.estimate import Estimate, Precision
from pceq.surrogate.evaluation.job import Job, failure_error
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.surrogate.validation.evidence import moment_error
from pceq.surrogate.validation.thresholds import Thresholds

MAX_MATRIX = 100_000_000
_LEAST_CHECKED = 20  # fewer runs seldom reach 2σ, and miss a kink there


@dataclass(frozen=True)
class Regression(Method):
    """Point collocation: a polynomial that is fitted to runs by least squares.

    Parameters
    ----------
    degree
        The highest total degree of a term.
    oversampling
        Runs for each term.
    sparse
        Keep only the terms that lower the leave-one-out error, so that runs may be far fewer than the terms.
    runs
        The number of runs, in place of `oversampling`.
    table
        Runs that you have, as columns by parameter and output name. The model is then not run.
    accuracy
        It has converged if the leave-one-out error, over 20 runs or more, is within this fraction of σ.

    Examples
    --------
    >>> import pceq
    >>> sides = [pceq.Parameter("a", 3, sigma=1), pceq.Parameter("b", 2, sigma=1)]
    >>> study = pceq.Study(lambda a, b: a * b, sides, [pceq.KPC("area")])
    >>> analysis = pceq.analyze(study, method=pceq.Regression(2, runs=20))
    >>> round(analysis.kpcs["area"].std ** 2), analysis.converged
    (14, True)
    """

    degree: int = 2
    _: KW_ONLY
    oversampling: float = 2.0
    sparse: bool = False
    runs: int | None = None
    table: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)
    accuracy: float = 0.005

    def __post_init__(self) -> None:
        unwrap_fields(self)
        object.__setattr__(self, "degree", whole(self.degree, "method.degree", 1))
        number(self.oversampling, "method.oversampling", least=1)
        number(self.accuracy, "method.accuracy", above=0)
        if self.runs is not None:
            whole(self.runs, "method.runs", 3)

    def planned_runs(self, study: Study) -> tuple[int, int]:
        if self.table is not None:
            return 0, 0
        dimensions = len(study.inputs)
        full = math.ceil(self.oversampling * count_total_degree(dimensions, self.degree))
        count = self.runs or (min(full, 20 + 10 * dimensions) if self.sparse else full)
        return count, count

    def estimate(self, job: Job) -> Estimate:
        inputs, terms = job.inputs, count_total_degree(len(job.inputs), self.degree)
        points, values = _from_table(job, self.table) if self.table is not None else (None, np.zeros(0))
        count = self.planned_runs(job.study)[0] if points is None else len(points)
        if count * terms > MAX_MATRIX or self.degree > 30:
            raise InputError(
                f"method: {terms:,} terms on {count:,} runs is too large; "
                "lower the degree, or use the adaptive method"
            )
        if count < (3 if self.sparse else terms):
            raise InputError(
                f"method: {count} runs cannot fix {terms} terms; add runs, lower the degree or use sparse"
            )
        if points is None:
            points = inputs.standardise(scores("sobol", count, len(inputs), job.rng("regression")))
            values = job.run(points)
        try:
            fit = sparse_fit if self.sparse else least_squares
            polynomial, residuals = fit(_basis(inputs.marginals, self.degree), points, values)
        except np.linalg.LinAlgError:
            raise InputError(
                f"method: these runs cannot tell the terms of degree {self.degree} apart; vary the "
                "parameters separately and at more levels, lower the degree or use sparse"
            ) from None
        surrogate = job.surrogate(polynomial, values)
        error = _left_out_error(surrogate.expansion.polynomial, values, residuals, job.flat(values))
        warnings = [] if self.table is None else _gaps_in_table(job, points)
        if error > self.accuracy:
            size = f"is {error:.1%} of σ" if np.isfinite(error) else "cannot be found from so few runs"
            warnings.append(
                f"the leave-one-out error {size}; add runs, change the degree, or use the adaptive method"
            )
        elif count < _LEAST_CHECKED and not (job.study.adapter and job.linear):
            warnings.append(f"{count} runs are too few to check the fit; use {_LEAST_CHECKED} or more")
        statistics = SurrogateStatistics(surrogate, inputs, job.seed)
        precision = Precision.of(Thresholds(accuracy=self.accuracy))
        return Estimate(statistics, not warnings, tuple(warnings), error, precision)


def _basis(marginals: Sequence[Marginal], degree: int, interactions: int | None = None) -> Basis:
    return steady_basis(marginals, total_degree(len(marginals), degree, interactions))


def _left_out_error(polynomial: Polynomial, values: Array, residuals: Array, flat: Array) -> float:
    if not np.isfinite(residuals).all():
        return math.inf
    scale = np.where(flat, np.inf, np.maximum(polynomial.std, 0.05 * values.std(axis=0)))
    errors = np.sqrt(((residuals / scale) ** 2).mean(axis=0))
    if len(values) >= 24:
        # Doubled: left-out residuals share their fit, so their average is smaller than that of new ones.
        errors = np.minimum(errors, 2 * moment_error(residuals / scale, (values - polynomial.mean) / scale))
    return float(errors.max())


def best_fit(marginals: Sequence[Marginal], points: Array, values: Array) -> tuple[Polynomial, Array]:
    """A fit with no options to choose: as rich a basis as the time allows, pruned by leave-one-out error."""
    dimensions, count = len(marginals), len(points)
    room = min(3e6 / count / values.shape[1], 6 * count)
    shapes = [
        (d, i)
        for d, i in ((6, 3), (4, 3), (3, 2), (2, 2), (2, 1))
        if count_total_degree(dimensions, d, i) <= room
    ]
    if not shapes and count > 1.5 * (dimensions + 1):
        try:
            return least_squares(_basis(marginals, 1), points, values)
        except np.linalg.LinAlgError:
            pass  # perfectly correlated variables: selection keeps one of each set
    fits = [sparse_fit(_basis(marginals, *shape), points, values) for shape in shapes[:3] or [(1, 1)]]
    scale = values.std(axis=0) + 1e-300
    return min(fits, key=lambda fit: float(np.sum((fit[1] / scale) ** 2)))


def fit_around_failures(job: Job) -> Estimate:
    """Regression on the runs that worked, topped up with typical ones. It never counts as converged."""
    count = 20 + 4 * len(job.inputs)
    typical = job.inputs.standardise(scores("latin", count, len(job.inputs), job.rng("around failures")))
    lost = int(np.isnan(job.run(typical, tolerate=True)[:, 0]).sum())
    if lost > count / 2:
        raise failure_error(job.failures, job.spent)
    points, values = job.log()
    polynomial, residuals = best_fit(job.inputs.marginals, points, values)
    warning = (
        f"the figures are a regression on the runs that worked; {lost} of {count} typical runs failed, "
        "and the yield does not count such assemblies. Monte Carlo does"
    )
    error = _left_out_error(polynomial, values, residuals, job.flat())
    statistics = SurrogateStatistics(job.surrogate(polynomial), job.inputs, job.seed)
    return Estimate(statistics, False, (warning,), error)


def _from_table(job: Job, table: Mapping[str, Any]) -> tuple[Array, Array]:
    if job.study.conditions:
        raise InputError("table: its runs belong to no condition; make a study of each condition's table")
    inputs, names = job.inputs, list(table.keys())
    reads = {name for response in job.quantities.responses for name in response.reads}
    columns = {}
    for name in [
        *inputs.varying,
        *sorted(reads - set(inputs.names)),
        *(n for n in inputs.names if n in names),
    ]:
        if name not in names:
            raise InputError(f"table: no column {name!r}; {suggest(name, names)}")
        try:
            columns[name] = np.array(table[name], dtype=float).reshape(len(table[inputs.varying[0]]))
        except (TypeError, ValueError):
            raise InputError(
                f"table.{name}: write one number for each run, as in the other columns"
            ) from None
        empty = np.flatnonzero(~np.isfinite(columns[name]))
        if len(empty):
            raise InputError(f"table.{name}: run {empty[0] + 1} has no number; mend it, or remove that run")
    points = inputs.embed(np.column_stack([columns[name] for name in inputs.varying]))
    for column, name in enumerate(inputs.names):
        if name in columns and not np.allclose(columns[name], points[:, column], rtol=1e-6, atol=0):
            raise InputError(
                f"table.{name}: it differs from the study's constant; give the parameter a tolerance"
            )
    return (points[:, inputs.columns] - inputs.mean) / inputs.std, job.read(Evaluation(columns), points)


def _gaps_in_table(job: Job, points: Array) -> list[str]:
    needed = np.array([marginal.from_normal(np.array([-1.2, 1.2])) for marginal in job.inputs.marginals])
    short = (points.min(axis=0) > needed[:, 0]) | (points.max(axis=0) < needed[:, 1])
    names = listed(np.array(job.inputs.varying)[short])
    if not names:
        return []
    return [f"the table does not span the variation of {names}, so the fit extrapolates; add wider runs"]
