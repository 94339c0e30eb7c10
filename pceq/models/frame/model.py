"""A beam frame as a model."""

from collections.abc import Collection, Mapping, Sequence
from typing import Unpack

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError, ModelError, suggest
from pceq.messages import listed
from pceq.models.base import Evaluation, Model, batch_size
from pceq.models.frame import batch
from pceq.models.frame.elements import Elements
from pceq.models.frame.keys import Keys, Keywords
from pceq.models.frame.layout import Layout
from pceq.models.frame.numbers import Faults
from pceq.models.frame.outputs import Reading
from pceq.models.frame.solution import FrameSolution, collect
from pceq.models.frame.stiffness import Pattern, Stiffness
from pceq.models.linear import Linear
from pceq.models.support.definitions import Definitions
from pceq.models.support.formula import Formula
from pceq.schema import parse


class Frame(Model):
    """A linear elastic frame of Euler–Bernoulli beams, in space or in a plane.

    The keywords are the tables of a study file's frame, as dicts by name. Any number may be an expression.

    Parameters
    ----------
    materials, sections
        Elastic constants, and the shapes or properties of cross-sections.
    nodes
        Two coordinates each for a plane frame, or three.
    members
        Each with its two `nodes`, its `material` and its `section`.
    supports, loads
        By node: the directions that are held, and the forces and moments.
    contacts
        Stops that push but do not pull.
    values
        Formulas that other numbers may use.
    zone
        The `budget` and the `safety_factor` of a minimum deformation zone.
    outputs
        What to read: displacements, reactions, member forces, gaps and so on.

    Examples
    --------
    >>> import pceq
    >>> post = pceq.models.Frame(
    ...     materials={"steel": {"E": 206e3}},
    ...     sections={"bar": {"shape": "circle", "diameter": 10}},
    ...     nodes={"base": [0, 0], "top": [0, "height"]},
    ...     members={"post": {"nodes": ["base", "top"], "material": "steel", "section": "bar"}},
    ...     supports={"base": "fixed"},
    ...     loads={"top": {"fx": 2.0}},
    ...     outputs={"sway": {"node": "top", "displacement": "ux"}},
    ... )
    >>> round(post(height=500)["sway"], 3)
    0.824
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def __init__(self, /, **keys: Unpack[Keywords]) -> None:
        self._keys = given = parse(Keys, keys, "model")
        self._named = Definitions({n: Formula(text, f"model.values.{n}") for n, text in given.values.items()})
        self._layout = layout = Layout(given)
        self._readings = {
            name: Reading(output, f"model.outputs.{name}", layout, given.zone)
            for name, output in given.outputs.items()
        }
        self._pattern = Pattern(layout)
        self._formulas = [*layout.structure.formulas.values(), *layout.actions.formulas.values()]
        read = dict.fromkeys(n for f in [*self._named.formulas.values(), *self._formulas] for n in f.names)
        self.inputs = tuple(name for name in read if name not in self._named.defined)
        self.outputs = tuple(self._readings)
        self._refuse_mechanism()

    def _refuse_mechanism(self) -> None:
        """A frame that moves freely with arbitrary numbers for its formulas does so with any numbers."""
        layout, faults = self._layout, Faults()
        table, unknown = np.array([layout.structure.constants]), list(layout.structure.formulas)
        reach = np.abs(table[0, layout.coordinates]).max() or 1.0
        table[0, unknown] = reach * np.random.default_rng(0).uniform(1, 2, len(unknown))
        with np.errstate(all="ignore"):
            Stiffness(Elements(layout, table, faults, typical=bool(unknown)), self._pattern, faults)
        if faults:
            raise InputError(faults[0])

    def check(self, parameters: Collection[str]) -> None:
        if not self.outputs:
            raise InputError(
                'model.outputs: there is none; add one, such as sway = { node = "top", displacement = "ux" }'
            )
        self._check_names(parameters)

    def _check_names(self, parameters: Collection[str]) -> None:
        self._named.check(parameters)
        known = dict.fromkeys([*parameters, *self._named.defined])
        for formula in self._formulas:
            formula.check(known)

    def identity(self) -> object:
        return self._keys.model_dump()

    def linear_in(self, varying: Collection[str]) -> bool:
        layout, names = self._layout, self._named.follow(varying)
        kinked = not layout.bonded.all() or any(r.kind == "zone" for r in self._readings.values())
        return not layout.structure.degrees(*names).any() and bool(
            layout.actions.degrees(*names).max() <= (0 if kinked else 1)
        )

    def evaluate(self, values: Mapping[str, Array]) -> Evaluation:
        count = batch_size(values)
        results, failures = np.empty((len(self.outputs), count)), Faults()
        wanted = np.concatenate([np.empty(0, dtype=int), *(r.rows.ravel() for r in self._readings.values())])
        used = {name: np.asarray(values[name], dtype=float) for name in self.inputs} or values
        with np.errstate(all="ignore"):  # a bad variant is reported with its reason; a warning adds nothing
            pieces = batch.solve(self._layout, self._pattern, self._named, used, wanted) if count else ()
            for rows, solved in pieces:
                for result, reading in zip(results, self._readings.values(), strict=True):
                    result[rows] = reading(solved)
                failures.update({rows.start + row: reason for row, reason in solved.faults.items()})
        for row in np.flatnonzero(~np.isfinite(results).all(axis=0)):
            failures.setdefault(int(row), "model: the result is not finite; check the numbers' units")
        results[:, list(failures)] = np.nan
        return Evaluation(dict(zip(self.outputs, results, strict=True)), dict(sorted(failures.items())))

    def solve(self, /, **point: float) -> FrameSolution:
        """Solve one variant for all its displacements and forces."""
        self._check_names(point)
        values = {name: np.array([value], dtype=float) for name, value in point.items()}
        with np.errstate(all="ignore"):
            whole = np.arange(self._layout.size)
            _, solved = next(batch.solve(self._layout, self._pattern, self._named, values, whole))
        if solved.faults:
            raise ModelError(solved.faults[0], [(point, solved.faults[0])])
        return collect(solved)

    def influence(self, inputs: Sequence[str] | None = None, /, **held: float) -> Linear:
        """The exact linear model in `inputs`, with its `matrix` and `offset`, from one factorisation.

        `held` gives the other parameters' values. By default the inputs are all that are not held.
        """
        names = [name for name in self.inputs if name not in held] if inputs is None else list(inputs)
        for name in names:
            if name not in self.inputs:
                raise InputError(f"influence: the frame has no input {name!r}; {suggest(name, self.inputs)}")
        self.check([*names, *held])
        if not self.linear_in(names):
            culprits = [name for name in names if not self.linear_in([name])] or names
            raise InputError(
                f"influence: the outputs are not linear in {listed(culprits, 5)}; hold what changes the "
                "stiffness at a value, bond the contacts, and leave out zone outputs"
            )
        values = {name: np.full(len(names) + 1, float(value)) for name, value in held.items()}
        done = self.evaluate(values | dict(zip(names, np.eye(len(names) + 1)[1:], strict=True)))
        for reason in done.failures.values():
            raise ModelError(reason, [(held, reason)])
        results = np.array(list(done.outputs.values()))
        return Linear(
            results[:, 1:] - results[:, :1], inputs=names, outputs=self.outputs, offset=results[:, 0]
        )
