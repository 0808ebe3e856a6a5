"""How fast one token may send requests."""

import time
from collections.abc import Callable

REQUESTS_PER_SECOND = 1_000


class Throttle:
    """A bucket for each token, holding one second's requests. Used only from the event loop."""

    def __init__(
        self, rate: int = REQUESTS_PER_SECOND, seconds: Callable[[], float] = time.monotonic
    ) -> None:
        self.rate = rate
        self._seconds = seconds
        self._buckets: dict[str, tuple[float, float]] = {}

    def admits(self, token_id: str) -> bool:
        now = self._seconds()
        left, counted_at = self._buckets.get(token_id, (self.rate, now))
        left = min(self.rate, left + (now - counted_at) * self.rate)
        admitted = left >= 1
        self._buckets[token_id] = (left - admitted, now)
        return admitted
