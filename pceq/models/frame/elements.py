"""The geometry and stiffness of every element, for a batch of variants.

An element has six deformations: stretch, twist, then the end rotations from its chord about local z
(start, end) and about local y (start, end). Its forces are their partners in work.
"""

import numpy as np

from pceq.arrays import Array
from pceq.models.frame.layout import Layout
from pceq.models.frame.numbers import Faults, flag

# End moments per EI/L, by [start is pinned][end is pinned].
_BENDING = np.array([[[[4, 2], [2, 4]], [[3, 0], [0, 0]]], [[[0, 0], [0, 3]], [[0, 0], [0, 0]]]], dtype=float)
# No rule for local axes is continuous in every direction. Ours changes at this angle from Z and not
# at Z itself, so that a column keeps its axes when tolerances tilt it.
_UPRIGHT_DEGREES = 5.0


def unit(vectors: Array) -> tuple[Array, Array]:
    """Unit vectors and lengths. A zero vector stays zero."""
    length = np.sqrt((vectors**2).sum(axis=-1))
    return vectors / np.where(length > 0, length, 1.0)[..., None], length


class Elements:
    """The variants whose structure numbers are the rows of `table`. Bad ones are added to `faults`.

    With `typical`, every member is stocky and of one material, which leaves only the kinematics.
    """

    def __init__(self, layout: Layout, table: Array, faults: Faults, *, typical: bool = False) -> None:
        self.layout, self.table, self.count = layout, table, len(table)
        members, names = len(layout.members), list(layout.members)
        self.positions = table[:, layout.coordinates]
        chords = self.positions[:, layout.ends[:, 1]] - self.positions[:, layout.ends[:, 0]]
        self._tiny = 1e-12 * np.abs(self.positions).max(axis=(1, 2))[:, None]
        along, self.length = unit(chords[:, :members])
        flag(faults, self.length <= self._tiny, lambda m: f"model.members.{names[m]}: its length is zero")
        self.springs = table[:, layout.springs]
        if typical:
            self.rigidity = self.length[..., None] ** np.array([0, 2, 2, 2]) / np.array([1, 12, 12, 12])
            self.springs = (layout.springs > 0) * np.tile(
                np.median(self.length, axis=1)[:, None] ** np.repeat([-1, 1], 3), len(layout.nodes)
            )
        else:
            self.rigidity = self._rigidities(faults)
        #: Rows are the local x, y and z: (variants, members, 3, 3).
        self.axes = self._axes(along, faults, typical)
        #: Deformations per end displacement, and forces per deformation.
        self.strain = np.zeros((self.count, len(layout.ends), 6, 12))
        self.stiffness = np.zeros((self.count, len(layout.ends), 6, 6))
        self._fill_members(self.strain[:, :members], self.stiffness[:, :members])
        if layout.contacts:
            self._fill_contacts(chords[:, members:], faults)

    def _rigidities(self, faults: Faults) -> Array:
        """EA, EIy, EIz and GJ: (variants, members, 4)."""
        layout = self.layout
        sections = np.empty((self.count, len(layout.shapes), 5))
        for index, shape in enumerate(layout.shapes):
            for column, value in enumerate(shape.properties(self.table)):
                sections[:, index, column] = value
        flag(faults, sections[..., 4] == 0, lambda s: layout.shapes[s].misfit)
        young, shear, poisson, _ = self.table[:, layout.materials].transpose(2, 0, 1)
        flag(
            faults,
            (poisson <= -1) | (poisson > 0.5),
            lambda m: f"model.materials.{list(layout.material_names)[m]}.nu: it is outside -1 to 0.5",
        )
        shear = np.where(layout.materials[:, 1] > 0, shear, young / (2 + 2 * poisson))
        moduli = np.stack([young, young, young, shear], axis=-1)
        return moduli[:, layout.material] * sections[:, layout.section, :4]

    def _axes(self, x: Array, faults: Faults, typical: bool) -> Array:
        layout, names = self.layout, list(self.layout.members)
        tilt = np.degrees(np.arctan2(np.hypot(x[..., 0], x[..., 1]), np.abs(x[..., 2])))
        level = np.stack([-x[..., 1], x[..., 0], np.zeros_like(tilt)], axis=-1)
        guide = np.where((tilt < _UPRIGHT_DEGREES)[..., None], [0.0, 1.0, 0.0], level)
        stated = layout.y_axis.any(axis=1)
        if not typical:
            guide[:, stated] = self.table[:, layout.y_axis[stated]]
            movable = np.isin(layout.coordinates, list(layout.structure.formulas))
            unsure = movable[layout.ends[: len(names)]].any(axis=(1, 2)) & ~stated
            unequal = (self.rigidity[..., 1] != self.rigidity[..., 2]) & ~layout.pinned.all(axis=1)
            flag(
                faults,
                unsure & (layout.sided | unequal) & (np.abs(tilt - _UPRIGHT_DEGREES) < 1),
                lambda m: (
                    f"model.members.{names[m]}: it is about {_UPRIGHT_DEGREES:g}° from Z, "
                    "where the default local axes change; give it a y_axis"
                ),
            )
        z, sine = unit(np.cross(x, unit(guide)[0]))
        flag(faults, sine < 1e-6, lambda m: f"model.members.{names[m]}.y_axis: it lies along the member")
        return np.stack([x, np.cross(z, x), z], axis=-2)

    def _fill_members(self, strain: Array, stiffness: Array) -> None:
        x, y, z = self.axes.transpose(2, 0, 1, 3)
        length = self.length[..., None]
        strain[..., 0, 0:3] = strain[..., 1, 3:6] = -x
        strain[..., 1, 9:12] = x
        strain[..., 2, 0:3] = strain[..., 3, 0:3] = y / length
        strain[..., 4, 0:3] = strain[..., 5, 0:3] = -z / length
        strain[..., 6:9] = -strain[..., 0:3]
        strain[..., 2, 3:6] = strain[..., 3, 9:12] = z
        strain[..., 4, 3:6] = strain[..., 5, 9:12] = y
        axial, about_y, about_z, torsion = (self.rigidity / length).transpose(2, 0, 1)
        pinned = self.layout.pinned.astype(int)
        bending = _BENDING[pinned[:, 0], pinned[:, 1]]
        stiffness[..., 0, 0] = axial
        stiffness[..., 1, 1] = torsion * ~pinned.any(axis=1)
        stiffness[..., 2:4, 2:4] = about_z[..., None, None] * bending
        stiffness[..., 4:6, 4:6] = about_y[..., None, None] * bending

    def _fill_contacts(self, chords: Array, faults: Faults) -> None:
        """A contact's stand-in is a spring as stiff as its neighbours; `contacts.settle` does the rest."""
        layout, members = self.layout, len(self.layout.members)
        stated, ends = layout.normal.max(axis=1) > 0, layout.ends[members:]
        normal, length = unit(np.where(stated[:, None], self.table[:, layout.normal], chords))
        flag(
            faults,
            length <= self._tiny * ~stated,
            lambda c: f"model.contacts.{list(layout.contacts)[c]}: its direction has no length",
        )
        self.strain[:, members:, 0, 0:3] = -normal * (ends[:, :1] != ends[:, 1:])
        self.strain[:, members:, 0, 6:9] = normal
        own = self.stiffness[:, :members]
        firmness = own[..., 0, 0] + own[..., 2:4, 2:4].sum(axis=(2, 3)) / self.length**2
        at_node = np.zeros((self.count, len(layout.nodes)))
        np.maximum.at(at_node.T, layout.ends[:members], firmness.T[:, None])
        self.stiffness[:, members:, 0, 0] = at_node[:, ends].max(axis=2)

    def span_load(self, members: Array, actions: Array) -> Array:
        """The load per length in local axes, (rows, members, 3), from a table of action numbers."""
        given = actions[:, self.layout.span_load[members]]
        turned = (self.axes[:, members] @ given[..., None])[..., 0]
        return np.where(self.layout.local_load[members, None], given, turned)

    def section_forces(self, members: Array, forces: Array, actions: Array, at: float) -> Array:
        """What the part beyond the fraction `at` exerts on the part before it: (rows, members, 6), local."""
        axial, torsion, z_start, z_end, y_start, y_end = forces.transpose(2, 0, 1)
        length = self.length[:, members]
        qx, qy, qz = self.span_load(members, actions).transpose(2, 0, 1)
        beyond, sag = length * (0.5 - at), length**2 * at * (1 - at) / 2
        return np.stack(
            [
                axial + qx * beyond,
                -(z_start + z_end) / length + qy * beyond,
                (y_start + y_end) / length + qz * beyond,
                torsion,
                at * y_end - (1 - at) * y_start + qz * sag,
                at * z_end - (1 - at) * z_start - qy * sag,
            ],
            axis=-1,
        )
