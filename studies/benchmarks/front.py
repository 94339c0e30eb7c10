"""The rotary switch's front from one expansion, beside the published scheme and a bare NSGA-II run."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import row, table, timed
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import pceq

STUDY = pceq.load(Path(__file__).parents[1] / "rotary_switch" / "study.toml")
SEEDS = range(5)


def truth(design):
    return pceq.analyze(design.study, method=pceq.MonteCarlo(2**17, sampling="sobol")).kpcs["torque"]


def main():
    bare = timed(
        lambda: minimize(get_problem("zdt1", n_var=8), NSGA2(pop_size=100), ("n_gen", 200), seed=0), 3
    )[1]
    table("scheme", "runs", "seconds", "times a bare NSGA-II", "worst σ error", "cost at equal Cpm")
    for name, reuse in (("one expansion", True), ("a grid per candidate", False)):
        fronts, times = zip(
            *(timed(lambda s=s, reuse=reuse: pceq.optimize(STUDY, reuse=reuse, seed=s)) for s in SEEDS),
            strict=True,
        )
        error = max(abs(d.kpcs["torque"].std / truth(d).std - 1) for front in fronts for d in front.designs)
        # Each front's chosen design against the least cost for the Cpm that it truly has.
        least = [
            pceq.allocate(replace(STUDY, goal=pceq.Goal(min_cpm=truth(f.chosen).cpm))).cost for f in fronts
        ]
        excess = np.array([front.chosen.cost for front in fronts]) / least - 1
        runs = [front.model_runs for front in fronts]
        seconds = float(np.median(times))
        row(
            name,
            f"{min(runs):,} to {max(runs):,}",
            seconds,
            seconds / bare,
            f"{error:.2%}",
            f"{excess.min():+.1%} to {excess.max():+.1%}",
        )
    row("bare NSGA-II, 100 × 200 on ZDT1", "", bare, 1, "", "")


if __name__ == "__main__":
    main()
