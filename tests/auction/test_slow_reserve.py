from dataclasses import replace
from datetime import date

import pytest

from gridreserve.auction.clearing import clear
from gridreserve.auction.linking import parse_notices
from gridreserve.auction.register import Register, Registration
from gridreserve.auction.welfare.market import Market, Window
from gridreserve.auction.welfare.recheck import broken_rules
from gridreserve.calendar import format_instant
from tests.auction.books import at, book_of, buy, fate, prices, run, sell, ticks, watts, won


def test_the_marginal_block_is_curtailed_and_sets_the_price():
    result = run("sr", buy(50, 20), sell("A", 30, 3), sell("B", 30, 7.5, min_mw=5))
    assert (won(result), prices(result)) == ({"A": 30, "B": 20}, [7.5] * 4)
    assert (result.cost_pence, result.welfare_pence, result.gap) == (75_000, 152_000, 0)
    assert fate(result, "B").reason == (
        "It asked £7.50 and is paid its average clearing price of £7.50, but for only 20 of its 30 MW, "
        "as the buyer wanted no more at that price at 17:00 BST."
    )


def test_a_cheap_block_that_does_not_fit_is_paradoxically_rejected():
    result = run("sr", buy(50, 20), sell("A", 30, 3), sell("B", 30, 4), sell("C", 20, 6))
    assert (won(result), result.paradoxically_rejected) == ({"A": 30, "C": 20}, 1)
    assert fate(result, "B").reason.startswith(
        "It asked £4.00, below its average clearing price of £6.00, but its least volume of 30 MW did not fit"
    )


def test_a_gain_in_welfare_that_no_price_supports_is_given_up_unless_the_buyer_may_overpay():
    sells = (sell("A", 30, 3), sell("B", 30, 6))
    strict = run("sr", buy(55, 20), buy(10, 0), *sells)
    assert won(strict) == {"A": 30}
    assert fate(strict, "B").reason.endswith("more would cap the price at £0.00.")
    overheld = run("sr", buy(55, 20), buy(10, 0, overpay=True), *sells)
    assert (won(overheld), prices(overheld)) == ({"A": 30, "B": 30}, [6] * 4)


def test_a_blocks_price_is_loaded_on_its_thinnest_windows_and_spread_evenly_there_rounding_up():
    result = run(
        "sr", buy(10, 20, (0, 3)), buy(30, 20, (3, 7)), sell("A", 10, 1, (0, 4)), sell("B", 20, 0, (3, 7))
    )
    # A needs £4 over four windows. The fourth has three times the MW, so the other three pay £1.333… each.
    assert prices(result) == [1.34, 1.34, 1.34, 0, 0, 0, 0]


def test_a_sliver_of_a_penny_still_rounds_up():
    assert prices(run("sr", buy(10, 20), sell("A", 10, "5.00000001"))) == [5.01] * 4


def test_a_child_may_carry_its_parent_but_a_parent_never_carries_its_child():
    assert prices(run("sr", buy(20, 9), sell("P", 10, 10), sell("C", 10, 2, parent="P"))) == [6] * 4
    assert prices(run("sr", buy(20, 9), sell("P", 10, 2), sell("C", 10, 8, parent="P"))) == [8] * 4


def test_a_unit_may_hold_both_slow_reserves_but_nothing_beside_them():
    buys = [buy(10, 10, product=product) for product in ("PSR", "NSR", "PQR")]
    result = run(
        "sr", *buys, *(sell(product, 10, 2, product=product, unit="U") for product in ("PSR", "NSR", "PQR"))
    )
    assert (won(result), fate(result, "PQR").code) == ({"PSR": 10, "NSR": 10}, "split")


def test_response_clears_by_efa_block_and_below_zero():
    block = (4, 12)  # 19:00 to 23:00
    result = run(
        "sr", buy(10, 5, block, "DRH"), sell("A", 10, -7, block, "DRH"), sell("B", 5, -9, (4, 8), "DRH")
    )
    assert (prices(result, "DRH"), result.cost_pence) == ([-7], -28_000)
    assert (
        fate(result, "B").reason == "DRH is bought in whole EFA blocks, which 19:00 BST to 21:00 BST is not."
    )


@pytest.mark.parametrize(
    ("order", "reason"),
    [
        (sell("X", 2.5, 1), "It offers 2.5 MW, which is not a whole number of MW."),
        (sell("X", 0, 1), "It offers no MW."),
        (sell("X", 5, None), "It gives no price."),
        (sell("X", 5, -0.01), "Its price of -£0.01 is outside the £0.00 to £999.99 allowed for PSR."),
        (sell("X", 5, 1000), "Its price of £1000.00 is outside the £0.00 to £999.99 allowed for PSR."),
        (sell("X", 5, 1, min_mw=6), "Its minimum of 6 MW is not from 0 to the 5 MW offered."),
        (sell("X", 5, 1, (0, 3)), "It spans 3 of the 4 windows that a PSR block needs."),
        (sell("X", 5, 1, (10, 14)), "It runs past 23:00, into a second service day."),
        (sell("X", 5, 1, (4, 0)), "It does not end after it starts."),
        (
            replace(sell("X", 5, 1), start=at(0) - 60_000),
            "It does not start and end on the hour or the half hour.",
        ),
        (sell("X", 5, 1, parent="nobody"), "Its parent nobody is not in the book."),
        (sell("X", 5, 1, parent="X"), "Its line of parents runs in a circle."),
        (sell("X", 5, 1, product="STOR"), "STOR is not one of this auction's products"),
    ],
)
def test_a_non_compliant_order_takes_its_dependants_with_it_and_the_rest_clear(order, reason):
    looped, child = sell("L", 1, 1, loop="G"), sell("C", 1, 1, parent="L")
    result = run("sr", buy(10, 9, (0, 14)), sell("A", 5, 5), replace(order, loop="G"), looped, child)
    assert (won(result), result.paradoxically_rejected) == ({"A": 5}, 0)
    assert fate(result, "X").reason.startswith(reason)
    assert fate(result, "L").reason == "Order X, in the same loop, is non-compliant."
    assert fate(result, "C").reason == "Its parent L is non-compliant."


def test_a_block_that_reaches_a_window_with_no_buyer_is_rejected():
    result = run("sr", buy(10, 9), sell("A", 5, 1, (0, 5)))
    assert fate(result, "A").reason == "Nobody is buying PSR at Wed 14 Oct 19:00 BST."


def test_the_register_limits_each_order_and_each_units_total():
    registered = Registration("Acme", {"PSR": watts(15)})
    register = Register({"U": [registered], "V": [replace(registered, prequalified_until=at(3))]})
    sells = [sell("A", 10, 1, unit="U"), sell("B", 10, 2, unit="U", min_mw=1), sell("C", 16, 1, unit="U")]
    result = clear("sr", book_of([buy(99, 9), *sells, sell("V", 1, 1), sell("W", 1, 1)], register=register))
    assert won(result) == {"A": 10, "B": 5}
    assert [fate(result, name).code for name in "CVW"] == ["non_compliant"] * 3


@pytest.mark.parametrize(
    ("change", "awards"),
    [
        ({"suspended": True, "valid_from": at(3)}, {}),
        ({"suspended": True, "valid_from": at(3) + 1}, {"A": 10, "B": 5}),
        ({"prequalified_until": at(3), "valid_from": at(2)}, {}),
        ({"capacity_watts": {"PSR": watts(9)}, "valid_from": at(2)}, {}),
        ({"capacity_watts": {"PSR": watts(12)}, "valid_from": at(2)}, {"A": 10, "B": 2}),
    ],
)
def test_a_change_of_register_within_a_block_counts_from_the_next_window(change, awards):
    registered = Registration("Acme", {"PSR": watts(15)})
    register = Register({"U": [registered, replace(registered, **change)]})
    orders = [buy(99, 9), sell("A", 10, 1, unit="U"), sell("B", 10, 2, unit="U", min_mw=1)]
    assert won(clear("sr", book_of(orders, register=register))) == awards


@pytest.mark.parametrize(
    ("notice", "day", "start", "end"),
    [
        ("psr @ 6:00-10:30", date(2026, 10, 14), "2026-10-14T05:00:00Z", "2026-10-14T09:30:00Z"),
        ("PSR@23:00-03:00", date(2026, 10, 25), "2026-10-24T22:00:00Z", "2026-10-25T03:00:00Z"),
        ("NSR@20:00-23:00", date(2026, 11, 1), "2026-11-01T20:00:00Z", "2026-11-01T23:00:00Z"),
    ],
)
def test_a_linking_notice_is_in_london_time_within_the_service_day(notice, day, start, end):
    linked = parse_notices(notice)[0].on(day)
    assert (format_instant(linked.start), format_instant(linked.end)) == (start, end)


def test_equal_orders_go_by_rank_and_drawn_ranks_follow_the_seed():
    ranked = run(
        "sr", buy(25, 9), *(sell(name, 10, 3, min_mw=1, rank=9 - n) for n, name in enumerate("ABCD"))
    )
    assert won(ranked) == {"D": 10, "C": 10, "B": 5}
    winners = set()
    for seed in range(8):
        result = run("sr", buy(10, 9), sell("A", 10, 3), sell("B", 10, 3), seed=seed)
        winners |= won(result).keys()
        assert [(d.order.rank, d.code) for d in sorted(result.decisions, key=lambda d: not d.accepted)] == [
            (1, ""),
            (2, "rank"),
        ]
    assert winners == {"A", "B"}


def test_hundreds_of_equal_orders_still_go_by_rank():
    result = run("sr", buy(250, 9), *(sell(f"O{n}", 2, 3, rank=n * 7 % 300) for n in range(300)))
    assert sorted(d.order.rank for d in result.decisions if d.accepted) == list(range(125))


def test_a_search_that_is_cut_short_gives_a_valid_result_and_never_claims_a_proof():
    sells = [sell(f"O{n}", 3 + n * 7 % 23, 1 + n % 5, (n % 5, n % 5 + 4)) for n in range(40)]
    best, hurried = (run("sr", buy(101, 9, (0, 8)), *sells, **limit) for limit in ({}, {"time_limit": 1e-9}))
    assert (best.gap, best.stopped_by, hurried.stopped_by) == (0, None, "time_limit")
    assert hurried.gap > 0
    assert hurried.welfare_pence <= best.welfare_pence
    loose = run("sr", buy(101, 9, (0, 8)), *sells, gap=0.05)
    assert loose.gap <= 0.05
    assert loose.welfare_pence * (1 + loose.gap) >= best.welfare_pence - 1


@pytest.mark.parametrize(
    ("volumes", "price", "rule"),
    [
        ({0: 10, 2: 10, 3: 10}, 5, "supply meets demand"),
        ({0: 4}, 5, "a block's least and most MW"),
        ({1: 5}, 5, "children need their parents"),
        ({2: 10}, 5, "loops"),
        ({0: 10, 4: 5}, 5, "exclusive groups"),
        ({0: 10}, 2, "no seller loses"),
        ({0: 10}, 10, "the buyer's price"),
    ],
)
def test_the_exact_check_catches_a_wrong_answer(volumes, price, rule):
    orders = [sell("A", 10, 3, exclusive="X"), sell("B", 5, 3, parent="A"), sell("C", 10, 3, loop="L")]
    orders += [sell("D", 10, 3, loop="L"), sell("E", 5, 3, exclusive="X")]
    market = Market([Window("PSR", at(0), at(4), (buy(25, 9),), 0, ticks(999))], orders)
    assert list(broken_rules(market, market.select(volumes), [ticks(price)])) == [rule]
