"""Clocks that a store can run on. Each is called for the time, as an instant."""

import time
from collections.abc import Callable
from dataclasses import dataclass

Clock = Callable[[], int]


def system_clock() -> int:
    return time.time_ns() // 1_000_000


@dataclass
class ManualClock:
    """Stands still until it is moved."""

    now: int

    def __call__(self) -> int:
        return self.now

    def advance(self, milliseconds: int) -> None:
        self.now += milliseconds
