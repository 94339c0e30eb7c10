"""Rigid parts with geometric tolerances, joined by mates.

`description` is what the user states. `features`, `contacts`, `zones`, `joints` and `outputs` turn it into
linear `forms` of the channels in a `network`. `draws` gives those channels their values in a batch, and
`extremes` finds their worst case, from the `plans` of their limits.
"""

from pceq.models.assembly.model import Assembly

__all__ = ["Assembly"]
