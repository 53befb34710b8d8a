"""What is shown while a command works: a line per activity, or in a terminal one line with a bar."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ictus.core.runtime import listening, tracking


@contextmanager
def showing_progress(*, quiet: bool) -> Iterator[None]:
    if quiet:
        yield
    elif sys.stderr.isatty():
        with _bar():
            yield
    else:
        with listening(lambda activity: print(activity, flush=True)):
            yield


def time_left(elapsed_s: float, share: float) -> str:
    if not 0 < share < 1:
        return ""
    seconds = elapsed_s * (1 - share) / share
    unit, size = next(
        (u, s) for u, s in (("h", 3600), ("min", 60), ("s", 1)) if seconds >= 2 * s or s == 1
    )
    return f"about {seconds / size:.0f} {unit} left"


@contextmanager
def _bar() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    texts = (
        TextColumn(text, markup=False) for text in ("{task.fields[left]}", "{task.description}")
    )
    columns, began = (BarColumn(20), TimeElapsedColumn(), *texts), time.monotonic()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
    ) as bar:
        task = bar.add_task("Starting", total=None, left="")

        def track(share: float) -> None:
            bar.update(
                task, total=1, completed=share, left=time_left(time.monotonic() - began, share)
            )

        with listening(lambda activity: bar.update(task, description=activity)), tracking(track):
            yield
