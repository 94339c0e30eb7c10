"""Lee and Woo's two examples against least costs worked out without pceq, and plain Monte Carlo."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import pceq

FOLDER = Path(__file__).parents[2] / "studies" / "lee_woo"
RULES = ("multi-1", "multi-1.5", "multi-2")
PUBLISHED = {1: (946.83, 1816.38, 6383.17), 2: (4.93, 10.38, 38.30)}
RECOMPUTED = {1: (782.60, 1508.82, 5402.23), 2: (4.728, 9.950, 36.745)}
TRUE_YIELDS = {1: (0.821, 0.951, 0.9999), 2: (0.731, 0.950, 1.0)}
JOINT_YIELD_COSTS = {1: 1355, 2: 6.13}
NOMINALS = {
    1: [1, 2, 3, 4, 1, 0.998, 2, 2.998],
    2: [50, 40.00125, 20.05, 9.9985, 9.9985, 30, 10, 30, 10.05, 30, 40, 50],
}
# The paper's a and b, for the full width.
COSTS = {
    1: ([1, 1, 1.5, 1.5, 0.8, 0.9, 0.8, 0.6], [2, 1.8, 1.7, 2, 3, 2, 1.9, 1.9]),
    2: ([0.2, 1, 0.015, 0.015, 0.008, 0.009, 0.008, 0.006, 1, 0.01, 0.015, 0.2], [2] * 12),
}

pytestmark = pytest.mark.parametrize("example", [1, 2])


def margins_1(x1, x2, x3, x4, x5, x6, x7, x8):
    return 5.005 - x4 - x5, x2 - x1 - x8 + x7 - 0.0003, x7 - x6 - x3 + x2 - 0.001, x4 - x3 - x6 - 0.0003


def margins_2(x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12):
    skew = np.arctan2(x6 - x5, x2 - x3) - np.arctan2(x8 - x7, x10 - x9)
    return (x6 - x5) - (x8 - x7), (x3 - x4) - (x11 - x10), np.radians(1) - abs(skew), 0.01 - abs(x12 - x1)


@cache
def designs(example):
    study = pceq.load(FOLDER / f"example{example}.toml")
    return pceq.compare_allocators(study, methods=["yield", "worst-case", *RULES]).designs


def half_widths(design):
    return np.array(list(design.tolerances.values()))


def test_the_rules_reach_the_recomputed_costs_below_the_published(example):
    figures = RULES, PUBLISHED[example], RECOMPUTED[example], TRUE_YIELDS[example]
    for rule, published, recomputed, true_yield in zip(*figures, strict=True):
        design = designs(example)[rule]
        assert design.cost == pytest.approx(recomputed, rel=0.005) and design.cost < published
        assert design.joint_yield == pytest.approx(true_yield, abs=0.002)


def test_the_joint_yield_costs_less_and_monte_carlo_confirms_it(example):
    design = designs(example)["yield"]
    assert design.cost == pytest.approx(JOINT_YIELD_COSTS[example], rel=0.01)
    sigmas = half_widths(design) / 3
    parts = np.random.default_rng(example).normal(NOMINALS[example], sigmas, (10**6, len(sigmas)))
    margins = {1: margins_1, 2: margins_2}[example](*parts.T)
    assert (np.min(margins, axis=0) >= 0).mean() == pytest.approx(0.95, abs=0.001)  # 4.6 standard errors


def test_costs_are_the_papers_and_no_range_binds(example):
    a, b = map(np.array, COSTS[example])
    for design in designs(example).values():
        tolerances = half_widths(design)
        assert design.cost == pytest.approx((a * 1e-3 / (2 * tolerances) ** b).sum(), rel=1e-6)
        low, high = np.array([parameter.tol_range for parameter in design.study.parameters]).T
        assert (1.05 * low < tolerances).all() and (1.05 * tolerances < high).all()
