"""Seeded random assemblies against a placement by exact rigid transforms, and against linear programs.

Here each feature is a set of real points, with no small-angle step. Only the labelling of the model's inputs
is taken from pceq: `across` names the two directions of a diametral zone.
"""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import least_squares, linprog
from scipy.spatial.transform import Rotation

import pceq
from pceq.models import Assembly
from pceq.models.assembly.forms import across

from .shapes import draw, hole, pin, plane, point, size, slot, stacked, zones


def unit(vector):
    return vector / np.linalg.norm(vector)


def as_made(name, feature, values):
    """For each place: three points of a plane, the two ends of an axis, or a point."""
    key = "profile" if "profile" in feature else "position"
    places, made = np.reshape(feature["at"], (-1, 3)), []
    for number, at in enumerate(places):
        prefix = name + f".{number + 1}" * (len(places) > 1) + f".{key}"

        def drawn(what, count, prefix=prefix):
            return np.array([values.get(f"{prefix}.{what}.{k + 1}", 0.0) for k in range(count)])

        if feature["type"] == "point":
            made.append([at + drawn("shift", 1) * feature.get("normal", np.zeros(3))])
        elif feature["type"] in ("hole", "pin"):
            sideways, far = across(feature["axis"]), at + feature["axis"] * feature["length"]
            made.append([at + drawn("start", 2) @ sideways, far + drawn("end", 2) @ sideways])
        else:
            along = feature["along"]
            if feature["type"] == "plane":
                normal = feature["normal"]
                arms = along * feature["size"][0] / 2, np.cross(normal, along) * feature["size"][1] / 2
            else:
                normal = np.cross(feature["axis"], along)
                arms = along * feature["span"] / 2, feature["axis"] * feature["length"] / 2
                at = at + arms[1]
            offset, *rises = drawn("face", 3)
            middle = at + offset * normal
            made.append([middle, *(middle + a + r * normal for a, r in zip(arms, rises, strict=True))])
    return np.array(made)


def normal_of(points):
    return unit(np.cross(points[1] - points[0], points[2] - points[0]))


def misfit(a, b):
    """How far the lesser of two features is from lying on the other."""
    a, b = sorted((a, b), key=len)
    if len(b) == 2:
        return np.cross(a.mean(axis=0) - b[0], unit(b[1] - b[0]))
    return ((a.mean(axis=0, keepdims=True) if len(a) == 2 else a) - b[0]) @ normal_of(b)


def seated(mates):
    """The rigid transform that takes the first of each pair onto the second. Weights give precedence."""
    pivot = mates[0][0][0][0]

    def transform(x):
        turn = Rotation.from_rotvec(x[3:] / 50).as_matrix()
        return lambda points: (points - pivot) @ turn.T + pivot + x[:3]

    def residuals(x):
        move = transform(x)
        return np.concatenate([misfit(move(a), b) / 100**k for k, mate in enumerate(mates) for a, b in mate])

    return transform(least_squares(residuals, np.zeros(6), method="lm", xtol=1e-14, ftol=1e-14).x)


def interface(kind, rng):
    """The features of a joint in a random attitude: on the part below, and on the part that it places."""
    origin, (x, y, z) = rng.uniform(-100, 100, 3), Rotation.random(rng=rng).as_matrix()
    reach, flat, round_ = rng.uniform(20, 60), {"profile": "flat"}, {"position": "round"}
    if kind == "3-2-1":
        spots = {
            "a": [x * 20, y * 30, x * 45 + y * 40],
            "b": [x * 5 + z * 5, x * 40 + z * 9],
            "c": [y * 20 + z],
        }
        below, above = {}, {}
        for name, normal, along in (("a", z, x), ("b", y, z), ("c", x, y)):
            below[name] = point(origin + np.array(spots[name]), normal=normal, **flat)
            above[name] = plane(origin, -normal, (100, 100), along, **flat)
        return below, above
    below = {"a": plane(origin, z, rng.uniform(40, 150, 2), x, **flat)}
    above = {"a": plane(origin + 5 * y, -z, rng.uniform(40, 150, 2), unit(x + y * rng.normal()), **flat)}
    if kind == "pattern":
        places = origin + rng.uniform(-reach, reach, (rng.integers(2, 6), 2)) @ [x, y]
        below["b"], above["b"] = pin(places, 6, 8, z, **round_), hole(places, 6.1, 8, z, **round_)
    else:
        first, second = origin - reach * x, origin + reach * x + rng.uniform(-10, 10) * y
        below |= {"b": pin(first, 6, 8, z, **round_), "c": pin(second, 6, 8, z, **round_)}
        above |= {"b": hole(first, 6.1, 8, z, **round_), "c": slot(second, 6.1, x, z, 8, position="flat")}
    return below, above


def random_tree(rng):
    parts, joints, outputs, parents = {"p0": {}}, {}, {}, {}
    for number, kind in enumerate(rng.permutation(["3-2-1", "pattern", "slot", "slot"]), 1):
        name, parent = f"p{number}", f"p{rng.integers(max(number - 2, 0), number)}"
        below, parts[name] = interface(kind, rng)
        datums = list(parts[parent])[:3] if parents.get(parent, (0, 0))[1] == "slot" else []
        for key, feature in below.items():
            callout = "profile" if "profile" in feature else "position"
            parts[parent][key + name] = feature | {callout: {"zone": feature[callout], "datums": datums}}
        joints[name] = {"mates": [[f"{name}.{key}", f"{parent}.{key}{name}"] for key in below]}
        parents[name] = parent, kind
        parts[name]["tip"] = point(rng.uniform(-150, 150, 3))
        outputs[f"{name}_tip"] = {"point": f"{name}.tip", "direction": unit(rng.normal(size=3))}
    outputs["distance"] = {"distance": ["p1.tip", "p4.tip"]}
    outputs["angle"] = {"angle": ["p2.a", "p4.a"]}
    outputs["height"] = {"distance": ["p3.a", "p2.tip"]}
    return parts, joints, outputs


def placed_exactly(parts, joints, outputs, values):
    nominal = {f"{p}.{f}": as_made("", feature, {}) for p in parts for f, feature in parts[p].items()}
    made = {}
    for part, features in parts.items():
        for key, feature in features.items():
            name, callout = f"{part}.{key}", feature.get("profile") or feature.get("position")
            made[name] = as_made(name, feature, values)
            if isinstance(callout, dict) and callout["datums"]:
                *first, (gauge, slot_) = ((nominal[f"{part}.{d}"][0], made[f"{part}.{d}"][0]) for d in "abc")
                corners = gauge[0] + np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) @ (gauge[1:] - gauge[0])
                frame = seated([*([pair] for pair in first), [(corner[None], slot_) for corner in corners]])
                made[name] = frame(made[name])
    for part, joint in joints.items():
        sides = [
            (np.repeat(made[a], len(made[b]) // len(made[a]), axis=0), made[b]) for a, b in joint["mates"]
        ]
        move = seated([list(zip(ours, theirs, strict=True)) for ours, theirs in sides])
        made |= {name: move(points) for name, points in made.items() if name.startswith(f"{part}.")}
    found = {
        name: (made[output["point"]] - nominal[output["point"]])[0, 0] @ output["direction"]
        for name, output in outputs.items()
        if "point" in output
    }
    return found | {
        "distance": np.linalg.norm(made["p1.tip"] - made["p4.tip"]),
        "angle": np.degrees(np.arccos(normal_of(made["p2.a"][0]) @ normal_of(made["p4.a"][0]))),
        "height": abs(misfit(made["p2.tip"][0], made["p3.a"][0])[0]),
    }


@pytest.mark.parametrize("seed", range(8))
def test_outputs_agree_with_exact_rigid_transforms(seed):
    tables = random_tree(np.random.default_rng(seed))
    model = Assembly(*tables, conventions={"float": "centred"})
    # The two differ by the square of the deviations, so small zones make the comparison a sharp one.
    values, outputs = draw(model, zones(flat=0.002, round=0.001), 200, seed)
    for row in range(2):
        expected = placed_exactly(*tables, {name: column[row] for name, column in values.items()})
        for name, column in outputs.items():
            assert column[row] == approx(expected[name], abs=2e-3 * column.std()), name


def margin_by_linear_program(offsets, places, rooms, sides=512):
    """The greatest margin over a shift and a turn, with each clearance circle as a polygon."""
    angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)
    rows, limits = [], []
    for offset, (x, y), room in zip(offsets, places, rooms, strict=True):
        cos, sin = np.cos(angles), np.sin(angles)
        rows.append(np.column_stack([cos, sin, x * sin - y * cos, np.ones(sides)]))
        limits.append(room - offset[0] * cos - offset[1] * sin)
    return -linprog([0, 0, 0, -1], np.concatenate(rows), np.concatenate(limits), bounds=(None, None)).fun


@pytest.mark.parametrize("seed", range(6))
def test_clearances_agree_with_one_linear_program_each(seed):
    rng = np.random.default_rng(seed)
    places, z = rng.uniform(-50, 50, (2 + seed, 3)) * [1, 1, 0], np.array([0.0, 0, 1])
    pins = {f"pin{k}": pin(at, 6, 8, z, position="pins") for k, at in enumerate(places)}
    holes = {f"hole{k}": hole(at, f"bore{k}", 8, z, position="holes") for k, at in enumerate(places)}
    mate = [[f"lid.{name}" for name in holes], [f"base.{name}" for name in pins]]
    model = stacked(pins, holes, [mate], {"fit": {"clearance": "mount"}})
    bores = [size(f"bore{k}", 6.1, 6.1 + rng.uniform(0.05, 0.4)) for k in range(len(places))]
    values, outputs = draw(model, [*bores, *zones(pins=0.3), pceq.Parameter("holes", zone=0.4)], 5, seed)
    nominal = np.repeat(places[:, :2], 2, axis=0)
    for row, fit in enumerate(outputs["fit"]):
        one = {name: column[row] for name, column in values.items()}
        ends = [
            np.concatenate([as_made(f"{part}.{name}", feature, one)[0] for name, feature in features.items()])
            for part, features in (("base", pins), ("lid", holes))
        ]
        rooms = np.repeat([(one[bore.name] - 6) / 2 for bore in bores], 2)
        assert fit == approx(margin_by_linear_program(ends[1] - ends[0], nominal, rooms), abs=1e-5)
