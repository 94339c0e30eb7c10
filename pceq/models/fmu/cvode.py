"""The CVODE that comes with FMPy, a step at a time.

FMPy's own wrapper never frees its vectors, and goes on when the FMU reports an error inside a callback.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from ctypes import CFUNCTYPE, byref, c_char_p, c_double, c_int, c_int64, c_void_p
from functools import cache
from typing import Any

import numpy as np
from fmpy.sundials import libraries

from pceq.arrays import Array
from pceq.errors import ModelError

_BDF, _ONE_STEP, _ROOT_RETURN = 2, 2, 2
_P = c_void_p
_Callback = CFUNCTYPE(c_int, c_double, _P, _P, _P)
_Handler = CFUNCTYPE(None, c_int, c_char_p, c_char_p, c_char_p, c_int, _P, _P)
# By library: the result and the arguments of each function.
_PROTOTYPES: dict[str, dict[str, tuple[Any, ...]]] = {
    "core": {
        "SUNContext_Create": (c_int, c_int, _P),
        "SUNContext_ClearErrHandlers": (c_int, _P),
        "SUNContext_PushErrHandler": (c_int, _P, _Handler, _P),
        "SUNContext_Free": (c_int, _P),
        "N_VGetArrayPointer": (_P, _P),
        "N_VDestroy": (None, _P),
        "SUNMatDestroy": (None, _P),
        "SUNLinSolFree": (c_int, _P),
    },
    "nvecserial": {"N_VNew_Serial": (_P, c_int64, _P)},
    "sunmatrixdense": {"SUNDenseMatrix": (_P, c_int64, c_int64, _P)},
    "sunlinsoldense": {"SUNLinSol_Dense": (_P, _P, _P, _P)},
    "cvode": {
        "CVodeCreate": (_P, c_int, _P),
        "CVodeInit": (c_int, _P, _Callback, c_double, _P),
        "CVodeReInit": (c_int, _P, c_double, _P),
        "CVodeRootInit": (c_int, _P, c_int, _Callback),
        "CVodeSVtolerances": (c_int, _P, c_double, _P),
        "CVodeSetLinearSolver": (c_int, _P, _P, _P),
        "CVodeSetMaxStep": (c_int, _P, c_double),
        "CVodeSetMaxHnilWarns": (c_int, _P, c_int),
        "CVodeSetStopTime": (c_int, _P, c_double),
        "CVode": (c_int, _P, c_double, _P, _P, c_int),
        "CVodeGetDky": (c_int, _P, c_double, c_int, _P),
        "CVodeFree": (None, _P),
    },
}

#: Takes the time and the addresses of the states and of its results. Returns False to ask for a shorter step.
Equations = Callable[[float, int, int], bool]


class _Sundials:
    def __init__(self) -> None:
        for library, functions in _PROTOTYPES.items():
            for name, (result, *arguments) in functions.items():
                function = getattr(libraries, f"sundials_{library}")[name]
                function.restype, function.argtypes = result, arguments
                setattr(self, name, function)


_sundials: Callable[[], Any] = cache(_Sundials)


class Integrator:
    """Variable-order BDF with root finding. CVODE owns `states` and `floors` (absolute tolerances)."""

    def __init__(self, free: ExitStack, size: int, longest: float) -> None:
        self._c = c = _sundials()
        self._error: BaseException | None = None
        self._message = ""
        self._reached = c_double()
        self._handler = _Handler(self._note)
        c.SUNContext_Create(0, byref(context := _P()))
        free.callback(c.SUNContext_Free, byref(context))
        c.SUNContext_ClearErrHandlers(context)  # the default one prints
        c.SUNContext_PushErrHandler(context, self._handler, None)
        self._x, self._floors = (c.N_VNew_Serial(size, context) for _ in range(2))
        self._matrix = c.SUNDenseMatrix(size, size, context)
        self._linear = c.SUNLinSol_Dense(self._x, self._matrix, context)
        self._memory = _P(c.CVodeCreate(_BDF, context))
        for release, item in [
            (c.N_VDestroy, self._x),
            (c.N_VDestroy, self._floors),
            (c.SUNMatDestroy, self._matrix),
            (c.SUNLinSolFree, self._linear),
            (c.CVodeFree, byref(self._memory)),
        ]:
            free.callback(release, item)
        self.states, self.floors = (
            view(c.N_VGetArrayPointer(self._x), size),
            view(c.N_VGetArrayPointer(self._floors), size),
        )
        self.states[:] = 0
        self._longest = longest
        self._callbacks: list[Any] = []
        free.callback(self._forget)

    def attach(self, derivatives: Equations, indicators: Equations, count: int) -> None:
        c, address = self._c, cache(self._c.N_VGetArrayPointer)

        def callback(equations: Equations, vector: bool) -> Any:
            def call(time: float, states: int, results: int, _: object) -> int:
                try:
                    return (
                        0 if equations(time, address(states), address(results) if vector else results) else 1
                    )
                except BaseException as error:  # ctypes would print it and go on
                    self._error = error
                    return -1

            self._callbacks.append(_Callback(call))
            return self._callbacks[-1]

        self._check(c.CVodeInit(self._memory, callback(derivatives, True), 0, self._x))
        self._check(c.CVodeRootInit(self._memory, count, callback(indicators, False)))
        self._check(c.CVodeSetLinearSolver(self._memory, self._linear, self._matrix))
        self._check(c.CVodeSetMaxStep(self._memory, self._longest))
        self._check(c.CVodeSetMaxHnilWarns(self._memory, -1))

    def restart(self, time: float, stop: float, tolerance: float) -> None:
        """Begin anew from `states`. No step will go past `stop`."""
        self._check(self._c.CVodeReInit(self._memory, time, self._x))
        self._check(self._c.CVodeSVtolerances(self._memory, tolerance, self._floors))
        self._check(self._c.CVodeSetStopTime(self._memory, stop))

    def step(self, stop: float) -> tuple[float, bool]:
        """The time reached, and whether an indicator changes its sign there."""
        flag = self._c.CVode(self._memory, stop, self._x, byref(self._reached), _ONE_STEP)
        self._check(flag)
        return self._reached.value, flag == _ROOT_RETURN

    def interpolate(self, time: float) -> None:
        """Make `states` those at a time within the last step."""
        self._check(self._c.CVodeGetDky(self._memory, time, 0, self._x))

    def _check(self, flag: int) -> None:
        if self._error:
            raise self._error
        if flag < 0:
            raise ModelError(
                f"the solver failed ({self._message.rstrip('.')}); if the model is sound there, "
                "set a larger tolerance"
            )

    def _note(self, line: int, function: bytes, file: bytes, message: bytes | None, *_: object) -> None:
        self._message = (message or b"").decode(errors="replace")

    def _forget(self) -> None:
        """Callbacks hold this object in a cycle."""
        self._callbacks.clear()
        del self._handler


@contextmanager
def integrator(size: int, longest: float) -> Iterator[Integrator]:
    """For `size` states, with steps no longer than `longest`."""
    with ExitStack() as free:
        yield Integrator(free, size, longest)


def view(address: int, size: int) -> Array:
    return np.ctypeslib.as_array((c_double * size).from_address(address))
