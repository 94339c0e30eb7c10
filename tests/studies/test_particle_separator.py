from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pceq

STUDY = pceq.load(Path(__file__).parents[2] / "studies" / "particle_separator" / "study.toml")


def true_total(design):
    scores = stats.norm.ppf(stats.qmc.Sobol(7, rng=0).random(2**18))
    x1, x2, x3, x4, x5, x6, x7 = ([*design.nominals.values()] + scores * [*design.tolerances.values()] / 3).T
    r = x4 / x2
    shape = (1 - 2.62 * (1 - 0.36 * r**-0.56) ** 1.5 * r**1.16) / (x6 * x7)
    off = np.abs(174.42 * x1 / x5 * (x3 / (x2 - x1)) ** 0.85 * np.sqrt(shape) - 1.5)
    return design.cost + np.mean(1000 * (off > 0.1) + 8000 * (off > 0.3))


def test_it_finds_the_best_known_total():
    design = pceq.allocate(STUDY)
    assert design.converged and "".join(design.processes.values()) == "BBBCCBB"
    assert true_total(design) == pytest.approx(421.3, rel=0.01)
    assert design.cost + design.loss == pytest.approx(true_total(design), rel=0.005)
    grades = [design.tolerances[name] / nominal for name, nominal in design.nominals.items()]
    assert grades == pytest.approx([0.05, 0.05, 0.05, 0.1, 0.1, 0.05, 0.05])
