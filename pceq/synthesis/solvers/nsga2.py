"""NSGA-II (Deb and others, 2002), through pymoo, a population at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pceq.arrays import Array


def evolve(
    score: Callable[[Array], tuple[Array, Array]],
    first: Array,
    lower: Array,
    upper: Array,
    generations: int,
    seed: int,
) -> Array:
    """The last population. `score` gives (population, k) objectives to minimise, and each one's violation."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    objectives = score(first[:1])[0].shape[1]

    class Population(Problem):
        def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
            out["F"], out["G"] = score(lower + x * (upper - lower))

    problem = Population(n_var=len(lower), n_obj=objectives, n_ieq_constr=1, xl=0.0, xu=1.0)
    unit = np.clip((first - lower) / np.where(upper > lower, upper - lower, 1), 0, 1)
    algorithm = NSGA2(pop_size=len(first), sampling=unit)
    result = minimize(problem, algorithm, ("n_gen", generations), seed=seed)
    return lower + result.pop.get("X") * (upper - lower)


def non_dominated(objectives: Array) -> Array:
    """The rows that no other matches in every column and beats in one; of equal rows, the first."""
    kept: list[int] = []
    for row in np.lexsort(objectives.T[::-1]).tolist():
        if not (objectives[kept] <= objectives[row]).all(axis=1).any():
            kept.append(row)
    return np.array(kept, dtype=int)


def spread_out(points: Array, count: int) -> Array:
    """The rows of a maximin subset: each is the farthest from those before, with columns scaled alike."""
    scaled = (points - points.mean(axis=0)) / np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1)
    distance = np.linalg.norm(scaled, axis=1)
    chosen: list[int] = []
    for _ in range(min(count, len(points))):
        chosen.append(int(distance.argmax()))
        gaps = np.linalg.norm(scaled - scaled[chosen[-1]], axis=1)
        distance = np.minimum(distance, gaps) if len(chosen) > 1 else gaps
    return np.array(chosen, dtype=int)
