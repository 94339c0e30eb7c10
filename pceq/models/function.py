"""A Python function as a model."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError, ModelError, suggest
from pceq.models.base import UNNAMED, Evaluation, PointModel, batch_size, describe
from pceq.models.support.curves import flatten, point_names


class Signature:
    """Which of a study's parameters a user's function takes, by keyword, after `skip` leading arguments."""

    def __init__(self, function: Callable[..., Any], skip: int = 0) -> None:
        if not callable(function):
            raise InputError(f"model: {function!r} is not a function; pass a function or a pceq.models one")
        self.label = getattr(function, "__name__", type(function).__name__)
        try:
            arguments = list(inspect.signature(function).parameters.values())[skip:]
        except ValueError:
            raise InputError(f"model: {self.label} has no named arguments; wrap it in a function") from None
        named = [a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)]
        self.required = tuple(a.name for a in named if a.default is a.empty)
        #: None if it takes any keyword.
        self.names = None if any(a.kind is a.VAR_KEYWORD for a in arguments) else tuple(a.name for a in named)

    def check(self, parameters: Collection[str]) -> None:
        for name in self.required:
            if name not in parameters:
                raise InputError(
                    f"model: {self.label}() takes {name!r}, which is not a parameter; "
                    f"add it, or {suggest(name, parameters)}"
                )

    def select(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        return values if self.names is None else {n: values[n] for n in self.names if n in values}


class Function(PointModel):
    """A function with one keyword per parameter. It returns a number, or a dict by output name.

    An output that is a 1-D array of k numbers is a curve, with the outputs "name[0]" to "name[k-1]".

    Parameters
    ----------
    function
        Takes the parameters that it needs, by name.
    vectorized
        Whether it takes (n,) arrays and returns them, or (n, k) for a curve.
    outputs
        Names the items of a returned sequence.
    files
        The data files that it reads. The run store sees edits to them, and they travel to Dask workers.

    Examples
    --------
    >>> Function(lambda rate: {"force": [rate, 2 * rate]})(rate=3)
    {'force[0]': 3.0, 'force[1]': 6.0}
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        vectorized: bool = False,
        outputs: Sequence[str] | None = None,
        files: Sequence[str | Path] = (),
    ) -> None:
        self._signature = Signature(function)
        self.function, self.vectorized = function, vectorized
        self.inputs = self._signature.names
        self.outputs = None if outputs is None else tuple(outputs)
        self.files = tuple(Path(file).absolute() for file in files)

    def check(self, parameters: Collection[str]) -> None:
        self._signature.check(parameters)

    def run(self, point: Mapping[str, float]) -> Mapping[str, float]:
        return flatten(self._call(point, ()))

    def evaluate(self, values: Mapping[str, Array]) -> Evaluation:
        if not self.vectorized:
            return super().evaluate(values)
        count = batch_size(values)
        try:
            # Copies, because a function may work in place on its arguments.
            given = self._call({name: x.copy() for name, x in values.items()}, (count,))
            return Evaluation(_columns(given))
        except InputError:
            raise
        except Exception as error:
            if count == 1:
                return Evaluation({}, {0: describe(error)})
            reason = describe(error)
        done = self._halves(values, count)
        if not done.failures:
            raise InputError(
                f"model: {self._signature.label}() fails on a batch but on none of its points ({reason}); "
                "drop vectorized=True"
            )
        return done

    def _halves(self, values: Mapping[str, Array], count: int) -> Evaluation:
        """Find the points that made a batch raise."""
        done = Evaluation({})
        for part in (slice(0, count // 2), slice(count // 2, count)):
            half = self.evaluate({name: column[part] for name, column in values.items()})
            done.failures.update({part.start + row: reason for row, reason in half.failures.items()})
            for name, column in half.outputs.items():
                done.outputs.setdefault(name, np.full(count, np.nan))[part] = column
        return done

    def _call(self, values: Mapping[str, Any], shape: tuple[int, ...]) -> dict[str, Array]:
        with np.errstate(all="ignore"):  # NaN is reported with its point; a warning adds nothing
            result = self.function(**self._signature.select(values))
        named = isinstance(result, Mapping) or bool(self.outputs)
        if not isinstance(result, Mapping):
            names = self.outputs or (UNNAMED,)
            if len(names) > 1 and not (hasattr(result, "__len__") and len(result) == len(names)):
                raise InputError(f"model: {self._signature.label}() must return {len(names)} outputs")
            result = dict(zip(names, result if len(names) > 1 else [result], strict=True))
        return {str(name): self._numbers(value, shape, named) for name, value in result.items()}

    def _numbers(self, value: Any, shape: tuple[int, ...], named: bool) -> Array:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            return self._numbers(np.where(array.imag == 0, array.real, np.nan), shape, named)
        if array.dtype.kind not in "fiub":
            raise ModelError(f"{self._signature.label}() returned {repr(value)[:60]}, not a number")
        if array.size == np.prod(shape):
            return array.astype(float).reshape(shape)
        if array.ndim == 0:
            return np.full(shape, float(array))
        if named and array.shape[:-1] == shape:
            if not array.size:
                raise ModelError(f"{self._signature.label}() returned a curve with no points")
            return array.astype(float)
        raise InputError(
            f"model: {self._signature.label}() returned an array of shape {array.shape}; return one number "
            "per point, or a dict by output name of numbers and curves, each curve a row per point"
        )


def _columns(outputs: Mapping[str, Array]) -> dict[str, Array]:
    columns: dict[str, Array] = {}
    for name, array in outputs.items():
        if array.ndim == 1:
            columns[name] = array
        else:
            columns.update(zip(point_names(name, array.shape[1]), np.ascontiguousarray(array.T), strict=True))
    return columns
