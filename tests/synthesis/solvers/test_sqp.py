import numpy as np
import pytest

from pceq.synthesis.solvers.nsga2 import non_dominated, spread_out
from pceq.synthesis.solvers.program import Merit, Program, soft_minimum
from pceq.synthesis.solvers.sqp import most_slack, solve


@pytest.mark.parametrize("count", [2, 81], ids=["SQP", "augmented Lagrangian"])
def test_tolerances_go_as_the_cube_roots_of_their_prices(build, count):
    prices = np.linspace(1, 8, count)
    space = build.space(*(build.part(f"x{number}", price) for number, price in enumerate(prices)))
    found = solve(build.stack_program(space, 1), space.today, space.lower, space.upper)
    assert np.exp(found) == pytest.approx(np.cbrt(prices) / np.linalg.norm(np.cbrt(prices)), rel=1e-3)


def test_a_variable_that_ends_on_its_bound_is_exactly_there(build):
    space = build.space()
    upper = np.log([3, 0.6])
    found = solve(build.stack_program(space, 1), space.today, space.lower, upper)
    assert found[1] == upper[1]
    assert np.exp(found[0]) == pytest.approx(0.8)


def test_a_feasible_start_is_kept_if_the_solver_only_finds_worse():
    # The slack is a cliff at zero, whose gradient gives no warning.
    program = Program(
        lambda x: (-x[0], -np.ones(1)), lambda x: (np.where(x > 0, -1e-3, 1.0), lambda weights: 0 * weights)
    )
    assert program.feasible(solve(program, np.zeros(1), -np.ones(1), np.ones(1)))


def test_the_most_slack_lies_midway_between_two_limits():
    def slack(x):
        return np.array([x[0] - 1, 2 - x[0]]), lambda weights: weights @ [[1.0], [-1.0]]

    program = Program(lambda x: (0.0, np.zeros(1)), slack)
    assert most_slack(program, np.zeros(1), np.array([-5.0]), np.array([5.0])) == pytest.approx(
        [1.5], abs=1e-3
    )


def test_the_soft_minimum_is_kreisselmeier_and_steinhausers():
    terms = np.exp([-3.0, -6.0])
    value, weights = soft_minimum(np.array([1.0, 2.0]), 3)
    assert value == pytest.approx(-np.log(terms.sum()) / 3)
    assert weights == pytest.approx(terms / terms.sum())


def test_a_feasible_design_beats_a_cheaper_one_unless_its_violation_is_allowed():
    assert Merit(0, 9) < Merit(0.01, 1)
    assert Merit(0.01, 1).allowing(0.02) < Merit(0, 9)


def test_dominated_and_repeated_rows_are_dropped():
    assert sorted(non_dominated(np.array([[1, 3], [2, 3], [3, 1], [1, 3], [2, 2]]))) == [0, 2, 4]


def test_a_spread_out_subset_takes_the_ends_and_then_the_middle():
    assert sorted(spread_out(np.array([[0.0], [1], [5], [9], [10]]), 3)) == [0, 2, 4]


@pytest.mark.parametrize("count", [2, 81], ids=["SQP", "augmented Lagrangian"])
def test_a_constraint_with_slack_to_spare_does_not_pull_on_the_design(count):
    def slack(x):
        return np.array([1 - x.mean()]), lambda weights: weights * np.full(count, -1 / count)

    program = Program(lambda x: (((x - 0.2) ** 2).sum(), 2 * (x - 0.2)), slack)
    found = solve(program, np.zeros(count), np.full(count, -5.0), np.full(count, 5.0))
    assert found == pytest.approx(np.full(count, 0.2), abs=1e-3)
