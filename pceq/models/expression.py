"""A model written as formulas."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.models.base import Evaluation, Model, batch_size
from pceq.models.formula import Formula


class Expression(Model):
    """Outputs as formulas of the parameters, of each other, and of named intermediate `values`.

    >>> Expression({"angle": "acos(reach / (ring - roller))"}, values={"reach": "hub + roller"})
    """

    def __init__(
        self, outputs: Mapping[str, str | float], *, values: Mapping[str, str | float] | None = None
    ) -> None:
        if not outputs:
            raise InputError('model.outputs: there is none; add one, such as gap = "a - b"')
        formulas = {name: Formula(text, f"model.values.{name}") for name, text in (values or {}).items()}
        for name, text in outputs.items():
            if name in formulas:
                raise InputError(f"model.outputs.{name}: this is also the name of a value; rename one")
            formulas[name] = Formula(text, f"model.outputs.{name}")
        # `outputs.x = "x"` passes a parameter through; it does not refer to itself.
        self._passed = {name for name, formula in formulas.items() if formula.text.strip() == name}
        defined = formulas.keys() - self._passed
        try:
            graph = {name: [n for n in f.names if n in defined] for name, f in formulas.items()}
            self.formulas = {name: formulas[name] for name in TopologicalSorter(graph).static_order()}
        except CycleError as error:
            cycle = error.args[1]
            raise InputError(
                f"{formulas[cycle[0]].place}: defined by itself ({' -> '.join(cycle)}); "
                "rename it, or use a loop model for equations that must be solved"
            ) from None
        self.outputs = tuple(outputs)
        self.inputs = tuple(dict.fromkeys(n for f in formulas.values() for n in f.names if n not in defined))

    def check(self, parameters: Collection[str]) -> None:
        known = dict.fromkeys([*parameters, *(n for n in self.formulas if n not in self._passed)])
        for name, formula in self.formulas.items():
            if name in parameters and name not in self._passed:
                raise InputError(f"{formula.place}: this is also the name of a parameter; rename one")
            formula.check(known)

    def linear_in(self, varying: Collection[str]) -> bool:
        affine, curved = set(varying), set[str]()
        for name, formula in self.formulas.items():
            if degree := formula.degree(affine, curved):
                (affine if degree == 1 else curved).add(name)
        return curved.isdisjoint(self.outputs or ())

    def identity(self) -> object:
        return {name: formula.text for name, formula in self.formulas.items()}, self.outputs

    def evaluate(self, values: Mapping[str, Array]) -> Evaluation:
        scope: dict[str, Any] = dict(values)
        for name, formula in self.formulas.items():
            scope[name] = formula(scope)
        shape = (batch_size(values),)
        return Evaluation({name: np.broadcast_to(scope[name], shape) for name in self.outputs or ()})
