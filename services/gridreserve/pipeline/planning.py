"""From touches to the spans that must be settled again."""

import polars as pl

from gridreserve.calendar import DAY_MS, WINDOW_MS, window_start
from gridreserve.pipeline import touches as kinds
from gridreserve.pipeline.touches import as_touches
from gridreserve.store import bulk, tables
from gridreserve.store.activity import (
    INSTRUCTION_KEY,
    accepted_runs,
    cut_short,
    instructions_around,
    run_on,
    spans_of_instructions,
)
from gridreserve.store.database import Transaction
from gridreserve.store.facts import as_facts, find_ranged, find_shelves
from gridreserve.store.shelves import DECISIONS, DISPATCH, REGISTER
from gridreserve.store.spans import (
    FOREVER,
    NO_SPANS,
    SPAN_COLUMNS,
    merged,
    overlaps,
    pairs,
    whole_windows,
    widened,
)
from gridreserve.store.units import Families

_NEAR_MS = 4 * WINDOW_MS  # settling a gap this short costs less than another call to the engine
_MOST_SPANS, _FAR_MS = 4, 7 * DAY_MS


def plan(tx: Transaction, families: Families, touches: pl.DataFrame) -> pl.DataFrame:
    """Spans of whole windows that do not overlap, the same for each name in a family."""
    by_kind = {
        kind: part for (kind,), part in families.spread(touches).partition_by("kind", as_dict=True).items()
    }

    def touched(*names: str) -> pl.DataFrame:
        return pl.concat([NO_SPANS, *(by_kind[name][SPAN_COLUMNS] for name in names if name in by_kind)])

    certain = [touched(kinds.LINES)]
    if kinds.REGISTER in by_kind or kinds.INSTRUCTION in by_kind:
        named = by_kind.get(kinds.INSTRUCTION, kinds.NO_TOUCHES)[INSTRUCTION_KEY].unique()
        changed = _reindex(tx, touched(kinds.REGISTER).select("unit").unique(), named)
        certain.append(_with_adjacent_instructions(tx, changed))
    possible = touched(kinds.REGISTER, kinds.RANGE, kinds.CARRIED, kinds.RUNNING)
    if kinds.DECISION in by_kind:
        possible = pl.concat([possible, families.spread(_decided(tx, by_kind[kinds.DECISION]))])
    possible = _coarse(_with_neighbours(possible))
    stand_by = merged(_with_neighbours(touched(kinds.STAND_BY)))

    if possible.height or stand_by.height:
        near = merged(widened(pl.concat([possible, stand_by]), WINDOW_MS, WINDOW_MS))
        instructed = cut_short(instructions_around(tx, near))
        active = pl.concat([instructed[SPAN_COLUMNS], accepted_runs(tx, near)])
        if active.height:
            active = merged(_with_neighbours(families.spread(active)))
            certain += [overlaps(possible, active), overlaps(stand_by, active)]
            carried = pairs(merged(touched(kinds.CARRIED), _NEAR_MS), active)
            certain.append(overlaps(merged(carried.with_columns(ends="ends_other")), active))
        if kinds.RUNNING in by_kind:
            _keep_following(tx, instructed.join(by_kind[kinds.RUNNING], on="unit", how="semi"))
    if possible.height:
        contracted = _coarse(families.spread(find_ranged(tx, possible, ["contracts"], SPAN_COLUMNS)))
        certain.append(overlaps(possible, contracted))
    return _coarse(whole_windows(families.spread(pl.concat(certain))))


def _with_neighbours(spans: pl.DataFrame) -> pl.DataFrame:
    return widened(whole_windows(spans), WINDOW_MS, WINDOW_MS) if spans.height else spans


def _coarse(spans: pl.DataFrame) -> pl.DataFrame:
    """Merge spans, the more freely where a unit has many."""
    spans = merged(spans, _NEAR_MS)
    if spans.height < _MOST_SPANS or spans["unit"].n_unique() > spans.height - _MOST_SPANS:
        return spans
    is_many = pl.len().over("unit") > _MOST_SPANS
    return pl.concat([spans.filter(~is_many), merged(spans.filter(is_many), _FAR_MS)])


def _decided(tx: Transaction, touches: pl.DataFrame) -> pl.DataFrame:
    """A decision replaces its earlier forms wherever they lay, so take the ranges of all."""
    decisions = as_facts(tx, find_shelves(tx, touches.select("unit").unique(), [DECISIONS]))["decisions"]
    return decisions.select("unit", starts="start", ends="end")


def _reindex(tx: Transaction, whole: pl.DataFrame, named: pl.DataFrame) -> pl.DataFrame:
    """Index afresh all of some units' instructions, and some named ones. Returns the spans that changed."""
    others = named.join(whole, on="unit", how="anti")
    rows = [
        find_shelves(tx, pl.concat([whole, others.select("unit").unique()]), [REGISTER]),
        find_shelves(tx, whole, [DISPATCH]),
        find_shelves(tx, others, [DISPATCH]),
    ]
    new = spans_of_instructions(as_facts(tx, pl.concat(rows)), tx.now, tx.terms)
    index = tables.instruction_spans
    old = pl.concat(
        [
            bulk.lookup(tx, index, whole, "t.unit = k.unit"),
            bulk.lookup(tx, index, others, "t.unit = k.unit AND t.instruction = k.instruction"),
        ]
    )
    gone, come = old.join(new, on=new.columns, how="anti"), new.join(old, on=new.columns, how="anti")
    bulk.delete(tx, index, gone[INSTRUCTION_KEY])
    bulk.write(tx, index, come)
    return run_on(pl.concat([gone, come, new.join(named, on=INSTRUCTION_KEY, how="semi")]), tx.now)[
        SPAN_COLUMNS
    ]


def _with_adjacent_instructions(tx: Transaction, changed: pl.DataFrame) -> pl.DataFrame:
    """One that was under way is cut short or let run, and the next may gain or lose its excuse for RJCT."""
    if changed.is_empty():
        return changed
    around = instructions_around(
        tx, merged(changed.with_columns(ends=pl.col("starts") + 1), _NEAR_MS), following=True
    )
    _keep_following(tx, around)
    bounds = changed.group_by("unit").agg(first=pl.col("starts").min(), last=pl.col("starts").max())
    adjacent = around.join(bounds, on="unit").select(
        "unit",
        starts=pl.max_horizontal("starts", "first"),
        ends=pl.when(pl.col("starts") > pl.col("last")).then(pl.col("starts") + 1).otherwise("ends"),
    )
    return _with_neighbours(pl.concat([changed, adjacent.filter(pl.col("starts") < pl.col("ends"))]))


def _keep_following(tx: Transaction, instructions: pl.DataFrame) -> None:
    """An instruction with no cease reaches another window each half hour."""
    if instructions["running"].any():
        present = window_start(tx.now)
        running = instructions.filter("running").select("unit").unique()
        ahead = running.with_columns(
            starts=pl.lit(present + WINDOW_MS, pl.Int64), ends=pl.lit(FOREVER, pl.Int64)
        )
        bulk.write(tx, tables.rechecks, as_touches(ahead, kinds.RUNNING, present + WINDOW_MS), replace=None)
