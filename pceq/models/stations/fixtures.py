"""Turns rigid parts, locators and mating features into the matrices of each station.

The state holds six numbers a part: its small translation at the origin, and its small rotation.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import FiniteFloat
from scipy import linalg, sparse

from pceq.arrays import Array
from pceq.errors import InputError, suggest
from pceq.models.support.formula import Formula
from pceq.schema import Section, parse

_Vector = tuple[FiniteFloat, FiniteFloat, FiniteFloat]
_MOTIONS = [f"{verb} {axis}" for verb in ("slide along", "turn about") for axis in "xyz"]
# A layout this near to singular magnifies errors far beyond the reach of a first-order model.
_SINGULAR = 1e-6


class _Locator(Section):
    part: str
    at: _Vector
    direction: _Vector
    error: str | float = 0.0


class _FeatureError(Section):
    dx: str | float = 0.0
    dy: str | float = 0.0
    dz: str | float = 0.0
    rx: str | float = 0.0
    ry: str | float = 0.0
    rz: str | float = 0.0


class _Mate(Section):
    type: Literal["plane", "pin", "point", "fixed"]
    parts: tuple[str, str]
    at: _Vector
    direction: _Vector | None = None
    errors: dict[str, _FeatureError] | None = None


class _Station(Section):
    locators: tuple[_Locator, ...] = ()
    mates: tuple[_Mate, ...] = ()


class _Output(Section):
    part: str
    at: _Vector | None = None
    direction: _Vector | None = None
    about: _Vector | None = None
    relative_to: str | None = None
    station: str | None = None
    nominal: FiniteFloat = 0.0


class _Line(Section):
    parts: tuple[str, ...]
    stations: dict[str, _Station]
    outputs: dict[str, _Output]


@dataclass(frozen=True)
class Stage:
    """One station: x = A @ x + B @ inputs + drift, then outputs = nominals + C @ x."""

    A: Any
    B: Array
    inputs: Sequence[str]
    C: Array
    outputs: Sequence[str]
    drift: Array | float = 0.0
    nominals: Array | float = 0.0


@dataclass(frozen=True)
class _Contact:
    """Holds the `held` components (rows of 6) of a motion at a point equal to the sum of `errors`.

    The motion is that of the first part, less that of the second if there is one.
    """

    parts: tuple[str, ...]
    at: _Vector
    held: Array
    errors: list[tuple[Formula, Array]]


def place_parts(table: Mapping[str, Any]) -> Iterator[Stage]:
    """The stages of a line given by its `parts`, `stations` and `outputs`."""
    line = parse(_Line, dict(table), "model")
    if not line.outputs:
        raise InputError("model.outputs: there is none; add a point to measure")
    for name, output in line.outputs.items():
        if output.station is not None and output.station not in line.stations:
            mend = suggest(output.station, line.stations)
            raise InputError(f"model.outputs.{name}.station: unknown station {output.station!r}; {mend}")
    for part in line.parts:
        if line.parts.count(part) > 1:
            raise InputError(f"model.parts: {part!r} stands twice; rename one")
    last = list(line.stations)[-1]
    joined: dict[str, tuple[str, ...]] = {}  # each placed part's subassembly
    for name, station in line.stations.items():
        place = f"model.stations.{name}"
        contacts = [_locator(x, line.parts, f"{place}.locators.{i}") for i, x in enumerate(station.locators)]
        contacts += [_mate(x, line.parts, f"{place}.mates.{i}") for i, x in enumerate(station.mates)]
        if not contacts:
            raise InputError(f"{place}: it holds nothing; add locators")
        bodies = list(dict.fromkeys(joined.get(p, (p,)) for contact in contacts for p in contact.parts))
        held = np.vstack([c.held @ _motion(c.parts, c.at, line.parts) for c in contacts])
        response = _response(held, bodies, np.array([c.at for c in contacts]), line.parts, place)
        inputs, errors = _errors(contacts)
        assembly = tuple(part for body in bodies for part in body)
        joined.update(dict.fromkeys(assembly, assembly))
        outputs = {key: x for key, x in line.outputs.items() if (x.station or last) == name}
        gauges = [_gauge(x, line.parts, joined, f"model.outputs.{key}") for key, x in outputs.items()]
        yield Stage(
            A=sparse.eye_array(len(response)) - sparse.csr_array(response) @ sparse.csr_array(held),
            B=response @ errors[:, 1:],
            inputs=inputs,
            C=np.reshape(gauges, (len(gauges), len(response))),
            outputs=list(outputs),
            drift=response @ errors[:, 0],
            nominals=np.array([x.nominal for x in outputs.values()]),
        )


def _locator(locator: _Locator, parts: Sequence[str], place: str) -> _Contact:
    _check_part(locator.part, parts, f"{place}.part")
    held = np.array([[*_unit(locator.direction, f"{place}.direction"), 0, 0, 0]])
    return _Contact(
        (locator.part,), locator.at, held, [(Formula(locator.error, f"{place}.error"), np.ones(1))]
    )


def _mate(mate: _Mate, parts: Sequence[str], place: str) -> _Contact:
    for part in mate.parts:
        _check_part(part, parts, f"{place}.parts")
    if mate.parts[0] == mate.parts[1]:
        raise InputError(f"{place}.parts: a part cannot mate with itself; name two parts")
    if mate.type == "fixed":
        held = np.eye(6)
    else:
        along = _unit(mate.direction, f"{place}.direction")[None]
        across, none = linalg.null_space(along).T, np.empty((0, 3))
        blocks = {"plane": (along, across), "pin": (across, none), "point": (along, none)}
        held = linalg.block_diag(*blocks[mate.type])
    errors = []
    for part, error in (mate.errors or {}).items():
        _check_part(part, mate.parts, f"{place}.errors")
        sign = -1 if part == mate.parts[0] else 1
        for (key, text), column in zip(error, held.T, strict=True):
            errors.append((Formula(text, f"{place}.errors.{part}.{key}"), sign * column))
    return _Contact(mate.parts, mate.at, held, errors)


def _gauge(output: _Output, parts: Sequence[str], placed: Mapping[str, object], place: str) -> Array:
    named = (output.part,) if output.relative_to is None else (output.part, output.relative_to)
    for part, key in zip(named, ("part", "relative_to"), strict=False):
        _check_part(part, parts, f"{place}.{key}")
        if part not in placed:
            raise InputError(f"{place}.{key}: {part!r} is not placed by then; locate it, or measure later")
    if output.about is not None and output.direction is None:
        return _unit(output.about, f"{place}.about") @ _motion(named, (0, 0, 0), parts)[3:]
    if output.about is not None or output.at is None:
        raise InputError(f"{place}: what to measure is unclear; give at and direction, or else about")
    return _unit(output.direction, f"{place}.direction") @ _motion(named, output.at, parts)[:3]


def _response(
    held: Array, bodies: Sequence[Sequence[str]], points: Array, parts: Sequence[str], place: str
) -> Array:
    """How the state moves for a unit error in each held direction, each body moving as one."""
    # Motions about the contacts' centre and in their scale, so that the rank is blind to origin and units.
    centre = points.mean(axis=0)
    reach = np.abs(points - centre).max() or 1.0
    basis = _transfer(-centre) * np.repeat([1, 1 / reach], 3)
    moves = np.kron(np.array([[part in body for body in bodies] for part in parts]), basis)
    system = held @ moves
    norms = np.linalg.norm(system, axis=1)
    norms[norms == 0] = 1.0
    system /= norms[:, None]
    free = linalg.null_space(system, rcond=_SINGULAR)
    if free.size:
        freedom = np.linalg.norm(free, axis=1).reshape(-1, 6)
        body, motion = divmod(int(freedom.round(9).argmax()), 6)
        raise InputError(
            f"{place}: {' + '.join(bodies[body])} is free to {_MOTIONS[motion]}; "
            f"add or move locators or mates to hold {free.shape[1]} more direction(s)"
        )
    if extra := len(system) - system.shape[1]:
        raise InputError(
            f"{place}: {len(system)} directions are held where rigid parts have {system.shape[1]}; "
            f"remove {extra}, or use a frame model for parts that bend"
        )
    return moves @ np.linalg.inv(system) / norms


def _errors(contacts: Sequence[_Contact]) -> tuple[list[str], Array]:
    """The parameters read, and for each held direction a constant and then their coefficients."""
    names = list(dict.fromkeys(n for c in contacts for formula, _ in c.errors for n in formula.names))
    probes = dict(zip(names, np.eye(1 + len(names))[1:], strict=True))
    blocks = [np.zeros((len(contact.held), 1 + len(names))) for contact in contacts]
    for contact, block in zip(contacts, blocks, strict=True):
        for formula, effect in contact.errors:
            terms = formula(probes) + np.zeros(1 + len(names))
            if formula.degree(names) > 1 or not np.isfinite(terms).all():
                raise InputError(
                    f"{formula.place}: {formula.text!r} is not linear in the parameters; "
                    'write a sum such as "pin - 0.5 * hole"'
                )
            terms[1:] -= terms[0]
            block += np.outer(effect, terms)
    return names, np.vstack(blocks)


def _motion(named: Sequence[str], at: _Vector, parts: Sequence[str]) -> Array:
    """From the state, the six components at a point of the first part's motion less the second's."""
    signs = np.zeros(len(parts))
    for part, sign in zip(named, (1, -1), strict=False):
        signs[parts.index(part)] += sign
    return np.kron(signs, _transfer(np.array(at)))


def _transfer(point: Array) -> Array:
    """Carries a small motion from the origin to `point`."""
    matrix = np.eye(6)
    matrix[:3, 3:] = np.cross(np.eye(3), point).T
    return matrix


def _unit(vector: _Vector | None, place: str) -> Array:
    if vector is None or not any(vector):
        raise InputError(f"{place}: there is no direction; write one, such as [0, 0, 1]")
    return np.array(vector) / np.linalg.norm(vector)


def _check_part(part: str, parts: Sequence[str], place: str) -> None:
    if part not in parts:
        raise InputError(f"{place}: unknown part {part!r}; {suggest(part, parts)}")
