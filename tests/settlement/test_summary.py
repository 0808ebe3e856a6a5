import pytest

from gridreserve.settlement.summary import Outlook, Summary
from tests.settlement.building import Case, at, instant


def summed(*lines):
    summary = Summary()
    for part in lines:
        summary.add(part)
    return summary


@pytest.mark.parametrize("order", [1, -1])
def test_batches_add_up_and_the_costliest_line_is_found_in_any_of_them(order):
    cheap = Case().declare(30, 60, mw=9)
    dear = Case().declare(0, 30, mw=9)
    dear.add("contracts", product="PSR", start=at(90), end=at(120), mw=20, clearing_price=6)
    summary = summed(*[cheap.settle().lines, dear.settle().lines][::order])
    assert (summary.units, summary.contracted_windows, summary.failed_windows) == (2, 8, 3)
    assert (summary.availability_pence, summary.withheld_pence) == (15_000, 12_000)
    assert (summary.unsettled_windows, summary.costliest_line) == (0, (6_000, "U", instant(90)))


def test_the_outlook_joins_windows_already_lost_to_their_neighbours_at_risk():
    summary = summed(Case().declare(30, 90, mw=9).settle(as_of=-10).lines)
    assert summary.outlook == [Outlook("U", "PSR", instant(30), instant(90), "ADEC", 6_000)]
    assert (summary.outlook_windows, summary.at_risk_pence, summary.unsettled_windows) == (2, 3_000, 4)
