import numpy as np
import pytest

import pceq
from pceq.surrogate.evaluation.corridor import GreatestExcess
from pceq.surrogate.evaluation.quantities import Quantities


def test_a_linear_expression_is_expanded_itself():
    assert Quantities([pceq.KPC("gap", expression="a - 2 * b")]).names == ("gap",)


def test_a_kink_is_applied_after_its_outputs_are_expanded():
    quantities = Quantities([pceq.KPC("gap", expression="abs(a - b)")])
    assert [each.name for each in quantities.expanded] == ["a", "b"]
    assert quantities.combine(np.array([[1.0, 4.0]])).tolist() == [[3, 1, 4]]


def test_an_expressions_partials_are_its_derivatives():
    quantities = Quantities([pceq.KPC("area", expression="a * b")])
    partials = quantities.partials(np.array([[2.0, 5.0]]), np.array([0]), np.full(2, 1e-5))
    assert partials[0] == pytest.approx([5, 2])


def test_an_undefined_expression_is_an_error_only_where_that_is_strict():
    quantities = Quantities([pceq.KPC("root", expression="sqrt(a)")])
    values = np.array([[-1.0]])
    assert np.isnan(quantities.combine(values, strict=False)[0, 0])
    with pytest.raises(pceq.ModelError, match="undefined at a = -1"):
        quantities.combine(values)


def test_a_curves_excess_is_that_of_its_worst_point_unless_that_rests_on_its_limit():
    curve = pceq.Curve("force", axis=[0, 1, 2], lsl=0, usl=10)
    unit = curve.corridor[2][0]
    values = np.array([[5.0, 12, -1], [5, 5, -3], [0, 5, 9]])
    assert GreatestExcess(np.arange(3), curve)(values) * unit == pytest.approx([2, 3, -1])
