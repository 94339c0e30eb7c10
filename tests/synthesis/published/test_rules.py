import numpy as np
import pytest
from scipy import stats

import pceq
from pceq.synthesis.published.reliability import Containment, radius, reliabilities, yield_bounds
from pceq.synthesis.published.rules import scaling_ratios
from pceq.synthesis.published.yield_surrogate import YieldSurrogate

DESIGN = np.log([0.3, 0.4])


def test_each_rules_radius_gives_the_goal_in_its_own_sense():
    assert stats.norm.cdf(radius("multi-1", 0.95, 8, 4)) == pytest.approx(0.95)
    assert stats.norm.cdf(radius("multi-1.5", 0.95, 8, 4)) ** 4 == pytest.approx(0.95)
    assert stats.chi2.cdf(radius("multi-2", 0.95, 8, 4) ** 2, 8) == pytest.approx(0.95)


@pytest.mark.parametrize(
    ("rule", "ball", "reach"),
    [("worst-case", None, 0.7), ("rss", None, 0.5), ("ellipsoid", 2.0, 2 * 0.5 / 3)],
)
def test_a_regions_slack_is_the_margin_over_its_reach(build, differences, rule, ball, reach):
    problem = build.problem(build.space())
    program = Containment(problem, rule, ball).program(problem.near(DESIGN))
    slack, pullback = program.slack(DESIGN)
    assert np.sinh(slack) == pytest.approx([1 / reach - 1] * 2, abs=1e-5)
    assert pullback(np.eye(2)) == pytest.approx(differences(lambda x: program.slack(x)[0], DESIGN))


def test_the_worst_case_of_a_response_that_turns_lies_inside_the_bands(build):
    problem = build.problem(
        build.space(kpcs=[pceq.KPC("y", usl=1)]), lambda x: x[0] - 5 * x[0] ** 2, degree=2
    )
    slack, _ = Containment(problem, "worst-case", None).program(problem.near(DESIGN)).slack(DESIGN)
    # The peak is 0.05, at a = 0.1.
    assert np.sinh(slack) == pytest.approx([1 / 0.05 - 1], rel=1e-4)


def test_a_limits_index_is_the_distance_to_its_design_point(build):
    limits = reliabilities(build.statistics(lambda x: 3 * x[0] + 4 * x[1], lsl=-15, usl=10))
    assert [limit.index for limit in limits] == pytest.approx([3, 2])
    assert limits[1].design_point == pytest.approx({"x0": 1.2, "x1": 1.6})
    assert yield_bounds(limits, 2) == pytest.approx((1 - np.exp(-2), stats.norm.cdf(2)))


@pytest.mark.parametrize(
    ("rule", "ratios"),
    [("equal", [1, 1, 0]), ("proportional", [0.1, 0.2, 0]), ("equal-grade", [0.45 * 2 + 0.008, 4 + 2.1, 0])],
)
def test_a_scaling_rule_keeps_the_free_tolerances_in_its_proportions(build, rule, ratios):
    free = build.part("a", nominal=8, tol=0.1), build.part("b", nominal=1000, tol=0.2)
    study = build.space(*free, pceq.Parameter("bought", 5, tol=0.3)).study
    assert scaling_ratios(study, rule) == pytest.approx(ratios)


def test_the_fitted_yield_leads_to_the_tolerance_that_meets_the_goal(build):
    problem = build.problem(build.space(build.part("a", tol=1, tol_range=(1, 2))))
    assert np.exp(YieldSurrogate(problem, 0.95).allocate()) == pytest.approx([3 / 1.96], rel=0.02)
