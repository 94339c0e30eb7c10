"""Where two features meet at nominal, and in which directions they hold each other there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.models.assembly.features import SLIGHT, Element, degrees_between, parallel

Size = float | str


@dataclass(frozen=True, eq=False)
class Contact:
    first: Element
    second: Element
    points: Array
    directions: Array
    #: The radial clearance, as a sum of factor · size. Empty where the features touch.
    clearance: tuple[tuple[float, Size], ...] = ()


class Apart(Exception):
    """Why two features do not meet."""


def contacts(
    ours: Sequence[Element], theirs: Sequence[Element], fastener: Size | None, near: float, place: str
) -> list[Contact]:
    """Pairs the places of two patterns by where they lie. Every place must find a partner."""
    found, reasons = [], dict[Element, str]()
    centres = np.array([element.centre for element in theirs])
    reach = np.array([np.linalg.norm(element.arms) for element in theirs])
    for a in ours:
        # Distant places are skipped for speed, but the nearest is tried in any case, for its reason.
        clear = np.linalg.norm(centres - a.centre, axis=1) - reach - np.linalg.norm(a.arms)
        for b in (theirs[k] for k in np.argsort(clear)[: max((clear <= near).sum(), 1)]):
            try:
                found.append(meet(a, b, fastener, near, place))
            except Apart as reason:
                for element in (a, b):
                    reasons.setdefault(element, f"{a.name} and {b.name} do not meet at nominal: {reason}")
    paired = {element for contact in found for element in (contact.first, contact.second)}
    for element in (*ours, *theirs):
        if element not in paired:
            fault = reasons.get(element, f"{element.name} meets nothing at nominal")
            raise InputError(f"{place}: {fault}; mend the coordinates, or name only the places that mate")
    return found


def meet(a: Element, b: Element, fastener: Size | None, near: float, place: str) -> Contact:
    """Raises Apart if they could mate, but not where they lie."""
    # In this order the first is the one that goes into, or onto, the second.
    order = ("point", "pin", "tab", "hole", "slot", "plane")
    inner, outer = sorted((a, b), key=lambda e: (order.index(e.kind), not e.given.tapped))
    kinds, pinned = (inner.kind, outer.kind), inner.kind == "pin" or bool(inner.given.tapped)
    if kinds in (("plane", "plane"), ("tab", "slot")):
        _check_parallel(inner.direction, outer.direction)
        _check_on(inner.centre, outer, near)
        points = overlap(inner, outer, near)
    elif inner.kind == "point" and outer.kind in ("point", "plane", "hole", "pin"):
        _check_on(inner.centre, outer, near)
        _check_within(inner.centre, outer.arms, outer, near)
        return Contact(a, b, inner.centre[None], (outer if outer.direction.any() else inner).sensed)
    elif inner.round and outer.internal and not (outer.given.tapped and inner.kind == "hole"):
        _check_parallel(inner.direction, outer.arms[-1] / np.linalg.norm(outer.arms[-1]))
        _check_on(inner.centre, outer, near)
        _check_within(inner.centre, outer.arms[:-1], outer, near)
        points = _along_axis(inner, outer, near)
    else:
        both = " if both are tapped" * (a.kind == "hole" == b.kind)
        raise InputError(
            f"{place}: a {a.kind} cannot mate with a {b.kind}{both}; pair a plane with a plane or a point, "
            "a hole or a slot with a pin or a hole, or a slot with a tab"
        )
    if inner.size is None or outer.size is None:
        return Contact(a, b, points, outer.sensed)
    if pinned or inner.kind == "tab":
        shank = fastener if inner.given.tapped and fastener else inner.size
        return Contact(a, b, points, outer.sensed, ((0.5, outer.size), (-0.5, shank)))
    if fastener is None:
        raise InputError(
            f"{place}: nothing joins {a.name} and {b.name}; add fastener = its diameter, or tapped = true"
        )
    return Contact(a, b, points, outer.sensed, ((0.5, outer.size), (0.5, inner.size), (-1.0, fastener)))


def _check_parallel(a: Array, b: Array) -> None:
    if not parallel(a, b):
        raise Apart(f"they are {degrees_between(a, b):.3g}° out of parallel")


def _check_on(point: Array, element: Element, near: float) -> None:
    if (off := np.linalg.norm(point - element.nearest(point))) > near:
        raise Apart(f"they are {off:.4g} apart")


def _check_within(point: Array, arms: Array, element: Element, near: float) -> None:
    halves = np.linalg.norm(arms, axis=1)
    if (np.abs(arms @ (point - element.centre)) / halves > halves + near).any():
        raise Apart(f"one lies beyond the edge of {element.name}")


def _along_axis(inner: Element, outer: Element, near: float) -> Array:
    """The points of the inner axis at which a pin or a fastener is checked against the outer feature."""
    half = float(np.linalg.norm(inner.arms))
    ends = np.sort((outer.centre + np.outer([-1, 1], outer.arms[-1]) - inner.centre) @ inner.direction)
    shared = np.array([max(ends[0], -half), min(ends[1], half)])
    if inner.given.tapped:  # its fastener runs on, through the whole clearance hole
        heights = ends
    elif inner.kind == "hole":  # a loose fastener is sheared where the two holes meet
        heights = shared.mean(keepdims=True)
    elif shared[1] - shared[0] > near:
        heights = shared
    else:
        raise Apart("they do not overlap along the axis, on which each runs from `at`")
    return inner.centre + np.outer(heights, inner.direction)


def overlap(a: Element, b: Element, near: float) -> Array:
    """The corners of that part of one rectangle that lies over a parallel one."""
    corners = a.outline
    for arm in (*b.arms, *-b.arms):
        half = np.linalg.norm(arm)
        beyond, kept = (corners - b.centre) @ arm / half - half, []
        beyond[np.abs(beyond) <= near] = 0.0
        for k in range(len(corners)):
            if beyond[k - 1] * beyond[k] < 0:
                kept.append(
                    corners[k] + (corners[k - 1] - corners[k]) * beyond[k] / (beyond[k] - beyond[k - 1])
                )
            if beyond[k] <= 0:
                kept.append(corners[k])
        corners = np.array(kept).reshape(-1, 3)
    spans = np.linalg.svd(corners - corners.mean(axis=0), compute_uv=False) if len(corners) > 2 else [0, 0]
    if spans[1] <= SLIGHT * spans[0]:
        raise Apart("their rectangles do not overlap")
    return corners
