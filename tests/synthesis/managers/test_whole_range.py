import numpy as np
import pytest

import pceq
from pceq.surrogate.evaluation.job import FailedRun
from pceq.surrogate.fitting.fit import Fit
from pceq.synthesis.managers.base import Check, Needs
from pceq.synthesis.managers.choice import choose_manager
from pceq.synthesis.managers.exact import Exact
from pceq.synthesis.managers.whole_range import Global

YIELD = Needs(yield_goal=True, moments=False)
MOMENTS = Needs(yield_goal=False, moments=True)


@pytest.fixture
def request_of(build, monkeypatch):
    """The request that a manager puts to its fit, once that has run so many checks."""

    def find(needs=YIELD, *, full=True, checks=0, **options):
        manager, fit = build.global_manager(build.space(), **options)
        fit.planner.typical(fit.job.inputs, checks)
        fit.run_checks()
        requests = []
        verify = Fit.verify
        monkeypatch.setattr(fit, "verify", lambda asked: requests.extend(asked) or verify(fit, asked))
        manager.verify(manager.space.today, needs, full=full)
        return requests[0]

    return find


@pytest.mark.parametrize(("checks", "tolerance"), [(6, 0.03), (120, 0.06), (300, 0.85 * 0.15)])
def test_a_yield_goal_asks_for_narrow_rates_while_few_checks_have_been_run(request_of, checks, tolerance):
    assert request_of(checks=checks).rate_tolerance == pytest.approx(tolerance)


def test_only_full_validation_of_a_yield_goal_narrows_the_rates(request_of):
    assert request_of(MOMENTS).rate_tolerance is None
    assert request_of(full=False).rate_tolerance is None


@pytest.mark.parametrize(
    ("options", "rates_only"),
    [
        ({"spent_before": 330}, True),
        ({"spent_before": 300}, False),
        ({"spent_before": 330, "max_runs": 1000}, False),
        ({"spent_before": 330, "cheap": True}, False),
        ({"spent_before": 330, "needs": Needs(yield_goal=True, moments=True)}, False),
    ],
)
def test_late_runs_of_a_costly_model_go_to_the_yield_alone(request_of, options, rates_only):
    assert request_of(**options).rates_only is rates_only


@pytest.mark.parametrize("interaction", [0, 1])
def test_a_check_says_whether_it_changed_the_surrogate(build, interaction):
    manager, fit = build.global_manager(build.space(model=lambda a, b: a + b + interaction * a * b))
    # A grid's first checks always replace its surrogate, since they tell round-off from a real effect.
    fit.planner.typical(fit.job.inputs, 6)
    fit.run_checks()
    check = manager.verify(manager.space.today, MOMENTS, full=True)
    assert check.evidence.passed
    assert check.refitted is bool(interaction)


@pytest.mark.parametrize(("move", "kept"), [(0.1, True), (-0.5, False), (0.5, False)])
def test_a_check_is_carried_only_to_a_design_for_which_its_runs_count(build, move, kept):
    manager, fit = build.global_manager(build.space())
    check = manager.verify(manager.space.today, MOMENTS, full=True)
    spent = fit.job.spent
    assert (manager.carried_to(manager.space.today + move, check) is check) is kept
    assert (fit.job.spent == spent) is kept


@pytest.mark.parametrize(
    ("has_failed", "budget", "complete"), [(False, 6, True), (True, 6, False), (True, 100, True)]
)
def test_after_a_failure_a_design_is_complete_only_if_its_corners_were_run(
    build, has_failed, budget, complete
):
    manager, _ = build.global_manager(build.space(), budget=budget)
    manager.failures.add(manager.space.upper[None], np.array([not has_failed]), [])
    check = manager.confirm_model_runs(manager.space.today, Check(build.evidence()))
    assert check.evidence.complete is complete


def test_there_is_no_retreat_without_the_runs_to_check_it(build):
    manager, _ = build.global_manager(build.space(), budget=6)
    error = pceq.ModelError("it failed", [({"a": 0.3, "b": 0.0}, "no contact")])
    with pytest.raises(pceq.ModelError, match="it failed"):
        manager.retreat(error, manager.space.today, manager.space.box)


@pytest.mark.parametrize(("formula", "kind"), [("a + b", Exact), ("a + b + a * b", Global)])
def test_only_a_model_that_is_known_to_be_linear_goes_unchecked(build, formula, kind):
    space = build.space(model=pceq.models.Expression({"y": formula}))
    assert type(choose_manager(build.job(space.study), space, None)) is kind


def test_a_corner_that_failed_also_makes_a_design_run_its_corners(build):
    manager, fit = build.global_manager(build.space())
    fit.checks.far_failures.append(FailedRun({"a": 1.0, "b": 1.0}, "no contact"))
    manager.confirm_model_runs(manager.space.today, Check(build.evidence()))
    # With two variables, there are four corners and four ends of axes.
    assert len(fit.checks) == 8
