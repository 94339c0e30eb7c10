import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pceq
from pceq import KPC, Goal, Parameter, Process, Study, costs, optimize
from pceq.models import Expression, Function

COST = costs.ReciprocalPower(a=1, k=1)


def free(name, nominal=0.0, **keys):
    return Parameter(name, nominal, **{"tol": 0.3, "tol_range": (0.03, 1.0), "cost": COST} | keys)


def sampled(design, function, count=2**16):
    """The model at Sobol points of the design's normal parameters."""
    scores = stats.norm.ppf(stats.qmc.Sobol(len(design.nominals), rng=1).random(count)).T
    return function(
        *(
            design.nominals[n] + design.tolerances[n] / 3 * z
            for n, z in zip(design.nominals, scores, strict=True)
        )
    )


def least_cost(prices, weights, std, low, high):
    """Lagrange's solution for Σ price / tol at a given σ, with the tolerances clipped to their range."""
    from scipy.optimize import brentq

    def tolerances(log_scale):
        return np.clip(np.exp(log_scale) * (prices / weights**2) ** (1 / 3), low, high)

    ends = [np.linalg.norm(weights * tolerances(end)) for end in (-30, 30)]
    return prices @ (
        1
        / tolerances(
            brentq(lambda s: np.linalg.norm(weights * tolerances(s)) - np.clip(3 * std, *ends), -30, 30)
        )
    )


def test_every_design_of_a_22_part_stack_has_the_least_cost():
    prices, weights = np.random.default_rng(0).uniform(0.3, 3, (2, 22))
    parameters = [
        free(f"x{i}", 10, tol_range=(0.005, 0.5), cost=costs.ReciprocalPower(a)) for i, a in enumerate(prices)
    ]
    middle = 10 * weights.sum()
    study = Study(
        lambda **x: weights @ [*x.values()],
        parameters,
        [KPC("gap", lsl=middle - 1, usl=middle + 1)],
        Goal(min_cpm=1.33),
    )
    front = optimize(study)
    assert front.model_runs <= 400 and front.converged and len(front.designs) >= 20
    assert [d.cost for d in front.designs] == sorted(d.cost for d in front.designs)
    for design in front.designs:
        std = np.linalg.norm(weights * [*design.tolerances.values()]) / 3
        assert design.kpcs["gap"].std == pytest.approx(std)
        assert design.cost == pytest.approx(least_cost(prices, weights, std, 0.005, 0.5), rel=1e-3)
    assert front.chosen in front.designs and 1.33 <= front.chosen.kpcs["gap"].cpm < 1.3301
    json.dumps(front.to_dict(), allow_nan=False)


def curved(a, b, c):
    return np.exp(a / 2) * (2 + b) + c**2


CURVED = Study(
    Function(curved, vectorized=True),
    [free("a"), free("b"), free("c", 0.3)],
    [KPC("y", lsl=1.7, usl=2.5)],
    Goal(min_cpm=1),
)


@pytest.mark.parametrize("method", [None, pceq.SparseGrid(3)])
def test_a_curved_front_is_right_at_every_design(method):
    front = optimize(CURVED, method=method)
    assert front.converged
    for design in [*front.designs, front.today]:
        assert design.kpcs["y"].std == pytest.approx(sampled(design, curved).std(), rel=0.01)


def test_a_yield_front_meets_its_goal_in_truth():
    front = optimize(replace(CURVED, goal=Goal(min_yield=0.99)), designs=8)
    y = sampled(front.chosen, curved, 2**18)
    assert front.measure == "joint_yield" and np.mean((y > 1.7) & (y < 2.5)) == pytest.approx(0.99, abs=4e-4)
    assert np.diff([design.joint_yield for design in front.designs]).min() > 0


def test_the_same_seed_gives_the_same_front():
    first, second = (optimize(CURVED, designs=4, generations=5, seed=5) for _ in range(2))
    assert [d.tolerances for d in first.designs] == [d.tolerances for d in second.designs]


@pytest.mark.parametrize(
    "law",
    ["uniform", "lognormal", "gumbel", "truncated", stats.gamma(3, 2, 0.2), [1.8, 1.9, 2.0, 2.0, 2.3, 2.4]],
)
@pytest.mark.parametrize("correlation", [0, 0.5])
def test_reuse_holds_for_any_distribution(law, correlation):
    parameters = [free("a", 2, distribution=law), free("b", 3)]
    study = Study(
        Expression({"y": "a^2 * b"}),
        parameters,
        [KPC("y")],
        Goal(max_std=0.7),
        correlations={("a", "b"): correlation},
    )
    front = optimize(study, designs=3, generations=3)
    assert front.chosen.kpcs["y"].std == pytest.approx(0.7, rel=1e-3)
    for design in front.designs:
        truth = pceq.analyze(design.study, method=pceq.MonteCarlo(2**15, sampling="sobol"))
        assert design.kpcs["y"].std == pytest.approx(truth.kpcs["y"].std, rel=0.01)


def test_a_kpc_expression_is_optimised_through_its_smooth_outputs():
    kpc = KPC("position", expression="hypot(x, y)", usl=0.2)
    front = optimize(
        Study(lambda a, b: {"x": a, "y": b}, [free("a"), free("b")], [kpc], Goal(min_yield=0.999)), designs=4
    )
    exact = 3 * 0.2 / np.sqrt(-2 * np.log(0.001))  # a Rayleigh radius
    assert front.model_runs < 70 and front.chosen.cost == pytest.approx(2 / exact, rel=0.005)


def test_a_kink_inside_a_cheap_model_is_measured_by_sampling():
    study = Study(Expression({"y": "abs(a - b)"}), [free("a"), free("b")], [KPC("y")], Goal(max_std=0.05))
    front = optimize(study, designs=4, generations=3)
    assert front.chosen.meets_goal and front.converged
    for design in front.designs:
        std = np.hypot(*design.tolerances.values()) / 3 * np.sqrt(1 - 2 / np.pi)
        assert design.kpcs["y"].std == pytest.approx(std, rel=0.01)


def test_a_kink_inside_a_costly_model_is_learnt():
    front = optimize(
        Study(lambda a, b: abs(a - b), [free("a"), free("b")], [KPC("y")], Goal(max_std=0.05)), designs=4
    )
    assert front.model_runs <= 200 and front.converged
    for design in front.designs:
        std = np.hypot(*design.tolerances.values()) / 3 * np.sqrt(1 - 2 / np.pi)
        assert design.kpcs["y"].std == pytest.approx(std, rel=0.005)


def test_a_model_that_is_invalid_at_the_widest_tolerances():
    def root(a, b):
        return np.sqrt(a) + b

    study = Study(
        root, [free("a", 1, tol_range=(0.03, 3)), free("b")], [KPC("y", lsl=0.8, usl=1.2)], Goal(min_cpm=1)
    )
    front = optimize(study)
    assert front.chosen.converged and "the model failed" in front.warnings[0]
    assert front.chosen.kpcs["y"].std == pytest.approx(sampled(front.chosen, root).std(), rel=5e-3)


def test_a_model_that_fails_at_its_centre_stops():
    with pytest.raises(pceq.ModelError, match="a = "):
        optimize(Study(lambda a: np.nan, [free("a")], [KPC("y", usl=1)]))


def test_a_goal_out_of_reach_gives_the_front_and_the_reason():
    study = Study(
        Expression({"y": "a + b"}),
        [free("a"), Parameter("b", 0, tol=0.4)],
        [KPC("y", lsl=-0.3, usl=0.3)],
        Goal(min_cpm=1),
    )
    front = optimize(study, designs=4)
    assert front.chosen is None and front.designs[-1].quality == pytest.approx(0.3 / np.hypot(0.4, 0.03))
    assert "best Cpm in reach is 0.747899" in front.reason and "b (99%, fixed)" in front.reason


def test_a_goal_above_the_budget_and_no_goal_at_all():
    study = Study(Expression({"y": "a"}), [free("a")], [KPC("y", lsl=-0.1, usl=0.1)])
    assert (
        "least cost for the goal is 10"
        in optimize(replace(study, goal=Goal(min_cpm=1, max_cost=5)), designs=3).reason
    )
    assert "no goal" in optimize(study, designs=3).reason
    assert optimize(replace(study, goal=Goal(max_cost=5)), designs=3).chosen.kpcs["y"].cpm == pytest.approx(
        0.5, rel=1e-4
    )


def test_the_worst_kpc_decides_and_a_one_sided_one_counts_by_cpk():
    kpcs = [KPC("p", lsl=-0.2, usl=0.2), KPC("q", usl=0.1)]
    chosen = optimize(
        Study(Expression({"p": "a", "q": "b"}), [free("a"), free("b")], kpcs, Goal(min_cpm=2)), designs=3
    ).chosen
    assert chosen.tolerances == pytest.approx({"a": 0.1, "b": 0.05}, rel=1e-4)


def test_each_design_names_the_cheapest_process_that_holds_it():
    processes = [
        Process("ground", cost=costs.ReciprocalPower(0.1, fixed=5), tol_range=(0.01, 0.3)),
        Process("turned", cost=COST, tol_range=(0.1, 1)),
    ]
    study = Study(
        Expression({"y": "a"}),
        [Parameter("a", 0, tol=0.5, processes=processes)],
        [KPC("y", lsl=-0.3, usl=0.3)],
    )
    designs = optimize(study, designs=12).designs
    assert {design.processes["a"] for design in designs} == {"ground", "turned"}
    for design in designs:
        assert design.processes["a"] == ("ground" if design.tolerances["a"] < 0.18 else "turned")


def test_the_published_scheme_builds_a_grid_per_candidate_and_skips_dear_ones():
    plain = optimize(CURVED, reuse=False, population=10, generations=6)
    # Six nodes a candidate, less those that it shares with a parent.
    assert 150 < plain.model_runs <= 6 * 60 + 1 and not plain.converged
    assert plain.chosen.cost > optimize(CURVED, designs=2).chosen.cost * 0.995
    capped = optimize(
        replace(CURVED, goal=Goal(min_cpm=0.5, max_cost=12)), reuse=False, population=10, generations=6
    )
    assert capped.model_runs < plain.model_runs * 0.9 and all(design.cost <= 12 for design in capped.designs)


@pytest.mark.parametrize(
    ("parameter", "kpc", "message"),
    [
        (Parameter("a", 0, tol=1), KPC("y", usl=1), "none is a design variable"),
        (Parameter("a", 0, tol=1, tol_range=(1, 2)), KPC("y", usl=1), r"parameters\.a\.cost: missing"),
        (free("a"), KPC("y"), "none has a limit"),
        (free("a", allowed=[5]), KPC("y", usl=1), "no step or allowed value"),
    ],
)
def test_a_study_that_cannot_be_optimised_says_why_before_any_run(parameter, kpc, message):
    with pytest.raises(pceq.InputError, match=message):
        optimize(Study(lambda a: pytest.fail("it ran"), [parameter], [kpc]))


def test_a_design_is_validated_on_its_own_figures():
    chosen = optimize(CURVED, designs=2, generations=2).chosen
    check = pceq.validate(chosen, samples=5000)
    assert check.passed and check.model_runs == 5000
    assert check.kpcs["y"].std.estimate == chosen.kpcs["y"].std


def test_the_fronts_checks_are_pooled_in_a_few_batches():
    widths = []
    model = Function(lambda a, b, c: widths.append(len(a)) or curved(a, b, c), vectorized=True)
    optimize(replace(CURVED, model=model), generations=2)
    assert len(widths) <= 10 and sum(widths) <= 100


def test_the_check_of_an_unconverged_design_repeats_its_warning():
    parts = [free(n) for n in "abc"]
    study = Study(lambda a, b, c: abs(a + b) + abs(c), parts, [KPC("y", usl=0.5)], Goal(min_yield=0.99))
    design = pceq.allocate(study, adaptive=pceq.Adaptive(max_runs=30))
    doubts = [warning for warning in design.warnings if warning.startswith("not converged")]
    assert doubts and set(doubts) <= set(pceq.validate(design, samples=200).warnings)


@pytest.mark.parametrize(("a", "b"), [(0.5, 0.2), (1.0, 0.1), (0.1, 1.0)])
def test_the_cheaper_of_two_stops_is_tightened_wherever_the_search_starts(a, b):
    # The second start is the other optimum, at which the dear stop holds the limit alone.
    parts = [free("a", tol=a), free("b", tol=b, cost=costs.ReciprocalPower(a=3, k=1))]
    study = Study(lambda a, b: a, parts, [KPC("y", expression="min(a, b)", usl=0.1)], Goal(min_yield=0.999))
    # Both must be over the limit for a reject. The dear one is left at its widest.
    needed = 0.3 / stats.norm.isf(0.001 / stats.norm.sf(0.3))
    assert pceq.allocate(study).cost == pytest.approx(1 / needed + 3, rel=0.015)
