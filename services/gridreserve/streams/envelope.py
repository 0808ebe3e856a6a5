"""The message on the fact topics: one JSON object that holds a batch of facts of one kind."""

import json
from collections.abc import Iterator
from itertools import groupby
from typing import Annotated, Any

import polars as pl
from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from gridreserve.calendar import format_instant
from gridreserve.formats.writing import facts_jsonl
from gridreserve.messages.fields import Instant
from gridreserve.pipeline.applying import Batch
from gridreserve.streams.publisher import Record
from gridreserve.streams.topics import PERFORMANCE_METERING, topic_of

VERSION = 1
DIRECT_SENDER = "kafka"
_FULL_BYTES = 200_000  # far below the broker's limit, so that a worker's buffers stay small

_Label = Annotated[str, StringConstraints(max_length=4_096, pattern=r"^[^\x00]*$")]
_Line = Annotated[int, Field(ge=0, lt=2**40)]


class Envelope(BaseModel):
    model_config = ConfigDict(extra="forbid")

    version: int
    kind: str
    facts: list[Any]
    sender: _Label = Field(DIRECT_SENDER, description="Who sent the facts, for the audit trail.")
    received_at: Instant | None = Field(None, description="For the audit trail. Blank is when it is stored.")
    file: _Label | None = Field(None, description="Where the facts came from, which evidence cites.")
    lines: list[_Line | None] | None = Field(None, description="Each fact's line in that file.")


def encode(batch: Batch) -> Iterator[Record]:
    """Messages keyed by unit, with each unit's facts in their order of arrival."""
    for kind, table in batch.facts.tables.items():
        for topic, rows in _by_topic(kind, table):
            rows = rows.sort("unit", maintain_order=True)
            head: dict[str, Any] = {"version": VERSION, "kind": kind, "sender": batch.sender}
            if batch.stamp is not None:
                head["received_at"] = format_instant(batch.stamp)
            yield from _records(topic, head, rows, facts_jsonl(kind, rows).splitlines())


def _by_topic(kind: str, table: pl.DataFrame) -> list[tuple[str, pl.DataFrame]]:
    parts = [(topic_of(kind), table)]
    if kind == "metering" and (performance := table["source"].eq_missing("performance")).any():
        parts = [
            (topic_of(kind), table.filter(~performance)),
            (PERFORMANCE_METERING, table.filter(performance)),
        ]
    return [(topic, rows) for topic, rows in parts if rows.height]


def _records(topic: str, head: dict[str, Any], rows: pl.DataFrame, texts: list[bytes]) -> Iterator[Record]:
    lines = rows["line"].to_list()
    end = 0
    for (unit, file), run in groupby(zip(rows["unit"].to_list(), rows["file"].to_list(), strict=True)):
        start, end = end, end + len(list(run))
        step = max(1, _FULL_BYTES // max(map(len, texts[start:end])))
        for first in range(start, end, step):
            part = slice(first, min(first + step, end))
            opening = json.dumps(head | {"file": file, "lines": lines[part]}, separators=(",", ":"))
            value = b'%s,"facts":[%s]}' % (opening[:-1].encode(), b",".join(texts[part]))
            yield Record(topic, unit.encode(), value)
