"""An expansion of y = a² + 10 b + k, where k is the constant 100, reads its points by name."""

import numpy as np
import pandas as pd
import pytest

import pceq

A, B, Y = [1.0, 2.0], [5.0, 7.0], [151.0, 174.0]


@pytest.fixture(scope="module")
def expansion():
    parts = [pceq.Parameter("a", 1, sigma=1), pceq.Parameter("k", 100), pceq.Parameter("b", 5, sigma=1)]
    study = pceq.Study(lambda a, k, b: a**2 + 10 * b + k, parts, [pceq.KPC("y")])
    return pceq.analyze(study, method=pceq.TensorGrid(3)).expansion


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        ({"b": B, "k": [100, 100], "a": A}, Y),
        ({"b": B, "a": A}, Y),
        ({"b": 5, "a": A}, [151, 154]),
        ({"b": 7, "a": 2}, [174]),
        ({"b": [], "a": []}, []),
        (pd.DataFrame({"b": B, "a": A, "k": 100}), Y),
        (pd.DataFrame({"serial": ["x", "y"], "b": B, "a": A}, index=[9, 3]), Y),
        (pd.Series({"b": 7, "k": 100, "a": 2}), [174]),
        (np.rec.fromarrays([B, A], names="b,a"), Y),
        (pd.DataFrame([[1, 100, 5], [2, 100, 7]]), Y),
    ],
)
def test_the_order_of_named_columns_does_not_matter(expansion, points, expected):
    assert expansion(points).shape == (len(expected), 1)
    assert expansion(points)[:, 0] == pytest.approx(expected)


def test_a_table_with_other_labels_is_read_in_order_with_a_warning(expansion):
    with pytest.warns(UserWarning, match="read as a, k, b"):
        assert expansion(pd.DataFrame({"A": A, "K": 100, "B": B}))[:, 0] == pytest.approx(Y)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"a": A, "B": B}, "no value for 'b'; add it; these are not inputs: B"),
        (pd.DataFrame({"a": A, "k": 100, "c": B}), "no value for 'b'"),
        ({}, "no value for 'a'"),
        ({"a": A, "b": [1, 2, 3]}, "a has 2, b has 3"),
        ({"a": A, "b": ["thick", "thin"]}, "points.b: they are not all numbers"),
        (pd.DataFrame([[1, 2, 3]], columns=["a", "b", "b"]), "points.b: give one number, or one flat column"),
        ([[1, 100, 5], [2]], "rows of one length"),
    ],
)
def test_bad_points_are_refused_in_words(expansion, points, message):
    with pytest.raises(pceq.InputError, match=message):
        expansion(points)
