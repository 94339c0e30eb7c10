"""Half the section of a ball-bearing seat rail, built from its folds. Units: mm, N, degrees.

Each profile starts level on the plane of symmetry, and is a chain of flats and arcs along the middle
of the sheet. The flats keep their lengths, so an error in a fold moves all that comes after it. A
ball lies in a corner of the lower profile and touches one flat of the upper. For each variant:

1. Find the circle that touches those three flats: the ball that would just fit.
2. Force in the stock ball, which is OVERSIZE larger than the nominal rail's fit. The profiles bend as
   plane frames, the balls are frictionless and all but rigid, and the upper profile is free to rise.

The contacts are bonded, so the forces are smooth, and negative where the balls would rattle. With two
tracks and a floating profile there is one redundant force: both balls lift off together, and
max(force, 0) is exactly what one-sided contacts give.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pceq.models import Evaluation, Frame, Model

OVERSIZE = 0.1  # on the diameter
ROLLING = 0.023
BALLS_PER_TRACK = 14 / 4  # 14 balls a rail, shared evenly by two tracks a side
RAILS = 2
SHEET = 1.6
CHORDS = 4  # beams to an arc
LEFT, RIGHT = 1, -1
TRACKS = ("lower", "upper")


class Fold(NamedTuple):
    """A flat, then a bend. `angle` and `radius` are (parameter name, nominal)."""

    flat: float
    side: int
    angle: tuple[str, float]
    radius: tuple[str, float]
    included: bool = True  # whether the angle is that between the flats, or the turn itself


class Profile(NamedTuple):
    height: float  # where it starts
    folds: list[Fold]
    tip: float  # the last flat


class Track(NamedTuple):
    """A ball between the lower profile's flats `corner` and `corner` + 1, on `side` of the upper's `flat`."""

    corner: int
    flat: int
    side: int


def trace(profile, values):
    """Points as x + iy: the (start, direction, length) of each flat, and the inner points of each arc."""
    at, heading, flats, arcs = 1j * profile.height, 1 + 0j, [], []
    for fold in profile.folds:
        angle, radius = values[fold.angle[0]], values[fold.radius[0]]
        turn = fold.side * np.radians(180 - angle if fold.included else angle)
        flats.append((at, heading, fold.flat))
        spoke = -1j * fold.side * radius * heading
        centre = at + fold.flat * heading - spoke
        arcs.append([centre + spoke * np.exp(1j * turn * step / CHORDS) for step in range(1, CHORDS)])
        at, heading = centre + spoke * np.exp(1j * turn), heading * np.exp(1j * turn)
    return [*flats, (at, heading, profile.tip)], [*arcs, []]


def inscribe(points, normals):
    """The centre of the circle that touches three lines, on the side of their normals, and its radius."""
    reach = [(point * np.conj(normal)).real for point, normal in zip(points, normals, strict=True)]
    first, second = normals[1] - normals[0], normals[2] - normals[0]
    centre = (
        1j * ((reach[2] - reach[0]) * first - (reach[1] - reach[0]) * second) / (first.conj() * second).imag
    )
    return centre, (centre * np.conj(normals[0])).real - reach[0]


class Rail(Model):
    """`strip` is the length of rail that one ball bends.

    Outputs: `lower_fit` and `upper_fit`, the diameters that would just fit; `lower_force` and
    `upper_force`, between a ball and the upper profile; and `signed_effort`, to roll a seat's two rails.
    With `rate=True`, a second solve adds `stiffness`, the two forces' sum per mm of oversize, and
    `clearance`, how much larger than nominal the balls must be to take up all play.
    """

    def __init__(self, lower, upper, tracks, *, strip, rate=False):
        self.profiles, self.tracks = {"lower": lower, "upper": upper}, dict(zip(TRACKS, tracks, strict=True))
        self.strip, self.rate = strip, rate
        self.nominal = dict(pair for fold in upper.folds + lower.folds for pair in (fold.angle, fold.radius))
        self.inputs = tuple(self.nominal)
        self.outputs = ("lower_fit", "upper_fit", "lower_force", "upper_force", "signed_effort")
        self.outputs += ("stiffness", "clearance") * rate
        nodes, fits, _ = self.geometry(self.nominal)
        self.stock = {track: fit + OVERSIZE for track, fit in fits.items()}
        self._frame = self._build(nodes)

    def geometry(self, values):
        """Nodes as x + iy, each profile's in order; the fitting diameters; the balls' room on their flats."""
        traced = {name: trace(profile, values) for name, profile in self.profiles.items()}
        nodes, fits, seats, room = {}, {}, {}, np.inf
        for track, (corner, flat, side) in self.tracks.items():
            touched = [("lower", corner), ("lower", corner + 1), ("upper", flat)]
            flats = [traced[name][0][index] for name, index in touched]
            normals = [1j * s * heading for s, (_, heading, _) in zip((LEFT, LEFT, side), flats, strict=True)]
            centre, radius = inscribe([start for start, _, _ in flats], normals)
            nodes[f"ball_{track}"], fits[track] = centre, 2 * radius - SHEET
            for seat, ((name, index), (start, heading, length)) in enumerate(
                zip(touched, flats, strict=True)
            ):
                along = ((centre - start) * np.conj(heading)).real
                seats.setdefault((name, index), {})[f"{name}_seat_{track}{seat}"] = start + along * heading
                room = np.minimum(room, np.minimum(along, length - along))
        for name, (flats, arcs) in traced.items():
            for index, ((start, heading, length), arc) in enumerate(zip(flats, arcs, strict=True)):
                nodes[f"{name}_{index}_start"] = start
                nodes |= seats.get((name, index), {})
                nodes[f"{name}_{index}_end"] = start + length * heading
                nodes |= {f"{name}_{index}_arc{step}": point for step, point in enumerate(arc)}
        return nodes, fits, room

    def draw(self, ax):
        """The nominal half-section, on a matplotlib axis."""
        nodes, fits, _ = self.geometry(self.nominal)
        for name, colour in zip(self.profiles, ("C0", "C1"), strict=True):
            line = np.array([point for node, point in nodes.items() if node.startswith(name)])
            side = 0.5j * SHEET * np.exp(1j * np.angle(np.gradient(line)))
            outline = np.concatenate([line + side, (line - side)[::-1]])
            ax.fill(outline.real, outline.imag, color=colour, linewidth=0)
        for track, fit in fits.items():
            ball = nodes[f"ball_{track}"] + fit / 2 * np.exp(2j * np.pi * np.linspace(0, 1, 60))
            ax.fill(ball.real, ball.imag, color="grey", linewidth=0)
        ax.axvline(0, color="black", linestyle="-.", linewidth=0.8)
        ax.set(aspect="equal", xlabel="mm")

    def _build(self, nodes):
        """A frame whose parameters are its nodes' coordinates and the balls' radial interferences."""
        members, contacts = {}, {}
        for name in self.profiles:
            for pair in pairwise(node for node in nodes if node.startswith(name)):
                members[pair[1]] = {"nodes": pair, "material": "steel", "section": "sheet"}
        for track in TRACKS:
            ball, squeeze = f"ball_{track}", f"squeeze_{track}"
            for seat in (0, 1):
                members[f"{ball}{seat}"] = {
                    "nodes": [f"lower_seat_{track}{seat}", ball],
                    "material": "steel",
                    "section": "ball",
                    "pinned": "both",
                    "error": {"dx": squeeze},
                }
            contacts[track] = {
                "nodes": [ball, f"upper_seat_{track}2"],
                "interference": squeeze,
                "bonded": True,
            }
        return Frame(
            materials={"steel": {"E": 207e3}},
            sections={
                "sheet": {"shape": "rectangle", "width": self.strip, "height": SHEET},
                "ball": {"A": 1e3},
            },
            nodes={node: [f"x_{node}", f"y_{node}"] for node in nodes},
            members=members,
            supports={"lower_0_start": "fixed", "upper_0_start": ["ux", "rz"]},
            contacts=contacts,
            outputs={f"{track}_force": {"contact_force": track} for track in TRACKS},
        )

    def evaluate(self, values):
        count = len(next(iter(values.values())))
        nodes, fits, room = self.geometry(values)
        shape = {}
        for node, point in nodes.items():
            point = np.broadcast_to(point, count)
            shape[f"x_{node}"], shape[f"y_{node}"] = point.real, point.imag
        done = self._frame.evaluate(shape | {f"squeeze_{t}": (self.stock[t] - fits[t]) / 2 for t in TRACKS})
        total = sum(done.outputs.values())
        outputs = {f"{track}_fit": fits[track] for track in TRACKS} | done.outputs
        outputs["signed_effort"] = RAILS * ROLLING * 2 * BALLS_PER_TRACK * total
        if self.rate:
            unit = self._frame.evaluate(shape | {f"squeeze_{t}": np.full(count, 0.5) for t in TRACKS})
            outputs["stiffness"] = sum(unit.outputs.values())
            outputs["clearance"] = OVERSIZE - total / outputs["stiffness"]
        failures = done.failures | dict.fromkeys(
            np.flatnonzero(room <= 0).tolist(), "a ball runs off its flat"
        )
        failed = np.isin(np.arange(count), list(failures))
        return Evaluation({name: np.where(failed, np.nan, x) for name, x in outputs.items()}, failures)
