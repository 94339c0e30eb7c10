"""A model given by its sensitivity matrix."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.models.base import Evaluation, Model


class Linear(Model):
    """A model of known sensitivities: outputs = offset + matrix @ inputs.

    Parameters
    ----------
    matrix
        (m, d): a row for each output, and a column for each parameter.
    inputs, outputs
        The names of the d parameters and of the m outputs.
    offset
        The outputs when every parameter is zero: one number, or m.

    Examples
    --------
    >>> import pceq
    >>> stack = pceq.models.Linear([[1, -2]], inputs=["housing", "bearing"], outputs=["gap"])
    >>> stack(housing=30.5, bearing=15)
    {'gap': 0.5}
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def __init__(
        self, matrix: ArrayLike, *, inputs: Sequence[str], outputs: Sequence[str], offset: ArrayLike = 0.0
    ) -> None:
        self.inputs, self.outputs = tuple(inputs), tuple(outputs)
        shape = (len(self.outputs), len(self.inputs))
        try:
            self.matrix = np.array(matrix, dtype=float, ndmin=2)
            self.offset = np.array(np.broadcast_to(offset, shape[:1]), dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                "model.matrix: write equal rows of numbers, and one offset for each output"
            ) from None
        if self.matrix.shape != shape:
            raise InputError(
                f"model.matrix: its shape is {self.matrix.shape}; give {shape[0]} rows (outputs) "
                f"of {shape[1]} columns (inputs)"
            )
        for kind, names in (("inputs", self.inputs), ("outputs", self.outputs)):
            if len(set(names)) < len(names):
                twice = next(name for name in names if names.count(name) > 1)
                raise InputError(f"model.{kind}: {twice!r} stands twice; rename one")
        for row, column in np.argwhere(~np.isfinite(self.matrix))[:1]:
            raise InputError(
                f"model.matrix: the entry for {self.outputs[row]!r} and {self.inputs[column]!r} "
                "is not finite; write a number"
            )

    def linear_in(self, varying: Collection[str]) -> bool:
        return True

    def evaluate(self, values: Mapping[str, Array]) -> Evaluation:
        result = self.matrix @ np.array([values[name] for name in self.inputs]) + self.offset[:, None]
        return Evaluation(dict(zip(self.outputs, result, strict=True)))
