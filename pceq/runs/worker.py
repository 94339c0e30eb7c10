"""The life of a local worker process: load the model, then run parcels until the pipe closes."""

import os
import signal
import sys
from contextlib import suppress
from multiprocessing.connection import Connection

from pceq.errors import InputError
from pceq.runs.outcome import attempt
from pceq.runs.pool import unpack


def serve(pipe: Connection) -> None:
    # Ctrl-C is for the main process, which then ends this one and all that the model has started.
    signal.signal(signal.SIGINT, lambda *_: None)
    if sys.platform != "win32":
        os.setsid()
        os.set_inheritable(pipe.fileno(), False)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    model = None
    with suppress(EOFError, OSError):
        while True:
            message, answer = pipe.recv(), object()
            try:
                if model is None:
                    model = unpack(message)
                else:
                    answer = [attempt(model, point) for point in message]
            except InputError as error:
                answer = InputError(str(error))
            pipe.send(answer)
