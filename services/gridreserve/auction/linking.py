"""Linking Notices, written as `PSR@06:00-10:30,PSR@10:30-15:00` in London time."""

import re
from dataclasses import dataclass
from datetime import date, time, timedelta

from gridreserve.auction.book import LinkedRange
from gridreserve.calendar import london_instant, service_day_span
from gridreserve.messages.products import SLOW_RESERVE

_NOTICE = re.compile(r"(?:([A-Z]+)@)?([01]?\d|2[0-4]):([03]0)[-–]([01]?\d|2[0-4]):([03]0)", re.ASCII)
_DAY_STARTS = time(23)


@dataclass(frozen=True)
class LinkingNotice:
    product: str
    opens: time
    closes: time

    def on(self, day: date) -> LinkedRange:
        """The range in one service day."""
        end = service_day_span(day).end if self.closes == _DAY_STARTS else _instant(day, self.closes)
        return LinkedRange(self.product, _instant(day, self.opens), end)


def _instant(day: date, clock: time) -> int:
    return london_instant(day - timedelta(days=clock >= _DAY_STARTS), clock)


def parse_notices(text: str) -> tuple[LinkingNotice, ...]:
    """A range with no product takes that of the one before it."""
    notices: list[LinkingNotice] = []
    for part in filter(None, re.split("[,;]", "".join(text.upper().split()))):
        found = _NOTICE.fullmatch(part)
        product = found and (found[1] or (notices and notices[-1].product))
        if not found or product not in SLOW_RESERVE:
            raise ValueError("write each range as PSR@06:00-10:30 or NSR@…, on the hour or the half hour")
        opens, closes = (time(int(found[n]) % 24, int(found[n + 1])) for n in (2, 4))
        if _minutes_into_day(opens) >= (_minutes_into_day(closes) or 24 * 60):
            raise ValueError("a range must end after it starts, within a service day of 23:00 to 23:00")
        notices.append(LinkingNotice(str(product), opens, closes))
    return tuple(notices)


def _minutes_into_day(clock: time) -> int:
    return (clock.hour - _DAY_STARTS.hour) % 24 * 60 + clock.minute
