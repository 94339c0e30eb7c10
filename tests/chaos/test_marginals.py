import logging
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from pceq.chaos.expansion import import_chaospy
from pceq.chaos.marginals import NORMAL, UNIFORM, Discrete, Marginal
from pceq.chaos.nataf import score_correlation
from pceq.chaos.sampling import number_theoretic


def of(frozen):
    return Marginal.from_quantiles(frozen.ppf, frozen.isf)


PAIRS = {
    "gamma": (stats.gamma(3), lambda cp: cp.Gamma(3)),
    "beta": (stats.beta(2, 5), lambda cp: cp.Beta(2, 5)),
    "lognormal": (stats.lognorm(0.3), lambda cp: cp.LogNormal(0, 0.3)),
    "triangular": (stats.triang(0.5, -1, 2), lambda cp: cp.Triangle(-1, 0, 1)),
    "weibull": (stats.weibull_min(1.5), lambda cp: cp.Weibull(1.5)),
    "gumbel": (stats.gumbel_r(), lambda cp: cp.LogWeibull()),
    "truncated": (stats.truncnorm(-2, 1), lambda cp: cp.TruncNormal(-2, 1)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_gauss_rules_agree_with_chaospy(name):
    chaospy, (frozen, twin) = import_chaospy(), PAIRS[name]
    marginal = of(frozen)
    nodes, projection = marginal.gauss(5)
    their_nodes, their_weights = chaospy.generate_quadrature(4, twin(chaospy), rule="gaussian")
    assert marginal.mean + marginal.std * nodes == pytest.approx(their_nodes[0], abs=1e-5)
    assert projection[0] == pytest.approx(their_weights, abs=1e-5)


def test_classical_rules_agree_with_numpy():
    nodes, weights = np.polynomial.hermite_e.hermegauss(31)
    assert NORMAL.gauss(31)[0] == pytest.approx(nodes, abs=1e-12)
    assert NORMAL.gauss(31)[1][0] == pytest.approx(weights / weights.sum(), rel=1e-9, abs=0)
    assert UNIFORM.gauss(9)[0] / np.sqrt(3) == pytest.approx(np.polynomial.legendre.leggauss(9)[0], abs=1e-13)


def test_a_rule_on_every_measured_value_is_the_data_itself():
    marginal = Discrete(np.array([1.0, 2.0, 7.0]), np.array([5, 3, 2]))
    nodes, projection = marginal.gauss(3)
    assert marginal.mean + marginal.std * nodes == pytest.approx([1, 2, 7])
    assert projection[0] == pytest.approx([0.5, 0.3, 0.2])


def test_nataf_correlations_meet_their_closed_forms():
    assert score_correlation(UNIFORM, UNIFORM, 0.6) == pytest.approx(2 * np.sin(np.pi * 0.6 / 6), abs=1e-6)
    lognormal = of(stats.lognorm(0.5))
    assert score_correlation(lognormal, lognormal, 0.7) == pytest.approx(
        np.log1p(0.7 * np.expm1(0.25)) / 0.25
    )


def test_number_theoretic_points_follow_huangs_equation_15():
    # Two variables need a prime above 7.
    expected = [[(2 * k * np.cos(2 * np.pi * i / 11)) % 1 for i in (1, 2)] for k in (1, 2, 3)]
    assert number_theoretic(3, 2) == pytest.approx(np.array(expected))


def test_importing_chaospy_leaves_the_root_logger_alone():
    code = (
        "import logging; from pceq.chaos.expansion import import_chaospy; import_chaospy();"
        "print(logging.root.level, len(logging.root.handlers))"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == [str(logging.WARNING), "0"]
