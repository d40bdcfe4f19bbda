"""One progress bar for terminals and notebooks; plain lines where output goes to a file."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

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
    elif console.is_jupyter:
        yield from _in_notebook()
    elif console.is_terminal:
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


class _Pace:
    """Estimates the seconds left from the work done since the first report."""

    def __init__(self) -> None:
        self._first: tuple[float, int] | None = None
        self.spent = 0.0

    def left(self, done: int, total: int) -> float | None:
        self._first = self._first or (time.monotonic(), done)
        self.spent, gained = time.monotonic() - self._first[0], done - self._first[1]
        return self.spent / gained * (total - done) if gained else None


def _in_notebook() -> Iterator[Report]:
    """Plain HTML, because rich's bar needs a widget extension there."""
    from IPython.display import HTML, display

    shown, pace = display(HTML(""), display_id=True), _Pace()

    def report(what: str, done: int, total: int) -> None:
        left = pace.left(done, total)
        clock = "" if left is None else f", about {timedelta(seconds=round(left))} left"
        bar = f'<progress value="{done}" max="{total}"></progress>'
        shown.update(HTML(f"{bar} {what}: {done:,} of {total:,}{clock}"))

    try:
        yield report
    finally:
        shown.update(HTML(""))


def _forecaster(console: Console) -> Report:
    """Says once, early, how long a long job will take."""
    pace, said = _Pace(), False

    def report(what: str, done: int, total: int) -> None:
        nonlocal said
        left = pace.left(done, total) or 0.0
        if not said and pace.spent > _SETTLING_SECONDS and left > _LONG_SECONDS:
            said = True
            console.print(f"{what}: about {left / 60:.0f} more minute{'s' * (left >= 90)}.")

    return report
