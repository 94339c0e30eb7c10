import numpy as np
import pytest

import pceq
from pceq.synthesis.managers.failures import FailureMap


def failure(**point):
    return pceq.ModelError("it failed", [(point, "no contact")])


def at(*nominals):
    """A design whose one tolerance is 0.3, and whose nominals are the variables themselves."""
    return np.array([np.log(0.3), *nominals])


@pytest.fixture
def moving(build):
    free = {"nominal_range": (-1, 1)}
    return FailureMap(build.space(build.part("a", **free), pceq.Parameter("b", 0, tol=0.3, **free)))


def test_a_design_is_likely_to_fail_if_a_failure_is_nearer_than_any_run(moving):
    designs = np.array([at(0.4, 0), at(0.6, 0)])
    assert not moving.likely_to_fail(designs).any()
    moving.add(np.array([at(0, 0), at(1, 0)]), np.array([True, False]), [])
    assert moving.likely_to_fail(designs).tolist() == [False, True]


def test_bounds_stop_halfway_to_each_failure_in_its_farthest_nominal(moving):
    moving.add(np.array([at(0.8, 0.2), at(0.1, -0.6)]), np.array([False, False]), [])
    box = moving.bounds(at(0, 0), moving.space.box)
    assert box.lower[1:] == pytest.approx([-1, -0.3])
    assert box.upper[1:] == pytest.approx([0.4, 1])


@pytest.mark.parametrize(("b", "tightened"), [(0.11, [0.3, 0]), (-0.13, [0.3, 0.3])])
def test_a_retreat_tightens_and_caps_the_tolerances_that_were_well_off_centre(build, b, tightened):
    space = build.space()
    safer, box = FailureMap(space).retreat(failure(a=0.3, b=b), space.today, space.box)
    assert space.today - safer == pytest.approx(tightened)
    assert box.upper == pytest.approx(np.where(tightened, safer, space.upper))


def test_a_failure_at_the_centre_moves_halfway_to_a_run_beyond_the_designs_spread(moving):
    # The first run is within 3σ of the design, so it does not show that the whole design runs.
    moving.add(np.array([at(0.7, 0), at(0.2, 0), at(-1, 0)]), np.ones(3, dtype=bool), [])
    design = at(0.8, 0)
    safer, box = moving.retreat(failure(a=0.8, b=0.0), design, moving.space.box)
    assert safer == pytest.approx(at(0.5, 0))
    assert box.upper[1:] == pytest.approx([0.65, 0.15])
    assert moving.failed.tolist() == [design.tolist()]


def test_a_failure_that_no_retreat_can_mend_is_raised(build):
    space = build.space()
    for error, design in [
        (failure(a=0.0, b=0.0), space.today),
        (failure(a=0.01, b=0.01), space.lower),
        (pceq.ModelError("an expression is undefined"), space.today),
    ]:
        with pytest.raises(pceq.ModelError) as raised:
            FailureMap(space).retreat(error, design, space.box)
        assert raised.value is error
