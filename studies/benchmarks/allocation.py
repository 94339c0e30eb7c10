"""Allocation for a joint yield: on the floor pan beside its rivals, and on large synthetic models."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from measure import row, table, timed, with_peak_memory
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import pceq

SAMPLES = 20_000


def plain_yield(study, tolerances, rng):
    """One plain Monte Carlo estimate, for a linear model centred on zero."""
    effects = study.model.matrix * tolerances / 3
    low, high = np.array([kpc.limits for kpc in study.kpcs]).T
    values = rng.standard_normal((SAMPLES, len(tolerances))) @ effects.T + study.model.offset
    return ((values >= low) & (values <= high)).all(axis=1).mean()


def confirmed(study, tolerances):
    rng = np.random.default_rng(1)
    ordered = np.array([tolerances[name] for name in study.model.inputs])
    return f"{np.mean([plain_yield(study, ordered, rng) for _ in range(25)]):.2%}"


def plain_nsga2(study):
    """100 × 200 designs, each scored on the same 20,000 samples in the KPCs' own space."""
    by_name = {parameter.name: parameter for parameter in study.parameters}
    parameters = [by_name[name] for name in study.model.inputs]
    low, high = np.array([kpc.limits for kpc in study.kpcs]).T
    normal = np.random.default_rng(0).standard_normal((len(low), SAMPLES))

    def joint_yield(tolerances):
        values = np.linalg.qr((study.model.matrix * tolerances / 3).T, mode="r").T @ normal
        return ((values >= low[:, None]) & (values <= high[:, None])).all(axis=0).mean()

    class Tolerances(Problem):
        def _evaluate(self, x, out, *args, **kwargs):
            cost = sum(parameter.cost(column) for parameter, column in zip(parameters, x.T, strict=True))
            out["F"] = np.column_stack([cost, [-joint_yield(design) for design in x]])

    lower, upper = np.array([parameter.tol_range for parameter in parameters]).T
    found = minimize(
        Tolerances(len(lower), 2, xl=lower, xu=upper), NSGA2(pop_size=100), ("n_gen", 200), seed=0
    )
    best = np.argmin(np.where(-found.F[:, 1] >= study.goal.min_yield, found.F[:, 0], np.inf))
    return found.F[best, 0], dict(zip(study.model.inputs, found.X[best], strict=True))


def floor_pan():
    study = pceq.load(Path(__file__).parents[1] / "floor_pan" / "study.toml")
    table("floor pan at 98%", "cost", "above the cheapest", "Monte Carlo yield", "seconds", "times as long")
    results = {}
    for method in ("yield", "yield-surrogate"):
        design, seconds = timed(lambda method=method: pceq.allocate(study, method=method), 3)
        results[method] = (design.cost, design.tolerances), seconds
    results["plain NSGA-II"] = timed(lambda: plain_nsga2(study))
    (least, _), quickest = results["yield"]
    for name, ((cost, tolerances), seconds) in results.items():
        row(
            name,
            f"{cost:.1f}",
            f"{cost / least - 1:.1%}",
            confirmed(study, tolerances),
            seconds,
            seconds / quickest,
        )


def synthetic(count, kpcs):
    """Each KPC feels a fifth of the tolerances, and all share a common cause."""
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((kpcs, count)) * (rng.random((kpcs, count)) < 0.2)
    matrix += 0.3 * np.outer(rng.standard_normal(kpcs), rng.standard_normal(count))
    model = pceq.models.Linear(
        matrix, inputs=[f"x{i}" for i in range(count)], outputs=[f"y{k}" for k in range(kpcs)]
    )
    costs = map(pceq.costs.ReciprocalPower, rng.uniform(0.5, 2, count))
    parameters = [
        pceq.Parameter(n, 0, tol=0.15, tol_range=(0.02, 0.5), cost=c)
        for n, c in zip(model.inputs, costs, strict=True)
    ]
    limits = 0.16 * np.linalg.norm(matrix, axis=1) * rng.uniform(0.9, 1.3, kpcs)
    bands = [pceq.KPC(name, lsl=-limit, usl=limit) for name, limit in zip(model.outputs, limits, strict=True)]
    study, allocate = pceq.Study(model, parameters, bands, pceq.Goal(min_yield=0.98)), pceq.allocate
    (design, seconds), megabytes = with_peak_memory(lambda: timed(lambda: allocate(study)))
    plain = timed(lambda: plain_yield(study, np.full(count, 0.15), rng), 3)[1]
    row(
        f"{count:,} × {kpcs}",
        f"{design.joint_yield:.2%}",
        confirmed(study, design.tolerances),
        seconds,
        seconds / plain,
        round(megabytes),
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        synthetic(*map(int, sys.argv[1:]))
    else:
        floor_pan()
        table(
            "tolerances × KPCs",
            "reported yield",
            "Monte Carlo yield",
            "seconds",
            "in plain yield estimates",
            "peak MB",
        )
        for size in ("215 61", "1200 390"):
            subprocess.run([sys.executable, __file__, *size.split()], check=True)
