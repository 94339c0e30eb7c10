import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize_scalar

import pceq
from pceq import KPC, Goal, Parameter, Process, Study, allocate, costs
from pceq.models import Expression, Linear

WEIGHTS = np.array([1.0, 2.0, 0.5])


def free(name, a=1.0, nominal=0.0, **keys):
    return Parameter(
        name, nominal, **{"tol": 0.1, "tol_range": (0.005, 1.0), "cost": costs.ReciprocalPower(a)} | keys
    )


def stack(goal, parameters=None, **keys):
    model = Linear([WEIGHTS], inputs="abc", outputs=["y"])
    return Study(
        model, parameters or [free(name) for name in "abc"], [KPC("y", lsl=-0.3, usl=0.3, **keys)], goal
    )


def least_cost(std):
    return (WEIGHTS ** (2 / 3)).sum() ** 1.5 / (3 * std)


@pytest.mark.parametrize(
    ("goal", "std"),
    [
        (Goal(min_cpm=1.5), 0.1 / 1.5),
        (Goal(min_cpk=1.33), 0.1 / 1.33),
        (Goal(max_std=0.04), 0.04),
        (Goal(max_std={"y": 0.04}, min_cpm=1, min_yield=0.9), 0.04),
        (Goal(min_yield=0.98), 0.3 / stats.norm.isf(0.01)),
        (Goal(min_yield=0.999997), 0.3 / stats.norm.isf(1.5e-6)),
        (Goal(max_cost=least_cost(0.12)), 0.12),
    ],
)
def test_each_goal_meets_lagranges_solution(goal, std):
    design = allocate(stack(goal))
    assert design.meets_goal and design.converged and design.reason is None
    assert (design.cost, design.kpcs["y"].std) == pytest.approx((least_cost(std), std), rel=2e-4)
    assert design.savings == pytest.approx(
        {name: (1 - 1 / 1.1) / tol for name, tol in design.tolerances.items()}
    )
    json.dumps(design.to_dict(), allow_nan=False)


def test_worst_case_and_rss_rules():
    worst, rss = (allocate(stack(None), method=method) for method in ("worst-case", "rss"))
    assert worst.cost == pytest.approx(np.sqrt(WEIGHTS).sum() ** 2 / 0.3, rel=1e-4)
    assert worst.kpcs["y"].worst_case == pytest.approx((-0.3, 0.3), rel=1e-4) and worst.assumed_yield == 1
    assert rss.cost == pytest.approx(least_cost(0.1), rel=1e-4)
    assert rss.joint_yield == pytest.approx(rss.assumed_yield, abs=1e-6)


def test_worst_case_on_a_model_that_turns():
    study = Study(Expression({"y": "a^2 + b"}), [free("a"), free("b")], [KPC("y", usl=0.3)])
    best = minimize_scalar(lambda a: 1 / a + 1 / (0.3 - a**2), bounds=(0.01, 0.54), method="bounded")
    assert allocate(study, method="worst-case").cost == pytest.approx(best.fun, rel=1e-4)


def test_hasofer_lind_with_correlated_inputs():
    study = Study(
        Expression({"y": "a + b"}),
        [free("a"), free("b")],
        [KPC("y", usl=0.3)],
        Goal(min_yield=0.95),
        correlations={("a", "b"): 0.5},
    )
    design, index = allocate(study, method="multi-1"), stats.norm.ppf(0.95)
    assert design.tolerances["a"] == pytest.approx(3 * 0.3 / index / np.sqrt(3), rel=1e-3)
    assert design.reliability[0].index == pytest.approx(index, rel=1e-4)
    assert design.reliability[0].design_point == pytest.approx({"a": 0.15, "b": 0.15}, rel=1e-3)
    assert design.yield_bounds == pytest.approx((stats.chi2.cdf(index**2, 2), 0.95), rel=1e-4)


@pytest.mark.parametrize("goal", [0.95, 0.9999])
def test_bounded_inputs_get_their_true_yield(goal):
    # The sum of two uniforms of half-width t is triangular, with (1 − limit / 2t)² outside.
    parameters = [free(name, distribution="uniform") for name in "ab"]
    design = allocate(
        Study(Expression({"y": "a + b"}), parameters, [KPC("y", lsl=-0.3, usl=0.3)], Goal(min_yield=goal))
    )
    a, b = design.tolerances.values()
    assert (a + b - 0.3) ** 2 / (4 * a * b) <= 1 - goal
    assert design.cost == pytest.approx(2 / (0.15 / (1 - np.sqrt(1 - goal))), rel=3e-3)


@pytest.mark.parametrize("curved", ["", " + 1e-4 * common^2"])
def test_a_common_cause_is_priced_by_the_true_joint_yield(curved):
    """Eight KPCs fail together through one parameter, which the sum of their own rates overrates."""
    outputs = {f"y{i}": f"common + own{i}{curved}" for i in range(8)}
    parameters = [free("common", 10), *(free(f"own{i}", 0.05, group="own") for i in range(8))]
    design = allocate(
        Study(Expression(outputs), parameters, [KPC(name, usl=0.3) for name in outputs], Goal(min_yield=0.9))
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(250)

    def true_yield(common, own):
        return weights @ stats.norm.cdf((0.9 - common * nodes) / own) ** 8 / weights.sum()

    def cost(own):
        return 10 / brentq(lambda common: true_yield(common, own) - 0.9, 0.01, 2) + 0.4 / own

    assert true_yield(design.tolerances["common"], design.tolerances["own0"]) >= 0.9
    assert design.cost == pytest.approx(
        minimize_scalar(cost, bounds=(0.08, 0.35), method="bounded").fun, rel=0.01
    )
    assert len({design.tolerances[f"own{i}"] for i in range(8)}) == 1


@pytest.mark.parametrize("goal", [0.98, 0.999997])
def test_a_large_model_meets_its_yield(goal):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(61, 215)) * (rng.random((61, 215)) < 0.2)
    model = Linear(matrix, inputs=[f"x{i}" for i in range(215)], outputs=[f"y{i}" for i in range(61)])
    parameters = [free(name, rng.uniform(0.5, 2)) for name in model.inputs]
    design = allocate(
        Study(model, parameters, [KPC(name, lsl=-1, usl=1) for name in model.outputs], Goal(min_yield=goal))
    )
    effects = matrix * [*design.tolerances.values()] / 3
    if goal < 0.99:
        sample = rng.multivariate_normal(np.zeros(61), effects @ effects.T, 300_000)
        assert (np.abs(sample) < 1).all(axis=1).mean() == pytest.approx(goal, abs=1e-3)
    else:  # so far out, weakly correlated KPCs hardly ever fail together
        assert 2 * stats.norm.sf(1 / np.linalg.norm(effects, axis=1)).sum() == pytest.approx(3e-6, rel=0.02)
    assert design.joint_yield >= goal


@pytest.mark.parametrize("seed", range(6))
def test_process_choice_is_the_best_of_all_combinations(seed):
    rng = np.random.default_rng(seed)
    tolerances, prices = np.sort(rng.uniform(0.02, 0.2, (6, 3))), -np.sort(-rng.uniform(1, 9, (6, 3)))
    parameters = [
        Parameter(
            f"x{i}",
            0,
            processes=[
                Process(f"p{k}", cost=lambda _, p=prices[i, k]: p, tol_range=(t, t))
                for k, t in enumerate(row)
            ],
        )
        for i, row in enumerate(tolerances)
    ]
    limit = np.linalg.norm(tolerances[:, 1])
    model = Linear([np.ones(6)], inputs=[p.name for p in parameters], outputs=["y"])
    design = allocate(Study(model, parameters, [KPC("y", lsl=-limit, usl=limit)], Goal(min_cpm=0.999)))
    picks = [
        p
        for p in itertools.product(range(3), repeat=6)
        if np.linalg.norm(tolerances[range(6), p]) <= limit / 0.999
    ]
    best = min(picks, key=lambda pick: prices[range(6), pick].sum())
    assert list(design.processes.values()) == [f"p{k}" for k in best]


@pytest.mark.parametrize("seed", range(4))
def test_process_choice_with_curves_beats_a_fine_enumeration(seed):
    rng = np.random.default_rng(seed)
    parameters = [
        Parameter(
            name,
            0,
            processes=[
                Process(
                    "fine",
                    cost=costs.ReciprocalPower(rng.uniform(0.02, 0.1), fixed=rng.uniform(2, 5)),
                    tol_range=(0.01, 0.1),
                ),
                Process(
                    "coarse",
                    cost=costs.Exponential(rng.uniform(2, 4), 4),
                    tol_range=(rng.uniform(0.08, 0.16), 0.4),
                ),
            ],
        )
        for name in "abc"
    ]
    grid = np.linspace(0.01, 0.4, 157)
    prices = [
        np.min(
            [
                np.where((grid >= q.tol_range[0]) & (grid <= q.tol_range[1]), q.cost(grid), np.inf)
                for q in p.processes
            ],
            axis=0,
        )
        for p in parameters
    ]
    good = sum(np.ix_(*((weight * grid) ** 2 for weight in WEIGHTS))) <= 0.09
    best = sum(np.ix_(*prices))[good].min()
    design = allocate(stack(Goal(min_cpm=1), parameters))
    chosen = [next(q for q in p.processes if q.name == design.processes[p.name]) for p in parameters]
    held = list(zip(chosen, design.tolerances.values(), strict=True))
    assert all(process.tol_range[0] <= tol <= process.tol_range[1] for process, tol in held)
    assert np.linalg.norm(WEIGHTS * [*design.tolerances.values()]) <= 0.3
    assert design.cost == pytest.approx(sum(process.cost(tol) for process, tol in held))
    assert design.cost <= best * (1 + 1e-4)


@pytest.mark.parametrize("keys", [{"step": 0.02}, {"allowed": [0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3]}])
@pytest.mark.parametrize("goal", [Goal(min_cpm=1.1), Goal(min_yield=2 * stats.norm.cdf(3.3) - 1)])
def test_rounding_finds_the_best_drawing_values(keys, goal):
    values = keys.get("allowed") or [round(0.02 * k, 2) for k in range(1, 20)]
    good = [t for t in itertools.product(values, repeat=3) if np.linalg.norm(WEIGHTS * t) <= 0.3 / 1.1]
    design = allocate(stack(goal, [free(name, **keys) for name in "abc"]))
    assert set(design.tolerances.values()) <= set(values) and design.meets_goal
    assert design.cost == pytest.approx(min(sum(1 / np.array(t)) for t in good))


@pytest.mark.parametrize(
    "cost",
    [
        costs.Exponential(9, 8, 1),
        costs.ExponentialReciprocal(0.5, 2, 1),
        costs.Linear(20, 30),
        costs.Log(2),
        costs.Table([0.005, 0.05, 0.1, 0.4, 1], [30, 10, 8.5, 2, 1]),
        lambda tol: 3 / float(tol) ** 0.5,
    ],
)
def test_every_kind_of_cost(cost):
    study = Study(
        Expression({"y": "a + b"}),
        [free("a", cost=cost), free("b", 0.3)],
        [KPC("y", lsl=-0.3, usl=0.3)],
        Goal(min_cpm=1),
    )
    best = min(cost(a) + 0.3 / np.sqrt(0.09 - a**2) for a in np.linspace(0.005, 0.2999, 5000))
    assert allocate(study).cost == pytest.approx(best, rel=1e-4)


def test_taguchi_loss_as_a_cost():
    design = allocate(stack(None, loss_coefficient=900), include_loss=True)
    assert [*design.tolerances.values()] == pytest.approx((9 / (2 * 900 * WEIGHTS**2)) ** (1 / 3), rel=1e-3)
    assert design.loss == pytest.approx(design.cost / 2, rel=1e-3)


@pytest.mark.parametrize(
    "goal", [Goal(min_cpk=1), Goal(min_cpm=1), Goal(min_yield=2 * stats.norm.cdf(3) - 1)]
)
def test_a_free_nominal_centres_the_design(goal):
    design = allocate(
        stack(goal, [free("a", nominal=0.5, nominal_range=(-1, 1)), free("b", nominal=0.1), free("c")])
    )
    assert (design.nominals["a"], design.cost) == pytest.approx((-0.2, least_cost(0.1)), rel=2e-3)


def test_objectives_and_constraints_move_nominals():
    parameters = [Parameter(name, 3, sigma=0.02, nominal_range=(1, 6)) for name in ("width", "height")]
    study = Study(
        lambda width, height: {"area": width * height, "perimeter": 2 * (width + height)},
        parameters,
        [KPC("area", lsl=8)],
        Goal(min_cpk=1),
        objectives=[pceq.Objective("perimeter")],
        constraints=[pceq.Constraint("height", max=2)],
    )
    width = brentq(lambda w: 2 * w - 3 * np.sqrt(0.02**2 * (w**2 + 4) + 0.02**4) - 8, 1, 6)
    assert allocate(study).nominals == pytest.approx({"width": width, "height": 2}, rel=1e-4)


def test_a_goal_out_of_reach_names_what_blocks_it():
    model = Expression({"fine": "a", "poor": "a + b"})
    kpcs = [KPC("fine", lsl=-1, usl=1), KPC("poor", lsl=-0.3, usl=0.3)]
    design = allocate(Study(model, [free("a"), Parameter("b", 0, tol=0.6)], kpcs, Goal(min_yield=0.99)))
    assert design.meets_goal is False and not design.feasible and design.blockers == {"poor": ["b"]}
    assert design.joint_yield == pytest.approx(2 * stats.norm.cdf(1.5) - 1, abs=1e-4)
    assert "best joint yield in reach is 0.866" in design.reason


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("goal", [0.98, 0.999])
@pytest.mark.parametrize("tol_range", [(0.08, 0.4), (0.01, 2)])
def test_the_yield_surrogate_reaches_its_goal_in_closed_form(tol_range, goal, seed):
    parameters = [free(name, tol_range=tol_range) for name in "abc"]
    kpcs = [KPC("y", lsl=-0.3, usl=0.3)]
    study = Study(Expression({"y": "a + b + c"}), parameters, kpcs, Goal(min_yield=goal))
    design = allocate(study, method="yield-surrogate", seed=seed)
    std = np.linalg.norm(list(design.tolerances.values())) / 3
    assert 0.6 * (1 - goal) <= 2 * stats.norm.sf(0.3 / std) <= 1 - goal


def test_all_allocators_side_by_side():
    parameters = [free(name, tol_range=(0.08, 0.4)) for name in "abc"]
    designs = pceq.compare_allocators(stack(Goal(min_yield=0.98), parameters)).designs
    assert len(designs) == 8 and not designs["multi-1"].meets_goal
    assert designs["multi-1"].joint_yield == pytest.approx(0.96, abs=1e-5)
    assert designs["yield-surrogate"].assumed_yield == pytest.approx(0.98, abs=1e-4)
    assert designs["yield-surrogate"].joint_yield == pytest.approx(0.98, abs=0.01)
    assert all(design.cost >= designs["yield"].cost for design in designs.values() if design.meets_goal)


@pytest.mark.parametrize(
    ("goal", "keys", "message"),
    [
        (None, {}, "goal: missing"),
        (Goal(min_cpm=1), {"method": "multi-2"}, "min_yield: missing"),
        (Goal(min_cpm=1), {"method": "yeild"}, "did you mean 'yield'"),
        (Goal(min_cpm=1), {"include_loss": True}, "loss_coefficient"),
    ],
)
def test_what_a_method_needs(goal, keys, message):
    with pytest.raises(pceq.InputError, match=message):
        allocate(stack(goal), **keys)


def test_an_asymmetric_band_keeps_its_middle():
    design = allocate(
        Study(
            Expression({"y": "a"}),
            [free("a", nominal=10, tol=(-1, 5))],
            [KPC("y", lsl=11.5, usl=12.5)],
            Goal(min_cpm=1),
        )
    )
    assert design.study.parameters[0].tol == pytest.approx((1.5, 2.5), rel=1e-5)
    assert pceq.analyze(replace(design.study)).kpcs["y"].cpm == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize(
    ("expression", "limits"),
    [("y^2", {"lsl": 0, "usl": 0.09}), ("abs(y)", {"lsl": 0, "usl": 0.3}), ("abs(y) > 0.3", {"usl": 0.5})],
)
def test_a_kpc_far_from_normal_gets_the_same_tolerances(expression, limits):
    study = Study(
        Expression({"y": "a + b"}),
        [free("a"), free("b")],
        [KPC("k", expression=expression, **limits)],
        Goal(min_yield=0.99),
    )
    assert allocate(study).cost == pytest.approx(2 * np.sqrt(2) * stats.norm.isf(0.005) / 0.9, rel=0.02)


@pytest.mark.parametrize(
    ("method", "half_width"),
    [
        ("yield", 13.5 / stats.norm.isf(1e-6 - stats.norm.sf(6))),
        ("worst-case", 4.5),
        ("multi-1", 13.5 / stats.norm.isf(1e-6)),
    ],
)
def test_a_gap_that_is_idle_at_the_centre_still_limits_its_tolerance(method, half_width):
    parameters = [Parameter("a", 0.6, tol=0.3), free("b", nominal=4.5, tol_range=(0.1, 6))]
    study = Study(
        lambda a: a, parameters, [KPC("gap", expression="min(a, b)", lsl=0)], Goal(min_yield=0.999999)
    )
    design = allocate(study, method=method)
    assert design.tolerances["b"] == pytest.approx(half_width, rel=0.01)
    assert method != "multi-1" or design.reliability[0].index == pytest.approx(stats.norm.isf(1e-6), rel=1e-3)


@pytest.mark.parametrize(("formula", "best"), [("a + b", 5), ("a^2 + b", np.sqrt(5))])
def test_a_nominal_that_starts_far_off_or_on_a_ridge(formula, best):
    parameters = [Parameter("a", 0, nominal_range=(0, 100)), free("b", tol_range=(0.001, 1))]
    design = allocate(
        Study(Expression({"y": formula}), parameters, [KPC("y", lsl=4.9, usl=5.1)], Goal(min_yield=0.99))
    )
    assert (design.nominals["a"], design.cost) == pytest.approx((best, stats.norm.isf(0.005) / 0.3), rel=5e-3)
