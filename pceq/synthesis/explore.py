"""A designed experiment over the nominals, to find where the good designs are."""

import math
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from pceq.arrays import Array
from pceq.chaos.sampling import latin
from pceq.errors import InputError, suggest
from pceq.result import Result
from pceq.runs.runner import RunOptions
from pceq.study.numbers import whole
from pceq.study.parameter import Parameter
from pceq.study.requirements import KPC, Constraint
from pceq.study.study import Study
from pceq.surrogate.evaluation.job import Job, failure_error, open_job
from pceq.synthesis.solvers.nsga2 import non_dominated

PLANS = ("factorial", "latin")
MAX_POINTS = 1_000_000


@dataclass(frozen=True)
class Trial:
    """One run: the nominals that were moved, and every KPC, objective and constraint there."""

    nominals: dict[str, float]
    outputs: dict[str, float]


class Exploration(Result):
    """`feasible` trials keep every constraint and KPC limit; none beats a `non_dominated` one."""

    keys = (
        "trials",
        "feasible",
        "non_dominated",
        "failed_runs",
        "seed",
        "model_runs",
        "reused_runs",
        "rechecked_runs",
        "warnings",
    )

    def __init__(self, job: Job, names: list[str], nominals: Array, values: Array) -> None:
        self.study = study = job.study
        self.seed = job.seed
        self.trials = len(values)
        self.failed_runs = job.failures
        self.model_runs, self.reused_runs = job.counts
        ends = np.array(
            [r.limits if isinstance(r, KPC | Constraint) else (-np.inf, np.inf) for r in study.responses]
        )
        rows = np.flatnonzero(((values >= ends[:, 0]) & (values <= ends[:, 1])).all(axis=1))
        outputs = [response.name for response in study.responses]
        self.feasible = [
            Trial(dict(zip(names, x, strict=True)), dict(zip(outputs, y, strict=True)))
            for x, y in zip(nominals[rows].tolist(), values[rows].tolist(), strict=True)
        ]
        scores = values[rows, len(study.watched) :][:, : len(study.objectives)] * [
            o.sign for o in study.objectives
        ]
        self.non_dominated = (
            [self.feasible[row] for row in non_dominated(scores)] if study.objectives else self.feasible
        )
        self.rechecked_runs = job.rechecked
        self.warnings = list(job.notices)
        if job.failures:
            self.warnings.append(
                f"{len(job.failures)} trial(s) failed and count as infeasible, the first {job.failures[0]}"
            )

    @property
    def starts(self) -> list[dict[str, float]]:
        """The non-dominated nominals, for `optimize(study, starts=...)`."""
        return [trial.nominals for trial in self.non_dominated]


def explore(
    study: Study,
    *,
    plan: str = "factorial",
    levels: int = 5,
    samples: int = 200,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Exploration:
    """Run the model once at each trial of the nominals, with no variation.

    Parameters
    ----------
    study
        With a `nominal_range` on each nominal that may move.
    plan
        "factorial" or "latin".
    levels
        The values of each nominal, in a full factorial. One with `allowed_nominals` takes each of those.
    samples
        The trials of a Latin hypercube.
    seed
        The same seed gives the same hypercube.
    **options
        How to run the model: `jobs`, `scheduler`, `store`, `recheck` and `progress`.

    Examples
    --------
    >>> import pceq
    >>> sides = [pceq.Parameter(name, 2, nominal_range=(1, 3)) for name in "ab"]
    >>> study = pceq.Study(lambda a, b: a * b, sides, [pceq.KPC("area", lsl=5)])
    >>> [trial.outputs["area"] for trial in pceq.explore(study, levels=3).feasible]
    [6.0, 6.0, 9.0]
    """
    with open_job(study, seed, options, design=True) as job:
        columns = [column for column, parameter in enumerate(study.parameters) if parameter.nominal_range]
        if not columns:
            raise InputError("parameters: none has a nominal_range; add one to each nominal that may move")
        if plan not in PLANS:
            raise InputError(f"plan: unknown {plan!r}; {suggest(plan, PLANS)}")
        levels = whole(levels, "levels", 2)
        samples = whole(samples, "samples", 1)
        moved = [study.parameters[column] for column in columns]
        shape = [len(parameter.allowed_nominals or ()) or levels for parameter in moved]
        count = math.prod(shape) if plan == "factorial" else samples
        if count > MAX_POINTS:
            raise InputError(
                f"plan: {count:,} trials are more than {MAX_POINTS:,}; use fewer levels, or the latin plan"
            )
        if plan == "factorial":
            steps = np.array(np.unravel_index(np.arange(count), shape)).T
            cube = steps / np.maximum(np.array(shape) - 1, 1)
        else:
            cube = latin(count, len(columns), job.rng("explore"))
        nominals = np.column_stack([_nominals(p, shares) for p, shares in zip(moved, cube.T, strict=True)])
        points = _means(study, columns, nominals)
        values = job.quantities.combine(job.run_physical(points, tolerate=True))
        if len(job.failures) == count:
            raise failure_error(job.failures, count)
        return Exploration(
            job, [parameter.name for parameter in moved], nominals, values[:, : len(study.responses)]
        )


def _nominals(parameter: Parameter, shares: Array) -> Array:
    """At these shares of its range, or of the list of its stock sizes."""
    if sizes := parameter.allowed_nominals:
        return np.array(sizes)[np.minimum(shares * len(sizes), len(sizes) - 1).astype(int)]
    low, high = parameter.nominal_range or (parameter.nominal,) * 2
    return low + (high - low) * shares


def _means(study: Study, columns: list[int], nominals: Array) -> Array:
    """(trials, inputs): every input of the model at its mean, where these parameters have these nominals."""
    inputs = study.inputs
    points = np.repeat(inputs.embed(inputs.mean[None]), len(nominals), axis=0)
    for column, own in zip(columns, nominals.T, strict=True):
        parameter = study.parameters[column]
        widening = np.zeros(len(own))
        points[:, column] = own + (parameter.law.mean - parameter.nominal)
        if isinstance(parameter.tol, str):
            # A band such as H7 follows the nominal.
            distinct, rows = np.unique(own, return_inverse=True)
            resized = [parameter.resized(nominal=nominal) for nominal in distinct.tolist()]
            points[:, column] = np.array([each.law.mean for each in resized])[rows]
            widening = np.array([each.half_width for each in resized])[rows] - parameter.half_width
        for added in study.adapter.auxiliaries if study.adapter else ():
            if added.owner == parameter.name:
                move = added.mean_per_nominal * (own - parameter.nominal) + added.mean_per_tol * widening
                points[:, inputs.names.index(added.name)] += move
    return points
