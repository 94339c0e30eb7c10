"""One run's instance of an FMU, with FMI 2 and FMI 3 behind the same methods."""

import os
import socket
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from ctypes import byref, c_double, c_int, c_size_t, c_uint32, c_void_p
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import fmpy
import numpy as np
from fmpy import fmi2, fmi3
from fmpy.fmi1 import FMICallException

from pceq.errors import InputError, ModelError
from pceq.models.fmu.experiment import Experiment, Setting
from pceq.models.fmu.variables import Variable
from pceq.models.support.history import History

# FMI's status codes.
WARNING, DISCARD, FATAL = 1, 2, 4
# A value is kept if it comes back this close: an FMU may hold it in single precision, or solve for it.
_KEPT: dict[str, Any] = {"rtol": 1e-7, "atol": 1e-14}

# An FMU need not be safe for threads, and its messages arrive through one callback for the process.
_LOCK = threading.RLock()
_messages: deque[str] = deque(maxlen=3)


class _Library(NamedTuple):
    fmu: Any
    folder: str


# Loaded once: some libraries take a slot of thread-local storage at each load, and crash when 1,024 are gone.
_libraries: dict[tuple[str, bool], _Library] = {}


@dataclass
class Instance:
    #: FMPy's wrapper.
    fmu: Any
    experiment: Experiment

    def function(self, name: str, *types: Any) -> Callable[..., int]:
        """The C function itself, for the inner loops. It returns FMI's status."""
        function = self.fmu.dll[f"fmi{self.experiment.version}{name}"]
        function.argtypes, function.restype = (c_void_p, *types), c_int
        return partial(function, self.fmu.component)

    def initialize(self, settings: Sequence[Setting], tolerance: float) -> None:
        """Parameters are set first, since an FMU may ignore what comes after its initialization."""
        fmu, experiment = self.fmu, self.experiment
        span = {"tolerance": tolerance, "startTime": experiment.start, "stopTime": experiment.end}
        if experiment.version == 2:
            fmu.setupExperiment(**span)
        for variable, values, _ in settings:
            if variable.causality != "input":
                getattr(fmu, f"set{variable.type}")([variable.reference], values)
        fmu.enterInitializationMode(**({} if experiment.version == 2 else span))
        for variable, values, _ in settings:
            if variable.causality == "input":
                getattr(fmu, f"set{variable.type}")([variable.reference], values)
        fmu.exitInitializationMode()
        for variable, values, place in settings:
            if variable.type != "String" and not np.allclose(held := self.get(variable), values, **_KEPT):
                raise InputError(
                    f"{place}: {variable.name} was set to {values[0]:.10g}, but the FMU put {held[0]:.10g} "
                    "in its place as it started; name the parameter from which the FMU takes it"
                )

    def get(self, variable: Variable) -> list[float]:
        count = [variable.size] if self.experiment.version == 3 else []
        return list(getattr(self.fmu, f"get{variable.type}")([variable.reference], *count))


class Recorder:
    def __init__(self, instance: Instance, variables: Sequence[Variable]) -> None:
        self._instance = instance
        self._doubles = [variable for variable in variables if variable.type in ("Real", "Float64")]
        self._others = [variable for variable in variables if variable not in self._doubles]
        self._buffer = (c_double * sum(variable.size for variable in self._doubles))()
        references = (c_uint32 * len(self._doubles))(*(variable.reference for variable in self._doubles))
        name, types = "GetReal", [c_void_p, c_size_t, c_void_p]
        arguments = [references, len(references), self._buffer]
        if instance.experiment.version == 3:
            name, types, arguments = "GetFloat64", [*types, c_size_t], [*arguments, len(self._buffer)]
        self._name, self._read = name, partial(instance.function(name, *types), *arguments)
        self._rows: list[float] = []

    def sample(self, time: float) -> None:
        if self._doubles and (status := self._read()) > WARNING:
            raise FMICallException(self._name, status)
        self._rows.append(time)
        self._rows += self._buffer[:]
        for variable in self._others:
            self._rows += self._instance.get(variable)

    def histories(self) -> dict[str, History]:
        variables = self._doubles + self._others
        edges = np.cumsum([1, *(variable.size for variable in variables)])
        time, *parts = np.split(np.array(self._rows, dtype=float).reshape(-1, edges[-1]), edges[:-1], axis=1)
        time = time[:, 0] - self._instance.experiment.start
        return {v.name: History(time, part, v.continuous) for v, part in zip(variables, parts, strict=True)}


@contextmanager
def instantiate(experiment: Experiment) -> Iterator[Instance]:
    """A new instance, so that no run sees another's state. Its errors become ModelErrors."""
    with _LOCK:
        fmu, fatal = _load(experiment), False
        _messages.clear()
        try:
            fmu.instantiate(
                **({"callbacks": _callbacks()} if experiment.version == 2 else {"logMessage": _log})
            )
        except Exception:
            raise ModelError(f"the FMU could not be instantiated{_said()}") from None
        try:
            yield Instance(fmu, experiment)
            with suppress(FMICallException):  # the results are complete
                fmu.terminate()
        except FMICallException as error:
            fatal = error.status == FATAL
            raise ModelError(f"the FMU's {str(error).rstrip('.')}{_said()}") from None
        except ModelError as error:
            raise ModelError(f"{error}{_said()}") from None
        finally:
            if not fatal:  # after which the standard forbids any call on the instance
                getattr(fmu, f"fmi{experiment.version}FreeInstance")(fmu.component)
            if experiment.single_use:  # its state is global, and only a new load resets that
                _libraries.pop((experiment.archive.digest, experiment.exchange)).fmu.freeLibrary()


def _load(experiment: Experiment) -> Any:
    key = experiment.archive.digest, experiment.exchange
    if key not in _libraries or not os.path.isdir(_libraries[key].folder):
        kinds = {2: (fmi2.FMU2Slave, fmi2.FMU2Model), 3: (fmi3.FMU3Slave, fmi3.FMU3Model)}
        kind, folder = kinds[experiment.version][experiment.exchange], str(experiment.archive.folder())
        try:
            with chdir("."):  # FMPy changes the folder, and stays there if it fails
                fmu = kind(
                    guid=experiment.token, modelIdentifier=experiment.identifier, unzipDirectory=folder
                )
        except Exception as error:
            raise InputError(
                f"model.file: {experiment.archive.name} cannot be loaded on {socket.gethostname()} "
                f"({error}); export it for {fmpy.platform}, and install the libraries that it needs"
            ) from None
        _libraries[key] = _Library(fmu, folder)
    return _libraries[key].fmu


def _log(*arguments: Any) -> None:
    """In both versions the arguments end with the status, the category and the text."""
    status, _, text = arguments[-3:]
    if status >= WARNING and text:
        _messages.append(" ".join(text.decode(errors="replace").split())[:300])


@cache
def _callbacks() -> Any:
    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(_log)
    callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(fmpy.calloc)
    callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(fmpy.free)
    with suppress(OSError):  # without the proxy, messages keep their %s and %g
        from fmpy.logging import addLoggerProxy

        addLoggerProxy(byref(callbacks))
    return callbacks


def _said() -> str:
    return f'; it said "{" ".join(dict.fromkeys(_messages))}"' if _messages else ""
