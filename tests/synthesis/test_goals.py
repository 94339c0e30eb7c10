"""Goals by KPC, scrap, drift, graded tolerances, stock sizes and allocation without costs."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize, minimize_scalar

import pceq
from pceq import KPC, Goal, Objective, Parameter, Process, Study, allocate, costs, optimize
from pceq.models import Expression


def free(name, nominal=0.0, price=1.0, **keys):
    return Parameter(name, nominal, **{"tol_range": (0.01, 1), "cost": costs.ReciprocalPower(price)} | keys)


APART = Study(
    Expression({"p": "a", "q": "b"}), [free("a"), free("b")], [KPC("p", usl=0.3), KPC("q", usl=0.3)]
)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize(
    ("goal", "sigmas"),
    [
        (Goal(min_cpk={"p": 1.67, "q": 1.33}), (5.01, 3.99)),
        (Goal(min_yield={"p": 0.9999, "q": 0.9}), stats.norm.ppf([0.9999, 0.9])),
        (Goal(min_cpk={"p": 2}, min_yield={"q": 0.99}), (6, stats.norm.ppf(0.99))),
    ],
)
def test_each_kpc_gets_its_own_goal(goal, sigmas, curved):
    model = Expression({"p": "a + 1e-4 * b^2", "q": "b"}) if curved else APART.model
    design = allocate(replace(APART, model=model, goal=goal))
    assert design.meets_goal
    assert [*design.tolerances.values()] == pytest.approx(0.9 / np.array(sigmas), rel=2e-3)


def test_a_front_trades_cost_against_goals_by_kpc():
    front = optimize(replace(APART, goal=Goal(min_cpk={"p": 2, "q": 1})), designs=5)
    assert front.chosen.quality == pytest.approx(2, rel=1e-4) and "Cpk ≥ 1 for q" in repr(front)
    for design in front.designs[1:-1]:
        assert design.kpcs["p"].cpk == pytest.approx(2 * design.kpcs["q"].cpk, rel=1e-3)


def test_a_goal_for_a_kpc_with_no_limit_is_refused():
    with pytest.raises(pceq.InputError, match=r"goal\.min_cpk\.q: this KPC has no limit"):
        allocate(replace(APART, kpcs=[KPC("p", usl=1), KPC("q")], goal=Goal(min_cpk={"q": 1})))


@pytest.mark.parametrize("as_objective", [False, True])
def test_the_least_total_of_making_and_scrapping(as_objective):
    def total(logs):
        a, b = np.exp(logs)
        return 0.4 / a + 0.9 / b + 250 * 2 * stats.norm.sf(0.6 / np.hypot(a, b))

    kpc = KPC("gap", lsl=-0.2, usl=0.2, reject_cost=None if as_objective else 250)
    objectives = [Objective("scrap", expression="250 * (abs(gap) > 0.2)")] * as_objective
    parameters = [free("a", price=0.4), free("b", price=0.9)]
    design = allocate(Study(lambda a, b: {"gap": a - b}, parameters, [kpc], objectives=objectives))
    reached = total(np.log([*design.tolerances.values()]))
    assert reached == pytest.approx(minimize(total, [-2, -2]).fun, rel=3e-3)
    assert design.cost + design.loss + design.objectives.get("scrap", 0) == pytest.approx(reached, rel=5e-3)


def test_a_reject_cost_beside_a_goal_is_counted_only_if_asked():
    study = replace(APART, kpcs=[KPC("p", usl=0.3, reject_cost=1e5), APART.kpcs[1]], goal=Goal(min_cpk=0.5))
    plain, counted = allocate(study), allocate(study, include_loss=True)
    best = minimize_scalar(
        lambda a: 1 / a + 1e5 * stats.norm.sf(0.9 / a), bounds=(0.1, 0.6), method="bounded"
    )
    assert "reject_cost is not counted" in plain.warnings[0] and plain.tolerances["a"] == pytest.approx(
        0.6, rel=1e-4
    )
    assert counted.tolerances == pytest.approx({"a": best.x, "b": 0.6}, rel=2e-3)


def test_a_drift_grows_with_the_tolerance():
    parameters = [free("a", 0.2, cp=2, shift_sigma=-1.5), free("b", cp=2, shift_sigma=1.5)]
    design = allocate(Study(Expression({"y": "a - b"}), parameters, [KPC("y", lsl=0)], Goal(min_cpk=1.33)))
    sigma = 0.2 / (3 + 3 * 1.33 * np.sqrt(2))
    assert design.tolerances == pytest.approx({"a": 6 * sigma, "b": 6 * sigma}, rel=1e-3)


@pytest.mark.parametrize(("tol", "size"), [("6%", 10 / (1 - 0.08)), ("h11", 10 + 0.055 + 4 * 0.055 / 3)])
def test_a_written_tolerance_follows_its_nominal(tol, size):
    # h11 is 0 to −0.11 from 10 to 18 mm, and 0 to −0.16 at the stated 40.
    shaft = Parameter("d", 40, tol=tol, nominal_range=(5, 50))
    study = Study(
        Expression({"y": "d"}), [shaft], [KPC("y", lsl=10)], Goal(min_cpk=4 / 3), objectives=[Objective("d")]
    )
    design = allocate(study)
    assert design.nominals["d"] == pytest.approx(size, rel=1e-4) and design.study.parameters[0].tol == tol


def test_stock_sizes_are_the_best_of_all_combinations():
    sheets, widths = [1, 1.2, 1.5, 2, 2.5, 3], [20, 25, 32, 40, 50]
    parameters = [
        Parameter("sheet", 3, sigma=0.02, allowed_nominals=sheets),
        Parameter("width", 50, tol=0, allowed_nominals=widths),
    ]
    model = Expression({"strength": "width * sheet^2", "mass": "(width + 30) * sheet"})
    study = Study(
        model, parameters, [KPC("strength", lsl=118)], Goal(min_cpk=1), objectives=[Objective("mass")]
    )
    good = [(s, w) for s, w in itertools.product(sheets, widths) if w * (s**2 - 0.12 * s) >= 118]
    assert tuple(allocate(study).nominals.values()) == min(good, key=lambda pair: (pair[1] + 30) * pair[0])


def test_iso_grades_as_processes():
    grades = [Process(name, tol=name, cost=price) for name, price in (("js6", 9), ("js7", 5), ("js8", 3))]
    parameters = [Parameter(name, 25, processes=grades) for name in "ab"]
    study = Study(Expression({"y": "a - b"}), parameters, [KPC("y", lsl=-0.016, usl=0.016)], Goal(min_cpk=1))
    design = allocate(study)  # IT6, 7 and 8 are 13, 21 and 33 µm at 25 mm
    assert [p.tol for p in design.study.parameters] == ["js7", "js7"] and design.cost == 10


SIZES = np.array([8.0, 64, 216])
UNPRICED = Study(
    Expression({"y": "c - a - b"}),
    [Parameter(name, size, tol=tol) for name, size, tol in zip("abc", SIZES, (0.1, 0.2, 0.4), strict=True)],
    [KPC("y", lsl=143.7, usl=144.3)],
    Goal(min_cpk=1.5),
)


@pytest.mark.parametrize(
    ("method", "ratios"),
    [(None, [1, 2, 4]), ("equal", [1, 1, 1]), ("equal-grade", 0.45 * np.cbrt(SIZES) + 0.001 * SIZES)],
)
def test_allocation_without_costs(method, ratios):
    design = allocate(UNPRICED, method=method)
    assert [*design.tolerances.values()] == pytest.approx(
        0.2 * np.divide(ratios, np.linalg.norm(ratios)), rel=1e-4
    )
    assert design.meets_goal and design.method == (method or "proportional")
    assert ("no costs are stated" in "".join(design.warnings)) == (method is None)


def test_without_costs_a_range_frees_a_tolerance_and_bounds_it():
    a, b, c = UNPRICED.parameters
    parameters = [
        replace(a, tol_range=(0.01, 0.05)),
        replace(b, tol_range=(0.01, 1), step=0.01),
        replace(c, tol=0.1),
    ]
    design = allocate(replace(UNPRICED, parameters=parameters), method="equal")
    assert design.meets_goal and design.tolerances == pytest.approx({"a": 0.05, "b": 0.16, "c": 0.1})


def test_a_typed_design_is_priced_and_checked_beside_the_front():
    study = Study(lambda a, b: a * b, [free("a", 2), free("b", 3)], [KPC("y", lsl=5, usl=7)], Goal(min_cpm=1))
    front = optimize(study, designs=3, check=[{"a": 0.1, "b": 0.4}, {"a": "25%", "b": 0.5, "b.nominal": 3.1}])
    first, second = front.checked
    assert (first.cost, second.cost, first.meets_goal, second.meets_goal) == (12.5, 4, True, False)
    assert first.converged and first.kpcs["y"].std == pytest.approx(np.sqrt(0.01 + (0.8 / 3) ** 2), rel=5e-3)
    assert second.kpcs["y"].mean == pytest.approx(6.2, rel=1e-3) and "Your designs" in repr(front)
    with pytest.raises(pceq.InputError, match="check: unknown parameter 'c'"):
        optimize(study, check=[{"c": 1}])


def test_a_front_has_no_two_designs_of_one_cost():
    grades = [
        Process(name, tol=tol, cost=price) for name, tol, price in (("fine", 0.1, 5), ("coarse", 0.2, 2))
    ]
    parameters = [Parameter(name, 0, processes=grades) for name in "ab"]
    study = Study(
        Expression({"y": "a + 2 * b"}), parameters, [KPC("y", lsl=-0.4, usl=0.4)], Goal(min_cpm=0.95)
    )
    front = optimize(study)
    assert [design.cost for design in front.designs] == [4, 7, 10] and front.chosen.cost == 7


def two_valleys(x):
    return {
        "mass": 0.02 * (x - 9) ** 2 + 1 - np.exp(-((x - 2) ** 2)) - 0.9 * np.exp(-((x - 2) ** 2) / 4),
        "y": x,
    }


def test_the_search_leaves_the_basin_that_it_starts_in():
    study = Study(
        two_valleys,
        [Parameter("x", 9, sigma=0.01, nominal_range=(0, 10))],
        [KPC("y", lsl=0.5)],
        Goal(min_cpk=1),
        objectives=[Objective("mass")],
    )
    best = minimize_scalar(lambda x: two_valleys(x)["mass"], bounds=(1, 4), method="bounded")
    assert allocate(study).nominals["x"] == pytest.approx(best.x, abs=0.02)


def test_the_model_may_fail_over_part_of_the_range():
    def span(x, y):
        if x + y > 14:
            raise ValueError("it locks")
        return {"area": x * y, "length": x + 2 * y}

    parameters = [Parameter(name, 9, sigma=0.02, nominal_range=(1, 10)) for name in "xy"]
    study = Study(span, parameters, [KPC("area", lsl=18)], Goal(min_cpk=1), objectives=[Objective("length")])
    design = allocate(study)
    assert design.meets_goal and "it locks" in design.warnings[0]
    assert design.objectives["length"] == pytest.approx(np.sqrt(8 * (18 + 0.06 * np.sqrt(46))), rel=2e-3)


def test_zones_are_allocated_like_any_tolerance():
    hole = {"type": "hole", "axis": [0, 0, 1], "length": 5, "diameter": 8}
    model = pceq.models.Assembly(
        {
            "plate": {
                "one": hole | {"at": [0, 0, 0], "position": "p"},
                "two": hole | {"at": [50, 0, 0], "position": "q"},
            }
        },
        {},
        {"pitch": {"distance": ["plate.one", "plate.two"]}},
    )
    zones = [
        Parameter(name, zone=0.2, tilt=False, tol_range=(0.01, 1), cost=costs.ReciprocalPower(1))
        for name in "pq"
    ]
    study = Study(model, zones, [KPC("pitch", lsl=49.9, usl=50.1)], Goal(min_cpk=1))
    assert pceq.analyze(study).kpcs["pitch"].worst_case in (None, pytest.approx((49.8, 50.2), abs=1e-3))
    assert allocate(study).tolerances == pytest.approx(
        {"p": 0.2 / np.sqrt(2), "q": 0.2 / np.sqrt(2)}, rel=5e-3
    )
    assert allocate(study, method="worst-case").tolerances == pytest.approx({"p": 0.1, "q": 0.1}, rel=5e-3)


def test_a_patterns_position_is_allocated_for_its_fit():
    places = [[40, 25, 0], [-40, 25, 0], [-40, -25, 0], [40, -25, 0]]
    face = {"type": "plane", "at": [0, 0, 0], "along": [1, 0, 0], "size": [120, 80]}
    round_ = {"at": places, "axis": [0, 0, 1], "length": 5}
    model = pceq.models.Assembly(
        {
            "base": {"top": face | {"normal": [0, 0, 1]}, "pins": round_ | {"type": "pin", "diameter": 8}},
            "lid": {
                "bottom": face | {"normal": [0, 0, -1]},
                "holes": round_ | {"type": "hole", "diameter": 8.4, "position": "place"},
            },
        },
        {"mount": {"mates": [["lid.bottom", "base.top"], ["lid.holes", "base.pins"]]}},
        {"fit": {"clearance": "mount"}},
    )
    zone = Parameter(
        "place", zone=0.3, tilt=False, tol_range=(0.1, 1.5), cost=costs.ReciprocalPower(1), step=0.01
    )
    design = allocate(Study(model, [zone], [KPC("fit", lsl=0)], Goal(min_yield=0.99)))
    sampled = pceq.analyze(design.study, method=pceq.MonteCarlo(100_000), seed=1)
    assert design.meets_goal and design.study.parameters[0].zone == design.tolerances["place"]
    assert 1 - sampled.joint_yield == pytest.approx(0.009, abs=0.0017)
