"""A pickled or deep copy of a study is as good as the study."""

import copy
import math
import pickle

import pytest
from scipy import stats

import pceq
from pceq.cli.starters import write_starter
from pceq.study.distributions import NAMES

each_copy = pytest.mark.parametrize(
    "copied", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))], ids=["deep", "pickled"]
)


@each_copy
def test_nested_rules_know_copied_parts(copied):
    parts = [pceq.Parameter("a", 3, tol=1, distribution="uniform"), pceq.Parameter("b", 2, sigma=0.5)]
    study = copied(pceq.Study(pceq.models.Expression({"y": "a * b"}), parts, [pceq.KPC("y")]))
    result = pceq.analyze(study, method=pceq.SparseGrid(level=3, rule="nested")).kpcs["y"]
    assert result.std == pytest.approx(math.sqrt((9 + 1 / 3) * (4 + 0.25) - 36))


@each_copy
@pytest.mark.parametrize("distribution", [*NAMES, stats.gamma(3), [1.0, 2.0, 4.0]])
def test_a_parameter_equals_its_copy(copied, distribution):
    parameter = pceq.Parameter("x", 3, tol=0.5, distribution=distribution)
    assert copied(parameter) == parameter
    assert hash(copied(parameter)) == hash(parameter)


def test_parameters_that_differ_only_in_shape_are_unequal():
    normal, gumbel = (pceq.Parameter("x", 3, sigma=1, distribution=name) for name in ("normal", "gumbel"))
    assert normal != gumbel


@each_copy
@pytest.mark.parametrize(
    "kind", ["assembly", "expression", "frame", "linear", "loop", "stations", "workbook"]
)
def test_a_copied_study_gives_the_same_figures(copied, kind, tmp_path):
    if kind == "workbook":
        pytest.importorskip("ironcalc")
    write_starter(kind, tmp_path)
    study = pceq.load(tmp_path / "study.toml")
    original, other = (pceq.analyze(each, store=False).to_dict() for each in (study, copied(study)))
    assert other == original
