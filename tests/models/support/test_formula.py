import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pceq
from pceq.models import Expression, Function
from pceq.models.support.formula import Formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("10 - 3 - 2", 5),
        ("12 / 3 / 2", 2),
        ("-x^2", -9),
        ("2^-1", 0.5),
        ("2 ** 3 ^ 2", 512),
        ("2 * -x * 4", -24),
        ("2 * x^2 * 4", 72),
        ("−x + .5e1", 2),
        ("min(x, 7, 2) + hypot(x, 4) + abs(-1)", 8),
        ("degrees(atan2(1, 1)) + cos(pi)", 44),
        ("where(x > 2, 10, 20) + (x <= 2)", 10),
        ("`outer ring` * lambda * µ", 24),
    ],
)
def test_arithmetic(text, value):
    assert Formula(text)({"x": 3.0, "outer ring": 2.0, "lambda": 3.0, "µ": 4.0}) == pytest.approx(value)


@pytest.mark.parametrize("text", ["min(sqrt(x), 1)", "where(sqrt(x) > 0, 1, 2)", "sqrt(x) < 1", "x^0.5"])
def test_nan_is_never_turned_into_a_number(text):
    assert np.isnan(Formula(text)({"x": np.array([-1.0])})).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "unknown function"),
        ("x.real", "unexpected '.' at character 2"),
        ("x[0]", "unexpected '\\['"),
        ("2 x", "write an operator"),
        ("(x + 1", "write '\\)'"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("atan2(x)", "takes 2"),
        ("1 < x < 2", "do not chain"),
        ("", "the expression ends"),
        ("(" * 101 + "x" + ")" * 101, "nested more than 100"),
        ("-" * 5000 + "x", "nested more than 100"),
        ("x+" * 100_001, "longer than 200,000"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(pceq.InputError, match=f"^here: .*{message}"):
        Formula(text, "here")


def test_a_long_sum_is_not_a_deep_one():
    assert Formula(" + ".join(["x"] * 20_000))({"x": 0.5}) == 10_000


@given(st.text("xy12.e+-*/^(), <=`sinmax") | st.text())
def test_any_text_gives_a_value_or_an_input_error(text):
    try:
        formula = Formula(text)
    except pceq.InputError as error:
        assert str(error).startswith("expression: ")
    else:
        assert np.shape(formula(dict.fromkeys(formula.names, np.ones(2)))) in ((), (2,))


def _join(left, sign, right):
    operation = {"+": np.add, "-": np.subtract, "*": np.multiply}[sign]
    return f"({left[0]} {sign} {right[0]})", operation(left[1], right[1])


@given(
    st.recursive(
        st.integers(-9, 9).map(lambda n: (str(n), float(n))),
        lambda t: st.builds(_join, t, st.sampled_from("+-*"), t),
        max_leaves=12,
    )
)
def test_a_tree_evaluates_as_it_was_built(tree):
    assert Formula(tree[0])({}) == tree[1]


@pytest.mark.parametrize(
    ("text", "linear"),
    [
        ("2 * a - b / k + sin(k)", True),
        ("radians(half) * k^2", True),
        ("a * b", False),
        ("k / a", False),
        ("square + a", False),
        ("abs(a)", False),
    ],
)
def test_linearity_is_read_from_the_formulas(text, linear):
    assert (
        Expression({"y": text}, values={"half": "a / 2", "square": "half^2"}).linear_in({"a", "b"}) == linear
    )


def test_named_values_may_come_in_any_order_but_not_in_a_circle():
    assert Expression({"y": "u + 1", "z": "y * 2"}, values={"u": "v * x", "v": 3})(x=2) == {"y": 7, "z": 14}
    with pytest.raises(pceq.InputError, match="defined by itself"):
        Expression({"y": "u"}, values={"u": "y + 1"})


def test_a_function_may_return_a_number_a_dict_or_a_named_sequence():
    assert Function(lambda x, scale=2: x * scale)(x=3, unread=1) == {"value": 6}
    assert Function(lambda x: (x, -x), outputs=["a", "b"])(x=3) == {"a": 3, "b": -3}
    with pytest.raises(pceq.InputError, match="dict by output name"):
        Function(lambda x: (x, -x))(x=3)
    with pytest.raises(pceq.ModelError, match="returned None"):
        Function(lambda x: None)(x=3)


def test_a_function_that_is_not_vectorised_is_told_so():
    with pytest.raises(pceq.InputError, match="drop vectorized=True"):
        Function(lambda x: math.sqrt(x.item()), vectorized=True).evaluate({"x": np.ones(4)})


def test_a_parameter_called_pi_is_never_taken_for_the_constant():
    pressures = [pceq.Parameter("pi", 10, sigma=3), pceq.Parameter("po", 1, sigma=4)]
    with pytest.raises(pceq.InputError, match=r"model\.outputs\.drop: pi is both"):
        pceq.Study(Expression({"drop": "pi - po"}), pressures, [pceq.KPC("drop")])
    with pytest.raises(pceq.InputError, match=r"kpcs\.top\.expression: pi is both"):
        pceq.analyze(pceq.Study(lambda po: po, pressures, [pceq.KPC("top", expression="max(pi, y)")]))
    result = pceq.analyze(pceq.Study(Expression({"drop": "`pi` - po"}), pressures, [pceq.KPC("drop")]))
    assert (result.kpcs["drop"].mean, result.kpcs["drop"].std) == pytest.approx((9, 5))
    assert not result.warnings
