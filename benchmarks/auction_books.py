"""Seeded order books with the structure of NESO's: their sizes, spreads of price, and kinds of order."""

from datetime import date
from itertools import count
from random import Random

from gridreserve.auction.book import TICKS_PER_PENNY, Book, BuyOrder, LinkedRange, SellOrder
from gridreserve.auction.compliance import RESPONSE
from gridreserve.calendar import WINDOW_MS, service_day_span
from gridreserve.quantities import WATTS_PER_MW

DAY = service_day_span(date(2026, 11, 4))


def at(window):
    return DAY.start + window * WINDOW_MS


def order(name, unit, product, first, last, mw, pounds, least=None, **more):
    least = None if least is None else least * WATTS_PER_MW
    price = round(min(pounds, 999.99) * 100) * TICKS_PER_PENNY
    return SellOrder(str(name), unit, product, at(first), at(last), mw * WATTS_PER_MW, price, least, **more)


def step(product, first, last, mw, pounds, overpay=False):
    price = round(pounds * 100) * TICKS_PER_PENNY
    return BuyOrder(product, at(first), at(last), round(mw) * WATTS_PER_MW, price, overpay)


def size_mw(draw, median, most):
    return max(1, min(most, round(draw.lognormvariate(0, 0.9) * median)))


def offered_mw(sells, product, first):
    return sum(o.watts for o in sells if o.product == product and at(first) in o.span) / WATTS_PER_MW


def block_book(size, seed):
    """The 2022 auction: 29 units and six EFA blocks, with fill-or-kill blocks, children and loops."""
    draw, names = Random(seed), count()
    units = {f"U{n}": size_mw(draw, 25, 50) for n in range(max(29, size // 14))}
    sells = []
    while len(sells) < size:
        unit, service, first = (
            draw.choice(list(units)),
            draw.choice(["DC", "DC", "DM", "DR"]),
            8 * draw.randrange(6),
        )
        product, mw, price, kind = (
            service + draw.choice("LH"),
            units[unit],
            draw.uniform(1, 17),
            draw.random(),
        )
        if kind < 0.25:
            loop = f"L{next(names)}"
            for side in "LH":
                leg = (service + side, first, first + 8, mw, draw.uniform(1, 17))
                sells.append(order(next(names), unit, *leg, loop=loop))
            continue
        sells.append(order(next(names), unit, product, first, first + 8, mw, price))
        if kind < 0.5:
            child = (product, first, first + 8, draw.randint(1, 20), price)
            sells.append(order(next(names), unit, *child, least=0, parent=sells[-1].order))
    sells = sells[:size]
    buys = [
        step(product, first, first + 8, share * offered_mw(sells, product, first), pounds)
        for product in RESPONSE
        for first in range(0, 48, 8)
        for share, pounds in ((0.4, 17), (0.15, 12), (0.15, 6))
    ]
    return Book(tuple(sells), tuple(buys))


def plain_book(size, seed):
    """Blocks that stand alone, half of them curtailable, with prices spread evenly from £1 to £20."""
    draw = Random(seed)
    sells = []
    for name in range(size):
        length = draw.randint(4, 16)
        first, mw = draw.randint(0, 48 - length), draw.randint(1, 50)
        block = (draw.choice(["PSR", "NSR"]), first, first + length, mw, draw.uniform(1, 20))
        sells.append(order(name, f"U{name}", *block, draw.choice([None, draw.randint(1, mw)])))
    curve = ((1_000, 25), (400, 12), (400, 6))
    buys = [
        step(product, 0, 48, mw * size / 3_000, pounds) for product in ("PSR", "NSR") for mw, pounds in curve
    ]
    return Book(tuple(sells), tuple(buys))


def slow_reserve_book(size, seed, overhold=True):
    """Blocks of 4 to 24 windows: half curtailable, and a fifth in loops, families or exclusive groups.

    With `overhold` the curve has NESO's shape: the requirement at a high price, and a little more at £0.
    Without, it falls in steps through the asking prices, so that prices rule some selections out.
    """
    draw, names = Random(seed), count()
    sells = []
    while len(sells) < size:
        unit, mw, product = f"U{len(sells)}", size_mw(draw, 12, 150), draw.choice(["PSR", "PSR", "NSR"])
        length = draw.choice([4, 4, 6, 8, 8, 12, 16, 24])
        first = min(max(draw.randint(1 - length, 47), 0), 48 - length)
        price, kind = draw.lognormvariate(1, 0.8), draw.random()
        least = draw.choice([None, None, 1, (mw + 1) // 2])
        links = {"loop": unit} if kind < 0.04 else {"exclusive": unit} if kind < 0.08 else {}
        span = (first, first + length)
        sells.append(order(next(names), unit, product, *span, mw, price, least, **links))
        if links:
            other = "NSR" if product == "PSR" else "PSR"
            sells.append(order(next(names), unit, other, *span, mw, draw.lognormvariate(1, 0.8), **links))
        elif kind < 0.12:
            child = (size_mw(draw, 8, 50), price * draw.uniform(0.8, 1.5))
            sells.append(order(next(names), unit, product, *span, *child, 0, parent=sells[-1].order))
    buys = []
    for product, mw in (("PSR", 1_800 * size / 3_000), ("NSR", 800 * size / 3_000)):
        for first in range(48):
            curve = [(mw, draw.uniform(40, 65)), (mw / 18, 0, True)]
            if not overhold:
                curve = [(0.7 * mw, curve[0][1]), (0.15 * mw, 6), (0.1 * mw, 2), (0.05 * mw, 1)]
            buys += [step(product, first, first + 1, *point) for point in curve]
    return Book(tuple(sells[:size]), tuple(buys))


class _Baskets:
    def __init__(self, draw):
        self.draw, self.names, self.sells = draw, count(1), []

    def add(self, unit, first, last, parents, children=(), substitutable=False, **links):
        basket, head = str(next(self.names)), None
        for product, mw, pounds in parents:
            self.sells.append(
                order(next(self.names), unit, product, first, last, mw, pounds, basket=basket, **links)
            )
            head = head or self.sells[-1].order
        for product, mw, pounds in children:
            family = {"basket": basket, "parent": head, "substitutable": substitutable}
            self.sells.append(order(next(self.names), unit, product, first, last, mw, pounds, 0, **family))

    def ask(self, usual):
        return usual * self.draw.lognormvariate(0, 0.25)

    def battery(self, unit):
        """Alternative baskets for response by EFA block, and for each reserve service by half hour."""
        draw = self.draw
        mw, cost = size_mw(draw, 30, 100), draw.lognormvariate(1.2, 0.5)
        for first in range(0, 48, 8):
            for service in draw.sample(["DC", "DM", "DR"], 2):
                pair = [(service + "L", mw, self.ask(cost)), (service + "H", mw, self.ask(cost) - 4)]
                if draw.random() < 0.5:
                    self.add(unit, first, first + 8, pair)
                else:
                    self.add(unit, first, first + 8, [(service + "L", 0, 0)], pair)
        for service in draw.sample(["QR", "BR"], draw.randint(1, 2)):
            substitutable = draw.random() < 0.5
            for first in range(48):
                children = [(side + service, mw, self.ask(cost)) for side in "PN"]
                self.add(unit, first, first + 1, [("P" + service, 0, 0)], children, substitutable)
        if draw.random() < 0.4:
            group = {"flexible_group": unit, "min_run": draw.choice([4, 9, 12])}
            for first in range(48):
                children = [(side + "SR", mw, self.ask(cost)) for side in "PN"]
                self.add(unit, first, first + 1, [("PSR", 0, 0)], children, **group)

    def generator(self, unit):
        """Slow Reserve in a flexible group or in loops, with Balancing Reserve as an alternative."""
        draw = self.draw
        mw, cost = size_mw(draw, 14, 150), draw.lognormvariate(0, 1)
        flexible, min_run = draw.random() < 0.5, draw.choice([4, 9, 12, 14])
        child = draw.random() < 0.4
        for first in range(48):
            block = sum(first >= edge for edge in (7, 14, 23, 32, 44))
            links = {"flexible_group": unit, "min_run": min_run} if flexible else {"loop": f"{unit} {block}"}
            children = [("PSR", (mw + 1) // 2, self.ask(cost))] if child else []
            self.add(unit, first, first + 1, [("PSR", mw, cost)], children, **links)
        if draw.random() < 0.3:
            for first in range(48):
                self.add(
                    unit, first, first + 1, [("PBR", mw, self.ask(cost + 3))], loop=f"{unit} BR {first // 4}"
                )


def co_optimised_day(size, seed):
    """Twelve products in baskets: 0 MW parents, substitutes, loops, flexible groups and linked windows."""
    draw = Random(seed)
    baskets = _Baskets(draw)
    while len(baskets.sells) < size:
        (baskets.battery if draw.random() < 0.45 else baskets.generator)(f"U{len(baskets.sells)}")
    wanted = {"PSR": 1_800, "NSR": 800, "PQR": 500, "NQR": 300, "PBR": 500, "NBR": 300}
    wanted |= {"DCL": 1_100, "DCH": 1_200, "DML": 400, "DMH": 400, "DRL": 480, "DRH": 480}
    buys = []
    for product, mw in wanted.items():
        length, mw = (8 if product in RESPONSE else 1), mw * size / 81_000
        for first in range(0, 48, length):
            dearest = draw.uniform(40, 65) if product == "PSR" else draw.uniform(10, 30)
            for point in ((mw, dearest), (mw / 18, 0, True)):
                buys.append(step(product, first, first + length, *point))
    linked = tuple(LinkedRange("PSR", at(first), at(last)) for first, last in ((14, 23), (23, 32), (32, 44)))
    return Book(tuple(baskets.sells), tuple(buys), linked=linked)
