"""When units are dispatched: the spans of their instructions, and of their runs of acceptances."""

import numpy as np
import polars as pl

from gridreserve.calendar import HOUR_MS, SLOT_MS, WINDOW_MS, window_start
from gridreserve.messages.tables import Facts
from gridreserve.rules.arrays import NEVER
from gridreserve.rules.instructions import LONGEST_DELIVERY_MS, judged_until
from gridreserve.rules.terms import DatedTerms
from gridreserve.settlement.standing import dispatches
from gridreserve.store import bulk
from gridreserve.store.database import Transaction
from gridreserve.store.facts import find_ranged
from gridreserve.store.spans import FOREVER, SPAN_COLUMNS, merged, pairs, widened
from gridreserve.store.tables import instruction_spans

INSTRUCTION_KEY = ["unit", "instruction"]
_SCHEMA = bulk.schema_of(instruction_spans)
_NEIGHBOUR = (
    "coalesce((SELECT n.starts FROM instruction_spans n WHERE n.unit = k.unit AND NOT n.rejected "
    "AND {beyond} ORDER BY n.starts {order} LIMIT 1), {otherwise})"
)
_PREVIOUS = _NEIGHBOUR.format(beyond="n.starts < k.starts", order="DESC", otherwise=0)
_NEXT = _NEIGHBOUR.format(beyond="n.starts >= k.ends", order="ASC", otherwise=FOREVER)


def spans_of_instructions(facts: Facts, as_of: int, terms: DatedTerms) -> pl.DataFrame:
    """Rows for `instruction_spans`: how long each instruction is judged, unless the next cuts it short."""
    if facts["instructions"].is_empty():
        return pl.DataFrame(schema=_SCHEMA)
    given = dispatches(facts, as_of)
    cease_at, holds = given["cease_at"].fill_null(NEVER).to_numpy(), given["holds"].to_numpy()
    uncut = np.full(given.height, NEVER)
    until = np.max(
        [judged_until(cease_at, holds, uncut, as_of, in_force) for in_force in terms.terms], axis=0
    )
    rejected = pl.col("answer").eq_missing("rejected")
    return given.with_columns(until=until).select(
        *INSTRUCTION_KEY,
        starts="start_at",
        ends=pl.max_horizontal(pl.when(~rejected).then("until"), pl.col("start_at") + 1),
        rejected=rejected,
        running=~rejected & pl.col("cease_at").is_null(),
    )


def instructions_around(tx: Transaction, spans: pl.DataFrame, *, following: bool = False) -> pl.DataFrame:
    """Those that start in a span or since the last before it that was not rejected.

    With `following`, also those up to the first after it that was not rejected.
    """
    until = f"t.starts <= {_NEXT}" if following else "t.starts < k.ends"
    condition = f"t.unit = k.unit AND t.starts >= {_PREVIOUS} AND {until}"
    found = bulk.lookup(tx, instruction_spans, spans.select(SPAN_COLUMNS), condition)
    return run_on(found.unique(INSTRUCTION_KEY), tx.now) if found.height else found


def run_on(instructions: pl.DataFrame, now: int) -> pl.DataFrame:
    """Move the end of each that has no cease to the end of the window after the present one.

    The rules follow none for ever, so one whose cease was never sent has stopped running in the end.
    """
    horizon = pl.lit(window_start(now) + 2 * WINDOW_MS, pl.Int64)
    given_up_at = pl.col("ends") + LONGEST_DELIVERY_MS
    return instructions.with_columns(
        ends=pl.max_horizontal("ends", pl.when("running").then(pl.min_horizontal(horizon, given_up_at))),
        running=pl.col("running") & (horizon < given_up_at),
    )


def cut_short(instructions: pl.DataFrame) -> pl.DataFrame:
    """Those not rejected, each ending no later than the next of them starts. One that is cut has stopped."""
    if instructions.is_empty():
        return instructions
    # Of two that start together we do not know the order, so neither cuts the other.
    judged = instructions.filter(~pl.col("rejected"))
    starts = judged.select("unit", "starts").unique().sort("unit", "starts")
    same_unit = pl.col("unit") == pl.col("unit").shift(-1)
    starts = starts.with_columns(next_starts=pl.when(same_unit).then(pl.col("starts").shift(-1)))
    return (
        judged.join(starts, on=["unit", "starts"])
        .with_columns(
            ends=pl.min_horizontal("ends", "next_starts"),
            running=pl.col("running") & (pl.col("next_starts") > pl.col("ends")).fill_null(True),
        )
        .drop("next_starts")
    )


def accepted_runs(tx: Transaction, spans: pl.DataFrame) -> pl.DataFrame:
    """The whole of each unbroken run of acceptances that meets a span."""
    found, searched, reach = [], spans.select(SPAN_COLUMNS), HOUR_MS
    while True:
        around = merged(widened(searched, reach, reach))
        runs = merged(find_ranged(tx, around, ["acceptances"], SPAN_COLUMNS), SLOT_MS)
        if runs.height:
            runs = pairs(runs, searched, SLOT_MS).select(SPAN_COLUMNS).unique()
            found.append(runs)
            # A run that leaves what was searched may go on.
            is_open = (pl.col("starts") - SLOT_MS <= pl.col("starts_other")) | (
                pl.col("ends") + SLOT_MS >= pl.col("ends_other")
            )
            searched = pairs(runs, around).filter(is_open).select(SPAN_COLUMNS)
        if runs.is_empty() or searched.is_empty():
            return merged(pl.concat([runs, *found]))
        reach *= 8
