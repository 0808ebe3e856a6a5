"""Lays the register over an order book."""

from dataclasses import replace

from gridreserve.auction.book import Book
from gridreserve.auction.register import Register
from gridreserve.messages.tables import Facts
from gridreserve.settlement.known import aliases_of, standing_rows


def with_register(book: Book, facts: Facts, as_of: int) -> Book:
    """Each order goes under its unit's registered name."""
    aliases = aliases_of(facts, as_of)
    sells = tuple(
        replace(order, unit=aliases[order.unit]) if order.unit in aliases else order for order in book.sells
    )
    return replace(book, sells=sells, register=Register.of(standing_rows(facts, "units", as_of)))
