import numpy as np
import pytest

import pceq
from pceq.synthesis.variables.pricing import Pricing

PROCESSES = [
    pceq.Process("ream", cost=5, tol_range=(0.01, 0.06)),
    pceq.Process("drill", cost=2, tol_range=(0.05, 0.1)),
    pceq.Process("cast", cost=1, tol_range=(0.4, 1)),
]
BORE = pceq.Parameter("bore", 10, processes=PROCESSES)


def test_the_variables_are_log_tolerances_and_then_scaled_nominals(build):
    space = build.space(build.part("a", nominal=12, nominal_range=(10, 20)), build.part("b"))
    assert space.today == pytest.approx([np.log(0.3), np.log(0.3), -0.6])
    inputs = space.inputs_at(np.array([np.log(0.6), np.log(1.5), 0.5]))
    assert inputs.mean == pytest.approx([17.5, 0])
    assert inputs.std == pytest.approx([0.2, 0.5])


def test_a_group_shares_one_tolerance_within_all_its_ranges(build):
    space = build.space(build.part("a", group="g", tol_range=(0.1, 5)), build.part("b", 8, group="g"))
    assert np.exp([*space.lower, *space.upper]) == pytest.approx([0.1, 3])
    assert space.cost(np.log([0.5])) == pytest.approx(9 / 0.5)


def test_the_costs_gradient_is_by_the_log_tolerances(build):
    assert build.space().cost_gradient(np.log([0.5, 2])) == pytest.approx([-1 / 0.5, -8 / 2])


def test_the_chain_rule_follows_drifts_and_percentages(build, differences):
    relative = pceq.Parameter("r", 10, tol="5%", nominal_range=(5, 20))
    space = build.space(build.part("a", shift_sigma=1.5), relative)
    design = np.array([-1.0, 0.2])

    def total(design):
        mean, std = space.moments(design)
        return mean @ [1, 2] + np.log(std) @ [3, 4]

    found = space.chain(design, np.array([[1.0, 2]]), np.array([[3.0, 4]]))
    assert found[0] == pytest.approx(differences(total, design))
    assert space.moments(design)[1][1] == pytest.approx(0.05 * 14 / 3)


def test_a_tied_tolerance_stops_at_the_end_of_its_own_range(build):
    space = build.space(build.part("a"), build.part("b"), ratios=np.array([1.0, 2.0]))
    design = np.log([2.0])
    assert space.values(design)[0] == pytest.approx([2, 3])
    assert space.chain(design, np.zeros((2, 2)), np.eye(2))[:, 0] == pytest.approx([1, 0])


def test_a_tolerance_is_priced_by_the_cheapest_process_that_holds_it():
    pricing = Pricing([BORE])
    assert pricing.costs(np.array([[0.02], [0.055], [0.2], [0.4]]))[:, 0].tolist() == [5, 2, np.inf, 1]
    assert pricing.processes(np.array([0.055])) == {"bore": "drill"}


def test_a_tolerance_that_no_process_holds_is_moved_to_the_nearest_that_one_does(build):
    repaired = build.space(BORE).repaired(np.log([[0.15], [0.3], [0.07]]))
    assert np.exp(repaired[:, 0]) == pytest.approx([0.1, 0.4, 0.07], rel=1e-5)


def test_drawing_values_are_the_steps_within_the_range(build):
    [tolerance] = build.space(build.part("a", step=0.1, tol_range=(0.15, 0.4))).sized
    assert tolerance.drawn.tolist() == [0.2, 0.3, 0.4]


def test_a_tolerance_at_its_limit_is_exactly_that_limit(build):
    space = build.space(build.part("a", tol_range=(0.1, 3)))
    assert [space.parameters(end)[0].half_width for end in (space.lower, space.upper)] == [0.1, 3]


@pytest.mark.parametrize(("reach", "std"), [(0.01, np.hypot(0.1, 0.05)), (1, 10.1 / np.sqrt(3))])
def test_a_cover_widens_with_the_move_of_a_nominal_and_becomes_uniform(build, reach, std):
    space = build.space(build.part("a", nominal_range=(-10, 10)))
    cover = space.covering(space.inputs_at(space.today), reach)
    assert cover.std == pytest.approx([std])
    assert cover.normal is (reach < 1)
