"""Stores readings, packed into a block for each unit, window and source."""

from zlib import crc32

import numpy as np
import polars as pl

from gridreserve.calendar import SLOT_MS, WINDOW_MS
from gridreserve.messages.readings import BLANK_TIME, BOTH, PERFORMANCE, SOURCE_CODES
from gridreserve.store import bulk
from gridreserve.store.batches import NewBatch
from gridreserve.store.database import Transaction
from gridreserve.store.packing import COLUMNS, Blocks, pack
from gridreserve.store.spans import merged
from gridreserve.store.tables import readings

BLANK = -(1 << 44)  # below any frequency, energy or line number
BLOCK_KEY = ["unit", "start", "source"]
IN_SPAN = "t.unit = k.unit AND t.start >= k.starts AND t.start < k.ends"
_IDENTITY = [*BLOCK_KEY, "time", "watts", "submitted_at", "frequency_millihertz", "energy_wh"]

# A few readings that are later than any stored cannot be duplicates, so they are added without reading
# anything, as loose blocks. Units merge theirs at different counts, so that a fleet does not do so at once.
_FEW_READINGS = 60
_LOOSE_BLOCKS = 16


def window_of(time: pl.Expr) -> pl.Expr:
    """The window that holds a reading's slot."""
    return (time + SLOT_MS // 2) // WINDOW_MS * WINDOW_MS


def add_readings(
    tx: Transaction, batch: NewBatch, metering: pl.DataFrame, feeds: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Store the rows that are not stored yet. Returns them, and `feeds` with its account of the blocks."""
    new = _as_integers(metering).unique(_IDENTITY, keep="first", maintain_order=True)
    plan = _plan(new, feeds)
    merging = plan.filter("merge")
    parts, stale = [], None
    if merging.height:
        new, kept, stale = _against_stored(tx, new, merging)
        parts.append(kept)
    if new.is_empty():
        return metering.clear(), feeds
    parts.append(new.with_columns(batch=pl.lit(batch.id, pl.Int64)).select(*BLOCK_KEY, *COLUMNS))
    if stale is not None:
        bulk.delete(tx, readings, stale)
    bulk.write(tx, readings, _packed(pl.concat(parts)).with_columns(batch=pl.lit(batch.id, pl.Int64)))
    return metering[new["row"].sort()], feeds.update(
        plan.drop("merge", "starts", "ends"), on="name", include_nulls=True
    )


def unpacked(blocks: pl.DataFrame) -> pl.DataFrame:
    """A row for each reading in these rows of the table."""
    packed = Blocks(blocks["packed"].to_list())
    keys = blocks[BLOCK_KEY][np.repeat(np.arange(blocks.height), packed.counts)]
    return keys.hstack([pl.Series(name, packed.column(name)) for name in COLUMNS])


def _as_integers(metering: pl.DataFrame) -> pl.DataFrame:
    submitted_at = pl.col("submitted_at").fill_null(BLANK_TIME)
    row = pl.int_range(pl.len(), dtype=pl.Int64)
    # Blocks keep the order of arrival within a source. Only a blank source competes with another.
    mixed = 0 < metering["source"].null_count() < metering.height
    source = pl.lit(BOTH, pl.Int64)
    for name, code in SOURCE_CODES.items():
        source = pl.when(pl.col("source") == name).then(code).otherwise(source)
    return metering.select(
        "unit",
        "time",
        "watts",
        "origin",
        submitted_at,
        pl.col("frequency_millihertz", "energy_wh", "line").fill_null(BLANK),
        start=window_of(pl.col("time")),
        source=source.cast(pl.Int64),
        delay=pl.col("received_at") - submitted_at,
        rank=row.over("unit", "time") if mixed else pl.lit(0, pl.Int64),
        row=row,
    )


def _plan(new: pl.DataFrame, feeds: pl.DataFrame) -> pl.DataFrame:
    """For each name: whether to `merge`, the span of its loose blocks, and its new row in `feeds`."""
    time, is_performance = pl.col("time"), pl.col("source") == PERFORMANCE
    sent = (
        new.lazy()
        .with_columns(live=pl.when(~is_performance).then(time), late=pl.when(is_performance).then(time))
        .group_by(name="unit")
        .agg(
            pl.len(),
            pl.col("live", "late", "start").min().name.prefix("first_"),
            pl.col("live", "late", "start").max().name.prefix("last_"),
        )
        .join(feeds.lazy(), on="name")
        .collect()
    )
    limit = pl.Series([_LOOSE_BLOCKS + crc32(name.encode()) % _LOOSE_BLOCKS for name in sent["name"]])
    blocks = pl.col("loose_blocks").fill_null(0) + 1
    merge = (
        (pl.col("first_live") <= pl.col("operational_until")).fill_null(False)
        | (pl.col("first_late") <= pl.col("performance_until")).fill_null(False)
        | (pl.col("len") > _FEW_READINGS)
        | (blocks >= limit)
    )
    return sent.with_columns(merge=merge).select(
        "name",
        "merge",
        starts="loose_from",
        ends=pl.col("loose_until") + WINDOW_MS,
        operational_until=pl.max_horizontal("operational_until", "last_live"),
        performance_until=pl.max_horizontal("performance_until", "last_late"),
        loose_from=pl.when(~pl.col("merge")).then(pl.min_horizontal("loose_from", "first_start")),
        loose_until=pl.when(~pl.col("merge")).then(pl.max_horizontal("loose_until", "last_start")),
        loose_blocks=pl.when(~pl.col("merge")).then(blocks),
    )


def _against_stored(
    tx: Transaction, new: pl.DataFrame, merging: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The readings that are really new; the stored ones to pack again; and the blocks that held those."""
    touched = new[BLOCK_KEY].unique().join(merging, left_on="unit", right_on="name", how="semi")
    windows = touched.select("unit", starts="start", ends=pl.col("start") + WINDOW_MS)
    loose = merging.select(pl.col("name").alias("unit"), "starts", "ends").drop_nulls()
    blocks = bulk.lookup(tx, readings, merged(pl.concat([windows, loose])), IN_SPAN)
    scattered = blocks[BLOCK_KEY].filter(blocks[BLOCK_KEY].is_duplicated())
    blocks = blocks.join(pl.concat([touched, scattered]), on=BLOCK_KEY, how="semi").sort("batch")
    stored = unpacked(blocks)
    rivals = stored.filter(pl.col("time") >= new["time"].min())
    if rivals.height:
        new = new.join(rivals, on=_IDENTITY, how="anti", maintain_order="left")
    changing = pl.concat([new[BLOCK_KEY].unique(), scattered])
    stale = blocks.join(changing, on=BLOCK_KEY, how="semi")
    if stale.height < blocks.height:
        stored = stored.join(changing, on=BLOCK_KEY, how="semi", maintain_order="left")
    return new, stored, stale.select(*BLOCK_KEY, "batch")


def _packed(rows: pl.DataFrame) -> pl.DataFrame:
    """Readings in order of arrival, as blocks in order of time."""
    unit = rows["unit"].cast(pl.Enum(rows["unit"].unique().sort())).to_physical().to_numpy().astype(np.int64)
    block = (unit << 28) | (rows["start"].to_numpy() // WINDOW_MS << 2) | rows["source"].to_numpy()
    _, block = np.unique(block, return_inverse=True)
    into_window = rows["time"].to_numpy() - rows["start"].to_numpy() + SLOT_MS
    order = np.argsort((block << 21) | into_window, kind="stable")
    counts = np.bincount(block)
    packed = pack({name: rows[name].to_numpy()[order] for name in COLUMNS}, counts)
    keys: pl.DataFrame = rows[BLOCK_KEY][order[np.cumsum(counts) - counts]]
    return keys.with_columns(packed=pl.Series(packed, dtype=pl.Binary))
