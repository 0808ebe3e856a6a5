"""Lays the register over an order book."""

from dataclasses import replace

from gridreserve.auction.book import Book, Registration
from gridreserve.messages.products import SLOW_RESERVE
from gridreserve.messages.tables import Facts
from gridreserve.settlement.known import aliases_of
from gridreserve.settlement.standing import register_at


def with_register(book: Book, facts: Facts, as_of: int) -> Book:
    """Each order goes under its unit's registered name, and is judged by the row in force at its start."""
    aliases = aliases_of(facts, as_of)
    sells = tuple(
        replace(order, unit=aliases[order.unit]) if order.unit in aliases else order for order in book.sells
    )
    # The register changes only at a `valid_from`, so orders between two of them share one look-up.
    changes = sorted({0, *facts["units"]["valid_from"].drop_nulls()})
    editions: dict[int, dict[str, Registration]] = {}
    register = {}
    for unit, start in {(order.unit, order.start) for order in sells}:
        since = max(change for change in changes if change <= start)
        if since not in editions:
            editions[since] = _registrations(facts, since, as_of)
        if unit in editions[since]:
            register[unit, start] = editions[since][unit]
    return replace(book, sells=sells, register=register)


def _registrations(facts: Facts, instant: int, as_of: int) -> dict[str, Registration]:
    registrations = {}
    for row in register_at(facts, instant, as_of).iter_rows(named=True):
        capacities = {product: row[f"{product.lower()}_capacity_watts"] for product in SLOW_RESERVE}
        registrations[row["unit"]] = Registration(
            row["provider"],
            {product: watts for product, watts in capacities.items() if watts is not None},
            row["prequalified_from"],
            row["prequalified_until"],
            bool(row["suspended"]),
        )
    return registrations
