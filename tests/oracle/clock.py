from datetime import UTC, datetime, timedelta
from fractions import Fraction
from functools import cache
from math import floor
from zoneinfo import ZoneInfo

SECOND = 1000
SLOT = 15 * SECOND
WINDOW = 1800 * SECOND
HOUR = 3600 * SECOND
LONDON = ZoneInfo("Europe/London")


def rounded(amount):
    size = floor(abs(amount) + Fraction(1, 2))
    return size if amount >= 0 else -size


def window_of(instant):
    return instant // WINDOW * WINDOW


def slots_of(window):
    return range(window, window + WINDOW, SLOT)


def first_slot_from(instant):
    return -(-instant // SLOT) * SLOT


def gate(window):
    return window - HOUR


def london(instant):
    return datetime.fromtimestamp(instant // SECOND, UTC).astimezone(LONDON).replace(tzinfo=None)


@cache
def service_day(window):
    return (london(window) + timedelta(hours=1)).date()


def number_in_day(window):
    return 1 if service_day(window - WINDOW) != service_day(window) else 1 + number_in_day(window - WINDOW)


@cache
def metering_deadline(window):
    end = window
    while service_day(end) == service_day(window):
        end += WINDOW
    return end + 24 * HOUR


def month_of(window, month_by):
    day = london(window) if month_by == "calendar" else service_day(window)
    return day.year, day.month
