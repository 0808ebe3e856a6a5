"""Short ways to write an order book in a test. Times are counted in half hours from 17:00 BST on one day."""

from datetime import UTC, datetime
from decimal import Decimal

from gridreserve.auction.book import Book, BuyOrder, SellOrder, to_ticks
from gridreserve.auction.clearing import clear
from gridreserve.calendar import WINDOW_MS, to_instant
from gridreserve.quantities import to_whole

START = to_instant(datetime(2026, 10, 14, 16, tzinfo=UTC))


def at(window):
    return START + window * WINDOW_MS


def watts(mw):
    return None if mw is None else to_whole(Decimal(str(mw)), 6)


def ticks(price):
    return None if price is None else to_ticks(str(price))


def sell(name, mw, price, span=(0, 4), product="PSR", unit=None, min_mw=None, **more):
    times = (at(span[0]), at(span[1]))
    return SellOrder(name, unit or name, product, *times, watts(mw), ticks(price), watts(min_mw), **more)


def buy(mw, price, span=(0, 4), product="PSR", overpay=False):
    return BuyOrder(product, at(span[0]), at(span[1]), watts(mw), ticks(price), overpay)


def book_of(orders, **more):
    sells = tuple(order for order in orders if isinstance(order, SellOrder))
    return Book(sells, tuple(order for order in orders if isinstance(order, BuyOrder)), **more)


def run(mechanism, *orders, **settings):
    return clear(mechanism, book_of(orders), settings)


def won(result):
    return {d.order.order: d.watts / 1e6 for d in result.decisions if d.accepted}


def fate(result, name):
    return next(decision for decision in result.decisions if decision.order.order == name)


def prices(result, product="PSR"):
    return [window.price / 1e8 for window in result.windows if window.product == product]
