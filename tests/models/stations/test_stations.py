import copy
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import root
from scipy.spatial.transform import Rotation

from pceq.errors import InputError
from pceq.files.models.stations import read
from pceq.models import Linear, Stations
from pceq.models.support.formula import Formula

FLOOR_PAN = Path(__file__).parents[3] / "studies/floor_pan/study.toml"
X, Y, Z = np.eye(3).tolist()


def floor_pan():
    study = tomllib.loads(FLOOR_PAN.read_text(encoding="utf-8"))
    del study["model"]["type"]
    return study


def three_two_one(part):
    layout = [(0, 0, Z), (100, 0, Z), (0, 50, Z), (0, 0, Y), (100, 0, Y), (0, 0, X)]
    return [
        {"part": part, "at": [x, y, 0], "direction": d, "error": f"e{i}"}
        for i, (x, y, d) in enumerate(layout)
    ]


def plate():
    return {
        "parts": ["plate"],
        "stations": {"s": {"locators": three_two_one("plate")}},
        "outputs": {"z": {"part": "plate", "at": [200, 100, 0], "direction": Z}},
    }


def pose(six, at):
    """A finite turn about `at`, then a shift, as a 4 by 4 matrix."""
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(six[3:]).as_matrix()
    matrix[:3, 3] = six[:3] + at - matrix[:3, :3] @ at
    return matrix


def misfits(station, poses, point):
    for locator in station.get("locators", []):
        moved = (poses[locator["part"]] @ [*locator["at"], 1])[:3] - locator["at"]
        yield moved @ locator["direction"] / np.linalg.norm(locator["direction"]) - point[locator["error"]]
    for mate in station.get("mates", []):
        frames, keys = [], ("dx", "dy", "dz", "rx", "ry", "rz")
        for part in mate["parts"]:
            six = np.array([Formula(mate.get("errors", {}).get(part, {}).get(k, 0))(point) for k in keys])
            frames.append(poses[part] @ pose(six, np.array(mate["at"])))
        relative = np.linalg.inv(frames[0]) @ frames[1]
        gap = (relative @ [*mate["at"], 1])[:3] - mate["at"]
        normal = np.array(mate.get("direction", Z))
        across = np.array([np.cross(normal, [3, 1, 2]), np.cross(normal, [-1, 4, 2])])
        yield from {
            "point": [gap @ normal],
            "pin": across @ gap,
            "plane": [gap @ normal, *(100 * across @ relative[:3, :3] @ normal)],
            "fixed": [*gap, *Rotation.from_matrix(relative[:3, :3]).as_rotvec()],
        }[mate["type"]]


def place_exactly(table, point):
    """Rigid-body placement with finite rotations, station by station."""
    poses = {part: np.eye(4) for part in table["parts"]}
    welded = {part: frozenset([part]) for part in poses}
    for station in table["stations"].values():
        parts = [x["part"] for x in station["locators"]] + [
            p for m in station.get("mates", []) for p in m["parts"]
        ]
        bodies = list(dict.fromkeys(welded[part] for part in parts))

        def moved(q, poses=poses, bodies=bodies):
            moves = [pose((six - 1) * [1, 1, 1, 1e-3, 1e-3, 1e-3], np.zeros(3)) for six in q.reshape(-1, 6)]
            return poses | {
                p: move @ poses[p] for move, body in zip(moves, bodies, strict=True) for p in body
            }

        solved = root(
            lambda q, s=station: list(misfits(s, moved(q), point)), np.ones(6 * len(bodies)), tol=1e-12
        )
        assert np.abs(solved.fun).max() < 1e-9
        poses, whole = moved(solved.x), frozenset().union(*bodies)
        welded |= dict.fromkeys(whole, whole)
    return [
        ((poses[o["part"]] @ [*o["at"], 1])[:3] - o["at"]) @ o["direction"] for o in table["outputs"].values()
    ]


def every_mate():
    """Two subassemblies built apart, then joined."""

    def mate(kind, a, b, at, direction=None):
        errors = {
            p: {k: f"{kind}_{p}_{k} / {1 if k[0] == 'd' else 100}" for k in ("dx", "dz", "ry")}
            for p in (a, b)
        }
        return {"type": kind, "parts": [a, b], "at": at, "errors": errors} | (
            {"direction": direction} if direction else {}
        )

    seat = [mate("plane", "b", "c", [50, 60, 10], [0, 1, 3]), mate("pin", "c", "b", [10, 60, 10], [0, 1, 3])]
    return {
        "parts": list("abcd"),
        "stations": {
            "one": {"locators": three_two_one("a"), "mates": [mate("fixed", "a", "b", [20, 30, 5])]},
            "two": {"locators": three_two_one("d"), "mates": [mate("fixed", "c", "d", [70, 90, 5])]},
            "join": {
                "locators": three_two_one("d"),
                "mates": [*seat, mate("point", "a", "d", [90, 60, 10], Y)],
            },
        },
        "outputs": {
            p + str(i): {"part": p, "at": [80, -40, 60], "direction": d}
            for p in "abcd"
            for i, d in enumerate([X, Y, Z])
        },
    }


@pytest.mark.parametrize("table", [floor_pan()["model"], every_mate()], ids=["floor pan", "every mate"])
def test_it_is_the_first_order_of_an_exact_rigid_body_placement(table):
    model = read(table, Path())
    errors, gaps = np.random.default_rng(0).normal(size=len(model.inputs)), []
    for size in (0.05, 0.005):
        point = dict(zip(model.inputs, size * errors, strict=True))
        exact = np.array(place_exactly(table, point))
        gaps.append(np.abs(list(model(**point).values()) - exact).max())
        assert gaps[-1] < 0.1 * size * np.abs(exact).max()
    assert gaps[0] / gaps[1] == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-6, 0), (1e4, 0), (1, 1e5)])
def test_a_plate_follows_the_lever_rule_in_any_units_and_place(unit, origin):
    table = plate()
    for item in [*table["stations"]["s"]["locators"], table["outputs"]["z"]]:
        item["at"] = np.array(item["at"]) * unit + origin
    assert Stations(**table).matrix[0] == pytest.approx([-3, 2, 2, 0, 0, 0], abs=1e-9)


def test_gaps_turns_earlier_stations_and_constant_errors():
    table = plate()
    table["parts"].append("lid")
    mate = {
        "type": "fixed",
        "parts": ["plate", "lid"],
        "at": [0, 0, 0],
        "errors": {"plate": {"dz": "shim + 0.5"}},
    }
    table["stations"]["t"] = {"locators": [x | {"error": 0} for x in three_two_one("plate")], "mates": [mate]}
    table["outputs"] |= {
        "early": table["outputs"]["z"] | {"station": "s"},
        "pitch": {"part": "plate", "about": Y, "station": "s"},
        "gap": {"part": "lid", "relative_to": "plate", "at": [9, 9, 9], "direction": [0, 0, 7], "nominal": 2},
    }
    result = Stations(**table)(**{f"e{i}": 0.1 * (i == 1) for i in range(6)}, shim=0.25)
    assert result == pytest.approx({"z": 0, "early": 0.2, "pitch": -0.001, "gap": 2.75})


def test_matrices_give_the_sum_over_transition_matrices(tmp_path):
    rng = np.random.default_rng(1)
    b1, a2, b2, a3, c1, c3 = (rng.normal(size=s) for s in [(3, 2), (4, 3), (4, 2), (4, 4), (1, 3), (2, 4)])
    np.savetxt(tmp_path / "a2.csv", a2, delimiter=",")
    stations = {
        "one": {"B": b1, "inputs": ["p", "q"], "C": c1, "outputs": ["early"]},
        "two": {"A": "a2.csv", "B": b2.tolist(), "inputs": ["r", "p"]},
        "three": {"A": a3},
        "gauge": {"C": c3, "outputs": ["y", "z"]},
    }
    model, u = read({"stations": stations}, tmp_path), rng.normal(size=3)
    expected = [*c1 @ b1 @ u[:2], *c3 @ a3 @ (a2 @ b1 @ u[:2] + b2 @ u[[2, 0]])]
    assert list(model(p=u[0], q=u[1], r=u[2]).values()) == pytest.approx(expected)
    assert isinstance(model, Linear) and model.linear_in("pqr")


@pytest.mark.parametrize(
    ("station", "message"),
    [
        ({"B": [[1, 2]], "inputs": ["p"]}, "s.B: it is 1 by 2; give 1 by 1"),
        ({"B": [[1], [2, 3]]}, "s.B: this is not a matrix"),
        ({"B": [[1]], "inputs": ["p"]}, "nothing is measured"),
        ({"B": [[1]], "inputs": ["p"], "outputs": ["y"]}, "s.C: missing"),
        ({"B": [[1]], "inputs": ["p"], "C": [[1], [1]], "outputs": ["y", "y"]}, "'y' stands twice"),
        ({"A": [[1]], "B": [[1]]}, "no state comes before"),
        ({"B": "b.csv"}, "b.csv, line 1: not all numbers"),
        ({"locators": []}, "add model.parts"),
    ],
)
def test_bad_matrices(station, message, tmp_path):
    (tmp_path / "b.csv").write_text("p,q\n1,2\n", encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read({"stations": {"s": station}}, tmp_path)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t, pins: pins.pop(), "stations.s: plate is free to slide along x"),
        (lambda t, pins: pins[2].update(at=[50, 0, 0]), "plate is free to turn about x"),
        (lambda t, pins: pins.append(copy.copy(pins[0])), "7 directions are held where rigid parts have 6"),
        (lambda t, pins: pins[0].update(part="plat"), "locators.0.part: unknown part 'plat'; did you mean"),
        (lambda t, pins: pins[0].update(direction=[0, 0, 0]), "locators.0.direction: there is no direction"),
        (lambda t, pins: pins[0].update(error="a * b"), "locators.0.error: 'a . b' is not linear"),
        (lambda t, pins: t["outputs"]["z"].update(station="t"), "unknown station 't'"),
        (lambda t, pins: t["outputs"]["z"].update(about=Z), "outputs.z: what to measure is unclear"),
        (lambda t, pins: (t["parts"].append("b"), t["outputs"]["z"].update(part="b")), "'b' is not placed"),
        (lambda t, pins: t.pop("outputs"), "model.outputs: missing"),
    ],
)
def test_bad_layouts(spoil, message):
    table = plate()
    spoil(table, table["stations"]["s"]["locators"])
    with pytest.raises(InputError, match=message):
        Stations(**table)


def test_the_floor_pan_reaches_98_percent_in_the_middle_third_of_its_ranges():
    study = floor_pan()
    model = read(study["model"], Path())
    assert model.matrix.shape == (12, 63) and set(model.inputs) == set(study["parameters"])
    low, high = np.array([study["parameters"][name]["tol_range"] for name in model.inputs]).T
    limits = [study["kpcs"][name]["usl"] for name in model.outputs]
    normal = np.random.default_rng(2).normal(size=(20_000, 63))
    tight, loose = (
        (np.abs(normal * (low + share * (high - low)) / 3 @ model.matrix.T) < limits).all(axis=1).mean()
        for share in (1 / 3, 2 / 3)
    )
    assert loose < 0.98 < tight
