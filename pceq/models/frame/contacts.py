"""Decides which contacts are closed: a linear complementarity problem, solved by principal pivoting.

In the stiffness matrix each contact is a stand-in spring, so a part may rest on contacts alone. The
unknowns are the springs' unstressed extensions that make them act as the real contacts do.
"""

import numpy as np

from pceq.arrays import Array
from pceq.models.frame.elements import Elements
from pceq.models.frame.numbers import Faults

# While searching, an open contact keeps this share of its spring and a closed one this much give, so
# that every trial has a solution. The answer is then refined without it.
_TRACE = 1e-13
_BLOCK_PIVOTS = 8


def settle(
    elements: Elements, tension: Array, per_extension: Array, interference: Array, faults: Faults
) -> tuple[Array, Array, Array]:
    """Each contact's extension, force and gap, all (rows, contacts).

    The stand-in springs carry `tension` + `per_extension` @ extension.
    """
    layout, (count, contacts) = elements.layout, tension.shape
    spring = elements.stiffness[:, len(layout.members) :, 0, 0]
    real = elements.table[:, layout.contact_stiffness]
    softness = np.broadcast_to(spring / np.where(real > 0, real, np.inf), tension.shape)
    # Both as lengths, affine in the extensions: [slope | constant].
    slope = np.broadcast_to(per_extension, (count, contacts, contacts))
    push = np.nan_to_num(-np.concatenate([slope, tension[..., None]], axis=2) / spring[..., None])
    gap = np.eye(contacts, contacts + 1) + (np.nan_to_num(softness)[..., None] - 1) * push
    gap[..., -1] -= interference
    gap /= 1 + np.nan_to_num(softness)[..., None]

    closed = np.ones(tension.shape, dtype=bool)
    sound = np.setdiff1d(np.arange(count), list(faults))
    rows = sound
    for trial in range(50 + 20 * contacts):
        if not len(rows):
            break
        system = _equations(closed[rows], gap[rows], push[rows], _TRACE)
        extension = np.linalg.solve(system[..., :-1], -system[..., -1:])[..., 0]
        slack = _value(np.where(closed[rows, :, None], push[rows], gap[rows]), extension)
        wrong = (slack < -_TRACE * np.abs(extension).max(axis=1, keepdims=True)) & ~layout.bonded
        if trial >= _BLOCK_PIVOTS:  # changing only the first is slower, but cannot cycle (Murty's rule)
            wrong &= wrong.cumsum(axis=1) == 1
        closed[rows] ^= wrong
        rows = rows[wrong.any(axis=1)]
    faults.update(dict.fromkeys(rows.tolist(), "model.contacts: they do not settle; give them a stiffness"))

    inverse = np.linalg.inv(_equations(closed[sound], gap[sound], push[sound], _TRACE)[..., :-1])
    exact = _equations(closed[sound], gap[sound], push[sound], 0.0)
    extension = np.zeros(tension.shape)
    for _ in range(4):
        extension[sound] -= (inverse @ _value(exact, extension[sound])[..., None])[..., 0]
    looseness = np.abs(inverse).max(axis=1)
    for index in np.flatnonzero(looseness.max(axis=1) > 0.01 / _TRACE):
        row, contact = int(sound[index]), looseness[index].argmax()
        faults[row] = f"model.contacts.{list(layout.contacts)[contact]}: " + (
            "it is rigid, and so is something else that holds the same motion; give it a stiffness"
            if closed[row, contact]
            else "it lifts off and leaves the frame a mechanism; add a support or a preload"
        )
    force = np.where(closed, _value(push, extension) * spring, 0.0)
    return extension, force, np.where(closed, 0.0, _value(gap, extension) * (1 + softness))


def _equations(closed: Array, gap: Array, push: Array, trace: float) -> Array:
    """A closed contact has no gap, and an open one no force."""
    return np.where(closed[..., None], gap + trace * push, push + trace * gap)


def _value(affine: Array, extension: Array) -> Array:
    return (affine[..., :-1] @ extension[..., None])[..., 0] + affine[..., -1]
