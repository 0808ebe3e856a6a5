"""What commands say to the person who ran them."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from gridreserve.errors import printable


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Takes a stage, the work done and its total. A terminal gets bars; a log, a line for each quarter."""
    if not sys.stderr.isatty():
        quarters: dict[str, int] = {}

        def log(stage: str, done: int, total: int) -> None:
            if (quarter := 4 * done // max(total, 1)) > quarters.get(stage, 0):
                quarters[stage] = quarter
                print(f"{stage}: {25 * quarter}%", file=sys.stderr)

        yield log
        return
    from rich.console import Console
    from rich.progress import Progress, TaskID

    with Progress(console=Console(stderr=True), transient=True) as bars:
        tasks: dict[str, TaskID] = {}

        def draw(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage)
            bars.update(tasks[stage], completed=done, total=total)

        yield draw
