"""A compression spring in a ring-shaped pocket (Mazur 2013, section 4.5). Units: mm, and Pa for the modulus.

The inner clearance is least when the spring is free. The outer one is least when it is compressed by
8 mm, because the coil then grows and bulges. The thesis's solid model is lost, so the growth comes from
a reconstructed one: the active coils as a helix of beams, clamped where they meet the squared and
ground ends, which take up two wire diameters of the height. Contact between coils is left out.

The pitch almost halves, which is too much for one linear step from the free shape. The helix is
therefore built as it is at half the stroke: the midpoint rule, exact for a coil whose growth is
quadratic in its pitch.
"""

import numpy as np

from pceq.models import Frame

STROKE = 8.0
BEAMS = 96
SHARES = np.linspace(0, 1, BEAMS + 1).tolist()

coil = Frame(
    values={
        "active": "height - 2 * wire",
        "sweep": "2 * pi * active / pitch",
        "rise": f"active - {STROKE} / 2",
    },
    materials={"steel": {"E": "modulus / 1e6", "nu": 0.3}},
    sections={"wire": {"shape": "circle", "diameter": "wire"}},
    nodes={
        i: [f"coil / 2 * cos({s} * sweep)", f"coil / 2 * sin({s} * sweep)", f"{s} * rise"]
        for i, s in enumerate(SHARES)
    },
    members={i: {"nodes": [i, i + 1], "material": "steel", "section": "wire"} for i in range(BEAMS)},
    supports={0: "fixed", BEAMS: {"hold": "fixed", "error": {"dz": -STROKE}}},
    outputs={f"{u}{i}": {"node": i, "displacement": u} for i in range(BEAMS + 1) for u in ("ux", "uy")},
)


def growth(values):
    """The largest outward movement of the wire."""
    done = coil.evaluate(values).outputs
    moved = np.array([done[f"ux{i}"] + 1j * done[f"uy{i}"] for i in range(BEAMS + 1)])
    angles = np.outer(SHARES, 2 * np.pi * (values["height"] - 2 * values["wire"]) / values["pitch"])
    radius = values["coil"] / 2
    return np.abs(radius * np.exp(1j * angles) + moved).max(axis=0) - radius


def clearances(wire, coil, height, pitch, modulus, pocket_outer, pocket_inner):
    """Radial clearances, for arrays of parameters."""
    grown = growth({"wire": wire, "coil": coil, "height": height, "pitch": pitch, "modulus": modulus})
    return {
        "inner_clearance": (coil - wire - pocket_inner) / 2,
        "outer_clearance": (pocket_outer - coil - wire) / 2 - grown,
        "growth": grown,
    }
