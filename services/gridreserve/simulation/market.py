"""The fleet's side of the day-ahead auction: its orders, a buy curve, and contracts without an auction."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import polars as pl

from gridreserve.calendar import WINDOW_MS, Span, format_instant
from gridreserve.messages.products import SLOW_RESERVE
from gridreserve.quantities import WATTS_PER_MW, format_gbp
from gridreserve.simulation.assets import BATTERY, assets_of
from gridreserve.simulation.recipe import Recipe

_BLOCK_MS = 8 * WINDOW_MS
_BLOCKS_PER_DAY = 6
_OFFER_CHANCE = 0.85
_ACCEPTED_SHARE = 0.8
# Each step's share of the MW on offer, and its price in pence.
_BUY_CURVE = ((0.55, 2_500), (0.2, 1_200), (0.15, 400))


def sell_orders(recipe: Recipe) -> pl.DataFrame:
    """An order book as `gridreserve clear sr` reads it, every cell as text."""
    return _as_text(_offers(recipe)).select(
        pl.format("S{}", pl.int_range(1, pl.len() + 1)).alias("order"),
        *("unit", "product", "start", "end", "mw", "price"),
        min_mw=pl.when("curtailable").then(pl.lit("1")),
    )


def buy_orders(recipe: Recipe) -> pl.DataFrame:
    """A falling curve for each product and block, which buys most of what is offered. Cells are text."""
    offered = _offers(recipe).group_by("product", "start", "end").agg(pl.col("mw").sum())
    steps = pl.concat(
        offered.with_columns((pl.col("mw") * share).ceil().cast(pl.Int64), pence=pl.lit(pence, pl.Int64))
        for share, pence in _BUY_CURVE
    ).sort("start", "product", maintain_order=True)
    return _as_text(steps).select("product", "start", "end", "mw", "price")


def likely_contracts(recipe: Recipe) -> pl.DataFrame:
    """The cheaper offers in each block, paid the dearest price among them."""
    marginal = pl.col("pence").quantile(_ACCEPTED_SHARE, "nearest").over("product", "start").cast(pl.Int64)
    return (
        _offers(recipe)
        .with_columns(watts=pl.col("mw") * WATTS_PER_MW, clearing_price_pence=marginal)
        .filter(pl.col("pence") <= pl.col("clearing_price_pence"))
    )


def _blocks(recipe: Recipe) -> Iterator[tuple[int, Span]]:
    """Four-hour blocks, numbered in their day. The first takes up a change of the clocks."""
    for day in recipe.timeline.days:
        edges = [day.start, *(day.end - n * _BLOCK_MS for n in reversed(range(_BLOCKS_PER_DAY)))]
        for number, (start, end) in enumerate(pairwise(edges)):
            block = Span(max(start, recipe.span.start), min(end, recipe.span.end))
            if block.start < block.end:
                yield number, block


def _offers(recipe: Recipe) -> pl.DataFrame:
    assets, random = assets_of(recipe), recipe.random(1)
    units = pl.DataFrame(
        {
            "unit": [asset.name for asset in assets],
            "mw": [asset.reserve_watts // WATTS_PER_MW for asset in assets],
            "curtailable": [asset.technology is BATTERY for asset in assets],
        }
    )
    asking = np.array([asset.technology.asking_pence for asset in assets])
    sells = {name: np.array([name in asset.technology.products for asset in assets]) for name in SLOW_RESERVE}
    stores = units["curtailable"].to_numpy()
    offers = []
    for number, block in _blocks(recipe):
        for side, product in enumerate(SLOW_RESERVE):
            # Batteries take the two directions in turn, so that they hold the energy for any unbroken run.
            in_turn = ~stores | ((np.arange(len(assets)) + number) % 2 == side)
            offering = sells[product] & in_turn & (random.random(len(assets)) < _OFFER_CHANCE)
            scarcity = 1.8 if (product, number) in (("PSR", 4), ("NSR", 1)) else 1.0
            pence = asking * scarcity * random.uniform(0.8, 1.3) * random.uniform(0.4, 1.6, len(assets))
            offers.append(
                units.with_columns(
                    product=pl.lit(product),
                    start=pl.lit(block.start, pl.Int64),
                    end=pl.lit(block.end, pl.Int64),
                    pence=pence.astype(np.int64),
                ).filter(offering)
            )
    return pl.concat(offers)


def _as_text(orders: pl.DataFrame) -> pl.DataFrame:
    return orders.with_columns(
        pl.col("start", "end").map_elements(format_instant, pl.String),
        pl.col("mw").cast(pl.String),
        price=pl.col("pence").map_elements(format_gbp, pl.String),
    )
