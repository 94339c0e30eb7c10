"""One-sided contacts, against closed forms and a non-negative least-squares solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from pceq.models import Frame

EI, L = 2e5 * 700, 500.0
TIP = 3 * EI / L**3


def frame(nodes, pairs, contacts, **keys):
    outputs = {f"{what} {name}": {f"contact_{what}": name} for name in contacts for what in ("force", "gap")}
    return Frame(
        materials={"m": {"E": 2e5}},
        sections={"s": {"A": 50, "Iz": 700}},
        nodes=nodes,
        members={f"{a}-{b}": {"nodes": [a, b], "material": "m", "section": "s"} for a, b in pairs},
        contacts=contacts,
        outputs=outputs,
        **keys,
    )


@pytest.mark.parametrize(("stiffness", "give"), [(None, 0), (2.0, 0.5), (1e12, 1e-12)])
@pytest.mark.parametrize("bonded", [False, True])
def test_a_ball_between_two_leaves(stiffness, give, bonded):
    model = frame(
        {"a": [0, 0], "b": [L, 0], "c": [0, 8], "d": [L, 8]},
        ["ab", "cd"],
        {"ball": {"nodes": ["b", "d"], "interference": "over", "stiffness": stiffness, "bonded": bonded}},
        supports={"a": "fixed", "c": "fixed"},
    )
    over = np.linspace(-0.1, 0.1, 5)
    done, squeeze = model.evaluate({"over": over}), over if bonded else np.maximum(over, 0)
    assert_allclose(done.outputs["force ball"], squeeze / (2 / TIP + give), rtol=1e-9, atol=1e-12)
    assert_allclose(done.outputs["gap ball"], squeeze - over, rtol=1e-9, atol=1e-12)


def test_a_tip_between_two_rigid_stops():
    stops = {
        "floor": {"node": "b", "direction": [0, 1], "interference": "-play"},
        "roof": {"node": "b", "direction": [0, -1], "interference": "-play"},
    }
    model = frame(
        {"a": [0, 0], "b": [L, 0]}, ["ab"], stops, supports={"a": "fixed"}, loads={"b": {"fy": "p"}}
    )
    done = model.evaluate({"p": TIP * np.array([-3, 0.5, 4, 0]), "play": np.array([1, 1, 1, -1.0])})
    assert_allclose(done.outputs["force floor"][:3], [2 * TIP, 0, 0])
    assert_allclose(done.outputs["force roof"][:3], [0, 0, 3 * TIP])
    assert_allclose(done.outputs["gap roof"][:3], [2, 0.5, 0])
    assert list(done.failures) == [3] and "give it a stiffness" in done.failures[3]


def test_a_beam_that_rests_on_contacts_alone():
    pads = {n: {"node": n, "direction": [0, 1], "interference": "high" if n == "b" else 0} for n in "abc"}
    nodes = {"a": [0, 0], "b": [L, 0], "c": [2 * L, 0]}
    model = frame(nodes, ["ab", "bc"], pads, supports={"a": ["ux"]}, loads={"b": {"fy": "-p"}})
    done = model.evaluate({"p": TIP * np.array([2, 2, -2.0]), "high": np.array([-3, -0.5, 0])})
    # The span's own stiffness is 48 EI / (2 L)³ = 2 TIP.
    assert_allclose(done.outputs["force b"][:2], [0, TIP])
    assert_allclose(done.outputs["force a"][:2], [TIP, TIP / 2])
    assert done.outputs["gap b"][0] == pytest.approx(2)
    assert list(done.failures) == [2] and "lifts off" in done.failures[2]
    assert np.isnan(done.outputs["force a"][2])


@pytest.mark.parametrize("spread", [0, 50])
def test_many_pads_under_a_cantilever(spread):
    pads, count, rng = range(1, 9), 200, np.random.default_rng(1)
    model = frame(
        {i: [f"{i} * pitch", 0] for i in range(9)},
        [(i - 1, i) for i in pads],
        {i: {"node": i, "direction": [0, 1], "interference": f"h{i}"} for i in pads},
        supports={0: "fixed"},
    )
    pitch = 60 + spread * rng.random(count)
    heights = 0.01 * (rng.normal(size=(8, count)) - 0.5 * np.arange(8)[:, None]) + 0.02
    done = model.evaluate({"pitch": pitch} | {f"h{i}": heights[i - 1] for i in pads})
    near, far = np.minimum.outer(pads, pads), np.maximum.outer(pads, pads)
    for row in range(count):
        root = np.linalg.cholesky(pitch[row] ** 3 * near**2 * (3 * far - near) / (6 * EI))
        forces = nnls(root.T, np.linalg.solve(root, heights[:, row]))[0]
        assert_allclose([done.outputs[f"force {i}"][row] for i in pads], forces, rtol=1e-7, atol=1e-8)
