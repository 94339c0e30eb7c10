"""A gently bent model with hundreds of tolerances and tens of KPCs, run as a costly black box.

    python studies/benchmarks/many_parameters.py [folder of another version of pceq]

Each KPC is a stack of a tenth of the parameters, plus five squares and five products that each hold about 1%
of its σ. The model is synthetic. Given a folder, the front is also timed on that version, in the same run.
"""

import os
import subprocess
import sys

import numpy as np
from measure import row, table, timed, with_peak_memory

import pceq


class Bent:
    def __init__(self, parameters, kpcs, seed=0):
        rng = np.random.default_rng(seed)
        members = np.array([rng.permutation(parameters)[: parameters // 10] for _ in range(kpcs)])
        self.matrix = np.zeros((kpcs, parameters))
        np.put_along_axis(
            self.matrix, members, rng.choice([-1, 1], members.shape) * rng.uniform(0.5, 1.5, members.shape), 1
        )
        self.first = members[:, :10]
        self.second = np.hstack([members[:, :5], members[:, 10:15]])
        # At a σ of 0.033 in every parameter.
        self.bend = (
            0.01 * np.linalg.norm(self.matrix, axis=1)[:, None] / 0.033 * rng.choice([-1, 1], (kpcs, 10))
        )
        self.prices = rng.uniform(0.5, 2, parameters)

    def at(self, x):
        return x @ self.matrix.T + (self.bend * x[..., self.first] * x[..., self.second]).sum(axis=-1)

    def __call__(self, **point):
        return {f"y{k}": y for k, y in enumerate(self.at(np.array(list(point.values())) - 10).tolist())}

    def study(self, goal):
        parameters = [
            pceq.Parameter(
                f"x{k}", 10, tol=0.1, tol_range=(0.02, 0.3), cost=pceq.costs.ReciprocalPower(price)
            )
            for k, price in enumerate(self.prices)
        ]
        limits = 0.13 * np.linalg.norm(self.matrix, axis=1)
        return pceq.Study(
            self, parameters, [pceq.KPC(f"y{k}", lsl=-x, usl=x) for k, x in enumerate(limits)], goal
        )

    def true_yield(self, design, study):
        rng, std = np.random.default_rng(1), np.array(list(design.tolerances.values())) / 3
        limits = np.array([kpc.usl for kpc in study.kpcs])
        parts = (np.abs(self.at(std * rng.standard_normal((5000, len(std))))) <= limits for _ in range(40))
        return np.mean([part.all(axis=1).mean() for part in parts])


GOALS = {"Cpk 1.33": pceq.Goal(min_cpk=1.33), "yield 99%": pceq.Goal(min_yield=0.99)}


def front(goal):
    result, seconds = timed(lambda: pceq.optimize(Bent(300, 30).study(GOALS[goal])))
    return result.model_runs, f"{sum(d.converged for d in result.designs)} of {len(result.designs)}", seconds


def main(other=None):
    table("parameters × KPCs", "runs a parameter", "confirmed", "true yield", "seconds", "peak MB")
    for size in ((200, 20), (200, 100), (300, 30), (1000, 100)):
        model = Bent(*size)
        study = model.study(GOALS["yield 99%"])
        (design, seconds), megabytes = with_peak_memory(
            lambda study=study: timed(lambda: pceq.allocate(study))
        )
        row(
            "{:,} × {}".format(*size),
            design.model_runs / size[0],
            design.meets_goal and design.converged,
            f"{model.true_yield(design, study):.2%}",
            seconds,
            megabytes,
        )
    table("front at 300 × 30", "version", "runs", "confirmed", "seconds", "times as fast")
    for goal in GOALS:
        *figures, seconds = front(goal)
        if other:
            command = [
                sys.executable,
                "-c",
                f"import many_parameters as m; print(*m.front({goal!r}), sep='|')",
            ]
            path = os.pathsep.join([other, os.path.dirname(__file__)])
            printed = subprocess.run(
                command,
                env=os.environ | {"PYTHONPATH": path},
                cwd=other,
                capture_output=True,
                text=True,
                check=True,
            )
            *theirs, their_seconds = printed.stdout.strip().split("|")
            row(goal, "the other", *theirs, float(their_seconds), 1)
        row(goal, "this", *figures, seconds, float(their_seconds) / seconds if other else "")


if __name__ == "__main__":
    main(*sys.argv[1:])
