"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LINE_SECONDS = 10.0


@contextmanager
def progress(unit: str, waiting: str = "starting") -> Iterator[Callable[[int, int | None], None]]:
    """Yields a function to be told how many are done, and of how many."""
    if not sys.stderr.isatty():
        printed = time.monotonic()

        def line(done: int, total: int | None) -> None:
            nonlocal printed
            if done and time.monotonic() - printed >= LINE_SECONDS:
                printed = time.monotonic()
                print(f"{done:,}{f' of {total:,}' if total else ''} {unit}", file=sys.stderr)

        yield line
        return

    from rich import progress as rich
    from rich.console import Console

    with rich.Progress(
        rich.TextColumn("{task.description}"),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(waiting, total=None)
        yield lambda done, total: bar.update(
            task, completed=done, total=total, description=unit if done else waiting
        )
