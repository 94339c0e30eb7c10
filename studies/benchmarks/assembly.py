"""A pattern's clearance against scipy's linprog."""

import numpy as np
from measure import row, table, timed
from scipy.optimize import linprog

import pceq
from pceq.models import Assembly

X, Y, Z = np.eye(3)
FOUR = np.array([[40, 25, 0], [-40, 25, 0], [-40, -25, 0], [40, -25, 0]])


def plane(at, normal, size=(120, 80), along=X, **more):
    return {"type": "plane", "at": at, "normal": normal, "along": along, "size": size, **more}


def round_(kind, at, diameter, **more):
    return {"type": kind, "at": at, "axis": Z, "length": 5, "diameter": diameter, **more}


def sample(study, count):
    inputs = study.inputs
    scores = np.random.default_rng(0).standard_normal((count, len(inputs)))
    return dict(zip(inputs.names, inputs.points(inputs.standardise(scores)).T.copy(), strict=True))


def clearance():
    model = Assembly(
        {
            "base": {"top": plane([0, 0, 0], Z), "pins": round_("pin", FOUR, 8)},
            "lid": {"bottom": plane([0, 0, 0], -Z), "holes": round_("hole", FOUR, 8.4, position="place")},
        },
        {"mount": {"mates": [["lid.bottom", "base.top"], ["lid.holes", "base.pins"]]}},
        {"fit": {"clearance": "mount"}},
    )
    study = pceq.Study(model, [pceq.Parameter("place", zone=0.4, tilt=False)], [pceq.KPC("fit")])
    values = sample(study, 100_000)
    fits, seconds = timed(lambda: study.adapter.evaluate(values).outputs["fit"], 5)
    ours = seconds / len(fits)
    offsets = np.array([[values[f"lid.holes.{k}.position.shift.{a}"][:100] for k in "1234"] for a in "12"]).T
    table(
        "linprog, with each circle as a polygon of",
        "linprog (µs)",
        "pceq (µs)",
        "ratio",
        "largest difference",
    )
    for sides in (16, 64, 256):
        angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
        rows = np.concatenate(
            [np.column_stack([normals, normals @ [-y, x], np.ones(sides)]) for x, y, _ in FOUR]
        )

        def one_by_one(rows=rows, normals=normals):
            limits = [0.2 - (offset @ normals.T).ravel() for offset in offsets]
            return np.array([-linprog([0, 0, 0, -1], rows, b, bounds=(None, None)).fun for b in limits])

        found, seconds = timed(one_by_one, 5)
        theirs, error = seconds / len(found), np.abs(found - fits[: len(found)]).max()
        row(f"{sides} sides", 1e6 * theirs, 1e6 * ours, round(theirs / ours), f"{error:.0e}")


if __name__ == "__main__":
    clearance()
