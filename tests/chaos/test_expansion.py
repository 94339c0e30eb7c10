import json
from pathlib import Path

import numpy as np
import pytest

import pceq
from pceq.chaos.expansion import import_chaospy


def cubic(a, b, c, k):
    return {"y": k * a * b + c**3, "z": a - b * c * a}


@pytest.fixture(scope="module")
def expansion():
    parameters = [
        pceq.Parameter("a", 2, sigma=0.3),
        pceq.Parameter("k", 3),
        pceq.Parameter("b", 1, tol=0.5, distribution="uniform"),
        pceq.Parameter("c", 4, sigma=1, distribution="gamma"),
    ]
    study = pceq.Study(cubic, parameters, [pceq.KPC("y"), pceq.KPC("z")])
    return pceq.analyze(study, method=pceq.SparseGrid(3, growth="linear")).expansion


POINTS = np.random.default_rng(0).normal([2, 3, 1, 4], [1, 0, 1, 1], (3000, 4))
VALUES = np.column_stack(list(cubic(*POINTS.T[[0, 2, 3, 1]]).values()))


def test_it_is_the_polynomial_in_physical_units(expansion):
    assert expansion(POINTS) == pytest.approx(VALUES, abs=1e-9)
    with pytest.raises(pceq.InputError, match=r"give \(n, 4\)"):
        expansion(POINTS[:, :3])


def test_its_gradient_is_the_polynomials(expansion):
    a, _, b, c = POINTS.T
    standardised = (POINTS[:, expansion.columns] - expansion.centre) / expansion.scale
    gradient = expansion.polynomial.gradient(standardised, np.tile([1.0, 2.0], (len(a), 1))) / expansion.scale
    expected = [3 * b + 2 * (1 - b * c), 3 * a - 2 * a * c, 3 * c**2 - 2 * a * b]
    assert gradient == pytest.approx(np.array(expected).T, abs=1e-9)


def test_a_dense_quadratic_takes_the_matrix_route_to_the_same_values():
    rng = np.random.default_rng(1)
    form, x = rng.normal(size=(12, 12)), rng.normal(size=(1500, 12))
    model = pceq.models.Function(
        lambda **v: np.einsum("in,ij,jn->n", u := np.array([*v.values()]), form, u), vectorized=True
    )
    study = pceq.Study(model, [pceq.Parameter(f"x{i}", 0.5, sigma=2) for i in range(12)], [pceq.KPC("y")])
    expansion = pceq.analyze(study, method=pceq.SparseGrid(2, growth="linear")).expansion
    assert expansion(x)[:, 0] == pytest.approx(np.einsum("ni,ij,nj->n", x, form, x), abs=1e-9)


def test_it_survives_a_file(expansion, tmp_path):
    expansion.save(tmp_path / "e.json")
    loaded = pceq.Expansion.load(tmp_path / "e.json")
    assert (loaded.inputs, loaded.outputs) == (("a", "k", "b", "c"), ("y", "z"))
    assert loaded(POINTS) == pytest.approx(VALUES, abs=1e-9)


def test_a_version_1_file_opens():
    # y = 5 + 2u + 3uv + (v² − 1)/√2, with u = (a − 10)/0.5 and v = b.
    loaded = pceq.Expansion.load(Path(__file__).with_name("expansion_v1.json"))
    assert loaded([[11.0, 3.0]])[0, 0] == pytest.approx(5 + 4 + 18 + 8 / np.sqrt(2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "upgrade pceq"),
        ({"coefficients": [[1]]}, "not a whole"),
        ({"format": "x"}, "not a whole"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(expansion, tmp_path, change, message):
    expansion.save(path := tmp_path / "e.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(pceq.InputError, match=message):
        pceq.Expansion.load(path)


def test_chaospy_gets_the_same_polynomial(expansion):
    import_chaospy()
    assert pytest.approx(VALUES[:20], abs=1e-8) == expansion.to_chaospy(standardised=False)(*POINTS[:20].T).T
    standardised = POINTS[:20].copy()
    standardised[:, expansion.columns] = (
        standardised[:, expansion.columns] - expansion.centre
    ) / expansion.scale
    assert pytest.approx(VALUES[:20], abs=1e-8) == expansion.to_chaospy()(*standardised.T).T
