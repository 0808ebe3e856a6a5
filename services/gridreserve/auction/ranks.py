"""The last-resort rank, which depends on the seed and the orders' names and never on the order of rows."""

from collections.abc import Iterable
from dataclasses import replace
from hashlib import sha256

from gridreserve.auction.book import SellOrder


def in_rank_order(orders: Iterable[SellOrder], seed: int) -> tuple[SellOrder, ...]:
    """Orders without a rank draw the places after those that have one. The draw also splits equal ranks."""

    def place(order: SellOrder) -> tuple[bool, int, bytes]:
        return order.rank is None, order.rank or 0, sha256(f"{seed}:{order.order}".encode()).digest()

    ranked = []
    last = 0
    for order in sorted(orders, key=place):
        last = last + 1 if order.rank is None else order.rank
        ranked.append(replace(order, rank=last) if order.rank is None else order)
    return tuple(ranked)
