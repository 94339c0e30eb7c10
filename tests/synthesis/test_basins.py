import numpy as np
import pytest
from scipy import optimize, stats

import pceq
from pceq.synthesis.aims import goal_aim
from pceq.synthesis.basins import beats, better_basin, first_design, has_tolerance_basins
from pceq.synthesis.solvers.sequential import Solution

YIELD = pceq.Goal(min_yield=0.999)


def two_windows(x):
    """It is below zero from 2 to 3, and from 6 to 9."""
    return (x - 2) * (x - 3) * (x - 6) * (x - 9) / 10


def aim_of(search):
    return goal_aim(search.space.study, search.measures)


def two_stops(build, **options):
    """Either of two stops may hold the limit. Tightening b costs three times as much as tightening a."""
    parts = [build.part("a", tol_range=(0.01, 1)), build.part("b", 3, tol_range=(0.01, 1))]
    kpcs = [pceq.KPC("y", expression="min(a, b)", usl=0.1)]
    return build.search(build.space(*parts, kpcs=kpcs, goal=YIELD, model=lambda a, b: a), **options)


def test_a_better_basin_than_todays_is_found_and_tried_on_the_model(build):
    search = build.search(build.sizing(two_windows, start=8, usl=0))
    [x] = search.space.parameters(first_design(search, aim_of(search)))
    assert x.nominal == pytest.approx(2.03, abs=0.01)
    assert search.global_search.algorithm == "NSGA-II"


def test_todays_basin_is_kept_where_it_is_the_best(build):
    search = build.search(build.sizing(two_windows, start=2.5, usl=0))
    [x] = search.space.parameters(first_design(search, aim_of(search)))
    assert x.nominal == pytest.approx(2.03, abs=0.01)


def test_a_search_begins_elsewhere_if_the_model_fails_at_todays_design(build):
    search = build.search(build.sizing(lambda x: 100 / x**2 if x < 7 else np.nan, start=8, usl=25))
    [x] = search.space.parameters(first_design(search, aim_of(search)))
    assert x.nominal == pytest.approx(2.03, abs=0.01)


def test_only_a_choice_between_branches_gives_the_tolerances_basins(build):
    assert has_tolerance_basins(two_stops(build))
    for expression in ("a + b", "abs(a + b)"):
        kpcs = [pceq.KPC("z", expression=expression.replace("a + b", "y"), usl=1)]
        assert not has_tolerance_basins(build.search(build.space(kpcs=kpcs, goal=YIELD)))


@pytest.mark.parametrize(("start", "moves"), [((1, 0.1), True), ((0.1, 1), False)])
def test_a_solution_that_tightens_the_dear_stop_is_moved_to_the_cheap_one(build, start, moves):
    search = two_stops(build)
    aim = aim_of(search)
    box = search.space.box
    solution = aim.solve(search.problem, np.log(start), box)
    other = better_basin(search, aim, solution, box)
    assert (other is not None) == moves
    if moves:
        assert np.exp(other) == pytest.approx([0.3 / stats.norm.isf(0.001 / stats.norm.sf(0.3)), 1], rel=0.02)


@pytest.mark.parametrize(
    ("new", "old", "wins"), [(0.7, 0.6, True), (0.7, 0.695, False), (0.8, 0.6, False), (0.6, 0.8, True)]
)
def test_a_solution_beats_another_if_it_keeps_the_goal_and_clearly_gains(build, new, old, wins):
    # Two equal tolerances keep the goal up to 0.707.
    search = build.search(build.space(goal=pceq.Goal(min_cpk=1)))
    solutions = [Solution(d, search.problem.near(d)) for d in np.log([[new, new], [old, old]])]
    assert beats(aim_of(search), *solutions) == wins


def test_every_design_of_a_front_tightens_the_cheaper_stop(build):
    study = two_stops(build).space.study.with_tolerances({"a": 1, "b": 0.1})

    def least_cost(rejects):
        def cost(b):
            share = rejects / stats.norm.sf(0.3 / b)
            return 3 / b + 1 / (min(0.3 / stats.norm.isf(share), 1) if share < 0.5 else 1)

        return min(cost(1), optimize.minimize_scalar(cost, bounds=(0.05, 1)).fun)

    # A rate is only held to 1 ppm, so one far below that says little of what the design should cost.
    designs = [d for d in pceq.optimize(study, designs=6).designs if 1 - d.joint_yield > 1e-8]
    assert len(designs) >= 5
    assert [d.cost for d in designs] == pytest.approx(
        [least_cost(1 - d.joint_yield) for d in designs], rel=0.02
    )
