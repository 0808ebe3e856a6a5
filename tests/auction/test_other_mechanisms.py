from fractions import Fraction

import pytest

from gridreserve.auction.book import Zone
from gridreserve.auction.clearing import clear, contracts_of
from gridreserve.auction.geography import lies_within
from tests.auction.books import at, book_of, buy, fate, prices, run, sell, ticks, watts, won

HOUR = (0, 2)


def block(name, mw, price, **more):
    return sell(name, mw, price, HOUR, "DCL", **more)


def test_merit_order_keeps_a_cheap_small_block_that_welfare_would_pass_over():
    orders = (buy(20, 10, HOUR, "DCL"), block("A", 5, 1), block("B", 20, 2))
    assert won(run("blocks", *orders)) == {"B": 20}
    ordered = run("blocks", *orders, merit_order=True)
    assert (won(ordered), ordered.welfare_pence) == ({"A": 5}, 4_500)


def test_under_merit_order_a_child_is_cut_only_if_nothing_dearer_is_accepted():
    pair = (block("P", 5, 1), block("C", 10, 1, parent="P", min_mw=0))
    orders = (buy(20, 10, HOUR, "DCL"), *pair, block("D", 10, 2))
    assert won(run("blocks", *orders)) == {"P": 5, "C": 5, "D": 10}
    assert won(run("blocks", *orders, merit_order=True)) == {"P": 5, "C": 10}


def test_merit_order_does_not_protect_a_looped_block():
    legs = (block("L", 5, 1, loop="1"), sell("H", 5, 1, HOUR, "DCH", loop="1"))
    orders = (buy(20, 10, HOUR, "DCL"), buy(5, 2, HOUR, "DCH"), *legs, block("B", 20, 2))
    assert won(run("blocks", *orders, merit_order=True)) == {"B": 20}


def test_one_buy_order_serves_every_block_in_its_range():
    result = run(
        "blocks",
        buy(10, 9, (0, 16), "DCL"),
        sell("A", 10, 2, (0, 8), "DCL"),
        sell("B", 10, 3, (8, 16), "DCL"),
    )
    assert (prices(result, "DCL"), result.cost_pence) == ([2, 3], 20_000)


def stor(name, mw, price, least=None, span=(0, 12), **more):
    return sell(name, mw, price, span, "STOR", min_mw=least, **more)


def test_stor_buys_one_volume_for_all_committed_windows_and_passes_over_what_does_not_fit():
    curve = [buy(mw, price, span, "STOR") for span in ((0, 4), (8, 12)) for mw, price in ((30, 9), (20, 4))]
    bids = (stor("A", 25, 1), stor("B", 30, 2), stor("C", 40, 3, 10), stor("D", 5, 5))
    result = run("stor", *curve, *bids, stor("small", 2, 1), stor("short", 5, 1, span=(0, 4)))
    assert (won(result), prices(result, "STOR"), result.cost_pence) == ({"A": 25, "C": 25}, [3, 3], 60_000)
    codes = [fate(result, name).code for name in ("B", "D", "small", "short")]
    assert codes == ["paradoxical", "no_room", "non_compliant", "non_compliant"]
    assert contracts_of(result).select("start", "end").unique().sort("start").rows() == [
        (at(0), at(4)),
        (at(8), at(12)),
    ]


def test_stor_breaks_a_tie_by_the_ratio_to_two_decimals_and_then_by_rank():
    bids = (
        stor("0.333", 30, 2, 10, rank=1),
        stor("0.325", 40, 2, 13, rank=2),
        stor("0.32", 25, 2, 8, rank=3),
    )
    assert won(run("stor", buy(45, 9, (0, 4), "STOR"), *bids)) == {"0.32": 25, "0.333": 20}


def test_each_stor_day_clears_apart():
    days = [(buy(10, 9, (n, n + 4), "STOR"), stor(f"D{n}", 10, 1 + n / 48, span=(n, n + 4))) for n in (0, 48)]
    assert prices(run("stor", *days[0], *days[1]), "STOR") == [1, 2]


def test_dynamic_containment_gives_the_first_code_that_applies_and_pays_as_bid():
    def bid(name, mw, price, real_time=True):
        return sell(name, mw, price, (12, 60), "DCL", real_time=real_time)

    bids = [bid("A", 20, "1.0875", False), bid("B", 20, 2, False), bid("C", 30, 3), bid("D", 30, 4, False)]
    bids += [bid("E", 10, 8), bid("F", 5, 8.01), bid("G", 51, 99), sell("next day", 50, 5, (60, 108), "DCL")]
    result = run("dc", *bids, max_price=8, requirement=60, no_real_time_limit=30)
    assert [decision.code for decision in result.decisions] == ["", "3", "", "2", "", "1", "4", ""]
    assert result.cost_pence == 52_200 + 216_000 + 192_000 + 600_000


def tender(name, mw, price, use, zone="North", **more):
    return sell(name, mw, price, product="Secure", zone=zone, utilisation_price=ticks(use), **more)


def assess(*bids, market_value=None, **settings):
    zone = Zone("North", watts(20), Fraction(1, 2), Fraction(10), market_value)
    return clear("ssen", book_of(bids, zones=(zone,)), settings)


def test_a_tender_stacks_by_comparator_with_prices_rounded_up():
    result = assess(
        tender("A", 12, 1, 100), tender("B", 12, "20.001", 40, " north"), tender("C", 10, None, 45)
    )
    assert (won(result), result.cost_pence) == ({"B": 12, "C": 10}, 480_120 + 450_000)
    assert contracts_of(result).select("product", "clearing_price_pence").rows() == [
        ("FLEX", 2_001),
        ("FLEX", 0),
    ]


def test_tied_bids_are_taken_within_the_bound_by_reliability_then_membership():
    bids = [tender("A", 20, 1, 2, reliability=9), tender("B", 4, 1, 2, reliability=8)]
    bids += [tender("C", 4, 1, 2, reliability=8, member=True), tender("D", 1, 1.01, 2)]
    assert won(assess(*bids)) == {"A": 20, "C": 4}
    assert won(assess(*bids, max_over="0.4")) == {"A": 20, "B": 4, "C": 4}


@pytest.mark.parametrize(("market_value", "winners"), [(100_000, "AB"), (99_999, "A")])
def test_a_zone_may_pass_its_market_value_by_a_tenth(market_value, winners):
    result = assess(tender("A", 10, None, 5), tender("B", 10, None, 6), market_value=market_value)
    assert ("".join(won(result)), result.zones[0].reassess) == (winners, winners == "A")


def test_invalid_tender_bids_are_rejected_with_their_reasons():
    result = assess(
        tender("A", 5, 1, None), tender("B", 5, 1, 1, "South"), tender("C", 5, 1, 1, excluded="No agreement")
    )
    assert [decision.reason for decision in result.decisions] == [
        "It gives no utilisation price.",
        "Its zone South is not in this tender.",
        "It was excluded: No agreement.",
    ]


@pytest.mark.parametrize(
    ("point", "inside"),
    [((0.5, 2), True), ((2, 2), False), ((1, 2), True), ((4, 4), True), ((4.1, 2), False), ((-1, 4), False)],
)
def test_a_zone_includes_its_edges_and_not_its_holes(point, inside):
    ring = (((0, 0), (4, 0), (4, 4), (0, 4), (0, 0)), ((1, 1), (3, 1), (3, 3), (1, 3)))
    assert lies_within(point, [ring]) == inside
