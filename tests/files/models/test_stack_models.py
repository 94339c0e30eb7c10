"""The [model] tables of type stack and linear."""

import pytest

from pceq.errors import InputError
from pceq.files.models import linear, stack


def test_stack_from_sensitivities(tmp_path):
    assert stack.read({"sensitivities": {"a": 1, "b": -2}}, tmp_path)(a=5, b=1) == {"gap": 3}


def test_stack_from_a_table(tmp_path):
    (tmp_path / "s.csv").write_text("name;Maß;tol\na;5;0,1\nb;-1;0,1\n", encoding="utf-8")
    model = stack.read({"table": "s.csv", "columns": {"nominal": "Maß"}, "output": "play"}, tmp_path)
    assert model(a=5, b=1) == {"play": 4}


@pytest.mark.parametrize(
    "text", ["output,a,b\nx,1,2\ny,0.5,-1\n", "Sensitivities\n\n;a;b\nx;1;2\ny;0,5;−1\n"]
)
def test_linear_from_a_file(tmp_path, text):
    (tmp_path / "m.csv").write_text(text, encoding="utf-8")
    assert linear.read({"matrix": "m.csv", "offset": {"y": 10}}, tmp_path)(a=2, b=3) == {"x": 8, "y": 8}


def test_linear_inline(tmp_path):
    table = {"matrix": [[1, 2]], "inputs": ["a", "b"], "outputs": ["x"], "offset": 1}
    assert linear.read(table, tmp_path)(a=2, b=3) == {"x": 9}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("output,a,b\nx,1,\n", "C2: the empty cell is not a number"),
        ("a,b\n1,2\n", "A2: '1' is not an output's name"),
        ("output,a,\nx,1,2\n", "C1: the empty cell should name"),
        ("output,a,a\nx,1,2\n", "'a' stands twice"),
        ("output,a,b\nx,one,2\ny,1,2\n", "B2: 'one' is not a number"),
        ("output,a\nx,1\ny,2\nTotal,3\n", "A4: 'Total' may be an output or a totals row"),
        ("1,2.5\n3,4\n", "write a header"),
    ],
)
def test_bad_matrix(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        linear.read({"matrix": "m.csv"}, tmp_path)


@pytest.mark.parametrize(
    ("reader", "table", "message"),
    [
        (stack, {}, "needs parts"),
        (stack, {"table": "s.csv", "sensitivities": {"a": 1}}, "keep one"),
        (stack, {"sensitivities": {"a": 1}, "sheet": "x"}, "model.sheet"),
        (stack, {"table": "absent.csv"}, "cannot be read"),
        (linear, {"matrix": [[1]], "outputs": ["x"]}, "model.inputs: missing"),
        (linear, {"matrix": "m.csv", "inputs": ["a"]}, "model.inputs: the matrix file"),
        (linear, {"matrix": [[1]], "inputs": ["a"], "outputs": ["x"], "offset": {"z": 1}}, "model.offset.z"),
    ],
)
def test_bad_keys(tmp_path, reader, table, message):
    with pytest.raises(InputError, match=message):
        reader.read(table, tmp_path)
