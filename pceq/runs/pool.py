"""Keeps a pool of workers busy, and hands on each run as it ends."""

import pickle
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Protocol

from pceq.errors import InputError, ModelError
from pceq.models.base import Model, describe
from pceq.runs.outcome import Outcome, Point
from pceq.runs.sources import is_users

# Quick runs travel together, in parcels that take about this many seconds.
PARCEL = 0.05

Task = tuple[int, Point]


class WorkerDied(Exception):
    """A worker process ended while it held a parcel."""


class Pool(Protocol):
    def width(self) -> int:
        """How many parcels to have under way."""

    def submit(self, points: list[Point]) -> Future[list[Outcome]]: ...

    def close(self) -> None:
        """Stop whatever is running."""


def dispatch(
    pool: Pool,
    tasks: Iterator[Task],
    deliver: Callable[[int, Outcome], None],
    *,
    singly: bool,
    allowed: Callable[[], int],
) -> None:
    """Run tasks until there are no more, or no more are `allowed`.

    `singly` sends one run at a time, so that none waits for another to be stored.
    """
    flying: dict[Future[list[Outcome]], list[Task]] = {}
    landed: SimpleQueue[Future[list[Outcome]]] = SimpleQueue()
    # A worker can die for reasons of its own, so a point is blamed only if that happens again
    # when it is the only one under way.
    suspects: deque[Task] = deque()
    size, on_trial = 1, False

    def launch(parcel: list[Task]) -> None:
        future = pool.submit([point for _, point in parcel])
        flying[future] = parcel
        future.add_done_callback(landed.put)

    try:
        while True:
            while len(flying) < pool.width() and (parcel := list(islice(tasks, min(size, allowed())))):
                launch(parcel)
            if not flying:
                if not suspects:
                    return
                on_trial = True
                launch([suspects.popleft()])
            try:
                future = landed.get(timeout=0.2)  # on Windows, Ctrl-C cannot break an endless wait
            except Empty:
                continue
            parcel = flying.pop(future)
            if future.cancelled():
                raise ModelError("the cluster dropped its runs; check the scheduler, and start again")
            try:
                outcomes = future.result()
            except WorkerDied as death:
                if not on_trial:
                    suspects.extend(parcel)
                    continue
                outcomes = [Outcome({}, str(death))]
            for (row, _), outcome in zip(parcel, outcomes, strict=True):
                deliver(row, outcome)
            if not singly:
                seconds = sum(outcome.seconds for outcome in outcomes) + 1e-9
                size = max(1, min(2 * len(parcel), int(PARCEL * len(parcel) / seconds), 1000))
    finally:
        for future, parcel in flying.items():
            if not future.cancel() and future.done() and not future.exception():
                for (row, _), outcome in zip(parcel, future.result(), strict=True):
                    deliver(row, outcome)


def pack(model: Model, dumps: Callable[[Model], bytes] | None = None) -> bytes:
    """The model as bytes, with the user's own modules as they are in memory: workers need no files."""
    import cloudpickle

    dumps = dumps or cloudpickle.dumps
    listed = cloudpickle.list_registry_pickle_by_value()
    own = {
        module
        for name, module in list(sys.modules.items())
        if (scope := getattr(module, "__dict__", {})).get("__name__") == name
        and name not in listed
        and str(scope.get("__file__")).endswith(".py")
        and is_users(scope)
    }
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return dumps(model)
    except Exception:
        pass  # a module may hold what cannot be sent, but what a worker can import for itself
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return dumps(model)
    except Exception as error:
        raise InputError(
            f"model: it cannot be sent to another process ({describe(error)}); "
            "create that object inside the function, or use one job"
        ) from None


def unpack(packed: bytes, loads: Callable[[bytes], Model] = pickle.loads) -> Model:
    try:
        return loads(packed)
    except Exception as error:
        raise InputError(
            f"model: a worker cannot load it ({describe(error)}); "
            "give the workers the same Python and packages"
        ) from None
