"""What new facts bear on. A touch is a `kind` of change to a unit's span or instruction, due at a time.

One that is not due yet waits in the `rechecks` table.
"""

from collections.abc import Mapping

import polars as pl

from gridreserve.calendar import SLOT_MS, WINDOW_MS
from gridreserve.rules.terms import DatedTerms
from gridreserve.store import bulk
from gridreserve.store.metering import window_of
from gridreserve.store.shelves import DISPATCH_KINDS, place_of
from gridreserve.store.tables import rechecks

# These names are stored.
REGISTER = "register"  # anything about the unit may have changed within the span
OWNER = "owner"  # another register row comes into force
INSTRUCTION = "instruction"
DECISION = "decision"
RANGE = "range"  # the windows in the span, and their neighbours
CARRIED = "carried"  # those, and the rest of any dispatch that is under way
STAND_BY = "stand-by"  # readings that can change a line only if the unit is dispatched
RUNNING = "running"  # an instruction with no cease reaches further
LINES = "lines"  # just the windows in the span

NO_TOUCHES = pl.DataFrame(schema=bulk.schema_of(rechecks))
_TOUCH_OF = dict.fromkeys(DISPATCH_KINDS, INSTRUCTION) | {
    "units": REGISTER,
    "decisions": DECISION,
    "contracts": RANGE,
    "limits": RANGE,
    "bid-offers": RANGE,
    "dynamics": RANGE,
    "declarations": CARRIED,
    "pns": CARRIED,
    "acceptances": CARRIED,
}
SETTLED_KINDS = tuple(_TOUCH_OF)
_STAMPS = ("submitted_at", "issued_at", "answered_at")


def touches_of(tables: Mapping[str, pl.DataFrame], now: int, terms: DatedTerms) -> pl.DataFrame:
    """Each fact touches now, and again when each of its stamps that lies in the future comes."""
    parts = [NO_TOUCHES]
    for kind, table in tables.items():
        if kind == "metering":
            parts.append(_of_readings(table, now, terms))
        elif kind in _TOUCH_OF:
            stamps = [name for name in _STAMPS if name in table.columns]
            placed = table.select("unit", *stamps, *place_of(kind))
            parts.append(as_touches(placed, _TOUCH_OF[kind], now))
            for name in stamps:
                if (later := placed.filter(pl.col(name) > now)).height:
                    parts.append(as_touches(later, _TOUCH_OF[kind], pl.col(name)))
    if "units" in tables:
        later = (
            tables["units"]
            .filter(pl.col("valid_from") > now)
            .select("unit", "valid_from", *place_of("units"))
        )
        parts.append(as_touches(later, OWNER, pl.col("valid_from")))
    return pl.concat(parts)


def as_touches(spans: pl.DataFrame, kind: str, due_at: int | pl.Expr) -> pl.DataFrame:
    due = pl.lit(due_at, pl.Int64) if isinstance(due_at, int) else due_at
    instruction = pl.col("instruction") if kind == INSTRUCTION else pl.lit("")
    return spans.with_columns(due_at=due, kind=pl.lit(kind), instruction=instruction)[NO_TOUCHES.columns]


def _of_readings(metering: pl.DataFrame, now: int, terms: DatedTerms) -> pl.DataFrame:
    """Unless a unit is dispatched, its readings say only whether each slot that has passed can be settled.

    So nothing is changed by one from the source that is not settled on, or by one whose slot has not passed.
    """
    settled_on = {in_force.settle_on for in_force in terms.terms}
    other_source = ~pl.col("source").is_in(list(settled_on)).fill_null(True)
    slot_ends = (pl.col("time") + SLOT_MS // 2) // SLOT_MS * SLOT_MS + SLOT_MS
    known_at = pl.col("submitted_at").fill_null(now).clip(lower_bound=now)
    counts = ~other_source & (slot_ends <= known_at)
    return (
        metering.lazy()
        .select("unit", starts=window_of(pl.col("time")), due_at=known_at, counts=counts)
        .unique()
        .with_columns(
            kind=pl.when("counts").then(pl.lit(RANGE)).otherwise(pl.lit(STAND_BY)),
            instruction=pl.lit(""),
            ends=pl.col("starts") + WINDOW_MS,
        )
        .select(NO_TOUCHES.columns)
        .collect()
    )
