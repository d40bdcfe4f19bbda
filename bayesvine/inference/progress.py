"""One progress bar for terminals and notebooks; plain lines where output goes to a file."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

_LONG_SECONDS, _SETTLING_SECONDS = 60.0, 5.0

Report = Callable[[str, int, int], None]
"""Takes what is being done, how much of it is finished, and how much there is."""


@contextmanager
def progress(show: bool) -> Iterator[Report]:
    console = Console(stderr=True)
    if not show:
        yield lambda *_: None
    elif console.is_terminal or console.is_jupyter:
        columns = (
            TextColumn("{task.description}"),
            BarColumn(),
            TextColumn("{task.completed}/{task.total}"),
        )
        clocks = TimeElapsedColumn(), TextColumn("left"), TimeRemainingColumn()
        # No refresh thread: it could hold a lock at the moment when a worker is forked.
        with Progress(
            *columns, *clocks, console=console, auto_refresh=False, transient=True,
            redirect_stdout=False, redirect_stderr=False,
        ) as bar:  # fmt: skip
            task = bar.add_task("Starting", total=1)
            yield lambda what, done, total: bar.update(
                task, description=what, completed=done, total=total, refresh=True
            )
    else:
        yield _forecaster(console)


def _forecaster(console: Console) -> Report:
    """Says once, early, how long a long job will take."""
    first: list[tuple[float, int]] = []
    said = False

    def report(what: str, done: int, total: int) -> None:
        nonlocal said
        first[:] = first or [(time.monotonic(), done)]
        spent, gained = time.monotonic() - first[0][0], done - first[0][1]
        if not said and spent > _SETTLING_SECONDS and gained > 0:
            left = spent / gained * (total - done)
            if said := left > _LONG_SECONDS:
                console.print(f"{what}: about {left / 60:.0f} more minute{'s' * (left >= 90)}.")

    return report
