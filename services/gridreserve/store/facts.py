"""The append-only table of facts: adding what is new, and finding rows again."""

from collections.abc import Collection, Mapping
from hashlib import blake2b

import numpy as np
import polars as pl

from gridreserve.messages.kinds import KINDS
from gridreserve.messages.tables import Facts
from gridreserve.store import bulk
from gridreserve.store.batches import NewBatch, origins_of
from gridreserve.store.database import Transaction
from gridreserve.store.shelves import place_of, ranged_shelves
from gridreserve.store.tables import facts

_KEY = facts.primary_key.columns.keys()
ROW_COLUMNS = ["unit", "kind", "body", "batch", "position", "origin", "line"]


def add_facts(
    tx: Transaction, batch: NewBatch, tables: Mapping[str, pl.DataFrame]
) -> dict[str, pl.DataFrame]:
    """Store the rows that are not stored yet, and return them. Each has an `origin` and a `received_at`."""
    if not tables:
        return {}
    rows = pl.concat(_filed(kind, table) for kind, table in tables.items())
    rows = rows.unique(_KEY, keep="first", maintain_order=True)
    same = " AND ".join(f"t.{name} = k.{name}" for name in _KEY)
    rows = rows.join(bulk.lookup(tx, facts, rows.select(_KEY), same, _KEY), on=_KEY, how="anti")
    if rows.is_empty():
        return {}
    bulk.write(tx, facts, rows.sort(_KEY).with_columns(batch=pl.lit(batch.id, pl.Int64)))
    return {kind: tables[kind][added["position"].sort()] for (kind,), added in rows.group_by("kind")}


def find_ranged(
    tx: Transaction, spans: pl.DataFrame, kinds: Collection[str], columns: list[str] = ROW_COLUMNS
) -> pl.DataFrame:
    """Rows that overlap a span, from the shelves of these kinds. Other kinds may share those shelves."""
    shelves = ranged_shelves(kinds)
    overlapping = (
        "t.unit = k.unit AND t.shelf = e.shelf AND t.instruction = '' "
        "AND t.ends > k.starts AND t.ends < k.ends + e.longest AND t.starts < k.ends"
    )
    return bulk.lookup(tx, facts, spans if shelves else spans.clear(), overlapping, columns, each=shelves)


def find_shelves(tx: Transaction, keys: pl.DataFrame, shelves: Collection[int]) -> pl.DataFrame:
    """All that these shelves hold for each `unit`, or for each `unit` and `instruction`."""
    same = " AND ".join(["t.shelf = e.shelf", *(f"t.{name} = k.{name}" for name in keys.columns)])
    each = [{"shelf": shelf} for shelf in shelves]
    return bulk.lookup(tx, facts, keys if shelves else keys.clear(), same, ROW_COLUMNS, each=each)


def as_facts(tx: Transaction, rows: pl.DataFrame, pin: int | None = None, *, origins: bool = False) -> Facts:
    """Found rows as tables, in order of arrival. Their `file` is blank unless `origins` are asked for."""
    if rows.is_empty():
        return Facts()
    if pin is not None:
        rows = rows.filter(pl.col("batch") <= pin)
    if origins:
        files = origins_of(tx, rows["batch"].unique()).select("batch", "origin", "file")
        rows = rows.join(files, on=["batch", "origin"], how="left")
    else:
        rows = rows.with_columns(file=pl.lit(None, pl.String))
    tables = {}
    for (kind,), part in rows.sort("batch", "position").partition_by("kind", as_dict=True).items():
        schema = KINDS[kind].schema
        cells = part["body"].str.json_decode(pl.Struct({name: schema[name] for name in _body_names(kind)}))
        tables[kind] = cells.struct.unnest().hstack(part["unit", "file", "line"])[list(schema)]
    return Facts(tables)


def _body_names(kind: str) -> list[str]:
    return sorted(name for name in KINDS[kind].stored_names if name != "unit")


def _filed(kind: str, table: pl.DataFrame) -> pl.DataFrame:
    # Blanks are left out, so that a row keeps its digest when a later release adds an optional column.
    body = (
        pl.struct(_body_names(kind))
        .struct.json_encode()
        .str.replace("{", ",", literal=True)
        .str.replace_all(r',"[a-z0-9_]+":null', "")
        .str.replace(",", "{", literal=True)
    )
    position = pl.int_range(pl.len(), dtype=pl.Int64)
    rows = table.select(
        "unit",
        *place_of(kind),
        "origin",
        "line",
        "received_at",
        kind=pl.lit(kind),
        body=body,
        position=position,
    )
    digests = b"".join(
        blake2b(f"{kind}{body}".encode(), digest_size=8).digest() for body in rows["body"].to_list()
    )
    return rows.with_columns(digest=np.frombuffer(digests, "<i8"))
