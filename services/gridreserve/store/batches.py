"""The record of who sent what, and when it was stored."""

import json
from collections.abc import Iterable, Sequence
from functools import cached_property

import polars as pl

from gridreserve.store import bulk
from gridreserve.store.database import Transaction
from gridreserve.store.tables import batches

Origin = tuple[str, str | None]  # the sender, and the file if there was one


class NewBatch:
    """A batch that is recorded only if it turns out to hold something new."""

    def __init__(self, tx: Transaction, origins: Sequence[Origin]) -> None:
        self._tx = tx
        self._origins = origins

    @cached_property
    def id(self) -> int:
        """Asked for with the units locked, so that a unit's batches are numbered in the order they commit."""
        self._tx.join_writers()
        row = {"stored_at": self._tx.now, "origins": json.dumps(self._origins, separators=(",", ":"))}
        return int(self._tx.execute(batches.insert().returning(batches.c.id), row).scalar_one())


def origins_of(tx: Transaction, ids: Iterable[int]) -> pl.DataFrame:
    """`batch`, `origin`, `sender`, `file` and `stored_at`. Facts that came in no file are named by sender."""
    found = bulk.lookup(tx, batches, pl.DataFrame({"id": sorted(ids)}, {"id": pl.Int64}), "t.id = k.id")
    rows = [
        (batch, origin, sender, file or sender, stored_at)
        for batch, stored_at, origins in found.iter_rows()
        for origin, (sender, file) in enumerate(json.loads(origins))
    ]
    text, number = pl.String(), pl.Int64()
    return bulk.frame_of(
        rows, {"batch": number, "origin": number, "sender": text, "file": text, "stored_at": number}
    )
