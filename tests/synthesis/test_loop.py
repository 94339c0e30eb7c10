import numpy as np
import pytest

import pceq
from pceq.analysis.measures import measures_of
from pceq.synthesis import loop
from pceq.synthesis.aims import goal_aim
from pceq.synthesis.levels import Levels, corrected
from pceq.synthesis.variables.space import Space


def best(search, start=None):
    return search.best(goal_aim(search.space.study, search.measures), start)[0]


def test_the_surrogate_follows_a_design_that_gains_by_moving(build):
    search = build.search(build.sizing(lambda x: 100 / x**2, start=2.3, usl=25))
    design = best(search, search.space.today)
    assert design.nominals["x"] == pytest.approx(2.03, abs=0.003)
    assert design.converged


def test_the_surrogate_follows_a_design_that_mends_its_goal_by_moving(build):
    search = build.search(build.sizing(lambda x: 100 / x**2, start=1.98, usl=25))
    assert best(search, search.space.today).meets_goal


def test_the_surrogate_stays_at_a_design_that_gains_nothing_by_moving(build, monkeypatch):
    search = build.search(build.sizing(lambda x: 100 / x**2, start=2.03, usl=25))
    search.manager.probe(search.space.today)
    monkeypatch.setattr(search.manager, "probe", lambda design: pytest.fail("it moved"))
    assert best(search, search.space.today).nominals["x"] == pytest.approx(2.03, abs=0.003)


def test_a_design_is_solved_for_again_after_a_check_has_changed_the_surrogate(build):
    # The first grid does not see the product, which adds a·b / 3 to the σ of the sum.
    search = build.search(build.space(model=lambda a, b: a + b + 3 * a * b, goal=pceq.Goal(max_std=0.3)))
    a, b = (tolerance / 3 for tolerance in best(search).tolerances.values())
    assert np.sqrt(a**2 + b**2 + (3 * a * b) ** 2) == pytest.approx(0.3, rel=0.005)


def test_the_best_design_stands_though_a_later_basin_proves_worse(build, monkeypatch):
    search = build.search(build.sizing(lambda x: (x - 2) * (x - 3) * (x - 6) * (x - 9) / 10, usl=0))
    elsewhere = [search.space.today]

    def worse_basin(*_):
        if elsewhere:
            search.manager.probe(elsewhere[0])
            search.manager.move_to(elsewhere[0])
            return elsewhere.pop()
        return None

    monkeypatch.setattr(loop, "better_basin", worse_basin)
    assert best(search).nominals["x"] == pytest.approx(2.03, abs=0.01)
    assert not elsewhere


def test_a_verified_design_stands_though_the_model_fails_in_the_next_basin(build, monkeypatch):
    search = build.search(build.space(model=lambda a, b: a + b, goal=pceq.Goal(min_cpk=1)))

    def fail(*_):
        raise pceq.ModelError("no run")

    monkeypatch.setattr(loop, "better_basin", fail)
    design = best(search)
    assert design.cost == pytest.approx(5**1.5, rel=1e-3)
    assert "given up" in search.warnings([design])[0]


def test_a_correction_moves_the_nominals_no_further_than_it_must(build):
    # The cost is all but flat in x, whose optimum is at the far end of its range.
    parts = [build.part("a"), pceq.Parameter("x", 5, tol=0.1, nominal_range=(1, 9))]
    objectives = [pceq.Objective("size", expression="x", weight=1e-3)]
    study = pceq.Study(
        lambda a, x: a, parts, [pceq.KPC("y", usl=1)], pceq.Goal(min_cpk=2), objectives=objectives
    )
    space = Space(study)
    subproblem = build.problem(space, lambda x: np.array([x[0], x[1]])).near(space.today)
    wanted = goal_aim(study, measures_of(study.watched, study.goal)).constraints
    a, x = space.parameters(corrected(Levels(wanted, False, False), subproblem, space.today, space.box))
    assert a.half_width == pytest.approx(0.5, rel=1e-4)
    assert x.nominal == pytest.approx(5, abs=8 / 256 + 1e-9)


def test_out_of_reach_is_said_only_where_no_design_can_have_been_missed(build):
    tightening = build.space(goal=pceq.Goal(max_std=0.001), model=lambda a, b: a + b + a * b).study
    assert "in reach" in pceq.allocate(tightening).reason
    moving = pceq.allocate(build.sizing(lambda x: 100 / x**2, usl=0.5).study)
    assert "no design was found" in moving.reason
    assert "in reach" not in moving.reason
    assert not moving.meets_goal


def test_a_kpc_that_does_not_vary_keeps_no_design_from_converging():
    parts = [
        pceq.Parameter("width", 8, tol=0, nominal_range=(1, 10)),
        pceq.Parameter("load", 100, tol=3),
    ]
    study = pceq.Study(
        lambda width, load: {"stress": load / width**2, "mass": width**1.5 + np.sin(width)},
        parts,
        [pceq.KPC("stress", usl=25), pceq.KPC("mass", usl=30)],
        pceq.Goal(min_cpk=1),
        objectives=[pceq.Objective("size", expression="width")],
    )
    design = pceq.allocate(study)
    assert design.nominals["width"] == pytest.approx(np.sqrt(103 / 25), rel=0.002)
    assert design.converged
