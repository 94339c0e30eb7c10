from itertools import product

import numpy as np
import pytest

import pceq
from pceq.synthesis.solvers.cheapest import cheapest
from pceq.synthesis.solvers.discrete import solve_discrete
from pceq.synthesis.solvers.program import Program
from pceq.synthesis.variables.space import Box


@pytest.mark.parametrize("start", [[0.01, 0.01], [3, 3], [3, 0.01]])
def test_the_optimum_is_reached_from_any_start(build, start):
    space = build.space()
    found = cheapest(build.stack_program(space, 1), space, np.log(start), space.box)
    assert np.exp(found) == pytest.approx(np.array([1, 2]) / np.sqrt(5), rel=1e-3)


@pytest.mark.parametrize(("step", "tightest"), [(None, 0.01), (0.25, 0.25)])
def test_a_level_out_of_reach_gives_the_tightest_design_that_can_be_drawn(build, step, tightest):
    space = build.space(build.part("a", step=step), build.part("b", step=step))
    found = cheapest(build.stack_program(space, 0.001), space, space.today, space.box)
    assert np.exp(found) == pytest.approx([tightest, tightest])


@pytest.mark.parametrize("allowed", [0.45, 0.75, 1.05])
def test_drawing_values_are_the_cheapest_of_all_combinations(build, allowed):
    prices = np.array([1, 3, 8])
    values = [0.1, 0.2, 0.35, 0.5, 0.8]
    space = build.space(
        *(build.part(name, price, allowed=values) for name, price in zip("abc", prices, strict=True))
    )
    feasible = [each for each in product(values, repeat=3) if np.linalg.norm(each) <= allowed]
    found = solve_discrete(build.stack_program(space, allowed), space, space.today, space.box)
    assert np.exp(found) == pytest.approx(min(feasible, key=lambda each: (prices / each).sum()))


@pytest.mark.parametrize(("price", "expected"), [(1, [0.8, 0.6]), (20, [0.1, np.sqrt(0.99)])])
def test_a_dearer_process_is_chosen_only_where_another_tolerance_repays_it(build, price, expected):
    processes = [pceq.Process("grind", cost=5, tol=0.1), pceq.Process("turn", cost=1, tol=0.8)]
    space = build.space(pceq.Parameter("a", 0, processes=processes), build.part("b", price))
    found = solve_discrete(build.stack_program(space, 1), space, space.today, space.box)
    assert np.exp(found) == pytest.approx(expected, rel=1e-4)


def test_a_nominal_steps_to_the_best_stock_size(build):
    space = build.space(build.part("a", nominal=-1, nominal_range=(-1, 1), allowed_nominals=[-1, 0, 0.5, 1]))

    def objective(design):
        miss = design[1] - 0.6
        return float(space.cost(design)) + miss**2, space.cost_gradient(design) + np.array([0, 2 * miss])

    program = Program(objective, lambda design: (np.ones(1), lambda weights: weights * np.zeros(2)))
    assert solve_discrete(program, space, space.today, space.box)[1] == pytest.approx(0.5)


def test_with_nothing_to_pay_the_design_of_most_slack_is_taken(build):
    space = build.space(pceq.Parameter("a", 0, tol=0.1, nominal_range=(-1, 1)))

    def slack(x):
        return np.array([x[0] + 0.2, 0.8 - x[0]]), lambda weights: weights @ [[1.0], [-1.0]]

    program = Program(lambda x: (0.0, np.zeros(1)), slack)
    assert cheapest(program, space, space.today, space.box) == pytest.approx([0.3], abs=1e-3)


def test_a_box_whose_processes_are_chosen_offers_no_other(build):
    processes = [pceq.Process("grind", cost=5, tol=0.1), pceq.Process("turn", cost=1, tol=0.8)]
    space = build.space(pceq.Parameter("a", 0, processes=processes), build.part("b", 20))
    turned = np.log([0.8, 0.3])
    box = Box(np.log([0.79, 0.01]), np.log([0.8, 3]), chosen=True)
    found = cheapest(build.stack_program(space, 1), space, turned, box)
    # Grinding would be cheaper in all, as it leaves more for the dear tolerance.
    assert np.exp(found[0]) > 0.78


def test_picks_that_miss_by_less_than_the_integer_programs_tolerance_are_ruled_out(build):
    values = [0.1, 0.3, 0.35, 0.4]
    space = build.space(build.part("a", allowed=values), build.part("b", 1.5, allowed=values))
    program = build.stack_program(space, np.hypot(0.35, 0.4) * (1 - 3e-7))
    found = solve_discrete(program, space, space.today, space.box)
    assert np.exp(found) == pytest.approx([0.3, 0.4])
