import numpy as np
import pytest
from scipy.stats import norm

import pceq
from pceq.analysis.measures import measures_of
from pceq.synthesis.problem.approximation import Approximation
from pceq.synthesis.problem.problem import Constraint

ANCHOR = np.array([np.log(0.6), np.log(0.9), 0.1])
FAR = np.array([np.log(1.2), np.log(0.5), -0.3])


@pytest.fixture
def space(build):
    """The nominal of a is the third variable itself, and y has an upper limit of 1."""
    kpc = pceq.KPC("y", usl=1, target=0.2, loss_coefficient=7, reject_cost=100)
    parts = build.part("a", nominal_range=(-1, 1)), build.part("b", 8)
    return build.space(*parts, kpcs=[kpc], goal=pceq.Goal(min_yield=0.99, min_cpk=1))


def approximation(problem, anchor=ANCHOR):
    return Approximation(problem.space, anchor, problem.near(anchor).statistics, problem.needed)


def stack_std(design):
    return np.hypot(*np.exp(design[:2])) / 3


def stack_index(design):
    return (1 - design[2]) / stack_std(design)


def curved(x):
    return x[0] + x[1] + 0.5 * x[0] ** 2


def curved_moments(design):
    a, b = np.exp(design[:2]) / 3
    nominal = design[2]
    variance = (1 + nominal) ** 2 * a**2 + a**4 / 2 + b**2
    return np.array([nominal + (nominal**2 + a**2) / 2, np.sqrt(variance)])


def test_a_stacks_moments_and_rate_are_exact_far_from_the_anchor(build, space):
    about = approximation(build.problem(space))
    mean, std, _ = about.moments(FAR)
    assert [*mean, *std] == pytest.approx([FAR[2], stack_std(FAR)])
    assert about.indices(FAR, joint=True)[0] == pytest.approx([stack_index(FAR)])
    assert about.rates(FAR)[0] == pytest.approx([norm.sf(stack_index(FAR))])


def test_curved_moments_have_their_true_values_and_gradients_at_the_anchor(build, space, differences):
    mean, std, pullback = approximation(build.problem(space, curved, degree=2)).moments(ANCHOR)
    assert [*mean, *std] == pytest.approx(curved_moments(ANCHOR))
    gradients = pullback(np.array([[1.0], [0]]), np.array([[0], [1.0]]))
    assert gradients == pytest.approx(differences(curved_moments, ANCHOR), abs=1e-8)


def test_a_quadratics_mean_is_exact_far_from_the_anchor(build, space):
    mean, _, _ = approximation(build.problem(space, curved, degree=2)).moments(FAR)
    assert mean == pytest.approx(curved_moments(FAR)[:1])


def test_a_curved_limits_index_has_its_true_value_and_gradient_at_the_anchor(build, space, differences):
    scores, weights = np.polynomial.hermite_e.hermegauss(40)

    def true_index(design):
        a = design[2] + scores * np.exp(design[0]) / 3
        return norm.isf(np.average(norm.sf(1 - a - a**2 / 2, scale=np.exp(design[1]) / 3), weights=weights))

    index, pullback = approximation(build.problem(space, curved, degree=2)).indices(ANCHOR, joint=False)
    assert index == pytest.approx([true_index(ANCHOR)], rel=0.01)
    assert pullback(np.eye(1))[0] == pytest.approx(differences(true_index, ANCHOR), rel=0.05)


def test_a_design_far_outside_its_limit_still_has_a_slope(build, space):
    outside = np.array([np.log(0.1), np.log(0.1), 1.5])
    _, pullback = approximation(build.problem(space)).rates(outside)
    assert pullback(np.eye(1))[0, 2] == pytest.approx(norm.pdf(1) / stack_std(outside))


def test_the_rates_of_two_limits_add(build):
    anchor = np.log([0.9, 1.2])
    index, _ = approximation(build.problem(build.space()), anchor).indices(anchor, joint=False)
    assert index == pytest.approx([norm.isf(2 * norm.sf(2))])


@pytest.mark.parametrize("include_loss", [False, True])
def test_the_objective_is_the_cost_with_the_losses_if_they_are_included(build, space, include_loss):
    expected = 1 / 1.2 + 8 / 0.5
    if include_loss:
        expected += 7 * (stack_std(FAR) ** 2 + 0.5**2) + 100 * norm.sf(stack_index(FAR))
    subproblem = build.problem(space, include_loss=include_loss).near(ANCHOR)
    assert subproblem.objective(FAR)[0] == pytest.approx(expected)


def test_a_slack_is_the_asinh_of_the_relative_excess(build, space):
    constraints = [Constraint(measure, 2.0) for measure in measures_of(space.study.watched, space.study.goal)]
    slack, _ = build.problem(space).near(ANCHOR).slack(constraints, FAR)
    index_and_cpk = stack_index(FAR) * np.array([1, 1 / 3])
    assert np.sinh(slack) == pytest.approx(index_and_cpk / 2 - 1)


@pytest.mark.parametrize("formula", [lambda x: x[0] + x[1], curved])
def test_a_programs_gradients_are_those_of_its_values_away_from_the_anchor(
    build, space, differences, formula
):
    constraints = [Constraint(measure, 2.0) for measure in measures_of(space.study.watched, space.study.goal)]
    program = build.problem(space, formula, degree=2, include_loss=True).near(ANCHOR).program(constraints)
    assert program.objective(FAR)[1] == pytest.approx(
        differences(lambda x: program.objective(x)[0], FAR), rel=1e-5
    )
    assert program.slack(FAR)[1](np.eye(2)) == pytest.approx(
        differences(lambda x: program.slack(x)[0], FAR), rel=1e-5
    )


def test_a_kpc_with_no_limit_has_an_index_beyond_any_goal(build):
    space = build.space(kpcs=[pceq.KPC("y", usl=1), pceq.KPC("free")])
    anchor = np.log([0.9, 1.2])
    index, _ = approximation(build.problem(space, lambda x: [x[0] + x[1], x[0]]), anchor).indices(
        anchor, joint=False
    )
    assert index[0] == pytest.approx(2)
    assert 100 < index[1] < np.inf
