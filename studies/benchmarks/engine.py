"""pceq, OpenTURNS and chaospy on the same level-2 linear-growth grid, with a vectorised model."""

import subprocess
import sys

import numpy as np
import openturns as ot
from measure import row, table, timed

import pceq

POINTS = 20_000


def model(x):
    """(n, d) standard normal inputs; every pair of them interacts."""
    return np.exp(x @ np.linspace(0.5, 1.5, x.shape[1]) * 0.1 / np.sqrt(x.shape[1]))


def by_pceq(count):
    function = pceq.models.Function(lambda **x: model(np.array([*x.values()]).T), vectorized=True)
    parameters = [pceq.Parameter(f"x{i}", 0, sigma=1) for i in range(count)]
    result = pceq.analyze(
        pceq.Study(function, parameters, [pceq.KPC("y")]), method=pceq.SparseGrid(2, growth="linear")
    )
    return result.kpcs["y"].std, result.model_runs, result.expansion


def by_openturns(count):
    joint = ot.Normal(count)
    rules = [ot.GaussProductExperiment(ot.Normal())] * count
    nodes, weights = ot.SmolyakExperiment(rules, 3).generateWithWeights()  # it counts levels from 1
    basis = ot.OrthogonalProductPolynomialFactory([ot.HermiteFactory()] * count)
    terms = basis.getEnumerateFunction().getBasisSizeFromTotalDegree(2)
    algorithm = ot.IntegrationExpansion(
        nodes, weights, ot.Sample(model(np.asarray(nodes))[:, None]), joint, basis, terms
    )
    algorithm.run()
    result = algorithm.getResult()
    return (
        np.sqrt(ot.FunctionalChaosRandomVector(result).getCovariance()[0, 0]),
        len(nodes),
        result.getMetaModel(),
    )


def by_chaospy(count):
    """Its quickest route: standardised inputs, and σ read from orthonormal coefficients."""
    import chaospy

    joint = chaospy.Iid(chaospy.Normal(0, 1), count)
    nodes, weights = chaospy.generate_quadrature(2, joint, rule="gaussian", sparse=True, growth=False)
    basis = chaospy.generate_expansion(2, joint, normed=True)
    coefficients = (basis(*nodes) * weights) @ model(nodes.T)
    return np.linalg.norm(coefficients[1:]), len(weights), None


def chaospy_apart(count, seconds):
    """In a process of its own, which can be stopped."""
    try:
        done = subprocess.run(
            [sys.executable, __file__, str(count)], capture_output=True, text=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return None, f"stopped after {seconds} s"
    if done.returncode:
        return None, "fails: " + (done.stderr.strip().splitlines() or ["out of memory"])[-1][:60]
    return [float(word) for word in done.stdout.split()], ""


def main():
    table("parameters", "library", "nodes", "σ", "grid, fit and moments (s)", "times pceq's")
    for count in (8, 22, 63):
        (std, nodes, ours), seconds = timed(lambda count=count: by_pceq(count), 7)
        row(count, "pceq", nodes, f"{std:.6f}", seconds, 1)
        (std, nodes, theirs), other = timed(lambda count=count: by_openturns(count), 3 if count < 63 else 1)
        row(count, "OpenTURNS", nodes, f"{std:.6f}", other, other / seconds)
        figures, excuse = chaospy_apart(count, 120)
        row(
            count,
            "chaospy",
            *(
                (int(figures[1]), f"{figures[0]:.6f}", figures[2], figures[2] / seconds)
                if figures
                else ("", "", excuse, "")
            ),
        )

    x = np.random.default_rng(0).standard_normal((POINTS, 63))
    sample = ot.Sample(x)
    values, seconds = timed(lambda: ours(x), 7)
    others, other = timed(lambda: theirs(sample))
    table("63 parameters at 20,000 points", "seconds", "times pceq's", "rms error")
    row("pceq", seconds, 1, np.std(values[:, 0] - model(x)))
    row("OpenTURNS", other, other / seconds, np.std(np.asarray(others)[:, 0] - model(x)))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        import chaospy  # noqa: F401  # so that its slow import is not timed

        (std, nodes, _), seconds = timed(lambda: by_chaospy(int(sys.argv[1])))
        print(std, nodes, seconds)
    else:
        main()
