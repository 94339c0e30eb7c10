"""Everything about one solved variant of a frame."""

import math
from dataclasses import dataclass

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError, ModelError
from pceq.models.frame.batch import Solved
from pceq.models.frame.numbers import Faults
from pceq.models.frame.outputs import SAFETY
from pceq.models.frame.zone import DeformationZone, fit, rigid_motions


@dataclass(frozen=True, eq=False)
class FrameSolution:
    """One variant, by name. A plane frame's arrays have the same shapes, with zeros out of its plane."""

    #: By node: x, y, z before it deforms.
    positions: dict[str, Array]
    #: By member: its two nodes.
    members: dict[str, tuple[str, str]]
    #: By node: ux, uy, uz, rx, ry, rz. Where only pinned ends meet, a node has no rotation: NaN.
    displacements: dict[str, Array]
    #: By supported node: fx, fy, fz, mx, my, mz on the frame.
    reactions: dict[str, Array]
    #: By member, (2, 6): axial, shear_y, shear_z, torsion, moment_y, moment_z at its start and its end.
    member_forces: dict[str, Array]
    #: By contact: the force, positive in compression, and the gap once it has lifted off.
    contact_forces: dict[str, float]
    contact_gaps: dict[str, float]

    def deformation_zone(self, budget: float, *, safety_factor: float = 1.0) -> DeformationZone:
        """The minimax rigid fit, and what each member keeps of a ± `budget` before and after it."""
        if not 0 < budget < math.inf:
            raise InputError(f"budget: it is {budget:g}; write a finite number above zero")
        if not 1 <= safety_factor < math.inf:
            raise InputError(f"safety_factor: it is {safety_factor:g}; {SAFETY}")
        positions = np.array(list(self.positions.values()))
        moved, faults = np.array(list(self.displacements.values()))[:, :3], Faults()
        left = fit(positions[None], moved[None], faults)[0]
        if faults:
            raise ModelError(faults[0])
        centre = positions.mean(axis=0)
        motion = np.linalg.lstsq(rigid_motions(positions - centre).reshape(-1, 6), (moved - left).ravel())[0]
        before, after = (
            dict(zip(self.positions, np.linalg.norm(vectors, axis=1).tolist(), strict=True))
            for vectors in (moved, left)
        )

        def tolerances(nodes: dict[str, float]) -> dict[str, float]:
            return {
                m: (budget - max(nodes[a], nodes[b])) / safety_factor for m, (a, b) in self.members.items()
            }

        return DeformationZone(
            deviation_before=max(before.values()),
            deviation_after=max(after.values()),
            nodes_before=before,
            nodes_after=after,
            tolerances_before=tolerances(before),
            tolerances_after=tolerances(after),
            translation=tuple((motion[:3] - np.cross(motion[3:], centre)).tolist()),
            rotation=tuple(motion[3:].tolist()),
        )


def collect(solved: Solved) -> FrameSolution:
    """The first row of a batch that kept its whole state."""
    elements, layout = solved.elements, solved.elements.layout
    state = solved.state(np.arange(layout.size))[0].reshape(-1, 6)
    nodes, members = list(layout.nodes), np.arange(len(layout.members))
    moved, forces = state[: len(nodes)].copy(), state[None, len(nodes) + members]
    moved[~layout.active.reshape(-1, 6)] = np.nan
    if layout.plane:
        moved[:, 2:5] = 0.0
    at_ends = np.stack([elements.section_forces(members, forces, solved.actions, at)[0] for at in (0, 1)], 1)
    supported = np.flatnonzero((layout.held | (layout.springs > 0)).reshape(-1, 6).any(axis=1))
    return FrameSolution(
        positions=dict(zip(nodes, elements.positions[0], strict=True)),
        members={m: (nodes[a], nodes[b]) for m, (a, b) in zip(layout.members, layout.ends, strict=False)},
        displacements=dict(zip(nodes, moved, strict=True)),
        reactions={nodes[node]: 0.0 - state[layout.ground // 6 + node] for node in supported},
        member_forces=dict(zip(layout.members, at_ends, strict=True)),
        contact_forces=dict(zip(layout.contacts, solved.contact_force[0].tolist(), strict=True)),
        contact_gaps=dict(zip(layout.contacts, solved.contact_gap[0].tolist(), strict=True)),
    )
