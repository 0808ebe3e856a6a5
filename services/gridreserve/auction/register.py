"""What the register lets a unit hold, by auction or by transfer. Each window goes by the row at its start."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, Self

import polars as pl

from gridreserve.calendar import WINDOW_MS, Span, window_start
from gridreserve.messages.products import SLOW_RESERVE


@dataclass(frozen=True)
class Registration:
    """One row of the register. A blank capacity or date sets no limit."""

    provider: str
    capacity_watts: Mapping[str, int] = field(default_factory=dict)
    prequalified_from: int | None = None
    prequalified_until: int | None = None
    suspended: bool = False
    valid_from: int = 0


@dataclass(frozen=True)
class Bar:
    """Why a unit may not hold some MW."""

    kind: Literal["unregistered", "suspended", "too_early", "too_late", "too_big"]
    limit: int = 0  # the instant or the watts that it runs into


@dataclass(frozen=True)
class Register:
    histories: Mapping[str, Sequence[Registration]]  # by unit, in order of `valid_from` and then precedence

    @classmethod
    def of(cls, units: pl.DataFrame) -> Self:
        """From the standing rows of the `units` kind, in order of precedence."""
        histories = defaultdict(list)
        for row in units.sort(pl.col("valid_from").fill_null(0), maintain_order=True).iter_rows(named=True):
            capacities = {product: row[f"{product.lower()}_capacity_watts"] for product in SLOW_RESERVE}
            registration = Registration(
                row["provider"],
                {product: watts for product, watts in capacities.items() if watts is not None},
                row["prequalified_from"],
                row["prequalified_until"],
                bool(row["suspended"]),
                row["valid_from"] or 0,
            )
            histories[row["unit"]].append(registration)
        return cls(dict(histories))

    def at(self, unit: str, instant: int) -> Registration | None:
        history = self.histories.get(unit, ())
        begun = bisect_right(history, instant, key=lambda row: row.valid_from)
        return history[begun - 1] if begun else None

    def _during(self, unit: str, span: Span) -> Iterator[tuple[Span, Registration | None]]:
        changes = {window_start(row.valid_from + WINDOW_MS - 1) for row in self.histories.get(unit, ())}
        inside = sorted(change for change in changes if span.start < change < span.end)
        for start, end in pairwise([span.start, *inside, span.end]):
            yield Span(start, end), self.at(unit, start)

    def provider(self, unit: str, span: Span) -> str | None:
        """None unless the unit has the same one throughout."""
        providers = {row.provider if row else None for _, row in self._during(unit, span)}
        return providers.pop() if len(providers) == 1 else None

    def is_suspended(self, unit: str, span: Span) -> bool:
        return any(row and row.suspended for _, row in self._during(unit, span))

    def capacity(self, unit: str, product: str, span: Span) -> int | None:
        """The most watts that it may hold throughout, if there is a limit."""
        rows = (row for _, row in self._during(unit, span) if row and product in row.capacity_watts)
        return min((row.capacity_watts[product] for row in rows), default=None)

    def bar(self, unit: str, product: str, span: Span, watts: int) -> Bar | None:
        """None if the unit is fit to hold this much Slow Reserve."""
        if self.at(unit, span.start) is None:
            return Bar("unregistered", span.start)
        if self.is_suspended(unit, span):
            return Bar("suspended")
        for part, row in self._during(unit, span):
            if row and row.prequalified_from is not None and part.start < row.prequalified_from:
                return Bar("too_early", row.prequalified_from)
            if row and row.prequalified_until is not None and part.end > row.prequalified_until:
                return Bar("too_late", row.prequalified_until)
        capacity = self.capacity(unit, product, span)
        return Bar("too_big", capacity) if capacity is not None and watts > capacity else None
