"""ISO 286's tables against pressfit's, and against the formulas from which the standard derives them."""

import math
from itertools import pairwise, product

import pytest

from pceq.errors import InputError
from pceq.study import iso286

STEPS = (0, 3, 6, 10, 14, 18, 24, 30, 40, 50, 65, 80, 100, 120, 140, 160, 180, 200, 225, 250, 280, 315)
STEPS += (355, 400, 450, 500)
MAIN_STEPS = (3, 6, 10, 18, 30, 50, 80, 120, 180, 250, 315, 400, 500)
# For a shaft of each letter, the grade whose tolerance is added, and the multiple of the size.
INTERFERENCE = {"t": (7, 0.63), "u": (7, 1), "v": (7, 1.25), "x": (7, 1.6), "y": (7, 2), "z": (7, 2.5)}
INTERFERENCE |= {"za": (8, 3.15), "zb": (9, 4), "zc": (10, 5)}


def microns(size, letter, grade):
    return tuple(1000 * end for end in iso286.deviations(size, letter, grade))


@pytest.mark.parametrize("letter", ["c", "d", "e", "f", "g", "h", "js", "k", "m", "n", "p", "s", "u"])
def test_every_fit_that_pressfit_knows(letter):
    pressfit = pytest.importorskip("pressfit")
    sizes = [size for over, up_to in pairwise(STEPS) for size in (over + 0.001, up_to)]
    for size, grade in product(sizes, range(5, 12)):
        fit = pressfit.fit(f"H{grade}/{letter}{grade}", size)
        assert microns(size, letter, grade) == pytest.approx((fit.shaft_ei_um, fit.shaft_es_um)), fit.spec
        assert microns(size, "H", grade) == pytest.approx((fit.hole_ei_um, fit.hole_es_um)), fit.spec


@pytest.mark.parametrize("letter", INTERFERENCE)
def test_interference_follows_the_standards_formula(letter):
    """The tables round the formulas by up to 5%, and leave them further below 30 mm."""
    grade, multiple = INTERFERENCE[letter]
    for over, up_to in pairwise(step for step in STEPS if step >= 30):
        formula = microns(up_to, "H", grade)[1] + multiple * math.sqrt(over * up_to)
        assert microns(up_to, letter, 7)[0] == pytest.approx(formula, rel=0.05), up_to


def test_wide_clearances_follow_the_standards_formula():
    for over, up_to in pairwise(step for step in STEPS if step >= 30):
        size = math.sqrt(over * up_to)
        a = 265 + 1.3 * size if up_to <= 120 else 3.5 * size
        b = 140 + 0.85 * size if up_to <= 160 else 1.8 * size
        assert -microns(up_to, "a", 11)[1] == pytest.approx(a, rel=0.05), up_to
        assert -microns(up_to, "b", 11)[1] == pytest.approx(b, rel=0.05), up_to


@pytest.mark.parametrize(
    ("letter", "first", "second"), [("cd", "c", "d"), ("ef", "e", "f"), ("fg", "f", "g")]
)
def test_a_double_letter_is_the_geometric_mean_of_its_two(letter, first, second):
    for size in (3, 6, 10):
        mean = math.sqrt(microns(size, first, 7)[1] * microns(size, second, 7)[1])
        assert -microns(size, letter, 7)[1] == pytest.approx(mean, abs=1)
    with pytest.raises(InputError, match="do not give for this size"):
        iso286.deviations(10.001, letter, 7)


def test_r_is_the_geometric_mean_of_p_and_s():
    for size in STEPS[1:]:
        mean = math.sqrt(microns(size, "p", 7)[0] * microns(size, "s", 7)[0])
        assert microns(size, "r", 7)[0] == pytest.approx(mean, abs=2), size


def test_a_coarser_grade_is_wider_and_a_larger_size_is_never_finer():
    widths = [[microns(size, "H", grade)[1] for grade in range(1, 19)] for size in MAIN_STEPS]
    assert all(fine < coarse for row in widths for fine, coarse in pairwise(row))
    assert all(small <= large for column in zip(*widths, strict=True) for small, large in pairwise(column))
