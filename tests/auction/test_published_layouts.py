"""Made-up books in NESO's layouts."""

import pytest

from gridreserve.auction.audit import audit
from gridreserve.auction.clearing import clear
from gridreserve.calendar import format_instant
from gridreserve.errors import BadInputError
from gridreserve.formats.auction.reading import BookReader
from tests.auction.books import at, fate, prices, watts, won

SELL_HEADER = (
    "auctionUnit,basketID,orderID,orderType,auctionProduct,quantity,priceLimit,deliveryStart,deliveryEnd,"
    "loopedBasketID,flexibleGroupID,minimumConsecutiveWindows,status,executedQuantity,clearingPrice"
)


def times(window, length=1):
    return ",".join(format_instant(at(edge)).removesuffix("Z") for edge in (window, window + length))


def row(text, window=0, links=",,", result=",,"):
    return f"{text},{times(window)},{links},{result}"


def sells(*rows):
    return "\n".join([SELL_HEADER, *rows])


def buys(*steps):
    """Each is a product, its MW and its price, and the windows in which it is wanted."""
    rows = [f"{n}{w},{step},{times(w)},false" for n, (step, windows) in enumerate(steps) for w in windows]
    header = "orderID,auctionProduct,quantity,price,deliveryStart,deliveryEnd,paradoxicallyAcceptanceAllowed"
    return "\n".join([header, *rows])


def read(*files):
    reader = BookReader()
    for number, text in enumerate(files):
        reader.add(text.encode(), f"file {number}")
    return reader.finish()


def cleared(*files, mechanism="sr", **settings):
    return clear(mechanism, read(*files).book, settings)


def test_a_units_overlapping_baskets_exclude_each_other_and_an_idle_parent_is_rejected():
    book = sells(
        *(row("U,1,a,PARENT,PQR,0,0"), row("U,1,b,CHILD,PQR,10,2")),
        *(row("U,2,c,PARENT,PBR,0,0"), row("U,2,d,CHILD,PBR,10,1")),
        *(row("V,3,e,PARENT,PBR,0,0"), row("V,3,f,CHILD,PBR,10,50")),
    )
    result = cleared(book, buys(("PQR,6,20", [0]), ("PBR,10,5", [0])))
    assert won(result) == {"a": 0, "b": 6}
    assert (
        fate(result, "c").reason
        == "It is a parent of 0 MW, and order a, which excludes it, was accepted instead."
    )


def test_a_parent_of_two_products_is_taken_whole():
    book = sells(row("U,1,a,PARENT,PQR,10,1"), row("U,1,b,PARENT,NQR,10,1"))
    assert won(cleared(book, buys(("PQR,10,9", [0]), ("NQR,9,9", [0])))) == {}


def test_substitutable_children_share_their_basket():
    children = (row("U,1,b,SUBSTITUTABLECHILD,PQR,20,1"), row("U,1,c,SUBSTITUTABLECHILD,NQR,10,1"))
    result = cleared(
        sells(row("U,1,a,PARENT,PQR,0,0"), *children), buys(("PQR,15,20", [0]), ("NQR,10,5", [0]))
    )
    assert won(result) == {"a": 0, "b": 15, "c": 2}


def test_a_loop_binds_parents_but_not_the_children_that_carry_its_number():
    book = sells(
        *(row("U,1,a,PARENT,PBR,5,1", 0, "7,,"), row("U,1,b,CHILD,PBR,5,50", 0, "7,,")),
        row("U,2,c,PARENT,PBR,5,6", 1, "7.0,,"),
    )
    assert won(cleared(book, buys(("PBR,10,5", [0, 1])))) == {"a": 5, "c": 5}


@pytest.mark.parametrize(("shortest", "windows"), [(4, [0, 1, 2, 3]), (5, [0, 1, 2, 3, 4]), (7, [])])
def test_a_flexible_group_runs_for_its_minimum_and_pools_its_surplus(shortest, windows):
    book = sells(*(row(f"U,{w},{w},PARENT,PSR,5,3", w, f",9,{shortest}") for w in range(6)))
    result = cleared(book, buys(("PSR,5,9", [0, 1, 2]), ("PSR,5,1", [3, 4, 5])))
    assert list(won(result)) == list(map(str, windows))
    assert sum(prices(result)) >= 3 * len(windows)


def test_the_summarys_linked_windows_hold_each_unit_at_one_volume():
    book = sells(
        *(
            row(f"U,{w},{kind[0]}{w},{kind},PSR,{mw},1", w)
            for w in (0, 1)
            for kind, mw in (("PARENT", 0), ("CHILD", 9))
        )
    )
    curve = buys(("PSR,9,5", [0]), ("PSR,4,5", [1]))
    header = "auctionProduct,deliveryStart,deliveryEnd,clearedVolume,clearingPrice,linkedServiceWindowID"
    summary = "\n".join([header, *(f"PSR,{times(w)},4,1,34" for w in (0, 1))])
    assert [won(cleared(book, curve, *more))["C0"] for more in ([], [summary])] == [9, 4]


def test_a_daily_file_may_repeat_the_whole_table():
    book, curve = sells(row("U,1,a,PARENT,PBR,5,1", result="EXECUTED,5,1")), buys(("PBR,5,5", [0]))
    assert read(book, book, curve, curve).book == read(book, curve).book


def test_a_buy_order_counts_once_however_its_number_is_written_and_may_not_change():
    curve = buys(("PBR,5,5", [0]))
    assert read(curve, curve.replace("\n00,", "\n00.0,")).book == read(curve).book
    with pytest.raises(BadInputError, match=r"file 1, line 2.*given twice, with different terms"):
        read(curve, buys(("PBR,6,5", [0])))


@pytest.mark.parametrize(
    ("column", "kind"), [("substitutabilityFamily", "substitutable"), ("joinedFamily", "joined")]
)
def test_families_of_buy_orders_are_reported_as_clearing_apart(column, kind):
    header, *rows = buys(("PBR,5,5", [0]), ("PQR,5,5", [0])).splitlines()
    curve = "\n".join([f"{header},{column}", *(f"{row},7" for row in rows)])
    assert read(curve, curve).warnings == [f"2 buy order(s) are in {kind} families, but clear apart."]


def test_an_audit_finds_paradoxes_and_losses_but_lets_a_child_carry_its_parent():
    reading = read(
        sells(
            row("U,1,a,PARENT,PBR,10,5", result="EXECUTED,10,4"),
            row("U,1,b,CHILD,PBR,10,1", result="PARTIALLY_EXECUTED,4,4"),
            row("V,2,c,PARENT,PBR,10,4.5", result="EXECUTED,10,4"),
            row("W,3,d,PARENT,PBR,10,9", result="REJECTED,0,4"),
            row("W,3,e,CHILD,PBR,10,3", result="REJECTED,0,4"),
        )
    )
    assert [(finding.order.order, finding.reason) for finding in audit(reading.book, {}).findings] == [
        ("e", "Its 10 MW asked £3.00 in a window that cleared at £4.00, but its parent d was rejected."),
        ("c", "It earned £2.50 less than it asked."),
    ]


@pytest.mark.parametrize("point", ["", ".0"])
def test_epex_blocks_are_in_london_time_with_negative_volumes(point):
    block = "2026-10-14T19:00:00,2026-10-14T23:00:00"
    book = read(
        "MarketName,OrderID,Portfolio,BlockCode,BlockCodePRM,MAR,Price,Volume,DeliveryStart,DeliveryEnd\n"
        f"DCL,100000000000001,U,C01,NA,1,4,-10,{block}\n"
        f"DCL,100000000000002,U,C02,100000000000001{point},0,4,-5,{block}\n"
        f"DCH,100000000000003,V,C88,55{point},0.45,1,-44,{block}\n"
    ).book
    assert [(o.start, o.watts, o.min_watts, o.parent, o.loop) for o in book.sells] == [
        (at(4), watts(10), watts(10), None, None),
        (at(4), watts(5), 0, "100000000000001", None),
        (at(4), watts(44), watts(20), None, "55"),
    ]


def test_a_stor_curve_is_corner_points_and_a_bid_may_lack_its_unit():
    day = "2026-10-14 04:00:00Z,2026-10-15 04:00:00Z"
    curve = "Effective From Date,Effective To Date,MW,Availability Price (£/MWh),Buy Curve: Buy Curve ID\n"
    curve += "\n".join(f"{day},{corner},BC1" for corner in ("30,0", "0,9", "20,4", "20,9", "30,4"))
    bids = "Tender Submission ID,Service Delivery From,Service Delivery To,Unit ID,Tendered MW,"
    bids += "Minimum Acceptable MW,Tendered Availability Price\n"
    bids += f"T1,{day},,25,,3\nT2,{day},U,25,0,4\nT3,{day},V,9,0,5"
    result = cleared(curve, bids, mechanism="stor")
    assert (won(result), result.cost_pence) == ({"T1": 25, "T2": 5}, 30 * 400 * 24)


def test_a_withdrawn_containment_bid_is_left_out():
    day = "2026-10-13T22:00:00Z,2026-10-14T22:00:00Z"
    book = read(
        "Market Name,Unique bid number,Response Unit,Volume offered,Delivery Start UTC,Delivery End UTC,"
        f"Availability Fee,RTM/no RTM\nDC LF,1,U,9,{day},11.44444444,no RTM\nWithdraw,2,V,9,{day},,RTM"
    ).book
    assert [(order.product, order.real_time) for order in book.sells] == [("DCL", False)]
    assert clear("dc", book).cost_pence == 247_200
