"""A seeded Slow Reserve book for a given fleet, for demonstrations."""

from collections.abc import Mapping
from datetime import date
from random import Random

from gridreserve.auction.book import TICKS_PER_PENNY, Book, BuyOrder, SellOrder
from gridreserve.calendar import WINDOW_MS, service_day_span
from gridreserve.messages.products import SLOW_RESERVE
from gridreserve.quantities import WATTS_PER_MW

_BLOCK_WINDOWS = 8
# The share of the MW offered that each step of the buy curve wants, in percent, and its price in pence.
_CURVE = ((70, 4_000), (15, 900))


def sample_book(capacities: Mapping[tuple[str, str], int], day: date, seed: int = 0) -> Book:
    """Each unit offers its watts of a product, by `(unit, product)`, in every four-hour block of a day.

    The buyer wants less than is offered, so that some orders lose, but always enough for the largest.
    """
    draw, span = Random(f"{seed} {day}"), service_day_span(day)
    starts = [span.start + n * _BLOCK_WINDOWS * WINDOW_MS for n in range(6)]
    sells, buys = [], []
    for product in SLOW_RESERVE:
        sizes = {unit: w // WATTS_PER_MW for (unit, p), w in sorted(capacities.items()) if p == product}
        sizes = {unit: mw for unit, mw in sizes.items() if mw}
        for unit, mw in sizes.items():
            usual, least = draw.randint(150, 800), draw.choice((mw, 1)) * WATTS_PER_MW
            for number, (start, end) in enumerate(zip(starts, [*starts[1:], span.end], strict=True), start=1):
                price = (usual + draw.randint(-100, 300)) * TICKS_PER_PENNY
                name = f"{unit} {product} {day} {number}"
                sells.append(SellOrder(name, unit, product, start, end, mw * WATTS_PER_MW, price, least))
        for step, (percent, pence) in enumerate(_CURVE if sizes else ()):
            mw = max(sum(sizes.values()) * percent // 100, 0 if step else max(sizes.values()))
            buys.append(BuyOrder(product, span.start, span.end, mw * WATTS_PER_MW, pence * TICKS_PER_PENNY))
    return Book(tuple(sells), tuple(buys))
