"""Time and memory of the default analysis on synthetic, mostly linear models, each in its own process."""

import subprocess
import sys

import numpy as np
from measure import row, table, timed, with_peak_memory

import pceq


def measure(count, kpcs):
    rng = np.random.default_rng(0)
    slopes = rng.standard_normal((kpcs, count)) / np.sqrt(count)
    curved, first, second = rng.integers(count, size=(3, kpcs))

    def model(**x):
        z = np.array([*x.values()])
        y = slopes @ z + 0.05 * z[curved] ** 2 + 0.05 * z[first] * z[second] * (np.arange(kpcs) < 5)[:, None]
        return {f"y{k}": values for k, values in enumerate(y)}

    parameters = [pceq.Parameter(f"x{i}", 0, sigma=1) for i in range(count)]
    limits = [pceq.KPC(f"y{k}", lsl=-4, usl=4) for k in range(kpcs)]
    study = pceq.Study(pceq.models.Function(model, vectorized=True), parameters, limits)

    (result, seconds), megabytes = with_peak_memory(lambda: timed(lambda: pceq.analyze(study)))
    exact = np.sqrt((slopes**2).sum(axis=1) + 0.05**2 * (2 + (np.arange(kpcs) < 5)))
    error = np.abs([kpc.std for kpc in result.kpcs.values()] / exact - 1).max()
    row(
        f"{count:,} × {kpcs}",
        result.model_runs,
        result.converged,
        f"{error:.3%}",
        seconds,
        round(megabytes),
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(*map(int, sys.argv[1:]))
    else:
        table(
            "parameters × KPCs",
            "runs",
            "converged",
            "worst σ error",
            "seconds",
            "peak MB",
        )
        for size in ("100 10", "1000 100", "10000 100"):
            subprocess.run([sys.executable, __file__, *size.split()], check=True)
