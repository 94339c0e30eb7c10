"""Model exchange: pceq integrates the FMU's equations, and samples at every step and event."""

import math
from collections.abc import Sequence
from ctypes import c_double, c_size_t, c_void_p

from fmpy.fmi1 import FMICallException

from pceq.errors import ModelError
from pceq.models.fmu.cvode import Integrator, integrator
from pceq.models.fmu.experiment import Experiment, Setting
from pceq.models.fmu.instance import DISCARD, WARNING, Instance, Recorder, instantiate
from pceq.models.fmu.variables import Variable
from pceq.models.support.history import History

# A state keeps its relative accuracy down to this share of its nominal value: that is often left at 1,
# while a part moves by millimetres.
SMALL_STATE = 1e-3
# Steps besides those asked for. Each is recorded, so this bounds a run's memory.
MOST_STEPS = 2_000_000
# A run is stuck, as in a contact that chatters, after this many steps or rounds of an event at one instant.
STUCK = 1_000
# FMI counts an indicator of zero as negative, while CVODE would count it as a root of its own.
_BELOW_ZERO = -1e-100


def simulate(
    experiment: Experiment, settings: Sequence[Setting], variables: Sequence[Variable]
) -> dict[str, History]:
    # CVODE needs a state, so a model without any gets one that stands still.
    size, longest = max(experiment.states, 1), experiment.duration / experiment.steps
    with instantiate(experiment) as instance, integrator(size, longest) as solver:
        instance.initialize(settings, experiment.tolerance)
        recorder = Recorder(instance, variables)
        _Run(instance, solver, recorder).to_the_end()
        return recorder.histories()


class _Run:
    def __init__(self, instance: Instance, solver: Integrator, recorder: Recorder) -> None:
        self._fmu, self._experiment = instance.fmu, instance.experiment
        self._solver, self._recorder = solver, recorder
        self._size, self._states = self._experiment.states, solver.states.ctypes.data
        derivatives = "GetDerivatives" if self._experiment.version == 2 else "GetContinuousStateDerivatives"
        self._set_time = instance.function("SetTime", c_double)
        self._set_states = instance.function("SetContinuousStates", c_void_p, c_size_t)
        self._get_states = instance.function("GetContinuousStates", c_void_p, c_size_t)
        self._get_nominals = instance.function("GetNominalsOfContinuousStates", c_void_p, c_size_t)
        self._get_derivatives = instance.function(derivatives, c_void_p, c_size_t)
        self._get_indicators = instance.function("GetEventIndicators", c_void_p, c_size_t)
        self._marks = [math.inf, *(self._experiment.start + mark for mark in self._experiment.marks[::-1])]
        solver.attach(self._derivatives, self._indicators, self._experiment.indicators)

    def to_the_end(self) -> None:
        experiment = self._experiment
        time = earlier = experiment.start
        timer = self._settle(time)
        for count in range(1, MOST_STEPS + experiment.steps):
            if timer is None or time >= experiment.end:
                return experiment.require_end(time)
            if count % STUCK == 0:
                if time - earlier < STUCK * experiment.instant:
                    break
                earlier = time
            time, crossed = self._advance(time, min(timer, experiment.end))
            wanted, ended = self._fmu.completedIntegratorStep() if experiment.counts_steps else (False, False)
            if ended:
                timer = None
            elif crossed or wanted or time >= timer:
                self._fmu.enterEventMode()
                timer = self._settle(time)
        raise ModelError(
            f"the solver failed to get past time {time - experiment.start:g}, in {count:,} steps"
        )

    def _advance(self, time: float, stop: float) -> tuple[float, bool]:
        """Take one step, and sample at its end and at the marks on the way."""
        solver, instant = self._solver, self._experiment.instant
        if stop - time <= instant:  # too short for CVODE
            reached, crossed = max(stop, time), False
        else:
            reached, crossed = solver.step(stop)
            if self._marks[-1] < reached:
                last = solver.states.copy()
                while self._marks[-1] < reached:
                    if time + instant < (mark := self._marks.pop()) < reached - instant:
                        solver.interpolate(mark)
                        self._sample(mark)
                solver.states[:] = last
        self._sample(reached)
        return reached, crossed

    def _settle(self, time: float) -> float | None:
        """Go through an event. Returns when the next is due, or None if the FMU has ended its run."""
        fmu, solver, experiment = self._fmu, self._solver, self._experiment
        update = fmu.newDiscreteStates if experiment.version == 2 else fmu.updateDiscreteStates
        for _ in range(STUCK):
            again, ended, _, _, timed, timer = update()
            if ended or not again:
                break
        else:
            raise ModelError(f"the FMU's event at time {time - experiment.start:g} does not settle")
        if not ended:
            fmu.enterContinuousTimeMode()
        self._recorder.sample(time)
        if ended:
            return None
        solver.floors[:] = 1
        if self._size:
            _require(self._get_states(self._states, self._size), "GetContinuousStates")
            _require(
                self._get_nominals(solver.floors.ctypes.data, self._size), "GetNominalsOfContinuousStates"
            )
            solver.floors[~(solver.floors > 0)] = 1
        solver.floors *= experiment.tolerance * SMALL_STATE
        # Some FMUs go on naming the time of the event that has just passed.
        timer = timer if timed and timer > time else math.inf
        solver.restart(time, min(timer, experiment.end), experiment.tolerance)
        return float(timer)

    def _sample(self, time: float) -> None:
        _require(self._place(time, self._states), "SetContinuousStates")
        self._recorder.sample(time)

    def _place(self, time: float, states: int) -> int:
        return max(self._set_time(time), self._set_states(states, self._size) if self._size else 0)

    def _derivatives(self, time: float, states: int, results: int) -> bool:
        if not self._size:
            c_double.from_address(results).value = 0
            return True
        if (status := self._place(time, states)) <= WARNING:
            status = self._get_derivatives(results, self._size)
        if status > DISCARD:
            raise FMICallException(f"GetDerivatives at time {time - self._experiment.start:g}", status)
        return status != DISCARD

    def _indicators(self, time: float, states: int, results: int) -> bool:
        count = self._experiment.indicators
        _require(self._place(time, states), "SetContinuousStates")
        _require(self._get_indicators(results, count), "GetEventIndicators")
        values = (c_double * count).from_address(results)
        if 0.0 in (read := values[:]):
            values[:] = [value or _BELOW_ZERO for value in read]
        return True


def _require(status: int, function: str) -> None:
    if status > WARNING:
        raise FMICallException(function, status)
