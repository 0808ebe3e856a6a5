"""One policy for a server that is away: wait longer each time, or as long as it asks."""

import logging
import random
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import httpx

from gridreserve.errors import BadInputError, GridreserveError, Problem

FIRST_WAIT_S = 0.25
LONGEST_WAIT_S = 15.0
LONGEST_ASKED_WAIT_S = 300.0
TIMEOUT = httpx.Timeout(120, connect=5)

_PASSING = (408, 429, 500, 502, 503, 504)

logger = logging.getLogger(__name__)


class AwayError(GridreserveError):
    """The server could not be reached, or stayed busy, for as long as we were willing to try."""


def checked_url(url: str) -> str:
    try:
        parsed = httpx.URL(url.strip())
        if parsed.scheme in ("http", "https") and parsed.host:
            return str(parsed).rstrip("/")
    except httpx.InvalidURL:
        pass
    raise BadInputError(
        Problem("This is not a server's address", "Begin it with http:// or https://", value=url)
    )


@dataclass(frozen=True)
class Retries:
    patience_s: float
    sleep: Callable[[float], object] = field(default=time.sleep)
    seconds: Callable[[], float] = field(default=time.monotonic)

    def until_answered(self, attempt: Callable[[], httpx.Response]) -> httpx.Response:
        """The first reply that asking again would not change."""
        give_up_at = self.seconds() + self.patience_s
        backoff = FIRST_WAIT_S
        while True:
            # Spread out, so that a fleet does not come back all at once.
            wait = backoff * random.uniform(0.5, 1)
            try:
                response = attempt()
            except (httpx.TransportError, httpx.DecodingError) as error:
                cause = f"{error.request.url.host} cannot be reached: {str(error) or type(error).__name__}"
            else:
                if response.status_code not in _PASSING:
                    return response
                cause = f"{response.url.host} answered {response.status_code} {response.reason_phrase}"
                if (asked := response.headers.get("retry-after", "")).isdecimal():
                    wait += min(float(asked), LONGEST_ASKED_WAIT_S)
            if self.seconds() + wait > give_up_at:
                raise AwayError(f"{cause.rstrip('.')}.")
            logger.warning("%s. Trying again in %.1f s.", cause.rstrip("."), wait)
            self.sleep(wait)
            backoff = min(2 * backoff, LONGEST_WAIT_S)
