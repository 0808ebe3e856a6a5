"""Clears a book by the named mechanism."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from gridreserve.auction.book import TICKS_PER_PENNY, Book
from gridreserve.auction.dc import clear_dc
from gridreserve.auction.ranks import in_rank_order
from gridreserve.auction.result import Result, summed
from gridreserve.auction.settings import (
    BlockSettings,
    ContainmentSettings,
    Settings,
    SlowReserveSettings,
    TenderSettings,
)
from gridreserve.auction.ssen import clear_ssen
from gridreserve.auction.stor import clear_stor
from gridreserve.auction.welfare.auctions import clear_blocks, clear_slow_reserve
from gridreserve.calendar import DAY_MS
from gridreserve.errors import BadInputError, Problem
from gridreserve.messages.fields import MAX_RANGE_DAYS
from gridreserve.messages.products import PRODUCTS
from gridreserve.messages.tables import conform

MECHANISMS: dict[str, tuple[type[Settings], Callable[[Book, Any], Result]]] = {
    "sr": (SlowReserveSettings, clear_slow_reserve),
    "blocks": (BlockSettings, clear_blocks),
    "stor": (Settings, clear_stor),
    "dc": (ContainmentSettings, clear_dc),
    "ssen": (TenderSettings, clear_ssen),
}
# What settlement calls an award whose product has a name of the buyer's own, such as SSEN's Secure.
_CONTRACTED_AS = {"ssen": "FLEX", "dc": "DCL", "blocks": "DC"}


def parse_settings(mechanism: str, settings: Mapping[str, Any]) -> Settings:
    if mechanism not in MECHANISMS:
        raise BadInputError(
            Problem("There is no such mechanism", f"Choose {', '.join(MECHANISMS)}", value=mechanism)
        )
    return MECHANISMS[mechanism][0].parse(settings)


def clear(mechanism: str, book: Book, settings: Mapping[str, Any] | None = None) -> Result:
    """Decisions come in the order of their names, so that the order of the book's rows shows nowhere."""
    chosen = parse_settings(mechanism, settings or {})
    if len({order.order for order in book.sells}) != len(book.sells):
        raise BadInputError("Two sell orders have the same name")
    ranked = replace(book, sells=in_rank_order(book.sells, chosen.seed))
    result = MECHANISMS[mechanism][1](ranked, chosen)
    decisions = tuple(sorted(result.decisions, key=lambda decision: decision.order.order))
    awards = (
        award if award.product in PRODUCTS else replace(award, product=_CONTRACTED_AS[mechanism])
        for award in result.awards
        if award.watts
    )
    return replace(result, decisions=decisions, awards=summed(awards))


def contracts_of(result: Result) -> pl.DataFrame:
    """The awards as a table of `contracts` facts."""
    longest = MAX_RANGE_DAYS * DAY_MS
    rows = [
        (
            award.unit,
            award.product,
            start,
            min(start + longest, award.end),
            award.watts,
            award.price // TICKS_PER_PENNY,
        )
        for award in result.awards
        for start in range(award.start, award.end, longest)
    ]
    names = ["unit", "product", "start", "end", "watts", "clearing_price_pence"]
    schema = {name: pl.String if name in ("unit", "product") else pl.Int64 for name in names}
    return conform("contracts", pl.DataFrame(rows, schema, orient="row"))
