"""The published scheme (Mazur, 2013): NSGA-II with a new grid for every candidate."""

from collections.abc import Sequence

import numpy as np

from pceq.analysis.measures import Measure
from pceq.analysis.methods.base import Method
from pceq.arrays import Array
from pceq.errors import InputError, ModelError
from pceq.surrogate.evaluation.job import Job
from pceq.synthesis.design import Design
from pceq.synthesis.solvers.nsga2 import evolve, spread_out
from pceq.synthesis.variables.space import Space

#: The first population is a well-spread subset of so many random designs.
_BASE_POPULATION = 800
#: A candidate that was not analysed breaks a constraint by at least this much.
_SKIPPED = 1e-9


def search_per_candidate(
    job: Job, space: Space, measures: Sequence[Measure], method: Method, population: int, generations: int
) -> tuple[list[Design], list[str]]:
    """Every design that was analysed, and the warnings."""
    from pymoo.algorithms.moo.nsga2 import NSGA2

    study = job.study
    if study.objectives or study.constraints or any(tol.drawn is not None for tol in space.sized):
        raise InputError(
            "reuse: the per-candidate scheme takes no objectives, constraints, step or allowed; turn reuse on"
        )
    budget = np.inf if study.goal is None or study.goal.max_cost is None else study.goal.max_cost
    designs: dict[bytes, Design] = {}
    errors: list[ModelError] = []

    def quality(candidate: Array) -> float:
        key = candidate.tobytes()
        if key not in designs:
            parameters = space.parameters(candidate)
            try:
                estimate = method.estimate(job.under(study.inputs_of(parameters)))
            except ModelError as error:
                errors.append(error)
                return np.nan
            designs[key] = Design(space, parameters, estimate, measures)
        return designs[key].quality

    def score(candidates: Array) -> tuple[Array, Array]:
        candidates = space.repaired(candidates)
        costs = space.cost(candidates)
        qualities = np.array(
            [quality(c) if cost <= budget else np.nan for c, cost in zip(candidates, costs, strict=True)]
        )
        skipped = np.isnan(qualities)
        violation = np.where(skipped, np.maximum(costs - budget, _SKIPPED), 0.0)
        return np.column_stack([costs, np.where(skipped, 0.0, -qualities)]), violation

    base = job.rng("first population").uniform(
        space.lower, space.upper, (max(_BASE_POPULATION, population), len(space))
    )
    evolve(
        score,
        base[spread_out(base, population)],
        space.lower,
        space.upper,
        generations,
        job.seed,
        NSGA2(population),
    )
    if errors and not designs:
        raise errors[0]
    warnings = [f"{len(errors)} candidate(s) were given up; for the first, {errors[0]}"] if errors else []
    if not all(design.converged for design in designs.values()):
        warnings.append(
            "the per-candidate scheme does not check its grids; validate the design that you choose"
        )
    return list(designs.values()), warnings
