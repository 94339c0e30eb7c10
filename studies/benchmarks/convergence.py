"""Model runs to get σ within 1% and 0.1%, on functions whose σ is known.

Every method climbs a ladder of its own setting. Its figure is the first rung from which the error stays
within the target, as a median over seeds. That is hindsight for all but `Adaptive`, whose runs include
the checks by which it knows when to stop; its `accuracy` is simply set to the target.
"""

from itertools import takewhile

import numpy as np
import openturns as ot
from measure import row, table
from scipy import stats

import pceq

SEEDS = range(5)
TARGETS = (0.01, 0.001)
WEIGHTS = np.array([0.3, 0.2, 0.15, 0.1, 0.05, 0.02])
SIZES = [round(20 * 1.3**k) for k in range(15)]


def borehole(rw, r, tu, hu, tl, hl, length, kw):
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def cases():
    spans = [(63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12045)]
    laws = [stats.norm(0.1, 0.0161812), stats.lognorm(1.0056, scale=np.exp(7.71))]
    laws += [stats.uniform(low, high - low) for low, high in spans]
    twins = [ot.Normal(0.1, 0.0161812), ot.LogNormal(7.71, 1.0056), *(ot.Uniform(*span) for span in spans)]
    cube = stats.qmc.Sobol(8, rng=0).random(2**21).T + 2.0**-31
    yield (
        "borehole",
        borehole,
        laws,
        twins,
        borehole(*(law.ppf(u) for law, u in zip(laws, cube, strict=True))).std(),
    )
    std = np.sqrt(49 / 8 + 0.1 * np.pi**4 / 5 + 0.01 * np.pi**8 / 18 + 0.5)
    laws, twins = [stats.uniform(-np.pi, 2 * np.pi)] * 3, [ot.Uniform(-np.pi, np.pi)] * 3
    yield "Ishigami", lambda a, b, c: np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2, laws, twins, std
    std = np.sqrt(np.exp(WEIGHTS @ WEIGHTS) * np.expm1(WEIGHTS @ WEIGHTS))
    yield "exponential", lambda *x: np.exp(WEIGHTS @ x), [stats.norm()] * 6, [ot.Normal()] * 6, std


def by_pceq(study, methods, seed):
    for method in takewhile(lambda method: method.planned_runs(study)[0] < 3_000_000, methods):
        result = pceq.analyze(study, method=method, seed=seed)
        yield result.model_runs, result.kpcs["y"].std


def by_openturns(function, twins, degree, seed):
    """Its sparse expansion: least-angle regression with corrected leave-one-out, on Sobol points."""
    ot.RandomGenerator.SetSeed(seed)
    joint = ot.JointDistribution(twins)
    basis = ot.OrthogonalProductPolynomialFactory(twins)
    strategy = ot.FixedStrategy(basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree))
    selection = ot.LeastSquaresStrategy(ot.LeastSquaresMetaModelSelectionFactory())
    for size in SIZES:
        design = ot.LowDiscrepancyExperiment(ot.SobolSequence(), joint, size)
        design.setRandomize(True)
        x = design.generate()
        algorithm = ot.FunctionalChaosAlgorithm(
            x, ot.Sample(function(*np.asarray(x).T)[:, None]), joint, strategy, selection
        )
        algorithm.run()
        yield size, np.sqrt(ot.FunctionalChaosRandomVector(algorithm.getResult()).getCovariance()[0, 0])


def runs_needed(ladders, std):
    needed = []
    for ladder in ladders:
        runs, stds = np.array(list(ladder)).T
        from_here_on = np.maximum.accumulate(np.abs(stds / std - 1)[::-1])[::-1]
        needed.append([runs[from_here_on <= target].min(initial=np.inf) for target in TARGETS])
    return " / ".join(
        f"{n:,.0f}" if np.isfinite(n) else f"over {runs[-1]:,.0f}" for n in np.median(needed, axis=0)
    )


def adaptive(study, std):
    """A result that is right but does not know it counts as never arriving."""
    cells = []
    for target in TARGETS:
        results = [pceq.analyze(study, method=pceq.Adaptive(accuracy=target), seed=seed) for seed in SEEDS]
        assert all(abs(result.kpcs["y"].std / std - 1) <= target for result in results)
        runs = [result.model_runs if result.converged else np.inf for result in results]
        cells.append(f"{np.median(runs):,.0f}")
    return " / ".join(cells)


def main():
    ot.Log.Show(ot.Log.NONE)
    table(
        "runs to 1% / 0.1%",
        "Adaptive, checks included",
        "SparseGrid",
        "Regression, sparse",
        "MonteCarlo",
        "OpenTURNS, sparse",
    )
    for name, function, laws, twins, std in cases():
        model = pceq.models.Function(lambda function=function, **x: function(*x.values()), vectorized=True)
        study = pceq.Study(
            model, [pceq.Parameter(f"x{i}", distribution=law) for i, law in enumerate(laws)], [pceq.KPC("y")]
        )
        degree = 12 if len(laws) == 3 else 4
        grids = [pceq.SparseGrid(level, growth="odd") for level in range(1, 8 if len(laws) == 3 else 5)]
        fits = [pceq.Regression(degree, sparse=True, runs=size) for size in SIZES]
        samples = [pceq.MonteCarlo(round(100 * 1.6**k)) for k in range(22)]
        row(
            name,
            adaptive(study, std),
            runs_needed([by_pceq(study, grids, 0)], std),
            *(
                runs_needed([by_pceq(study, ladder, seed) for seed in SEEDS], std)
                for ladder in (fits, samples)
            ),
            runs_needed([by_openturns(function, twins, degree, seed) for seed in SEEDS], std),
        )


if __name__ == "__main__":
    main()
