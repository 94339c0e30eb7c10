from dataclasses import dataclass, field

import numpy as np
import pytest

import pceq
from pceq.analysis.measures import measures_of
from pceq.synthesis.aims import Cheapest, goal_aim
from pceq.synthesis.solvers.program import Merit


@dataclass(frozen=True)
class Scripted(Cheapest):
    """Its steps go to the given tolerances in turn, and its objective is the cost."""

    steps: list = field(default_factory=list)
    anchors: list = field(default_factory=list)

    def step(self, subproblem, start, box):
        self.anchors.append(np.exp(start))
        return np.log(self.steps.pop(0)) if self.steps else start

    def merit(self, subproblem, design):
        return Merit(0.0, float(subproblem.space.cost(design)))


def solved(aim, problem):
    space = problem.space
    return np.exp(aim.solve(problem, space.today, space.box).design)


def goal_of(problem):
    study = problem.space.study
    return goal_aim(study, measures_of(study.watched, study.goal)).constraints


def test_a_linear_stack_gets_lagranges_tolerances(build):
    problem = build.problem(build.space(goal=pceq.Goal(min_cpk=1)))
    # Each tolerance goes as the cube root of its price.
    assert solved(Cheapest(goal_of(problem)), problem) == pytest.approx(np.array([1, 2]) / 5**0.5, rel=1e-4)


def test_a_sequence_that_ends_in_a_worse_place_returns_the_best_that_it_passed(build):
    aim = Scripted(steps=[(1, 1), (3, 0.4)])
    assert solved(aim, build.problem(build.space())) == pytest.approx([1, 1])


def test_a_long_last_step_is_not_taken_on_trust(build):
    # Both designs cost 30, so the step gains nothing. But the figures at the start say nothing of its end.
    aim = Scripted(steps=[(0.1, 0.4)])
    assert solved(aim, build.problem(build.space())) == pytest.approx([0.3, 0.3])


def test_a_step_that_turns_back_is_halved(build):
    aim = Scripted(steps=[(1.6, 1.6), (0.4, 0.4)])
    solved(aim, build.problem(build.space()))
    assert aim.anchors[2] == pytest.approx([0.8, 0.8])


def test_a_tail_is_followed_only_within_move_limits(build, monkeypatch):
    space = build.space(goal=pceq.Goal(min_yield=0.99))
    boxes = []
    step = Cheapest.step
    monkeypatch.setattr(Cheapest, "step", lambda *given: boxes.append(given[-1]) or step(*given))
    for formula, widest in (
        (lambda x: x[0] + x[1], 3),
        (lambda x: x[0] + x[1] + x[0] ** 2, 0.3 * np.exp(0.8)),
    ):
        boxes.clear()
        problem = build.problem(space, formula, degree=2)
        solved(Cheapest(goal_of(problem)), problem)
        assert np.exp(boxes[0].upper) == pytest.approx(widest)
