"""Named formulas that may read each other."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from pceq.errors import InputError
from pceq.models.support.formula import Formula


class Definitions:
    """`formulas` has each after those that it reads; `inputs` are the other names that they read."""

    def __init__(self, formulas: Mapping[str, Formula]) -> None:
        # `x = "x"` passes a parameter through; it does not refer to itself.
        own = {name for name, formula in formulas.items() if formula.text.strip() != name}
        graph = {name: [n for n in f.names if n in own] for name, f in formulas.items()}
        try:
            self.formulas = {name: formulas[name] for name in TopologicalSorter(graph).static_order()}
        except CycleError as error:
            cycle = error.args[1]
            raise InputError(
                f"{formulas[cycle[0]].place}: defined by itself ({' -> '.join(cycle)}); "
                "rename it, or use a loop model for equations that must be solved"
            ) from None
        #: Those that are not passed through, in the same order.
        self.defined = {name: formula for name, formula in self.formulas.items() if name in own}
        read = dict.fromkeys(name for formula in formulas.values() for name in formula.names)
        self.inputs = tuple(name for name in read if name not in self.defined)

    def check(self, parameters: Collection[str]) -> None:
        known = dict.fromkeys([*parameters, *self.defined])
        for name, formula in self.formulas.items():
            if name in parameters and name in self.defined:
                raise InputError(f"{formula.place}: this is also the name of a parameter; rename one")
            formula.check(known)

    def scope(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """`values`, and every formula's value at them."""
        scope = dict(values)
        for name, formula in self.formulas.items():
            scope[name] = formula(scope)
        return scope

    def follow(self, varying: Collection[str]) -> tuple[set[str], set[str]]:
        """The names that are affine in `varying`, and those that depend on it in another way."""
        affine, curved = set(varying), set[str]()
        for name, formula in self.formulas.items():
            if degree := formula.degree(affine, curved):
                (affine if degree == 1 else curved).add(name)
        return affine, curved
