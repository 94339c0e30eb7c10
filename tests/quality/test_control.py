import numpy as np
import pytest

import pceq
from pceq.quality.control import control_charts
from pceq.quality.outliers import wild_values
from pceq.report.contents import document
from pceq.report.page import render

# For subgroups of 2 to 25, as in Montgomery's Introduction to Statistical Quality Control, appendix VI.
A2 = "1880 1023 729 577 483 419 373 337 308 285 266 249 235 223 212 203 194 187 180 173 167 162 157 153"
D3 = "0 0 0 0 0 76 136 184 223 256 283 307 328 347 363 378 391 403 415 425 434 443 451 459"
D4 = (
    "3267 2574 2282 2114 2004 1924 1864 1816 1777 1744 1717 1693 1672 1653 1637 1622 1608 1597 1585 1575 "
    "1566 1557 1548 1541"
)
# The first 25 subgroups of that book's piston rings, in µm from 74 mm.
RINGS = """
30 2 19 -8 8  -5 -8 1 11 4  -12 24 21 5 2  2 -4 -7 15 9  -8 7 15 -11 14  9 -6 -3 -15 -7  -5 6 -6 0 5
-15 3 -7 15 -12  8 -5 9 5 4  -2 0 -10 7 -5  -6 -2 -6 -5 -10  4 0 7 0 -4  -17 2 -2 -3 12  6 -33 -6 0 -16
12 14 -2 -1 7  0 -16 5 -2 -4  -6 12 -14 5 7  6 10 18 3 0  -16 2 3 5 -3  0 10 13 20 3  -12 1 9 5 -4
4 -1 -10 6 9  10 -11 -10 9 14  15 8 -7 0 10  -18 -16 -5 17 13
"""


def normal(count, seed=1):
    return np.random.default_rng(seed).normal(10, 1, count)


@pytest.mark.parametrize("size", range(2, 26))
def test_control_limits_agree_with_the_published_constants(size):
    values = normal(20 * size)
    mean_range = np.ptp(values.reshape(20, size), axis=1).mean()
    means, ranges = pceq.capability(values, subgroups=size).control_charts
    found = [means.ucl - values.mean(), values.mean() - means.lcl, ranges.lcl, ranges.cl, ranges.ucl]
    a2, d3, d4 = (int(table.split()[size - 2]) / 1000 for table in (A2, D3, D4))
    assert np.array(found) / mean_range == pytest.approx([a2, a2, d3, 1, d4], abs=1e-3)


def test_individuals_use_the_published_factors():
    values = normal(40)
    moving = np.abs(np.diff(values)).mean()
    single, ranges = pceq.capability(values).control_charts
    assert ((single.ucl - single.cl) / moving, ranges.ucl / moving) == pytest.approx((2.659, 3.267), abs=1e-3)


def test_the_piston_rings_give_the_textbooks_figures():
    rings = 74 + np.array(RINGS.split(), dtype=float) / 1000
    found = pceq.capability(rings, lsl=73.95, usl=74.05, subgroups=5, within="range")
    assert found.std_within == pytest.approx(0.009785, abs=5e-7)
    assert (found.cp, found.cpk) == pytest.approx((1.703, 1.663), abs=5e-4)
    assert found.in_control and "control" not in " ".join(found.warnings)
    by_s = pceq.capability(rings, subgroups=5, within="s").std_within
    assert by_s == pytest.approx(rings.reshape(25, 5).std(axis=1, ddof=1).mean() / 0.9400, rel=1e-4)


@pytest.mark.parametrize("within", ["range", "s"])
def test_unequal_subgroups_are_unbiased_and_their_intervals_cover(within):
    labels = np.repeat(np.arange(12), [2, 3, 6, 1] * 3)
    found = [
        pceq.capability(normal(36, k), lsl=7, usl=13, subgroups=labels, within=within) for k in range(200)
    ]
    assert np.mean([one.std_within for one in found]) == pytest.approx(1, abs=0.035)
    assert 0.9 < np.mean([one.intervals["cp"][0] < 1 < one.intervals["cp"][1] for one in found]) < 0.99


@pytest.mark.parametrize(("size", "count"), [(5, 25), (30, 10), (4, 400)])
def test_a_planted_shift_is_flagged_at_its_subgroup(size, count):
    values, labels = normal(size * count, seed=0), np.repeat([f"lot {count - k}" for k in range(count)], size)
    assert pceq.capability(values, subgroups=labels).in_control
    values[labels == "lot 7"] += 8 / np.sqrt(size)
    found = pceq.capability(values, lsl=0, usl=20, subgroups=labels)
    assert found.in_control is False and "lot 7" in found.to_dict()["control_charts"][0]["out_of_control"]
    assert "not in control" in found.warnings[0] and "lot 7" in found.warnings[0]


@pytest.mark.parametrize(("size", "count", "most"), [(5, 25, 0.25), (1, 30, 0.15), (4, 400, 0.08)])
def test_a_stable_process_is_seldom_called_out_of_control(size, count, most):
    groups, labels = np.repeat(np.arange(count), size), list(map(str, range(count)))
    charts = [control_charts(normal(size * count, seed), groups, labels) for seed in range(400)]
    print(share := np.mean([not (a.in_control and b.in_control) for a, b in charts]))
    assert share < most


def test_normal_and_skewed_values_are_seldom_called_wild():
    rng = np.random.default_rng(0)
    assert sum(bool(wild_values(rng.normal(size=30))) for _ in range(500)) <= 2
    assert sum(bool(wild_values(rng.lognormal(0, 0.3, 100))) for _ in range(500)) <= 10


@pytest.mark.parametrize("subgroups", [None, 5])
def test_the_six_panels(subgroups):
    from matplotlib.figure import Figure

    values = normal(100)
    values[50:55] += 5
    plot = document(pceq.capability(values, usl=18, subgroups=subgroups)).plots[-1]
    plot.draw(ax := Figure().add_subplot())
    panels = ax.figure.axes[1:]
    assert len(panels) == 6 and render(plot)[0].startswith(b"\x89PNG")
    assert ("11" if subgroups else "value 52") in [text.get_text() for text in panels[0].texts]
