"""ABSVD: the energy that non-BM units delivered, by metering system, for Elexon to take out of imbalance."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from gridreserve.calendar import SLOTS_PER_HOUR, settlement_period_of
from gridreserve.messages.products import SIGN
from gridreserve.messages.tables import Facts
from gridreserve.quantities import WATTS_PER_MW, divide
from gridreserve.settlement.known import resolve_aliases, standing_rows

MWH_PLACES = 4
ABSVD_SCHEMA: dict[str, pl.DataType] = {
    "provider": pl.String(),
    "unit": pl.String(),
    "start": pl.Int64(),
    "settlement_date": pl.Date(),
    "settlement_period": pl.Int64(),
    "import_msid": pl.String(),  # null where the unit has no pair in use
    "export_msid": pl.String(),
    "volume": pl.Int64(),  # ten-thousandths of a MWh; more export or less import is positive
}

_WHOLE_PPM = 1_000_000


class _Pair(NamedTuple):
    import_msid: str | None
    export_msid: str | None
    share_ppm: int | None


_UNALLOCATED = [_Pair(None, None, None)]


def to_volume(watt_slots: int) -> int:
    """Energy in ten-thousandths of a MWh."""
    return divide(watt_slots * 10**MWH_PLACES, WATTS_PER_MW * SLOTS_PER_HOUR)


def absvd(lines: pl.DataFrame, facts: Facts, as_of: int) -> pl.DataFrame:
    """A unit's volume in a period is rounded once, and its pairs' parts add up to it exactly."""
    delivered = (
        lines.filter(pl.col("market") == "non_bm", pl.col("delivered_watt_slots") != 0)
        .group_by("provider", "unit", "start")
        .agg((pl.col("delivered_watt_slots") * pl.col("product").replace_strict(SIGN, default=0)).sum())
        .sort("unit", "start")
    )
    named = resolve_aliases(Facts({kind: facts[kind] for kind in ("units", "msid-pairs")}), as_of)
    histories = _pair_histories(standing_rows(named, "msid-pairs", as_of))
    rows = []
    for provider, unit, start, watt_slots in delivered.iter_rows():
        history = histories.get(unit, [])
        changes = bisect_right(history, start, key=lambda change: change[0])
        pairs = (history[changes - 1][1] if changes else []) or _UNALLOCATED
        volumes = apportion(to_volume(watt_slots), _weights(pairs))
        place = (provider, unit, start, *settlement_period_of(start))
        rows += [(*place, *pair[:2], volume) for pair, volume in zip(pairs, volumes, strict=True)]
    return pl.DataFrame(rows, ABSVD_SCHEMA, orient="row")


def apportion(total: int, weights: Sequence[int]) -> list[int]:
    """Split by weight. What is left over goes to the largest remainders, and then to the earliest."""
    whole = sum(weights)
    shares = [divmod(abs(total) * weight, whole) for weight in weights]
    parts = [part for part, _ in shares]
    for index in sorted(range(len(parts)), key=lambda index: -shares[index][1])[: abs(total) - sum(parts)]:
        parts[index] += 1
    return parts if total >= 0 else [-part for part in parts]


def _weights(pairs: Sequence[_Pair]) -> list[int]:
    blanks = sum(pair.share_ppm is None for pair in pairs)
    left = max(0, _WHOLE_PPM - sum(pair.share_ppm or 0 for pair in pairs))
    return [left if pair.share_ppm is None else pair.share_ppm * max(1, blanks) for pair in pairs]


def _pair_histories(rows: pl.DataFrame) -> dict[str, list[tuple[int, list[_Pair]]]]:
    """For each unit, the pairs in use from each instant at which they change."""
    standing: dict[str, dict[str, _Pair]] = {}
    histories: dict[str, list[tuple[int, list[_Pair]]]] = {}
    dated = rows.select("unit", pl.col("valid_from").fill_null(0), *_Pair._fields)
    for unit, valid_from, *cells in dated.sort("valid_from", maintain_order=True).iter_rows():
        pairs = standing.setdefault(unit, {})
        pairs[cells[0]] = _Pair(*cells)
        in_use = [pair for _, pair in sorted(pairs.items()) if pair.share_ppm != 0]
        histories.setdefault(unit, []).append((valid_from, in_use))
    return histories
