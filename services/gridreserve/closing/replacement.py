"""The cost of replacing reserve that was withheld for commercial reasons (ST 17.3)."""

import polars as pl

from gridreserve.calendar import HOUR_MS, WINDOW_MS
from gridreserve.closing.precedence import ranked
from gridreserve.messages.tables import Facts
from gridreserve.quantities import WATTS_PER_MW, scale
from gridreserve.settlement.lines import LINE_KEY

# Lines with these two further columns are all that a statement is drawn from.
CHARGE_SCHEMA: dict[str, pl.DataType] = {"charge_pence": pl.Int64(), "charge_reason": pl.String()}


def with_charges(lines: pl.DataFrame, facts: Facts, as_of: int) -> pl.DataFrame:
    """Add what each line is charged: 0 or less. Only a window that lost its availability can be charged."""
    decisions = ranked(facts["replacement-costs"], as_of).unique(
        ["unit", "decision"], keep="last", maintain_order=True
    )
    if decisions.is_empty():
        return lines.with_columns(charge_pence=pl.lit(0, pl.Int64), charge_reason=pl.lit(None, pl.String))
    windows = (
        decisions.filter(pl.col("watts").ne_missing(0))
        .with_columns(start=pl.int_ranges("start", "end", WINDOW_MS))
        .explode("start")
        .unique(LINE_KEY, keep="last")
        .join(lines.filter(pl.col("k") == 0), on=LINE_KEY)
    )
    forgone = pl.coalesce("forgone_price_pence", "utilisation_price_pence", 0)
    margin = windows.select((pl.col("highest_price_pence") - forgone).clip(lower_bound=0)).to_series()
    watts = windows.select(pl.min_horizontal("watts", "contracted_watts")).to_series()
    cost = scale(watts.to_numpy(), margin.to_numpy(), WATTS_PER_MW * HOUR_MS // WINDOW_MS)
    charges = windows.select(
        *LINE_KEY,
        charge_pence=pl.Series(-cost, dtype=pl.Int64),
        charge_reason=pl.format("decision {} by {}: {}", "decision", "author", "reason"),
    )
    charged = lines.join(charges, on=LINE_KEY, how="left", maintain_order="left")
    return charged.with_columns(pl.col("charge_pence").fill_null(0))
