"""Seats a part on its mates, or a frame on its datums: each step removes only the motions that are left."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pceq.arrays import Array
from pceq.models.assembly.draws import Play
from pceq.models.assembly.features import SLIGHT
from pceq.models.assembly.forms import ROUND_OFF, Form, reading, slides, turns
from pceq.models.assembly.network import Limit, Network


@dataclass(frozen=True, eq=False)
class Touch:
    """Points at which the seated body is `offset` (a twist) from its place, and its room there."""

    points: Array
    directions: Array
    offset: Form
    room: Form | None = None


class Stage:
    """One mate or datum. Its rows go by direction, then by point; a point with fewer directions has zeros."""

    def __init__(self, touches: Sequence[Touch]) -> None:
        self.points = np.concatenate([touch.points for touch in touches])
        self.directions = max(len(touch.directions) for touch in touches)
        blocks, offsets = [], []
        for touch in touches:
            padded = np.concatenate(
                [touch.directions, np.zeros((self.directions - len(touch.directions), 3))]
            )
            blocks.append(np.concatenate([reading(point, padded) for point in touch.points]))
            offsets.append(blocks[-1] @ touch.offset)
        order = np.arange(len(self.points) * self.directions).reshape(-1, self.directions).T.ravel()
        self.readings, self.offsets = np.concatenate(blocks)[order], Form.stack(offsets)[order]
        rooms = [touch.room[[0] * len(touch.points)] for touch in touches if touch.room is not None]
        self.room = Form.stack(rooms) if rooms else None

    def left(self, twist: Form) -> Form:
        return (self.offsets + self.readings @ twist).cleaned()


@dataclass(frozen=True, eq=False)
class Seat:
    twist: Form
    #: (6, motions): what no stage has removed. Translations come first, and `slides` counts them.
    free: Array
    slides: int
    centre: Array
    #: How many motions each stage removed.
    removed: list[int]


#: From a stage's number, what least squares leaves at its points, and the basis: a further motion, or None.
Slack = Callable[[int, Form, Array], Form | None]


def seat(stages: Sequence[Stage], slack: Slack, *, centre_sizes: bool = True) -> Seat:
    """Each stage is met by least squares, which for a face is its mean plane and for a pin is its middle."""
    centre = stages[0].points.mean(axis=0)
    reach = max(np.abs(stage.points - centre).max() for stage in stages) or 1.0
    # Turns are measured by how far they move the farthest point, so that all six motions compare.
    motions = np.concatenate([slides(np.eye(3)), turns(centre, np.eye(3) / reach)], axis=1)
    twist, removed = Form.zeros(6), []
    for number, stage in enumerate(stages):
        basis, strengths, mixes = np.linalg.svd(stage.readings @ motions, len(stage.readings) < 6)
        count = int((strengths > SLIGHT * np.sqrt(len(stage.points))).sum())
        basis, taken = basis[:, :count], motions @ mixes[:count].T / strengths[:count]
        motions = motions @ mixes[count:].T
        removed.append(count)
        if not count:
            continue
        if centre_sizes or stage.room is None:
            twist = twist - taken @ basis.T @ stage.left(twist)
        if stage.room is not None and (more := slack(number, stage.left(twist), basis)) is not None:
            twist = twist + taken @ more
    _, turning, mixes = np.linalg.svd(motions[3:] * reach)
    return Seat(twist, motions @ mixes[::-1].T, len(mixes) - int((turning > SLIGHT).sum()), centre, removed)


def distinct(left: Form, room: Form, basis: Array) -> tuple[Form, Form, Array, Array]:
    """Without the points that repeat another, as both ends of an axis do when nothing tilts; and those kept.

    The basis comes back as (directions, points, motions).
    """
    points = len(room)
    directions = len(left) // points
    rows = np.concatenate([left.matrix, basis], axis=1).reshape(directions, points, -1)
    keys = np.concatenate([*rows, room.matrix], axis=1)
    first = {(np.round(keys[k] / ROUND_OFF / 100) + 0.0).tobytes(): k for k in reversed(range(points))}
    kept = np.sort(list(first.values()))
    chosen = (np.arange(directions)[:, None] * points + kept).ravel()
    return left[chosen], room[kept], basis[chosen].reshape(directions, len(kept), basis.shape[1]), kept


def play(network: Network, name: str, owner: str, left: Form, room: Form, basis: Array) -> Form:
    """A motion that is uniform in the clearance, in the coordinates of `basis`."""
    left, room, basis, _ = distinct(network.held(left, f"the fit of {name}"), room, basis)
    _, points, motions = basis.shape
    felt = np.abs(basis).max(axis=2).T > ROUND_OFF
    if felt.sum() == motions and not len(left.columns):
        # Just enough points to hold it, so each moves in its own disc or interval.
        groups = [network.new(count) for count in felt.sum(axis=1)]
        for point, columns in enumerate(groups):
            if len(columns):
                network.sources.append(Play(columns, f"{name}.{point + 1}", owner, room[point]))
                network.limits.append(Limit(columns, room[point], play=True))
        return np.linalg.inv(basis.transpose(1, 0, 2)[felt]) @ Form.of(np.concatenate(groups))
    columns = network.new(motions)
    network.sources.append(Play(columns, name, owner, room, left, basis))
    moved = left + basis.reshape(-1, motions) @ Form.of(columns)
    network.limits += [Limit(columns, room[k], moved[k::points].cleaned(), play=True) for k in range(points)]
    return Form.of(columns)
