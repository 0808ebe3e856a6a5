from datetime import UTC, date, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridreserve import calendar
from gridreserve.calendar import WINDOW_MS, Month
from gridreserve.rules.terms import load_terms


def utc(*parts):
    return calendar.to_instant(datetime(*parts, tzinfo=UTC))


@pytest.mark.parametrize(("day", "windows"), [((2026, 3, 29), 46), ((2026, 6, 1), 48), ((2026, 10, 25), 50)])
def test_a_service_day_follows_the_clocks(day, windows):
    assert len(calendar.service_day_span(date(*day)).windows()) == windows


def test_the_two_calendars_differ_by_an_hour():
    eleven_at_night = utc(2026, 9, 30, 22)
    assert calendar.service_window_of(eleven_at_night) == (date(2026, 10, 1), 1)
    assert calendar.settlement_period_of(eleven_at_night) == (date(2026, 9, 30), 47)


def test_the_repeated_hour_is_written_unambiguously():
    written = [calendar.format_london(utc(2026, 10, 25, hour, 30), "%H:%M") for hour in (0, 1)]
    assert written == ["01:30 BST", "01:30 GMT"]


@given(
    month=st.builds(Month, st.integers(2025, 2027), st.integers(1, 12)),
    windows_in=st.integers(-6, 6) | st.integers(0, 1500),
    terms=st.sampled_from(
        ["", 'month_by = "calendar"', '[[terms]]\nfrom = 2026-06-01\nmonth_by = "calendar"']
    ),
)
def test_every_window_belongs_to_exactly_one_month(month, windows_in, terms):
    dated, start = load_terms(terms), utc(month.year, month.number, 1) + windows_in * WINDOW_MS
    holders = [near for step in range(-2, 3) if start in dated.month_span(near := month.plus(step))]
    assert holders == [dated.month_of(start)]
