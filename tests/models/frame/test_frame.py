"""The frame against closed forms and published figures, and its routes against each other."""

import pickle
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pceq.files.models.frame import read
from pceq.models import Frame
from pceq.models.frame import batch, stiffness

E, G, A, IY, IZ, J, L = 200e3, 80e3, 50.0, 300.0, 700.0, 400.0, 500.0


def frame(nodes, pairs, member=None, **keys):
    members = {
        f"{a}{b}": {"nodes": [a, b], "material": "m", "section": "s", **(member or {})} for a, b in pairs
    }
    stock = {
        "materials": {"m": {"E": E, "G": G, "alpha": 1e-5}},
        "sections": {"s": {"A": A, "Iy": IY, "Iz": IZ, "J": J}},
    }
    return Frame(**stock | keys, nodes=nodes, members=members)


def beam(member=None, end=(L, 0, 0), **keys):
    return frame({"a": [0] * len(end), "b": end}, ["ab"], member, **{"supports": {"a": "fixed"}} | keys)


def test_logans_space_frame():
    solved = frame(
        {"o": [0, 0, 0], "x": [-100, 0, 0], "z": [0, 0, -100], "y": [0, -100, 0]},
        ["xo", "zo", "yo"],
        materials={"m": {"E": 30e3, "G": 10e3}},
        sections={"s": {"A": 10, "Iy": 100, "Iz": 100, "J": 50}},
        supports=dict.fromkeys("xyz", "fixed"),
        loads={"o": {"fy": -50, "mx": -1000}},
    ).solve()
    published = [7.098e-5, -1.3995e-2, -2.352e-3, -3.996e-3, 1.780e-5, -1.033e-4]
    assert_allclose(solved.displacements["o"], published, rtol=5e-4)


def test_wangs_lack_of_fit_truss():
    bars = [(1, 2), (3, 4), (4, 5), (5, 6), (4, 1), (5, 2), (3, 1), (2, 6), (1, 5), (4, 2)]
    areas = [20, 20, 20, 20, 24, 24, 30, 30, 15, 15]
    members = {
        f"{a}-{b}": {"nodes": [a, b], "material": "steel", "section": area, "pinned": "both"}
        for (a, b), area in zip(bars, areas, strict=True)
    }
    members["1-5"]["error"] = {"dx": "misfit"}
    truss = Frame(
        materials={"steel": {"E": 200e6}},
        sections={area: {"A": area * 1e-4} for area in areas},
        nodes={1: [2.4, 1.8], 2: [4.8, 1.8], 3: [0, 0], 4: [2.4, 0], 5: [4.8, 0], 6: [7.2, 0]},
        members=members,
        supports={3: "pinned", 5: ["uy"], 6: ["uy"]},
        outputs={name: {"member": name, "force": "axial"} for name in members},
    )
    published = [-280.57, 50.86, -127.99, 101.72, -134.14, -57.85, -63.57, -127.15, 287.13, 223.56]
    assert_allclose(list(truss(misfit=-0.0075).values()), published, atol=0.006)


def test_shius_equation_21():
    bases = {"2": [-500, 0, 500], "3": [-500, 0, -500], "4": [-500, 500, 0]}
    linear = Frame(
        materials={"m": {"E": E, "nu": 0.3}},
        sections={"s": {"shape": "circle", "diameter": 5}},
        nodes={"1": [0, 0, 0], **bases},
        members={
            n: {"nodes": [n, 1], "material": "m", "section": "s", "error": {"dx": f"x{n}"}} for n in bases
        },
        supports=dict.fromkeys(bases, "fixed"),
        outputs={u: {"node": 1, "displacement": u} for u in ("ux", "uy", "uz")},
    ).influence()
    assert linear.inputs == ("x2", "x3", "x4")
    assert_allclose(linear.matrix, [[0.707, 0.707, 0], [0.707, 0.707, -1.414], [-0.707, 0.707, 0]], atol=5e-4)


def test_a_study_files_table(tmp_path):
    model = read(
        tomllib.loads("""
            materials.steel = { E = 206e3, G = 79.2e3 }
            sections.bar = { A = 11, Iy = 56, Iz = 56, J = 83 }
            nodes = { base = [0, 0, 0], top = [0, "height", 0] }
            members.post = { nodes = ["base", "top"], material = "steel", section = "bar", error.dx = "e" }
            supports.base = "fixed"
            loads.top = { fx = 2.0, mz = -120 }
            outputs.sway = { node = "top", displacement = "ux" }
            outputs.reach = { gap = ["base", "top"] }
            outputs.offset = { gap = ["base", "top"], direction = [-3, 0, 0] }
            outputs.clamp = { node = "base", reaction = "mz" }
        """),
        tmp_path,
    )
    sway = (2 * 100**3 / 3 + 120 * 100**2 / 2) / (206e3 * 56)
    expected = {"sway": sway, "reach": 100.3, "offset": -sway, "clamp": 320}
    assert pickle.loads(pickle.dumps(model))(height=100, e=0.3) == pytest.approx(expected, rel=1e-12)


def test_a_free_end_lies_where_its_error_puts_it():
    error = {"dx": 0.1, "dy": 0.2, "dz": 0.3, "rx": 0.004, "ry": 0.005, "rz": 0.006}
    solved = beam({"error": error}, end=(0, L, 0)).solve()  # local x, y, z are Y, -X, Z
    assert_allclose(solved.displacements["b"], [-0.2, 0.1, 0.3, -0.005, 0.004, 0.006])
    assert_allclose(solved.member_forces["ab"], 0, atol=1e-8)


def test_an_error_is_the_opposite_of_a_locator_error():
    error = {"dx": 0.1, "dy": 0.2, "dz": 0.3, "rx": 0.004, "ry": 0.005, "rz": 0.006}
    forced = beam({"error": error}, supports={"a": "fixed", "b": "fixed"}).solve()
    moved = beam(supports={"a": "fixed", "b": {"hold": "fixed", "error": error}}).solve()
    assert_allclose(forced.reactions["b"], -moved.reactions["b"])
    assert moved.reactions["b"][1] == pytest.approx(E * IZ * (12 * 0.2 / L**3 - 6 * 0.006 / L**2))


def test_temperature():
    assert beam({"temperature": "t"}).solve(t=40).displacements["b"][0] == pytest.approx(1e-5 * 40 * L)
    held = beam({"temperature": 40}, supports={"a": "fixed", "b": "fixed"}).solve()
    assert held.member_forces["ab"][0, 0] == pytest.approx(-E * A * 1e-5 * 40)


def test_a_propped_cantilever_under_a_span_load():
    outputs = {
        "prop": {"node": "b", "reaction": "fy"},
        "root": {"member": "ab", "force": "moment_z", "at": 0},
        "peak": {"member": "ab", "force": "moment_z", "at": 0.625},
    }
    member = {"load": {"qy": "-q"}, "pinned": "end"}
    model = beam(member, end=(L, 0), supports={"a": "fixed", "b": ["uy"]}, outputs=outputs)
    assert model(q=1) == pytest.approx({"prop": 3 * L / 8, "root": -(L**2) / 8, "peak": 9 * L**2 / 128})
    assert np.isnan(model.solve(q=1).displacements["b"][5])


def test_a_locator_error_moves_the_foot_of_a_spring():
    own = 3 * E * IZ / L**3
    support = {"stiffness": {"uy": 2 * own}, "error": {"dy": 0.9}}
    solved = beam(supports={"a": "fixed", "b": support}).solve()
    assert solved.displacements["b"][1] == pytest.approx(0.6)
    assert solved.reactions["b"][1] == pytest.approx(0.6 * own)


@pytest.mark.parametrize(
    ("section", "expected"),
    [
        ({"shape": "circle", "diameter": 10}, [78.540, 490.87, 490.87, 981.75]),
        ({"shape": "tube", "diameter": 10, "wall": 1}, [28.274, 289.81, 289.81, 579.62]),
        ({"shape": "rectangle", "width": 3, "height": 6}, [18, 13.5, 54, 0.2287 * 6 * 27]),
        ({"shape": "box", "width": 10, "height": 20, "wall": 1}, [56, 898.67, 2778.67, 4 * 171**2 / 56]),
        ({"shape": "I", "width": 10, "height": 20, "web": 1, "flange": 2}, [56, 334.67, 3594.67, 59.333]),
    ],
)
def test_section_shapes(section, expected):
    loads = {"b": {"fx": E / L, "my": E / L, "mz": E / L, "mx": G / L}}
    moved = beam(sections={"s": section}, loads=loads).solve().displacements["b"]
    assert_allclose(1 / moved[[0, 4, 5, 3]], expected, rtol=2e-4)


def test_a_column_keeps_its_axes_when_a_tolerance_tilts_it():
    outputs = {"sway": {"node": "b", "displacement": "ux"}}
    model = beam(end=("x", "y", L), loads={"b": {"fx": 1}}, outputs=outputs)
    done = model.evaluate({"x": np.array([0, 0.1, 0, -0.1, 44]), "y": np.array([0, 0, 0.1, 0.1, 0])})
    assert_allclose(done.outputs["sway"][:4], L**3 / (3 * E * IY), rtol=1e-6)
    assert list(done.failures) == [4] and "give it a y_axis" in done.failures[4]


def portal(**keys):
    return frame(
        {"a": [0, 0, 0], "b": [0, 30, "h"], "c": ["span", 0, "h"], "d": ["span", 0, 0]},
        ["ab", "bc", "cd"],
        {"error": {"dx": "e", "ry": "bend / 100"}, "load": {"qz": "-q"}, "y_axis": [0, 1, 0]},
        values={"span": "2 * h", "bend": "e - q"},
        supports={"a": "fixed", "d": {"hold": "pinned", "error": {"dz": "sink"}}},
        loads={"b": {"fx": "p * q", "fy": 5}},
        **{"outputs": {"foot": {"node": "d", "reaction": "fx"}}} | keys,
    )


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize("varying", ["e q p sink", "h e q"])
@pytest.mark.parametrize("outputs", [1, 4])
def test_a_batch_equals_its_points_by_every_route(count, varying, outputs, monkeypatch):
    wanted = {
        "foot": {"node": "d", "reaction": "fx"},
        "sway": {"node": "c", "displacement": "uy"},
        "moment": {"member": "bc", "force": "moment_y", "at": 0.3},
        "diagonal": {"gap": ["a", "c"]},
    }
    model, rng = portal(outputs=dict(list(wanted.items())[:outputs])), np.random.default_rng(0)
    values = {n: 1 + rng.random(count) * (n in varying.split()) for n in model.inputs}
    values["h"] *= 200
    points = [model(**{n: column[row] for n, column in values.items()}) for row in range(count)]
    monkeypatch.setattr(batch, "PIECE", 300)
    for name, column in model.evaluate(values).outputs.items():
        assert_allclose(column, [point[name] for point in points], rtol=1e-9)


def test_errors_and_loads_cost_one_factorisation(monkeypatch):
    model, calls, factorise = portal(), [], stiffness.dpbtrf
    monkeypatch.setattr(stiffness, "dpbtrf", lambda *a, **k: calls.append(1) or factorise(*a, **k))
    done = model.evaluate({n: np.linspace(0, 1, 5000) for n in model.inputs} | {"h": np.full(5000, 200.0)})
    assert len(calls) == 1 and not done.failures


def test_linear_in_is_truthful():
    model = portal()
    assert model.linear_in(["e", "q", "sink"]) and model.linear_in(["p", "e", "unused"])
    assert not model.linear_in(["p", "q"]) and not model.linear_in(["h"])
    assert not portal(outputs={"zone": {"zone": "deviation"}}).linear_in(["e"])
    contact = {"node": "c", "direction": [0, 1, 0]}
    assert not portal(contacts={"stop": contact}).linear_in(["e"])
    assert portal(contacts={"stop": contact | {"bonded": True}}).linear_in(["e"])
    point = {"e": 0.3, "q": -2.0, "sink": 0.7}
    assert model.influence(h=200, p=3)(**point) == pytest.approx(model(h=200, p=3, **point))
    with pytest.raises(ValueError, match="not linear in h"):
        model.influence(p=3)


@pytest.mark.parametrize("band_limit", [0, stiffness.BAND_LIMIT])
def test_a_cantilever_of_2000_nodes_keeps_its_digits(band_limit, monkeypatch):
    monkeypatch.setattr(stiffness, "BAND_LIMIT", band_limit)
    nodes = {i: [x, 0, 0] for i, x in enumerate(np.linspace(0, L, 2000))}
    chain = frame(nodes, [(i, i + 1) for i in range(1999)], supports={0: "fixed"}, loads={1999: {"fy": 1}})
    assert chain.solve().displacements["1999"][1] == pytest.approx(L**3 / (3 * E * IZ), rel=1e-8)


@pytest.mark.parametrize("metre", [1.0, 1e3, 1e6])
def test_units_do_not_matter(metre):
    model = beam(
        end=(0.5 * metre, 0, 0),
        materials={"m": {"E": 2.07e11 / metre**2, "nu": 0.3}},
        sections={"s": {"shape": "rectangle", "width": 0.01 * metre, "height": 0.001 * metre}},
        contacts={"stop": {"node": "b", "direction": [0, 1, 0], "interference": 1e-5 * metre}},
    )
    assert model.solve().contact_forces["stop"] == pytest.approx(
        2.07e11 * 1e-11 / 4 / 0.5**3 * 1e-5, rel=1e-7
    )
