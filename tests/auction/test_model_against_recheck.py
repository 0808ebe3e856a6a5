"""The model and the exact check state each rule apart. The check would catch a model that allows too much;
this catches one that allows too little, by trying every selection that the check passes."""

import random
from itertools import product as each_of

import pytest

from gridreserve.auction.book import Book, LinkedRange
from gridreserve.auction.welfare.market import Market, Window
from gridreserve.auction.welfare.program import Allowance
from gridreserve.auction.welfare.recheck import is_valid
from gridreserve.auction.welfare.search import Limits, Search
from tests.auction.books import at, buy, sell, ticks


def windows(draw, products, count):
    def steps(product, n):
        curve = ((draw.randint(2, 7), draw.randint(5, 9)), (draw.randint(1, 3), draw.randint(1, 4)))
        return tuple(buy(mw, price, (n, n + 1), product) for mw, price in curve)

    return [
        Window(p, at(n), at(n + 1), steps(p, n), 0, ticks(999))
        for p in sorted(products)
        for n in range(count)
    ]


def merit_order_market(draw):
    orders = []
    for n in range(4):
        start, price, kind = draw.randrange(2), draw.randint(1, 6), draw.random()
        span = (0, 2) if kind < 0.15 else (start, start + 1)
        more = {"loop": "L"} if 0.15 < kind < 0.4 else {"min_mw": 2} if kind > 0.8 else {}
        orders.append(sell(f"P{n}", draw.randint(2, 4), price, span, "DCL", **more))
        if draw.random() < 0.4:
            orders.append(
                sell(f"C{n}", 2, price + draw.choice([0, 0, 1]), span, "DCL", min_mw=0, parent=f"P{n}")
            )
    draw.shuffle(orders)
    return Market(windows(draw, ["DCL"], 2), orders, merit_order=True)


def basket_market(draw):
    orders, shortest = [], draw.randint(1, 3)
    for n in range(3):
        links = {"basket": f"U{n}", "flexible_group": "F", "min_run": shortest}
        orders.append(
            sell(f"U{n}", draw.choice([0, 2, 3]), draw.randint(1, 8), (n, n + 1), unit="U", **links)
        )
    orders.append(sell("child", 2, draw.randint(1, 6), (1, 2), unit="U", min_mw=0, basket="U1", parent="U1"))
    start = draw.randrange(3)
    orders.append(sell("V", 0, 0, (start, start + 1), unit=draw.choice("UV"), basket="V"))
    for product in ("PSR", draw.choice(["NSR", "PQR"])):
        links = {"basket": "V", "parent": "V", "min_mw": 0, "substitutable": draw.random() < 0.7}
        orders.append(
            sell(
                product,
                draw.randint(2, 3),
                draw.randint(1, 6),
                (start, start + 1),
                product,
                orders[-1].unit,
                **links,
            )
        )
    book = Book(linked=(LinkedRange("PSR", at(0), at(2)),) if draw.random() < 0.4 else ())
    return Market(windows(draw, {order.product for order in orders}, 3), orders, book)


@pytest.mark.parametrize("make", [merit_order_market, basket_market])
@pytest.mark.parametrize("seed", range(25))
def test_the_search_finds_the_best_selection_that_passes_the_exact_check(make, seed):
    market = make(random.Random(seed))
    choices = each_of(*([None, *range(block.min_mw, block.mw + 1)] for block in market.blocks))
    selections = (
        market.select({i: mw for i, mw in enumerate(choice) if mw is not None}) for choice in choices
    )
    best = max(market.welfare(selection) for selection in selections if is_valid(market, selection))
    search = Search(market, Limits(0, None, Allowance()))
    search.run()
    assert (market.welfare(search.best), search.proven) == (best, True)
