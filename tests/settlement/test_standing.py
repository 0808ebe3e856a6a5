"""What stands at a time, on which transfers, auctions and alerts rest."""

import pytest

from gridreserve.calendar import Span
from gridreserve.settlement.standing import contracts_by_window, register_at
from tests.settlement.building import LONG_AFTER, WATT, Case, at, instant

NOW = instant(LONG_AFTER)


def test_a_register_row_holds_from_its_very_instant_and_the_later_of_two_stands():
    case = Case()
    for provider in ("Q", "R"):
        case.add("units", **case.register | {"provider": provider, "valid_from": at(30)})
    owners = [register_at(case.facts(), instant(30) + step, NOW)["provider"].item() for step in (-1, 0)]
    assert owners == ["P", "R"]


@pytest.mark.parametrize(("beyond_ms", "starts"), [(0, [30]), (1, [30, 60])])
def test_contracts_are_given_for_each_window_that_a_span_touches(beyond_ms, starts):
    held = contracts_by_window(Case().facts(), Span(instant(31), instant(60) + beyond_ms), NOW)
    assert held["start"].to_list() == list(map(instant, starts))


def test_a_contract_for_nothing_is_left_out_and_one_for_a_watt_is_not():
    case = Case()
    for start, mw in ((0, 0), (30, WATT)):
        case.add("contracts", product="PSR", start=at(start), end=at(start + 30), mw=mw, clearing_price=6)
    held = contracts_by_window(case.facts(), Span(instant(0), instant(60)), NOW)
    assert held["start", "watts"].rows() == [(instant(30), 1)]
