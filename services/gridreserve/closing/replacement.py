"""The cost of replacing reserve that was withheld for commercial reasons (ST 17.3)."""

import polars as pl

from gridreserve.calendar import HOUR_MS, WINDOW_MS
from gridreserve.messages.tables import Facts
from gridreserve.quantities import WATTS_PER_MW, scale
from gridreserve.settlement.known import resolve_aliases, standing_rows
from gridreserve.settlement.lines import LINE_KEY


def standing_costs(facts: Facts, as_of: int) -> pl.DataFrame:
    """The latest form of each decision that has not been withdrawn, weakest first."""
    costs = Facts({kind: facts[kind] for kind in ("units", "replacement-costs")})
    return (
        standing_rows(resolve_aliases(costs, as_of), "replacement-costs", as_of)
        .unique(["unit", "decision"], keep="last", maintain_order=True)
        .filter(pl.col("watts").ne_missing(0))
        .with_columns(charge_reason=pl.format("decision {} by {}: {}", "decision", "author", "reason"))
    )


def with_charges(lines: pl.DataFrame, facts: Facts, as_of: int) -> pl.DataFrame:
    """Add what each line is charged: 0 or less. Only a window that lost its availability can be charged."""
    decisions = standing_costs(facts, as_of)
    if decisions.is_empty():
        return lines.with_columns(charge_pence=pl.lit(0, pl.Int64), charge_reason=pl.lit(None, pl.String))
    windows = (
        decisions.with_columns(start=pl.int_ranges("start", "end", WINDOW_MS))
        .explode("start")
        .unique(LINE_KEY, keep="last")
        .join(lines.filter(pl.col("k") == 0), on=LINE_KEY)
    )
    forgone = pl.coalesce("forgone_price_pence", "utilisation_price_pence", 0)
    margin = windows.select((pl.col("highest_price_pence") - forgone).clip(lower_bound=0)).to_series()
    watts = windows.select(pl.min_horizontal("watts", "contracted_watts")).to_series()
    cost = scale(watts.to_numpy(), margin.to_numpy(), WATTS_PER_MW * HOUR_MS // WINDOW_MS)
    charges = windows.select(*LINE_KEY, pl.Series("charge_pence", -cost, pl.Int64), "charge_reason")
    charged = lines.join(charges, on=LINE_KEY, how="left", maintain_order="left")
    return charged.with_columns(pl.col("charge_pence").fill_null(0))
