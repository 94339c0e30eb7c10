"""An assembly given by closure equations: vector loops, linkages, cams."""

import copy
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.models.base import Evaluation, Model, batch_size
from pceq.models.expression import Expression
from pceq.models.loop.continuation import follow
from pceq.models.support.formula import Formula

# Jacobian entries solved at once, which bounds the memory.
_CHUNK = 50_000
_FROM_NOMINAL = (
    "cannot close on the nominal branch: the assembly locks or could flip at {share:.1%} of the way "
    "from the nominal dimensions to these"
)
_FROM_GUESSES = "cannot close from the guesses in model.unknowns"


class Loop(Model):
    """Closure equations, solved for the kinematic variables of an assembly.

    Parameters
    ----------
    unknowns
        A guess for each kinematic variable. The guesses choose the branch: which way the linkage is put
        together.
    equations
        Formulas by name, each of which is zero when the assembly is closed.
    loops
        By name, lists of planar (length, angle in radians) vectors that add up to nothing. Each counts as
        two equations.
    outputs, values
        Formulas of the parameters and the unknowns, as in `Expression`. By default the outputs are the
        unknowns.

    Examples
    --------
    >>> import math, pceq
    >>> slider = pceq.models.Loop(
    ...     unknowns={"tilt": -0.3, "stroke": 50},
    ...     loops={"slider": [("crank", "turn"), ("rod", "tilt"), ("-stroke", 0)]},
    ... )
    >>> round(slider(crank=30, rod=50, turn=math.pi / 2)["stroke"], 6)
    40.0
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def __init__(
        self,
        *,
        unknowns: Mapping[str, str | float],
        equations: Mapping[str, str] | None = None,
        loops: Mapping[str, Sequence[Sequence[str | float]]] | None = None,
        outputs: Mapping[str, str | float] | None = None,
        values: Mapping[str, str | float] | None = None,
    ) -> None:
        if not unknowns:
            raise InputError("model.unknowns: there is none; add one with its guess, such as angle = 0.5")
        self._guesses = {name: Formula(text, f"model.unknowns.{name}") for name, text in unknowns.items()}
        self._equations = [Formula(t, f"model.equations.{name}") for name, t in (equations or {}).items()]
        self._loops = [_vectors(loop, f"model.loops.{name}") for name, loop in (loops or {}).items()]
        count = len(self._equations) + 2 * len(self._loops)
        if count != len(unknowns):
            raise InputError(
                f"model.unknowns: {len(unknowns)} unknown(s) for {count} equation(s); "
                "give as many of each, counting a loop as two equations"
            )
        passed = {name: name for name in unknowns}
        self._results = Expression(passed if outputs is None else outputs, values=values)
        self.outputs = self._results.outputs or ()
        defined = self._results.definitions.defined
        self._closure = [*self._equations, *(f for loop in self._loops for vector in loop for f in vector)]
        read = {name for formula in self._closure for name in formula.names}
        for name in reversed(defined):
            if name in read:
                read.update(defined[name].names)
        for name, guess in self._guesses.items():
            if name in defined:
                raise InputError(f"{defined[name].place}: this is also the name of an unknown; rename one")
            if name not in read:
                raise InputError(f"{guess.place}: no equation or loop reads it; use it in one, or remove it")
            for other in guess.names:
                if other in defined or other in unknowns:
                    raise InputError(f"{guess.place}: a guess cannot read {other!r}; use only parameters")
        self._defined = tuple(defined)
        self._needed = {name: formula for name, formula in defined.items() if name in read}
        read.update(name for guess in self._guesses.values() for name in guess.names)
        #: The parameters that decide the unknowns.
        self._drivers = tuple(sorted(read - defined.keys() - unknowns.keys()))
        others = [name for name in self._results.inputs or () if name not in unknowns]
        self.inputs = tuple(dict.fromkeys([*self._drivers, *others]))
        self._anchor: tuple[Array, Array] | None = None

    def check(self, parameters: Collection[str]) -> None:
        for name, guess in self._guesses.items():
            if name in parameters:
                raise InputError(f"{guess.place}: this is also the name of a parameter; rename one")
            guess.check(parameters)
        self._results.check([*parameters, *self._guesses])
        for formula in self._closure:
            formula.check([*parameters, *self._guesses, *self._defined])

    def anchored(self, nominals: Mapping[str, float]) -> Self:
        """A copy that reaches every assembly from the nominal one, and so stays on its branch."""
        self.check(nominals)
        point = np.array([[nominals[name] for name in self._drivers]], dtype=float)
        roots, share = follow(self._residuals, self._guess(point), point, point)
        if share[0] < 1:
            raise InputError(
                "model.unknowns: the nominal assembly cannot close from these guesses; check the nominals "
                "and that the equations are independent, or guess nearer, away from any dead point"
            )
        twin = copy.copy(self)
        twin._anchor = roots, point
        return twin

    def identity(self) -> object:
        guesses = [(name, guess.text) for name, guess in self._guesses.items()]
        closure = [formula.text for formula in self._closure], [len(loop) for loop in self._loops]
        return guesses, closure, self._results.identity(), self._anchor

    def evaluate(self, values: Mapping[str, Array]) -> Evaluation:
        count, k = batch_size(values), len(self._guesses)
        points = (
            np.array([values[n] for n in self._drivers], dtype=float).reshape(len(self._drivers), count).T
        )
        roots, share = np.empty((count, k)), np.empty(count)
        size = max(_CHUNK // k**2, 256)
        for first in range(0, count, size):
            rows = slice(first, first + size)
            end = points[rows]
            if self._anchor is None:
                guess, start = self._guess(end), end
            else:
                guess, start = (np.repeat(row, len(end), axis=0) for row in self._anchor)
            roots[rows], share[rows] = follow(self._residuals, guess, start, end)
        solved = dict(zip(self._guesses, np.ascontiguousarray(roots.T), strict=True))
        outputs = self._results.evaluate({**values, **solved}).outputs
        reason = _FROM_GUESSES if self._anchor is None else _FROM_NOMINAL
        return Evaluation(
            {name: np.where(share < 1, np.nan, column) for name, column in outputs.items()},
            {int(row): reason.format(share=share[row]) for row in np.flatnonzero(share < 1)},
        )

    def _guess(self, points: Array) -> Array:
        scope = dict(zip(self._drivers, points.T, strict=True))
        return np.column_stack([np.broadcast_to(g(scope), len(points)) for g in self._guesses.values()])

    def _residuals(self, unknowns: Sequence[Any], parameters: Sequence[Any]) -> list[Any]:
        scope = dict(zip([*self._guesses, *self._drivers], [*unknowns, *parameters], strict=True))
        for name, formula in self._needed.items():
            scope[name] = formula(scope)
        residuals = [formula(scope) for formula in self._equations]
        for loop in self._loops:
            x = y = 0.0
            for length, angle in ((length(scope), angle(scope)) for length, angle in loop):
                x = np.add(x, np.multiply(length, np.cos(angle)))
                y = np.add(y, np.multiply(length, np.sin(angle)))
            residuals += [x, y]
        return residuals


def _vectors(loop: Sequence[Sequence[str | float]], place: str) -> list[tuple[Formula, Formula]]:
    if len(loop) < 2 or any(isinstance(v, str | Real) or len(v) != 2 for v in loop):
        raise InputError(f"{place}: this is not a loop; write two or more [length, angle] vectors")
    return [(Formula(v[0], f"{place}.{i}"), Formula(v[1], f"{place}.{i}")) for i, v in enumerate(loop)]
