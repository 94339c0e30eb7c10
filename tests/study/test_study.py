import numpy as np
import pytest
from scipy import stats

import pceq
from pceq import KPC, Goal, Parameter, Study, costs

TRIO = [Parameter(name, 5, sigma=1) for name in "abc"]


def correlated(pairs, parameters=TRIO):
    return Study(
        lambda **x: 0.0, parameters, [KPC("y")], correlations={tuple(pair): r for pair, r in pairs.items()}
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Parameter("x", 1, tol=-0.1), r"parameters\.x\.tol: -0.1 is negative; write"),
        (lambda: Parameter("x", 1, tol=(0.2, -0.1)), r"parameters\.x\.tol: low 0.2 is above high -0.1"),
        (
            lambda: Parameter("x", 1, tol=1, tol_range=(0.2, 0.01)),
            r"tol_range: low 0.2 is above high 0.01; write \[low, high\]",
        ),
        (lambda: Parameter("x", 1, tol=1, tol_range=(0, 1)), "write more than 0"),
        (lambda: Parameter("x", np.nan), "not a finite number"),
        (lambda: Parameter("x", "1"), "not a finite number"),
        (lambda: Parameter("x", tol=1), r"nominal: missing"),
        (lambda: Parameter("x", 1, tol=1, sigma=1, cp=2), "one too many"),
        (lambda: Parameter("x", 1, tol=1, cp=2, distribution="uniform"), "fills its band"),
        (lambda: Parameter("x", 1, tol=1, distribution="weibul"), "did you mean 'weibull'"),
        (lambda: Parameter("x", 0, tol=1, distribution="lognormal"), "must be positive"),
        (lambda: Parameter("x", distribution=stats.cauchy()), "no finite, positive σ"),
        (lambda: Parameter("x", distribution=stats.gamma), "arguments filled in"),
        (lambda: Parameter("x", distribution=[1, 2, np.nan]), "value 3 is not a finite"),
        (
            lambda: Parameter("x", 1, tol=1, tol_range=(0.1, 2), cost=costs.Table([0.1, 1], [2, 1])),
            "no price at 2",
        ),
        (lambda: KPC("y", lsl=2, usl=1), r"kpcs\.y: lsl 2 is not below usl 1"),
        (lambda: KPC("y", lsl=0, usl=1, target=2), "outside the limits"),
        (lambda: Goal(min_yield=98), "write a fraction"),
        (lambda: Study(lambda hub: hub, [Parameter("hubb", 1)], [KPC("y")]), "did you mean 'hubb'"),
        (lambda: Study(lambda a: a, [TRIO[0], TRIO[0]], [KPC("y")]), "stands 2 times"),
        (lambda: pceq.analyze(Study(lambda a: {"gap": a}, TRIO, [KPC("gapp")])), "did you mean 'gap'"),
        (lambda: pceq.analyze(Study(lambda a: a, TRIO, [KPC("y"), KPC("z")])), "return a dict"),
        (lambda: correlated({"ab": 1.2}), "write -1 to 1"),
        (lambda: correlated({"ad": 0.2}), "unknown parameter 'd'"),
        (lambda: correlated({"ab": 0.2, "ba": 0.3}), "stand once"),
        (lambda: correlated({"ab": 0.9, "bc": 0.9, "ac": -0.9}), "a, b, c are impossible together"),
        (
            lambda: correlated(
                {"ab": -0.9}, [Parameter(n, 1, sigma=1, distribution="exponential") for n in "ab"]
            ),
            "write -0.645 to 1.000",
        ),
    ],
)
def test_bad_input_names_the_place_and_the_mend(make, message):
    with pytest.raises(pceq.InputError, match=message):
        make()


def test_a_parameter_that_the_model_does_not_read_is_pointed_out():
    assert "without effect: b, c" in pceq.analyze(Study(lambda a: a, TRIO, [KPC("y")])).warnings[0]


@pytest.mark.parametrize(
    ("curve", "price"),
    [
        (costs.Exponential(10, 2, 3), 3 + 10 / np.e),
        (costs.ReciprocalPower(2, 2, 1), 9),
        (costs.ExponentialReciprocal(3, 2, 1, 1), 1 + 6 / np.e),
        (costs.Linear(4, 7), 5),
        (costs.Log(3, 1), 1 + 3 * np.log(2)),
    ],
)
def test_a_curve_has_its_formula_and_is_found_again_from_quotes(curve, price):
    tolerances = np.array([0.05, 0.1, 0.2, 0.4, 0.8, 1.2])
    assert curve(0.5) == pytest.approx(price)
    assert type(curve).fit(tolerances, curve(tolerances)).coefficients == pytest.approx(
        curve.coefficients, rel=1e-4
    )


def test_two_quotes_fix_a_curve_with_no_fixed_cost_and_rising_prices_are_refused():
    assert costs.ReciprocalPower.fit([0.1, 0.2], [8, 2]).coefficients == pytest.approx((0.08, 2, 0))
    with pytest.raises(pceq.InputError, match="fall as the tolerance widens"):
        costs.Exponential.fit([0.1, 0.2, 0.3], [1, 2, 3])


def test_parameters_of_different_shapes_differ():
    assert Parameter("a", 1, tol=0.1) == Parameter("a", 1, tol=0.1)
    assert Parameter("a", 1, tol=0.1) != Parameter("a", 1, tol=0.1, distribution="gumbel")


def test_one_name_has_one_meaning():
    with pytest.raises(pceq.InputError, match=r"constraints\.mass: objectives\.mass has another expression"):
        Study(
            lambda a: a,
            TRIO,
            [KPC("y")],
            objectives=[pceq.Objective("mass", expression="y")],
            constraints=[pceq.Constraint("mass", expression="10 * y", max=50)],
        )
