"""Small seeded books, cleared both by the engine and by trying every selection.

The trial below is written from the rules alone, and shares no code with the engine.
"""

import random
from fractions import Fraction
from itertools import product as each_of

import pytest

from gridreserve.auction.clearing import clear
from tests.auction.books import at, book_of, buy, sell

MW, POUND, WINDOWS = 10**6, 10**8, 6
CEILING = 99_999 * 10**6


def random_book(seed):
    draw = random.Random(seed)
    products = draw.choice([["PSR"], ["PSR"], ["PSR", "NSR"], ["PSR", "PQR"]])
    orders = []
    for product in products:
        cut = draw.randint(1, WINDOWS)
        for span in filter(lambda span: span[0] < span[1], [(0, cut), (cut, WINDOWS)]):
            orders.append(buy(draw.randint(2, 9), draw.randint(4, 12), span, product))
            for _ in range(draw.randint(0, 2)):
                orders.append(buy(draw.randint(1, 4), draw.randint(0, 5), span, product, draw.random() < 0.3))
    ranks = draw.sample(range(1, 20), 7)
    for n in range(draw.randint(3, 7)):
        start, mw = draw.randint(0, 2), draw.randint(1, 6)
        orders.append(
            sell(
                f"O{n}",
                mw,
                draw.randint(1, 7),
                (start, draw.randint(start + 4, WINDOWS)),
                draw.choice(products),
                unit=f"U{draw.randint(1, 4)}",
                min_mw=draw.randint(max(0, mw - 3), mw) if draw.random() < 0.4 else None,
                rank=ranks[n],
                parent=f"O{draw.randrange(n)}" if n and draw.random() < 0.25 else None,
                loop=draw.choice("LM") if draw.random() < 0.25 else None,
                exclusive="X" if draw.random() < 0.2 else None,
            )
        )
    return orders


def cells(order):
    return [(order.product, at(n)) for n in range(WINDOWS) if order.start <= at(n) < order.end]


def allowed(sells, mw):
    taken = [order for order in sells if mw[order.order]]
    for one in taken:
        if one.parent and not mw[one.parent]:
            return False
        if any(one.loop and one.loop == other.loop and not mw[other.order] for other in sells):
            return False
        for other in taken:
            if other is not one and one.exclusive and one.exclusive == other.exclusive:
                return False
            if (
                one.unit == other.unit
                and one.span.overlaps(other.span)
                and other.product == "PQR" != one.product
            ):
                return False
    return True


def nobody_loses(sells, mw, price):
    for head in (order for order in sells if mw[order.order]):
        family = [head]
        for member in family:
            family += [
                other
                for other in sells
                if other not in family
                and (other.parent == member.order or (member.loop and other.loop == member.loop))
            ]
        if sum(mw[o.order] * (price[cell] - o.price) for o in family for cell in cells(o)) < 0:
            return False
    return True


def ways_to_buy(steps, volume):
    """The buyer's value at each price that it might pay."""
    ways = {}
    for cap in {CEILING, *(step.price for step in steps if not step.overpay)}:
        usable = sorted(s.price for s in steps if s.overpay or s.price >= cap for _ in range(s.watts // MW))
        if len(usable) >= volume:
            ways[cap] = sum(usable[len(usable) - volume :])
    return [(cap, v) for cap, v in ways.items() if not any(c > cap and w >= v for c, w in ways.items())]


def best_by_trial(book):
    """The most welfare, and of the selections that reach it, the best for the earliest ranks."""
    sells = sorted(book.sells, key=lambda order: order.rank)
    all_cells = sorted({cell for step in book.buys for cell in cells(step)})
    curves = [[step for step in book.buys if cell in cells(step)] for cell in all_cells]
    best = (0, (0,) * len(sells))
    for choice in each_of(*([0, *range(max(1, o.least_watts // MW), o.watts // MW + 1)] for o in sells)):
        mw = {order.order: volume for order, volume in zip(sells, choice, strict=True)}
        if not allowed(sells, mw):
            continue
        sold = [sum(mw[order.order] for order in sells if cell in cells(order)) for cell in all_cells]
        asked = sum(mw[order.order] * order.price * len(cells(order)) for order in sells)
        for ways in each_of(*map(ways_to_buy, curves, sold)):
            welfare = sum(value for _, value in ways) - asked
            caps = {cell: cap for cell, (cap, _) in zip(all_cells, ways, strict=True)}
            if (welfare, choice) > best and nobody_loses(sells, mw, caps):
                best = (welfare, choice)
    return Fraction(best[0], 2 * POUND), dict(zip((order.order for order in sells), best[1], strict=True))


def check_against_trial(seed):
    orders = random_book(seed)
    book = book_of(orders)
    result = clear("sr", book)
    mw = {decision.order.order: decision.watts // MW for decision in result.decisions}
    assert (Fraction(result.welfare_pence, 100), mw) == best_by_trial(book)
    assert result.gap == 0
    assert nobody_loses(book.sells, mw, {(w.product, w.start): w.price for w in result.windows})
    random.Random(seed).shuffle(orders)
    assert clear("sr", book_of(orders)) == result


@pytest.mark.parametrize("seed", range(80))
def test_welfare_and_ties_match_a_trial_of_every_selection(seed):
    check_against_trial(seed)


def breaks_merit_order(sells, demand_at, mw):
    """The source's two rules for fill-or-kill blocks, in one window."""
    stack = sorted(sells, key=lambda order: (order.price, order.rank))
    for place, order in enumerate(stack):
        lower, upper = (sum(mw[o.order] for o in side) for side in (stack[:place], stack[place + 1 :]))
        if not mw[order.order] and max(upper, demand_at(order.price) - lower) >= order.watts // MW:
            return True
    return False


@pytest.mark.parametrize("seed", range(25))
def test_merit_order_leaves_the_best_selection_that_keeps_its_rules(seed):
    draw = random.Random(seed)
    wanted, offered = draw.randint(10, 40), draw.randint(5, 9)
    sells = [sell(f"O{n}", draw.randint(1, 15), draw.randint(1, 9), product="DCL", rank=n) for n in range(8)]
    result = clear("blocks", book_of([buy(wanted, offered, product="DCL"), *sells]), {"merit_order": True})

    def demand_at(price):
        return wanted if price <= offered * POUND else 0

    gains = []
    for choice in each_of(*((0, order.watts // MW * (order.price <= offered * POUND)) for order in sells)):
        mw = {order.order: volume for order, volume in zip(sells, choice, strict=True)}
        if sum(choice) <= wanted and not breaks_merit_order(sells, demand_at, mw):
            gains.append(sum(mw[o.order] * (offered - o.price // POUND) * 200 for o in sells))
    assert result.welfare_pence == max(gains)
    assert not breaks_merit_order(sells, demand_at, {d.order.order: d.watts // MW for d in result.decisions})
