"""The values that one tolerance variable may take: its range, its processes and its drawing values."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.study.costs import Table
from pceq.study.parameter import Parameter

#: A half-width within this share of the end of a range is within that range.
EDGE = 1e-9
#: A value within this share of a limit, or of a listed value, is meant to be exactly that.
SAME_VALUE = 1e-11
#: How far a piece keeps from a jump in cost, in log; and how near the jump a tolerance is put on it.
_INSIDE = 3e-6
_AT_JUMP = 1.1 * _INSIDE
#: A `step` that gives more drawing values than this rounds nothing.
_MOST_STEPS = 100_000
#: With no tol_range, tolerances may become this many times tighter or wider than they are stated.
_SCALE_RANGE = (1e-4, 30.0)


class Tolerance:
    """The half-width that the parameters at `members` share, at their stated nominals."""

    def __init__(self, parameters: Sequence[Parameter], members: list[int]) -> None:
        self.members = members
        self._parameters = {column: parameters[column] for column in members}
        own = list(self._parameters.values())
        self._holds = [np.array([q.holds(p.nominal) for q in p.processes]) for p in own if p.processes]
        ranges = np.array([p.tol_range for p in own] + [[held.min(), held.max()] for held in self._holds])
        low = ranges[:, 0].max()
        high = ranges[:, 1].min()
        if low > high:
            raise InputError(
                f"parameters.{own[0].name}.tol_range: it and its group's or processes' do not "
                "overlap; widen them"
            )
        curves = [p.cost for p in own] + [process.cost for p in own for process in p.processes]
        bends = [tol for curve in curves if isinstance(curve, Table) for tol in curve.tolerances]
        #: The ends of its range, and the half-widths between where its cost jumps or bends.
        self._edges = np.unique(
            np.clip([low, high, *bends, *(x for held in self._holds for x in held.flat)], low, high)
        )
        #: (pieces, 2) in log: the stretches with a smooth cost.
        self.pieces = self._find_pieces()
        #: The values that a drawing may have, if they are listed or stepped.
        self.drawn = self._find_drawn()

    def _held(self, half_widths: Array) -> Array:
        """Whether some process of each member holds each of these half-widths."""
        held = np.ones(len(half_widths), dtype=bool)
        for low, high in (ends.T[:, :, None] for ends in self._holds):
            held &= ((half_widths >= low * (1 - EDGE)) & (half_widths <= high * (1 + EDGE))).any(axis=0)
        return held

    def _find_pieces(self) -> Array:
        edges = np.log(self._edges)
        if len(edges) == 2 and not self._holds:
            return edges[None]
        pieces = [(low + _INSIDE, high - _INSIDE) for low, high in pairwise(edges)]
        candidates = np.array([*(p for p in pieces if p[0] < p[1]), *zip(edges, edges, strict=True)])
        held = self._held(np.exp(candidates.mean(axis=1)))
        if not held.any():
            name = self._parameters[self.members[0]].name
            raise InputError(f"parameters.{name}.tol_range: no process holds any of it; widen one of them")
        return candidates[held]

    def _find_drawn(self) -> Array | None:
        low, high = self._edges[[0, -1]]
        values = None
        for parameter in self._parameters.values():
            lists = [] if parameter.allowed is None else [np.array(parameter.allowed)]
            if parameter.step:
                if high / parameter.step > _MOST_STEPS:
                    raise InputError(f"parameters.{parameter.name}.step: too fine for its range; remove it")
                lists.append(np.arange(1, int(high / parameter.step) + 2) * parameter.step)
            for listed in lists:
                listed = np.array([float(f"{value:.12g}") for value in listed])
                values = listed if values is None else np.intersect1d(values, listed)
                values = values[(values >= low) & (values <= high) & self._held(values)]
                if not len(values):
                    raise InputError(
                        f"parameters.{parameter.name}: no step or allowed value is within tol_range; add one"
                    )
        return values

    def stated(self, column: int, half_width: float) -> float | str:
        """For the drawing: exactly a limit or a listed value if it is at one, or a process's grade."""
        marks = self._edges if self.drawn is None else np.concatenate([self.drawn, self._edges])
        gaps = np.abs(marks / half_width - 1)
        if gaps.min() < SAME_VALUE or (len(self._edges) > 2 and gaps.min() < _AT_JUMP):
            half_width = marks[gaps.argmin()]
        parameter = self._parameters[column]
        holding = [(q, q.holds(parameter.nominal)) for q in parameter.processes]
        able = [q for q, (low, high) in holding if low * (1 - EDGE) <= half_width <= high * (1 + EDGE)]
        cheapest = min(able, key=lambda process: float(process.curve(half_width)), default=None)
        return cheapest.tol if cheapest and isinstance(cheapest.tol, str) else float(half_width)


class _Tied(Tolerance):
    """One scale for several parameters, each of which then takes the widest value of its own below that."""

    def __init__(self, parameters: Sequence[Parameter], members: list[int], ends: Array) -> None:
        self.members = members
        self.pieces = np.log(ends)[None]
        self.drawn = None
        self._own = {
            column: Tolerance(parameters, [column]) for column in members if parameters[column].tol_range
        }

    def stated(self, column: int, half_width: float) -> float | str:
        own = self._own.get(column)
        if own is None:
            return float(half_width)
        pieces = np.exp(own.pieces) if own.drawn is None else np.column_stack([own.drawn, own.drawn])
        below = np.minimum(pieces[pieces[:, 0] <= half_width * (1 + EDGE), 1], half_width)
        return own.stated(column, below.max(initial=pieces.min()))


def free_tolerances(parameters: Sequence[Parameter]) -> list[Tolerance]:
    """One for each parameter with a `tol_range`, or for each group of them."""
    groups: dict[str | int, list[int]] = {}
    for column, parameter in enumerate(parameters):
        if parameter.tol_range:
            if parameter.cost is None and not parameter.processes:
                raise InputError(f"parameters.{parameter.name}.cost: missing; a tol_range needs a cost")
            groups.setdefault(parameter.group or column, []).append(column)
    return [Tolerance(parameters, members) for members in groups.values()]


def tied_tolerance(parameters: Sequence[Parameter], ratios: Array) -> Tolerance:
    """The scale of the parameters whose ratio is not zero."""
    members = np.flatnonzero(ratios).tolist()
    ranges = [parameters[c].tol_range or np.multiply(_SCALE_RANGE, parameters[c].half_width) for c in members]
    scales = np.array(ranges) / ratios[members, None]
    return _Tied(parameters, members, np.array([scales.min(), scales.max()]))
