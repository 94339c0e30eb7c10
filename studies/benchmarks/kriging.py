"""The default analysis beside OpenTURNS's Kriging and its sparse expansion, on the same synthetic models.

OpenTURNS gets as many runs as pceq took, at Sobol points: it has no rule of its own for where or when to
stop.
"""

import numpy as np
import openturns as ot
from measure import row, table, timed
from synthetic import KINDS, Synthetic, sobol_scores, standardised

import pceq

ot.Log.Show(ot.Log.NONE)
PER_KIND = 3


def kriging(x, y):
    basis, size = ot.LinearBasisFactory(x.shape[1]).build(), x.shape[1]
    fitter = ot.GaussianProcessFitter(x, y[:, None], ot.MaternModel([3.0] * size, 2.5), basis)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return regression.getResult().getMetaModel()


def sparse_expansion(x, y):
    basis = ot.OrthogonalProductPolynomialFactory([ot.HermiteFactory()] * x.shape[1])
    terms = ot.FixedStrategy(basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(4))
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algorithm = ot.FunctionalChaosAlgorithm(
        x, y[:, None], ot.Normal(x.shape[1]), terms, ot.LeastSquaresStrategy(selection)
    )
    algorithm.run()
    return algorithm.getResult().getMetaModel()


def errors(model, fit, runs):
    """In σ and in the reject rate, against the exact function at the very same points."""
    x = standardised(model.shapes, sobol_scores(model.size, 10, 1)[:runs])
    surrogate, truth, figures = fit(x, model.exact(x)), model.truth, []
    scores = sobol_scores(model.size, 14, 2)
    plain, wide = (standardised(model.shapes, width * scores) for width in (1, 1.8))
    weights = np.exp((1 - 1.8**2) * (scores**2).sum(axis=1) / 2)
    for function in (model.exact, lambda u: np.ravel(surrogate(u))):
        y = 50 + function(wide)
        figures.append(
            (function(plain).std(), weights @ ((y < (truth.lsl or -np.inf)) | (y > (truth.usl or np.inf))))
        )
    return np.abs(np.divide(*figures[::-1]) - 1)


def accuracy():
    table("kind", "runs", *(f"{who}: error in σ / ppm" for who in ("pceq", "Kriging", "sparse expansion")))
    models = [model for model in map(Synthetic, range(1000, 1100)) if model.size <= 8]
    for kind in KINDS[:6]:
        found, runs = [], []
        for model in [model for model in models if model.kind == kind][:PER_KIND]:
            result, truth = pceq.analyze(model.study(), seed=model.seed), model.truth
            ours = np.abs([result.kpcs["y"].std / truth.std - 1, result.kpcs["y"].ppm / 1e6 / truth.rate - 1])
            found.append(
                [ours, *(errors(model, fit, result.model_runs) for fit in (kriging, sparse_expansion))]
            )
            runs.append(result.model_runs)
        row(kind, int(np.median(runs)), *(f"{std:.2%} / {ppm:.0%}" for std, ppm in np.median(found, axis=0)))


def own_time():
    """A cone in 8 parameters, held to an accuracy that it cannot reach in 400 runs."""
    directions, seen = np.random.default_rng(0).normal(size=(2, 8)), []

    def cone(**x):
        seen.append([*x.values()])
        return float(np.linalg.norm(directions @ seen[-1]))

    study = pceq.Study(
        cone, [pceq.Parameter(name, 0, sigma=1) for name in "abcdefgh"], [pceq.KPC("y", usl=10)]
    )
    result, ours = timed(lambda: pceq.analyze(study, method=pceq.Adaptive(accuracy=5e-4, max_runs=400)))
    x = np.array(seen)
    theirs = timed(lambda: kriging(x, np.linalg.norm(x @ directions.T, axis=1)))[1]
    table("runs", "pceq's own seconds", "one OpenTURNS Kriging fit", "in such fits")
    row(result.model_runs, ours, theirs, ours / theirs)


if __name__ == "__main__":
    own_time()
    accuracy()
