"""The kinds of fact, each with its model and the shape of its table."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from gridreserve.messages import assets, billing, decisions, operating, register, transfers
from gridreserve.messages.columns import Column, columns_of
from gridreserve.messages.fields import Fact

# Every table ends with where each row came from, for evidence.
ORIGIN_SCHEMA: dict[str, pl.DataType] = {"file": pl.String(), "line": pl.Int64()}


@dataclass(frozen=True)
class Kind:
    name: str
    model: type[Fact]

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        return columns_of(self.model)

    @cached_property
    def stored_names(self) -> list[str]:
        return [column.stored for column in self.columns]

    @cached_property
    def schema(self) -> dict[str, pl.DataType]:
        return {column.stored: column.dtype for column in self.columns} | ORIGIN_SCHEMA

    @cached_property
    def empty(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self.schema)


KINDS = {
    kind.name: kind
    for kind in (
        Kind("units", register.Unit),
        Kind("contracts", operating.Contract),
        Kind("declarations", operating.Declaration),
        Kind("pns", operating.PhysicalNotification),
        Kind("limits", operating.Limit),
        Kind("instructions", operating.Instruction),
        Kind("profile-points", operating.ProfilePoint),
        Kind("answers", operating.Answer),
        Kind("acceptances", operating.Acceptance),
        Kind("metering", operating.Reading),
        Kind("heartbeats", operating.Heartbeat),
        Kind("dynamics", operating.Dynamic),
        Kind("bid-offers", operating.BidOffer),
        Kind("decisions", decisions.Decision),
        Kind("msid-pairs", billing.MsidPair),
        Kind("replacement-costs", billing.ReplacementCost),
        Kind("transfers", transfers.Transfer),
        Kind("assets", assets.Asset),
    )
}
