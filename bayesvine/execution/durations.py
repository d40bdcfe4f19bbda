"""Early word of a long wait, before any progress bar could measure it.

The estimate depends on the machine and not on the data alone. So it goes to the log, as the notice
of compilation does, and is not one of a result's warnings.
"""

import logging
import time
from collections.abc import Callable

_LONG_SECONDS = 300.0
_TRIALS = 3


def announce(task: str, seconds: float, advice: str, least: float = _LONG_SECONDS) -> None:
    """Say how long a task may take and what would be quicker, if that is over `least` seconds."""
    if seconds > least:
        logging.getLogger("bayesvine").warning(f"{task} may take {_in_words(seconds)}. {advice}")


def extrapolated(step: Callable[[], object], repeats: float) -> float:
    """Return the seconds that so many steps would take, from the quickest of a few trials.

    The first trial may include compilation. One is enough if it shows that the wait is short.
    """
    seconds = float("inf")
    for _ in range(_TRIALS):
        started = time.perf_counter()
        step()
        seconds = min(seconds, (time.perf_counter() - started) * repeats)
        if seconds < _LONG_SECONDS:
            break
    return seconds


def _in_words(seconds: float) -> str:
    for unit, length in [("days", 86_400), ("hours", 3600), ("minutes", 60)]:
        if seconds >= 1.5 * length:
            return f"roughly {seconds / length:,.0f} {unit}"
    return "roughly a minute"
