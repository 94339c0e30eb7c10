from types import SimpleNamespace

import pytest

import pceq
from pceq.synthesis import front


def design(cost, quality, seems_to_meet_goal=False, meets_goal=False):
    return SimpleNamespace(
        cost=cost,
        quality=quality,
        seems_to_meet_goal=seems_to_meet_goal,
        meets_goal=meets_goal,
        measure="cpm",
        converged=True,
        finish_runs=lambda: None,
    )


CONFIRMED = design(10, 1.02, seems_to_meet_goal=True, meets_goal=True)


@pytest.mark.parametrize(
    ("other", "undercuts"),
    [
        pytest.param(design(9, 0.9), False, id="cheaper and short of the goal"),
        pytest.param(design(11, 1.2, True), False, id="dearer and better"),
        pytest.param(design(9.9, 1.01, True), True, id="cheaper and seems to meet the goal"),
        pytest.param(design(9.9, 1.03), True, id="cheaper and seems better"),
        pytest.param(design(10.000001, 0.99), True, id="the same design solved twice"),
    ],
)
def test_a_design_undercuts_if_it_seems_as_good_for_no_more(other, undercuts):
    assert front.undercuts(other, CONFIRMED) is undercuts


def test_a_front_leaves_out_what_undercuts_its_confirmed_design(build, monkeypatch):
    # The design at 9.9 is beaten by no other, so only the filter can remove it.
    found = [design(5, 0.5), design(9.9, 1.01, True), design(20, 2, True)]
    monkeypatch.setattr(front.Search, "best", lambda *_: (CONFIRMED, None))
    monkeypatch.setattr(front.Search, "front", lambda *_: found)
    monkeypatch.setattr(front.Search, "warnings", lambda *_: [])
    space = build.space(model=pceq.models.Expression({"y": "a + b"}), goal=pceq.Goal(min_cpm=1))
    result = pceq.optimize(space.study)
    assert [each.cost for each in result.designs] == [5, 10, 20]
    assert result.chosen is CONFIRMED
