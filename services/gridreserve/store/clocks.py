"""Clocks that a store can run on. Each is called for the time, as an instant."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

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


@dataclass(frozen=True)
class FastClock:
    """Runs on from `start`, `speed` times as fast as real time."""

    start: int
    speed: float
    _began: float = field(default_factory=time.monotonic, init=False)

    def __call__(self) -> int:
        return self.start + int((time.monotonic() - self._began) * 1000 * self.speed)
