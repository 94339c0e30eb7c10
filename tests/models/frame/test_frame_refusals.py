"""Bad frames are refused in one line, and bad variants fail with their reason."""

import re

import numpy as np
import pytest

from pceq.errors import InputError, ModelError
from pceq.models import Frame
from pceq.models.frame import stiffness

BEAM = {"nodes": ["a", "b"], "material": "steel", "section": "bar"}
GOOD = {
    "materials": {"steel": {"E": 2e5, "nu": 0.3}},
    "sections": {"bar": {"shape": "circle", "diameter": 10}},
    "nodes": {"a": [0, 0, 0], "b": [100, 0, 0]},
    "members": {"ab": BEAM},
    "supports": {"a": "fixed"},
    "outputs": {"tip": {"node": "b", "displacement": "uy"}},
}
PLANE = {"nodes": {"a": [0, 0], "b": [100, 0]}}
BAR = {"members": {"ab": BEAM | {"pinned": "both"}}, "supports": {"a": "pinned", "b": ["uy", "uz"]}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"load": {}}, "model.load: unknown key; did you mean 'loads'?"),
        (
            {"members": {"ab": BEAM | {"eror": {}}}},
            "model.members.ab.eror: unknown key; did you mean 'error'?",
        ),
        ({"members": {"ab": BEAM | {"nodes": ["a", "B"]}}}, "there is no node 'B'; did you mean 'b'?"),
        ({"members": {"ab": BEAM | {"nodes": ["a"]}}}, "name two different nodes"),
        ({"members": {"ab": BEAM | {"y_axis": [2, 0, 0]}}}, "model.members.ab.y_axis: it lies along"),
        ({"members": {"ab": BEAM | {"temperature": 20}}}, "model.materials.steel.alpha: missing"),
        ({"members": {}}, "model.members: there is none"),
        ({"nodes": {"a": [0, 0, 0], "b": [1, 0]}}, "model.nodes.b: it has 2 coordinate(s)"),
        ({"nodes": {"a": [0, 0, "z"], "b": [0, 0, "z"]}}, "both are at the same place"),
        ({"nodes": {"a": [0, 0, 0], "b": [float("nan"), 0, 0]}}, "model.nodes.b: it is nan"),
        ({"nodes": GOOD["nodes"] | {"c": [1, 1, 1]}}, "model.nodes.c: no member meets it"),
        ({"materials": {"steel": {"E": "-2 * 3", "G": 1}}}, "model.materials.steel.E: it is -6"),
        ({"materials": {"steel": {"E": True}}}, "model.materials.steel.E: True is not a number"),
        ({"materials": {"steel": {"E": 1}}}, "model.materials.steel.G: missing"),
        ({"materials": {"steel": {"E": 1, "nu": 30}}}, "model.materials.steel.nu: it is 30"),
        ({"sections": {"bar": {"A": 1, "Iz": 1}}}, "model.sections.bar.Iy: missing"),
        ({"sections": {"bar": {"shape": "circle", "diameter": 1, "A": 1}}}, "bar.A: not a key of shape"),
        ({"sections": {"bar": {"shape": "tube", "diameter": 1, "wall": 1}}}, "walls are too thick"),
        ({"supports": {"a": "clamped"}}, "model.supports.a: 'clamped' is no support"),
        ({"supports": {"a": ["ux", "dy"]}}, "'dy' does not fit"),
        ({"supports": {"a": {"hold": "pinned", "error": {"rx": 1}}}}, "the support does not act in rx"),
        ({"supports": {"a": {"hold": "fixed", "stiffness": {"ux": 1}}}}, "ux: it is also held"),
        ({"contacts": {"c": {"node": "b"}}}, "model.contacts.c.direction: missing"),
        ({"values": {"u": "v", "v": "u"}}, "defined by itself"),
        ({"outputs": {"o": {"node": "b"}}}, "model.outputs.o: it must ask for one result"),
        ({"outputs": {"o": {"displacement": "ux"}}}, "model.outputs.o.node: missing"),
        ({"outputs": {"o": {"node": "b", "reaction": "fx"}}}, "has no support in ux"),
        ({"outputs": {"o": {"member": "ab", "force": "axial", "at": 100}}}, "model.outputs.o.at: it is 100"),
        ({"outputs": {"o": {"zone": "tolerance"}}}, "needs a budget"),
        (PLANE | {"loads": {"b": {"fz": 1}}}, "model.loads.b.fz: a plane frame has no such direction"),
        (BAR | {"loads": {"b": {"mz": 1}}}, "node 'b' is free in rz"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        Frame(**GOOD | change)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("band_limit", [0, stiffness.BAND_LIMIT])
@pytest.mark.parametrize("length", [100, "length"])
@pytest.mark.parametrize(
    ("change", "free"),
    [
        ({"supports": {"a": "pinned", "b": "pinned"}}, "'[ab]' is free in rx"),
        ({"supports": {"a": ["ux", "uy", "rx", "ry", "rz"]}}, "'[ab]' is free in uz"),
        (BAR | {"supports": {"a": "pinned", "b": ["uy"]}}, "'b' is free in uz"),
        ({"supports": {}}, "'[ab]' is free in [ur][xyz]"),
    ],
)
def test_a_mechanism_is_refused_by_node_and_direction(change, free, length, band_limit, monkeypatch):
    monkeypatch.setattr(stiffness, "BAND_LIMIT", band_limit)
    with pytest.raises(InputError, match=f"mechanism.* node {free}"):
        Frame(**GOOD | change | {"nodes": {"a": [0, 0, 0], "b": [length, 0, 0]}})


@pytest.mark.parametrize("seed", range(20))
def test_round_off_does_not_hide_a_mechanism(seed):
    """A slender, crooked chain between two ball joints can swing about the line through them."""
    nodes = dict(enumerate(np.random.default_rng(seed).normal(size=(30, 3)).cumsum(axis=0) * 1000))
    members = {i: BEAM | {"nodes": [i, i + 1]} for i in range(29)}
    chain = GOOD | {"nodes": nodes, "members": members, "outputs": {}}
    with pytest.raises(InputError, match="mechanism"):
        Frame(**chain | {"supports": {0: "pinned", 29: "pinned"}})
    held = Frame(**chain | {"supports": {0: "fixed"}, "loads": {29: {"fz": 1}}}).solve()
    assert held.reactions["0"][2] == pytest.approx(-1, rel=1e-5)


def test_bad_variants_fail_alone():
    bar = BEAM | {"pinned": "both"}
    model = Frame(
        materials={"steel": {"E": 2e5}},
        sections={"bar": {"shape": "tube", "diameter": 10, "wall": "wall"}},
        nodes={"a": [0, 0], "b": ["x", "rise"], "c": [80, 0]},
        members={"ab": bar, "bc": bar | {"nodes": ["b", "c"]}},
        supports={"a": "pinned", "c": "pinned"},
        loads={"b": {"fy": "sqrt(p)"}},
        outputs={"force": {"member": "ab", "force": "axial"}},
    )
    good = {"x": 40, "rise": 30, "wall": 1, "p": 36}
    bad = {
        "node 'b' is free in uy": {"rise": 0},
        "'b' is free in uy": {"rise": 1e-15},
        "model.members.ab: its length is zero": {"rise": 0, "x": 0},
        "model.sections.bar.wall: wall is not above zero": {"wall": -1},
        "model.sections.bar: the walls are too thick": {"wall": 6},
        "model.loads.b.fy: sqrt(p) is not finite": {"p": -1},
        "model.nodes.b: x is not finite": {"x": np.nan},
    }
    points = [*(good | change for change in bad.values()), good]
    done = model.evaluate({name: np.array([point[name] for point in points], dtype=float) for name in good})
    assert list(done.failures) == list(range(len(bad)))
    assert all(reason in done.failures[row] for row, reason in enumerate(bad))
    assert np.isnan(done.outputs["force"][:-1]).all() and done.outputs["force"][-1] == pytest.approx(5)
    for reason, change in bad.items():
        with pytest.raises(ModelError, match=re.escape(reason)):
            model(**good | change)


def test_names_are_checked_against_the_parameters():
    model = Frame(**GOOD | {"values": {"pull": "2 * force"}, "loads": {"b": {"fy": "pull"}}})
    with pytest.raises(InputError, match=r"model\.values\.pull: unknown name 'force'; did you mean 'forc'"):
        model.check(["forc"])
    with pytest.raises(InputError, match="also the name of a parameter"):
        model.check(["force", "pull"])
    with pytest.raises(InputError, match=r"model\.outputs: there is none"):
        Frame(**GOOD | {"outputs": {}}).check([])
