"""A model written as formulas."""

from collections.abc import Collection, Mapping

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.models.base import Evaluation, Model, batch_size
from pceq.models.support.definitions import Definitions
from pceq.models.support.formula import Formula


class Expression(Model):
    """Outputs as formulas of the parameters, of each other, and of named intermediate values.

    Parameters
    ----------
    outputs
        Formulas by output name, in any order.
    values
        Formulas by name that others may use, but that are not outputs.

    Examples
    --------
    >>> import pceq
    >>> clutch = pceq.models.Expression(
    ...     {"angle": "degrees(acos(reach / (ring - roller)))"}, values={"reach": "hub + roller"}
    ... )
    >>> round(clutch(hub=10, roller=10, ring=50)["angle"], 9)
    60.0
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
        self._named = Definitions(formulas)
        self.formulas, self.inputs, self.outputs = self._named.formulas, self._named.inputs, tuple(outputs)

    @property
    def definitions(self) -> Definitions:
        return self._named

    def check(self, parameters: Collection[str]) -> None:
        self._named.check(parameters)

    def constant_in(self, varying: Collection[str]) -> set[str]:
        return set(self.outputs or ()).difference(*self._named.follow(varying))

    def linear_in(self, varying: Collection[str]) -> bool:
        return self._named.follow(varying)[1].isdisjoint(self.outputs or ())

    def identity(self) -> object:
        return {name: formula.text for name, formula in self.formulas.items()}, self.outputs

    def evaluate(self, values: Mapping[str, Array]) -> Evaluation:
        scope, shape = self._named.scope(values), (batch_size(values),)
        return Evaluation({name: np.broadcast_to(scope[name], shape) for name in self.outputs or ()})
