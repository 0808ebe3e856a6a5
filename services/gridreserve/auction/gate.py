"""When a service day's auction takes orders."""

from datetime import date, time, timedelta

from gridreserve.calendar import Span, london_instant

_CLOSES = time(14)
_OPEN_DAYS = 14


def gate_of(day: date) -> Span:
    """The auction is at 14:00 in London on the day before, and takes orders for the 14 days before that."""
    auction_day = day - timedelta(days=1)
    return Span(
        london_instant(auction_day - timedelta(days=_OPEN_DAYS), _CLOSES),
        london_instant(auction_day, _CLOSES),
    )
