"""A process that keeps one object, and answers calls to it in order.

`ProcessPoolExecutor` would wait for ever on a worker that was killed in the middle of an answer,
because the parent also holds the pipe's writing end. Here only the worker holds it, so its death
ends the pipe.
"""

import multiprocessing
import os
import pickle
import signal
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from threadpoolctl import threadpool_limits

from bayesvine.execution import interrupts
from bayesvine.execution.shipping import pack, unpack

_POLL_SECONDS = 0.1


class WorkerDied(RuntimeError):
    """A worker was killed, or ran out of memory."""


class Worker:
    """A process that calls `build` once, and then the function that it returned for each request.

    `start_method` is "fork" or "spawn".
    """

    def __init__(self, build: Callable[[], Callable[..., Any]], start_method: str) -> None:
        context: Any = multiprocessing.get_context(start_method)
        self._pipe, far_end = context.Pipe()
        self._unsent = [] if start_method == "fork" else [pack(build)]
        inherited = None if self._unsent else build
        self._process = context.Process(target=_serve, args=(far_end, inherited))
        # Python warns of forking while threads exist. Ours are idle here, and the child needs none.
        with far_end, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            self._process.start()

    def submit(self, *arguments: Any) -> Callable[[], Any]:
        """Send a request, and return the function that waits for the oldest unread answer.

        Large arguments are only for a worker that owes no answer, or each could wait on the other.
        """
        messages, self._unsent = [*self._unsent, arguments], []
        with suppress(OSError):  # a dead worker shows when its answer is read
            for message in messages:
                self._pipe.send(message)
        return self._answer

    def _answer(self) -> Any:
        try:
            while not self._pipe.poll(_POLL_SECONDS):
                interrupts.check()
                if not (self._process.is_alive() or self._pipe.poll()):
                    raise EOFError
            result, error = self._pipe.recv()
        except (EOFError, OSError) as ended:
            raise WorkerDied from ended
        if error is not None:
            raise error
        return result

    def stop(self) -> None:
        """End the process at once. It holds nothing that needs saving."""
        self._process.kill()
        self._process.join()
        self._pipe.close()


def _serve(pipe: Any, build: Callable[[], Callable[..., Any]] | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    threadpool_limits(1)
    try:
        answer = (build or unpack(pipe.recv()))()
        while True:
            pipe.send((answer(*pipe.recv()), None))
    except MemoryError:
        os._exit(1)  # as if the system had killed it, so that the other workers' results are kept
    except Exception as error:
        with suppress(OSError, EOFError):
            pipe.send((None, _sendable(error)))
            while True:  # closing the pipe on an unread request could discard that answer
                pipe.recv()


def _sendable(error: Exception) -> Exception:
    """Return the error with its traceback as a note, or just that text if it cannot be pickled."""
    text = f"In a worker process:\n{''.join(traceback.format_exception(error))}"
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(text)
    copy.add_note(text)
    return copy


def _exit_with_parent() -> None:
    """End this worker when its parent ends, so that a killed notebook leaves none running."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
