"""Ctrl-C, held back until a point at which the work done so far can be kept.

Python raises `KeyboardInterrupt` wherever it happens to be. Inside a call to Numba, that comes out
as a `SystemError`. After the last draw, it would lose a finished fit.

So once a task has something to keep, it calls `defer`, and then `check` between its steps. A second
press before that check is not held back. Only the main thread receives signals, so in any other
these functions do nothing.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _Presses(threading.local):
    count = 0
    are_deferred = False
    is_one_waiting = False


_presses = _Presses()


def _on_press(*_: object) -> None:
    _presses.count += 1
    _presses.is_one_waiting = _presses.are_deferred and not _presses.is_one_waiting
    if not _presses.is_one_waiting:
        raise KeyboardInterrupt


@contextmanager
def watched() -> Iterator[None]:
    """Let the enclosed task use `defer`. A program's own handler of the signal is left in place."""
    takes_over = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    check()
    were_deferred, _presses.are_deferred = _presses.are_deferred, False
    try:
        if takes_over:
            signal.signal(signal.SIGINT, _on_press)
        with undisguised():
            yield
    finally:
        _presses.are_deferred = were_deferred
        if takes_over:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if not were_deferred:  # the task is over, which is all that a waiting press asked for
            _presses.is_one_waiting = False


@contextmanager
def undisguised() -> Iterator[None]:
    """Raise `KeyboardInterrupt` in place of any error that it caused."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__
        if cause:
            raise KeyboardInterrupt from None
        raise


def defer() -> None:
    """Hold Ctrl-C back from now until the `watched` task ends, except at each `check`."""
    _presses.are_deferred = True


def check() -> None:
    """Raise `KeyboardInterrupt` if a press has been held back."""
    if _presses.is_one_waiting:
        _presses.is_one_waiting = False
        raise KeyboardInterrupt


@contextmanager
def all_or_nothing() -> Iterator[None]:
    """Raise `KeyboardInterrupt` after a press, even if an enclosed fit kept its draws and ended."""
    with watched():
        before = _presses.count
        yield
        if _presses.count > before:
            raise KeyboardInterrupt
