"""A multi-station assembly line as a stream-of-variation model (Huang et al. 2009, section 3)."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.models.linear import Linear
from pceq.models.stations.fixtures import Stage, place_parts
from pceq.schema import Section, parse


class _Station(Section):
    A: Any = None
    B: Any = None
    inputs: tuple[str, ...] = ()
    C: Any = None
    outputs: tuple[str, ...] = ()


class _Line(Section):
    stations: dict[str, _Station]


class Stations(Linear):
    """Deviations handed down an assembly line, to first order in the errors.

    Parameters
    ----------
    stations
        By name, in the order of the line. From matrices, each is x = A @ x + B @ inputs and
        outputs = C @ x, with those five keys; the state starts at zero, and A defaults to the identity.
        With `parts`, each has `locators` and `mates` that place parts and join them.
    parts
        The names of the rigid parts.
    outputs
        With `parts`, the points that are measured, by name.

    Examples
    --------
    >>> import pceq
    >>> line = pceq.models.Stations(
    ...     {
    ...         "weld": {"B": [[1]], "inputs": ["pin"]},
    ...         "hem": {"A": [[0.5]], "B": [[1]], "inputs": ["die"], "C": [[1]], "outputs": ["edge"]},
    ...     }
    ... )
    >>> line(pin=0.5, die=0.25)
    {'edge': 0.5}
    """

    def __init__(
        self,
        stations: Mapping[str, Mapping[str, Any]],
        *,
        parts: Sequence[str] | None = None,
        outputs: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        if not stations:
            raise InputError("model.stations: there is none; add one")
        if parts is None:
            if outputs is not None or any({"locators", "mates"} & set(s) for s in stations.values()):
                raise InputError("model: locators, mates and measured points need parts; add model.parts")
            stages = _from_matrices(parse(_Line, {"stations": stations}, "model").stations)
        else:
            given = {"stations": stations, "parts": parts, "outputs": outputs}
            stages = place_parts({key: value for key, value in given.items() if value is not None})
        inputs, rows = _propagate(stages)
        if not rows:
            raise InputError("model.stations: nothing is measured; give a station C and outputs")
        if not inputs:
            raise InputError("model.stations: nothing varies; give a station B and inputs, or an error")
        names = list(outputs or rows)
        matrix = np.array([np.pad(rows[name], (0, 1 + len(inputs) - len(rows[name]))) for name in names])
        super().__init__(matrix[:, 1:], inputs=inputs, outputs=names, offset=matrix[:, 0])


def _propagate(stages: Iterable[Stage]) -> tuple[list[str], dict[str, Array]]:
    """The inputs, and each output's constant followed by its sensitivities to the inputs so far."""
    columns: dict[str, int] = {}
    rows: dict[str, Array] = {}
    state = None
    for stage in stages:
        used = [columns.setdefault(name, 1 + len(columns)) for name in stage.inputs]
        before, state = state, np.zeros((len(stage.B), 1 + len(columns)))
        if before is not None:
            state[:, : before.shape[1]] = stage.A @ before
        state[:, 0] += stage.drift
        np.add.at(state.T, used, stage.B.T)
        measured = stage.C @ state
        measured[:, 0] += stage.nominals
        rows.update(zip(stage.outputs, measured, strict=True))
    return list(columns), rows


def _from_matrices(stations: Mapping[str, _Station]) -> Iterator[Stage]:
    size, measured = 0, set[str]()
    for name, station in stations.items():
        place = f"model.stations.{name}"
        if not size:
            if station.B is None:
                raise InputError(f"{place}.B: missing; the first station needs B and inputs")
            if station.A is not None:
                raise InputError(f"{place}.A: no state comes before the first station; remove this key")
            size = len(_matrix(station.B, f"{place}.B"))
        a = np.eye(size) if station.A is None else _matrix(station.A, f"{place}.A")
        _check_shape(a, (len(a), size), f"{place}.A", "a column for each state of the station before")
        size = len(a)
        b = np.zeros((size, 0)) if station.B is None else _matrix(station.B, f"{place}.B")
        _check_shape(b, (size, len(station.inputs)), f"{place}.B", "a row a state, a column an input")
        c = np.zeros((0, size)) if station.C is None else _matrix(station.C, f"{place}.C")
        _check_shape(c, (len(station.outputs), size), f"{place}.C", "a row an output, a column a state")
        for output in station.outputs:
            if output in measured:
                raise InputError(f"{place}.outputs: {output!r} stands twice; rename one")
            measured.add(output)
        yield Stage(a, b, station.inputs, c, station.outputs)


def _matrix(given: Any, place: str) -> Array:
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(f"{place}: this is not a matrix; write a list of equal rows of finite numbers")
    return matrix


def _check_shape(matrix: Array, shape: tuple[int, int], place: str, rule: str) -> None:
    if matrix.shape != shape:
        found = f"it is {matrix.shape[0]} by {matrix.shape[1]}" if matrix.size else "missing"
        raise InputError(f"{place}: {found}; give {shape[0]} by {shape[1]} ({rule})")
