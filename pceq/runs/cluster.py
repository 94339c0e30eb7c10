"""A pool of Dask workers. The model travels to them with its files, so they need no shared disk."""

import pickle
import threading
import time
import uuid
import warnings
from concurrent.futures import Future, InvalidStateError
from contextlib import nullcontext, suppress
from typing import Any

from pceq.errors import InputError
from pceq.models.base import Model
from pceq.models.command.process import Abandoned, unwanted
from pceq.models.command.snapshot import Snapshot
from pceq.runs.outcome import Outcome, Point, attempt
from pceq.runs.pool import WorkerDied
from pceq.runs.shipping import Delivery, Shipment

# Seconds: to reach the scheduler, and between looks at its workers.
CONNECT, CENSUS = 10, 10

# A Python model may keep state in its module or its libraries, so a worker's threads take turns.
_turn = threading.Lock()
_loaded: dict[str, Delivery] = {}


class Cluster:
    def __init__(self, model: Model, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('scheduler: Dask is not installed; pip install "pceq[cluster]"') from None
        shipment = Shipment(model)
        self._borrowed = isinstance(scheduler, distributed.Client)
        if not (self._borrowed or isinstance(scheduler, str) or hasattr(scheduler, "scheduler_address")):
            raise InputError(f"scheduler: {scheduler!r} does not fit; give an address or a Dask client")
        try:
            self._client = scheduler
            if not self._borrowed:
                self._client = distributed.Client(scheduler, timeout=CONNECT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"scheduler: no Dask scheduler answers at {scheduler} ({error}); "
                "start one, or check the address"
            ) from None
        if self._client.status != "running":
            raise InputError("scheduler: this Dask client is closed; connect a new one")
        self._name = uuid.uuid4().hex
        with warnings.catch_warnings():
            # As a task, unlike scattered data, it outlives the workers that hold it.
            warnings.filterwarnings("ignore", "Sending large graph")
            self._packed = self._client.submit(bytes, pickle.dumps(shipment), key=f"pceq-model-{self._name}")
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._counted, self._warned = 0, time.monotonic(), False

    def width(self) -> int:
        if time.monotonic() > self._counted + CENSUS and self._client.status == "running":
            with suppress(OSError):
                self._threads = sum(self._client.nthreads().values())
                if not self._threads and not self._warned:
                    self._warned = True
                    warnings.warn("the Dask scheduler has no workers; waiting for one", stacklevel=1)
            self._counted = time.monotonic()
        # A backlog lets new workers start at once, and tells an adaptive cluster to grow.
        return max(256, 2 * self._threads)

    def submit(self, points: list[Point]) -> Future[list[Outcome]]:
        from distributed import KilledWorker

        result: Future[list[Outcome]] = Future()
        if self._client.status != "running":
            result.cancel()
            return result

        # Keep no hold on Dask's future: while it is held, Dask repeats the run if its worker dies.
        def pass_on(sent: Future[list[Outcome]]) -> None:
            with suppress(InvalidStateError):  # it was cancelled meanwhile
                if sent.cancelled():
                    result.cancel()
                elif isinstance(error := sent.exception(), KilledWorker):
                    result.set_exception(WorkerDied("every Dask worker that took this run died"))
                elif error:
                    result.set_exception(error)
                else:
                    result.set_result(sent.result())

        self._executor.submit(pceq_run, self._name, self._packed, points).add_done_callback(pass_on)
        return result

    def close(self) -> None:
        if self._client.status == "running":
            self._client.cancel([self._packed])  # and with it, every run that depends on it
        if not self._borrowed:
            self._client.close()


def pceq_run(name: str, packed: bytes, points: list[Point]) -> list[Outcome]:
    """The task, named for Dask's dashboard."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    with _turn:
        if name not in _loaded:
            _loaded.clear()
            _loaded[name] = Delivery(pickle.loads(packed))
        delivery = _loaded[name]
    model = delivery.model
    # Dask cannot stop a task that has begun, so the task looks out for itself.
    token = unwanted.set(lambda: task is not None and task.state == "cancelled")
    try:
        with nullcontext() if isinstance(model, Snapshot) else _turn, delivery.in_folder():
            return [attempt(model, point) for point in points]
    except Abandoned:
        return [Outcome({}, "the run was cancelled")] * len(points)
    finally:
        unwanted.reset(token)
