"""Flags contracted units whose price for energy is far from the others'. Nothing is charged for it."""

from math import isqrt

import polars as pl

from gridreserve.calendar import WINDOW_MS
from gridreserve.messages.tables import Facts
from gridreserve.quantities import divide
from gridreserve.rules.terms import DatedTerms
from gridreserve.settlement.known import resolve_aliases, standing_rows
from gridreserve.settlement.lines import LINE_KEY

_PEERS = ["product", "start", "price_type"]
_PRICE = [*LINE_KEY, "provider", "price_type", "price_pence"]
_FIGURES = ("twice_median", "twice_limit", "median_price_pence", "deviation_price_pence")


def price_flags(lines: pl.DataFrame, facts: Facts, as_of: int, terms: DatedTerms) -> pl.DataFrame:
    """Each price is compared with all of its type in its product and window, itself included."""
    firm = lines.filter(kind="firm")
    declared = firm.filter(pl.col("market") == "non_bm", pl.col("declared_watts") > 0).with_columns(
        price_type=pl.lit("utilisation"), price_pence="utilisation_price_pence"
    )
    in_the_bm = _bid_offer_prices(firm.filter(market="bm"), facts, as_of)
    prices = pl.concat([declared[_PRICE], in_the_bm[_PRICE]]).drop_nulls("price_pence")
    price, count = pl.col("price_pence"), pl.len()
    peers = prices.group_by(_PEERS).agg(
        prices=count.cast(pl.Int64),
        total=price.sum(),
        squares=(price * price).cast(pl.Int128).sum(),
        twice_median=price.sort().get((count - 1) // 2) + price.sort().get(count // 2),
    )
    sums = peers.select("start", "prices", "total", "squares", "twice_median").rows()
    figures = [_figures(terms.at(start).price_outlier_deviations, *rest) for start, *rest in sums]
    peers = peers.select(*_PEERS, "prices").hstack(
        pl.DataFrame(figures, dict.fromkeys(_FIGURES, pl.Int64), orient="row")
    )
    far = (2 * price - pl.col("twice_median")).abs() > pl.col("twice_limit")
    flagged = prices.join(peers, on=_PEERS).filter(far)
    return flagged.select(*_PRICE, "median_price_pence", "deviation_price_pence", "prices").sort(LINE_KEY)


def _figures(deviations: int, count: int, total: int, squares: int, twice_median: int) -> tuple[int, ...]:
    """A whole number exceeds a square root just when it exceeds the root's floor, so the limit is exact."""
    spread = count * squares - total * total  # the variance, times the count squared
    twice_limit = isqrt(4 * deviations**2 * spread // count**2)
    return twice_median, twice_limit, divide(twice_median, 2), divide(isqrt(4 * spread // count**2), 2)


def _bid_offer_prices(lines: pl.DataFrame, facts: Facts, as_of: int) -> pl.DataFrame:
    """The dearest price for the operator among the pairs that it takes to reach the contracted MW."""
    named = resolve_aliases(Facts({kind: facts[kind] for kind in ("units", "bid-offers")}), as_of)
    bounds = lines.group_by("unit").agg(first=pl.col("start").min(), last=pl.col("start").max())
    first = pl.max_horizontal((pl.col("start") + WINDOW_MS - 1) // WINDOW_MS * WINDOW_MS, "first")
    upward = pl.col("pair") > 0
    pairs = (
        standing_rows(named, "bid-offers", as_of)
        .filter(pl.col("pair") != 0)
        .join(bounds, on="unit", maintain_order="left")
        .select(
            "unit",
            pl.col("pair", "watts").abs(),
            product=pl.when(upward).then(pl.lit("PSR")).otherwise(pl.lit("NSR")),
            price_pence=pl.when(upward).then("offer_price_pence").otherwise("bid_price_pence"),
            start=pl.int_ranges(first, pl.min_horizontal("end", pl.col("last") + 1), WINDOW_MS),
        )
        .filter(pl.col("start").list.len() > 0)
        .explode("start")
        .unique([*LINE_KEY, "pair"], keep="last")
    )
    before = (pl.col("watts").cum_sum() - pl.col("watts")).over(LINE_KEY)
    price, is_offer = pl.col("price_pence"), pl.col("product") == "PSR"
    return (
        pairs.join(lines.select(*LINE_KEY, "provider", "contracted_watts"), on=LINE_KEY)
        .sort("pair")
        .filter(before < pl.col("contracted_watts"), pl.col("watts") > 0)
        .group_by(*LINE_KEY, "provider")
        .agg(highest=price.max(), lowest=price.min())
        .with_columns(
            price_type=pl.when(is_offer).then(pl.lit("offer")).otherwise(pl.lit("bid")),
            price_pence=pl.when(is_offer).then("highest").otherwise("lowest"),
        )
    )
