"""A mechanism in motion, integrated by Exudyn."""

import sys
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveInt

from pceq.errors import InputError, ModelError, suggest
from pceq.models.base import PointModel, describe
from pceq.models.function import Signature
from pceq.models.support.history import History, Reduction, output_names, reduce_all
from pceq.schema import Section, dotted, parse

# Exudyn keeps process-wide state, and a cluster's worker may run several threads.
_LOCK = threading.RLock()
# Set by the adapter alone: they decide the span of the run, its record, and that it writes nothing.
_RESERVED = (
    "solution.",
    "show.",
    "verbose",
    "startTime",
    "endTime",
    "numberOfSteps",
    "timeIntegration.solverType",
)


class _Options(Section):
    outputs: dict[str, Reduction]
    duration: Annotated[float, Field(gt=0, allow_inf_nan=False)]
    steps: PositiveInt
    solver: str
    settings: dict[str, Any]


def import_exudyn() -> Any:
    """The module, or an InputError with the install command."""
    try:
        if sys.modules.get("exudyn") is None:
            with _LOCK, redirect_stdout(sys.stderr):  # it may print notes as it loads
                __import__("exudyn")
    except ImportError as error:
        raise InputError(
            f"model: a multibody model needs Exudyn ({_one_line(str(error))}); "
            'run: pip install "pceq[multibody]"'
        ) from None
    return sys.modules["exudyn"]


class Multibody(PointModel):
    """`function(system, **parameters)` fills an empty Exudyn system, and returns its sensors by name.

    Parameters
    ----------
    function
        Builds the system.
    outputs
        By name, what to take from one sensor's history: {"sensor": "drive", "reduce": "peak", "window":
        (0.1, 0.5)}, or {"sensor": "tip", "component": 1, "at": 0.2}. A list of times gives a curve.
    duration, steps
        The system is integrated from time 0 to `duration` in `steps` steps.
    solver
        The name of an Exudyn DynamicSolverType.
    settings
        Changes to Exudyn's SimulationSettings, by dotted name.
    files
        The data files that the function reads. The run store sees edits to them, and they travel to
        Dask workers.

    Examples
    --------
    >>> import exudyn
    >>> from exudyn import itemInterface as item
    >>> def coast(system, speed):
    ...     node = system.AddNode(item.NodePoint(initialVelocities=[speed, 0, 0]))
    ...     system.AddObject(item.MassPoint(mass=1, nodeNumber=node))
    ...     kind = exudyn.OutputVariableType.Position
    ...     return {"x": system.AddSensor(item.SensorNode(nodeNumber=node, outputVariableType=kind))}
    >>> outputs = {"travel": {"sensor": "x", "component": 0, "reduce": "final"}}
    >>> round(Multibody(coast, outputs=outputs, duration=2, steps=10)(speed=3)["travel"], 9)
    6.0
    """

    stored = True

    def __init__(
        self,
        function: Callable[..., Mapping[str, Any]],
        *,
        outputs: Mapping[str, Mapping[str, Any]],
        duration: float,
        steps: int,
        solver: str = "GeneralizedAlpha",
        settings: Mapping[str, Any] | None = None,
        files: Sequence[str | Path] = (),
    ) -> None:
        self._signature = Signature(function, skip=1)
        given = {"outputs": outputs, "duration": duration, "steps": steps, "solver": solver}
        options = parse(_Options, {**given, "settings": settings or {}}, "model")
        if not options.outputs:
            raise InputError(
                'model.outputs: there is none; add one, such as { sensor = "a", reduce = "peak" }'
            )
        self.function, self.reductions = function, options.outputs
        self.duration, self.steps, self.solver = options.duration, options.steps, options.solver
        self.settings = dict(dotted(options.settings))
        self.inputs, self.outputs = self._signature.names, output_names(options.outputs, options.duration)
        self.files = tuple(Path(file).absolute() for file in files)
        with _quiet() as exudyn:
            self._simulation_settings(exudyn)
            self.exudyn_version = str(exudyn.__version__)

    def check(self, parameters: Collection[str]) -> None:
        self._signature.check(parameters)

    def run(self, point: Mapping[str, float]) -> Mapping[str, float]:
        values = reduce_all(self.reductions, self._simulate(point))
        return dict(zip(self.outputs or (), values.tolist(), strict=True))

    def histories(self, /, **point: float) -> dict[str, History]:
        """Simulate one point, and return the whole record of every sensor, for plotting."""
        self.check(point)
        try:
            return self._simulate(point)
        except InputError:
            raise
        except Exception as error:
            raise ModelError(describe(error), [(point, describe(error))]) from error

    def _simulate(self, point: Mapping[str, float]) -> dict[str, History]:
        with _quiet() as exudyn:
            container = exudyn.SystemContainer()
            system = container.AddSystem()
            try:
                sensors = self.function(system, **self._signature.select(point))
                self._check_sensors(sensors, exudyn)
                for number in range(system.systemData.NumberOfSensors()):
                    system.SetSensorParameter(number, "writeToFile", False)
                for sensor in sensors.values():
                    system.SetSensorParameter(sensor, "storeInternal", True)
                if not system.systemIsConsistent:
                    system.Assemble()
                solved = system.SolveDynamic(self._simulation_settings(exudyn))
                records = {name: np.array(system.GetSensorStoredData(s)) for name, s in sensors.items()}
            except exudyn.ExudynError as error:
                raise ModelError(f"Exudyn failed: {_one_line(str(error))}") from error
            finally:
                container.Reset()  # user functions hold the system in a cycle that Python cannot see
        reached = min(record[-1, 0] if record.size else 0.0 for record in records.values())
        if not solved or reached < self.duration * (1 - 1e-8):
            raise ModelError(f"Exudyn stopped at time {reached:g} of {self.duration:g}")
        return {name: History(record[:, 0], record[:, 1:]) for name, record in records.items()}

    def _check_sensors(self, sensors: Any, exudyn: Any) -> None:
        if not (
            isinstance(sensors, Mapping) and all(type(s) is exudyn.SensorIndex for s in sensors.values())
        ):
            raise InputError(
                f"model: {self._signature.label}() returned {repr(sensors)[:60]}; "
                'return its sensors by name, such as {"tip": system.AddSensor(...)}'
            )
        for name, reduction in self.reductions.items():
            if reduction.sensor not in sensors:
                mend = suggest(reduction.sensor, sensors)
                raise InputError(f"model.outputs.{name}.sensor: unknown sensor {reduction.sensor!r}; {mend}")

    def _simulation_settings(self, exudyn: Any) -> Any:
        solvers = exudyn.DynamicSolverType.__members__
        if self.solver not in solvers:
            raise InputError(f"model.solver: unknown solver {self.solver!r}; {suggest(self.solver, solvers)}")
        settings = exudyn.SimulationSettings()
        settings.solution.file.write = False
        settings.solution.sensors.writePeriod = 0.0  # every step
        integration = settings.timeIntegration
        integration.endTime, integration.numberOfSteps = self.duration, self.steps
        integration.solverType = solvers[self.solver]
        for path, value in self.settings.items():
            _assign(settings, path, value)
        return settings


@contextmanager
def _quiet() -> Iterator[Any]:
    exudyn = import_exudyn()
    with _LOCK:
        before, exudyn.config.printToConsole = exudyn.config.printToConsole, False
        try:
            yield exudyn
        finally:
            exudyn.config.printToConsole = before


def _assign(settings: Any, path: str, value: Any) -> None:
    place = f"model.settings.{path}"
    if any(word in path for word in _RESERVED):
        raise InputError(f"{place}: pceq sets this itself; remove it, and use duration, steps and solver")
    owner = current = settings
    for key in path.split("."):
        known = [name for name in dir(current) if not name.startswith("_")]
        if key not in known:
            raise InputError(f"{place}: Exudyn has no setting {key!r}; {suggest(key, known)}")
        owner, current = current, getattr(current, key)
    choices = getattr(type(current), "__members__", {})
    try:
        setattr(owner, key, choices.get(value, value) if isinstance(value, str) else value)
    except Exception:
        mend = suggest(value, choices) if choices else f"write a value like {_one_line(repr(current))[:40]}"
        raise InputError(f"{place}: Exudyn refuses {value!r}; {mend}") from None


def _one_line(text: str) -> str:
    return " ".join(text.split())[:300]
