"""Random space frames, solved by PyNite as well."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from Pynite import FEModel3D

from pceq.models import Frame
from pceq.models.frame import stiffness

FORCES, DIRECTIONS = ("fx", "fy", "fz", "mx", "my", "mz"), ("DX", "DY", "DZ", "RX", "RY", "RZ")


def random_pair(seed):
    """Skew, rolled members with unequal Iy and Iz, pins, springs, settlements and span loads."""
    rng, peer = np.random.default_rng(seed), FEModel3D()
    nodes = {f"n{i}": rng.uniform(-1000, 1000, 3) for i in range(8)}
    loads = {
        name: dict(zip(FORCES, rng.normal(size=6) * np.repeat([1e2, 1e4], 3), strict=True)) for name in nodes
    }
    for name, position in nodes.items():
        peer.add_node(name, *position)
        for key, value in loads[name].items():
            peer.add_node_load(name, key.upper(), value)
    peer.add_material("steel", 206e3, 79e3, 0.3, 0)
    chain = [(i, i + 1) for i in range(7)]
    sections, members = {}, {}
    for index, (a, b) in enumerate([*chain, (0, 3), (6, 1), (2, 7), (4, 0), (5, 2)]):
        name, ends = f"m{index}", [f"n{a}", f"n{b}"]
        sizes = rng.uniform(1, 5, 4) * [1e2, 1e4, 1e4, 1e4]
        sections[name] = dict(zip(("A", "Iy", "Iz", "J"), sizes, strict=True))
        peer.add_section(name, *sizes)
        peer.add_member(name, *ends, "steel", name, rotation=rng.uniform(0, 360))
        pinned = {7: "start", 8: "end", 9: "both"}.get(index)
        start, end = pinned in ("start", "both"), pinned in ("end", "both")
        peer.def_releases(name, Rxi=start, Ryi=start, Rzi=start, Rxj=end and not start, Ryj=end, Rzj=end)
        axes, load = ("local", "global")[index % 2], dict(zip("xyz", rng.normal(size=3), strict=True))
        for axis, q in load.items():
            peer.add_member_dist_load(name, "F" + (axis if axes == "local" else axis.upper()), q, q)
        members[name] = {
            "nodes": ends,
            "material": "steel",
            "section": name,
            "pinned": pinned,
            "y_axis": peer.members[name].T()[1, :3] + (nodes[ends[1]] - nodes[ends[0]]) / 1000,
            "load": {f"q{axis}": q for axis, q in load.items()} | {"axes": axes},
        }
    peer.def_support("n0", *[True] * 6)
    peer.def_support("n4", True, True, True)
    peer.def_node_disp("n4", "DY", 0.7)
    peer.def_node_disp("n0", "RX", 0.002)
    peer.def_support_spring("n7", "DZ", 300.0)
    peer.def_support_spring("n7", "RY", 4e6)
    peer.analyze_linear()
    supports = {
        "n0": {"hold": "fixed", "error": {"rx": 0.002}},
        "n4": {"hold": "pinned", "error": {"dy": 0.7}},
        "n7": {"stiffness": {"uz": 300, "ry": 4e6}},
    }
    materials = {"steel": {"E": 206e3, "G": 79e3}}
    return peer, Frame(
        materials=materials, sections=sections, nodes=nodes, members=members, supports=supports, loads=loads
    )


def assert_same(ours, theirs):
    """To 1e-8 of the largest of their kind: translations or forces, and rotations or moments."""
    ours, theirs = np.reshape(ours, (-1, 2, 3)), np.reshape(theirs, (-1, 2, 3))
    scale = np.abs(theirs).max(axis=(0, 2), keepdims=True)
    assert_allclose(ours / scale, theirs / scale, rtol=0, atol=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_pynite(seed, monkeypatch):
    if seed % 3 == 0:
        monkeypatch.setattr(stiffness, "BAND_LIMIT", 0)
    peer, frame = random_pair(seed)
    solved = frame.solve()
    moved = [[getattr(node, d)["Combo 1"] for d in DIRECTIONS] for node in peer.nodes.values()]
    assert_same(list(solved.displacements.values()), moved)
    reactions = [
        [getattr(peer.nodes[n], f"Rxn{f.upper()}")["Combo 1"] for f in FORCES] for n in solved.reactions
    ]
    assert_same(list(solved.reactions.values()), reactions)
    # PyNite gives the forces on a member's ends; at the start, the section force is their opposite.
    ends = [next(iter(m.sub_members.values())).f().reshape(2, 6) * [[-1], [1]] for m in peer.members.values()]
    assert_same(list(solved.member_forces.values()), ends)
