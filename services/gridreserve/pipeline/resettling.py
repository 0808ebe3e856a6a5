"""Brings the stored lines of locked units up to date, and runs the steps that follow from it."""

from collections.abc import Iterator

import polars as pl

from gridreserve.calendar import DAY_MS, WINDOW_MS
from gridreserve.messages.tables import Facts
from gridreserve.pipeline import steps
from gridreserve.pipeline import touches as kinds
from gridreserve.pipeline.change import Change
from gridreserve.pipeline.planning import plan
from gridreserve.pipeline.results import publish_results
from gridreserve.pipeline.touches import as_touches
from gridreserve.settlement.engine import Settlement, settle
from gridreserve.settlement.lines import BREACH_SCHEMA, LINE_KEY
from gridreserve.store import bulk
from gridreserve.store.database import Transaction
from gridreserve.store.facts import as_facts, find_shelves
from gridreserve.store.lines import as_rows, breaches_in, replace_lines
from gridreserve.store.loading import facts_for
from gridreserve.store.readings import StoredReadings
from gridreserve.store.shelves import REGISTER
from gridreserve.store.spans import ALWAYS, NO_SPANS, spans_by_unit, spans_frame
from gridreserve.store.tables import lines, rechecks
from gridreserve.store.units import Families, record_register

_LONGEST_MS = 32 * DAY_MS
_WINDOWS_A_CALL = 40_000
_NO_ROWS = pl.DataFrame(schema=bulk.schema_of(lines))
_NO_BREACHES = pl.DataFrame(schema=BREACH_SCHEMA)


def resettle(
    tx: Transaction, families: Families, touches: pl.DataFrame, new: Facts, received_at: int | None = None
) -> tuple[Families, Change]:
    """Act on the touches that are due, stored ones included, and keep the rest for their time."""
    touches = _due_now(tx, families, touches)
    registering = touches.filter(pl.col("kind").is_in([kinds.REGISTER, kinds.OWNER]))
    if registering.height:
        families, renamed = _follow_register(tx, families, new, registering["unit"])
        touches = pl.concat(
            [touches, as_touches(spans_frame(dict.fromkeys(renamed, ALWAYS)), kinds.REGISTER, tx.now)]
        )
    spans = plan(tx, families, touches) if touches.height and families.registered else NO_SPANS

    changed, removed, uncharged = [_NO_ROWS], [_NO_ROWS[LINE_KEY]], [_NO_BREACHES]
    for part in calls_for(families, spans):
        settlement = _settle(tx, families.only(part["unit"]), part)
        rows, gone = replace_lines(tx, part, as_rows(settlement))
        publish_results(tx, rows, gone)
        changed.append(rows)
        removed.append(gone)
        uncharged.append(settlement.uncharged)

    rows = pl.concat(changed)
    change = Change(
        units=families.registered,
        facts=_under_registered_names(new, families),
        spans=spans.filter(pl.col("unit").is_in(families.registered)).rename(
            {"starts": "start", "ends": "end"}
        ),
        lines=rows.drop("breaches"),
        breaches=breaches_in(rows),
        uncharged=pl.concat(uncharged),
        removed=pl.concat(removed),
        received_at=received_at,
    )
    for step in steps.STEPS:
        step(tx, change)
    return families, change


def _settle(tx: Transaction, families: Families, spans: pl.DataFrame) -> Settlement:
    facts = facts_for(tx, families, spans, kinds.SETTLED_KINDS)
    return settle(facts, spans_by_unit(spans), tx.now, tx.terms, StoredReadings(tx, families, spans))


def calls_for(families: Families, spans: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """The engine takes one span for each unit, and we give it only so much at a time."""
    if spans.is_empty():
        return
    spans = spans.join(families.rows.select("family", unit="name"), on="unit")
    pieces = spans.with_columns(starts=pl.int_ranges("starts", "ends", _LONGEST_MS)).explode("starts")
    pieces = pieces.sort("family", "unit", "starts").with_columns(
        ends=pl.min_horizontal("ends", pl.col("starts") + _LONGEST_MS),
        turn=pl.int_range(pl.len()).over("unit"),
    )
    for turn in pieces.partition_by("turn"):
        windows = (pl.col("ends") - pl.col("starts")) // WINDOW_MS + 2
        call = ((windows.cum_sum() - windows) // _WINDOWS_A_CALL).alias("call")
        for part in (
            turn.with_columns(call).with_columns(pl.col("call").min().over("family")).partition_by("call")
        ):
            yield part.select("unit", "starts", "ends")


def _due_now(tx: Transaction, families: Families, touches: pl.DataFrame) -> pl.DataFrame:
    is_due = pl.col("due_at") <= tx.now
    if (later := touches.filter(~is_due)).height:
        bulk.write(tx, rechecks, later.unique(), replace=None)
    waiting = bulk.lookup(tx, rechecks, families.names, f"t.unit = k.unit AND t.due_at <= {tx.now:d}")
    if waiting.height:
        bulk.delete(tx, rechecks, waiting.select("unit", "due_at").unique())
    return pl.concat([touches.filter(is_due), waiting])


def _follow_register(
    tx: Transaction, families: Families, new: Facts, names: pl.Series
) -> tuple[Families, list[str]]:
    """Also returns the names that now stand for another unit, which changes their whole history."""
    affected = families.only(pl.concat([names, new["units"]["alias"].drop_nulls()]))
    recorded = record_register(tx, affected, as_facts(tx, find_shelves(tx, affected.names, [REGISTER]))).rows
    renamed = recorded.join(affected.rows, on=["name", "unit"], how="anti", nulls_equal=True)
    others = families.rows.join(recorded, on="name", how="anti")
    return Families(pl.concat([others, recorded])), renamed["name"].to_list()


def _under_registered_names(facts: Facts, families: Families) -> Facts:
    if not families.has_aliases:
        return facts
    aliases = dict(families.rows.filter(pl.col("name") != pl.col("unit")).select("name", "unit").iter_rows())
    return Facts(
        {kind: table.with_columns(pl.col("unit").replace(aliases)) for kind, table in facts.tables.items()}
    )
