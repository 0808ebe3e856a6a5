"""Gives conditions their pounds at risk and settlement's own evidence, fetched only when they change."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import polars as pl

from gridreserve.calendar import WINDOW_MS, Span
from gridreserve.monitoring.causes import CAUSES
from gridreserve.monitoring.conditions import Condition
from gridreserve.pipeline.stored import settle_stored
from gridreserve.store import bulk
from gridreserve.store.database import Transaction
from gridreserve.store.tables import lines

_UNITS_A_CALL = 1_000


def with_evidence(
    tx: Transaction, conditions: list[Condition], known: Iterable[Condition]
) -> list[Condition]:
    """`known` are conditions whose evidence and money still stand."""
    standing = {_key(condition): condition for condition in known}
    new = [condition for condition in conditions if _key(condition) not in standing]
    if new:
        reasons = _reasons(tx, new)
        for condition, pence in zip(new, _pence(tx, new), strict=True):
            found = reasons.get(
                (condition.unit, condition.product, condition.cause, condition.evidence_window)
            )
            evidence = found or f"{CAUSES[condition.cause].title}."
            standing[_key(condition)] = replace(condition, pence=pence, evidence=evidence)
    return [
        replace(
            each, pence=standing[_key(each)].pence, evidence=each.evidence or standing[_key(each)].evidence
        )
        for each in conditions
    ]


def _key(condition: Condition) -> tuple[object, ...]:
    return (
        condition.unit,
        condition.cause,
        condition.product,
        condition.start,
        condition.end,
        condition.evidence_window,
    )


def _pence(tx: Transaction, conditions: list[Condition]) -> list[int]:
    runs = pl.DataFrame(
        [(index, each.unit, each.product, each.start, each.end) for index, each in enumerate(conditions)],
        {"index": pl.Int64, "unit": pl.String, "wanted": pl.String, "since": pl.Int64, "until": pl.Int64},
        orient="row",
    )
    paid = bulk.lookup(
        tx,
        lines,
        runs.group_by("unit").agg(pl.col("since").min(), pl.col("until").max()),
        """t.unit = k.unit AND t.product IN ('PSR', 'NSR') AND t.start >= k.since AND t.start < k.until""",
        ["unit", "product", "start", "availability_pence", "withheld_pence"],
    )
    in_run = pl.col("start").is_between("since", "until", closed="left")
    totals = (
        runs.join(paid, on="unit")
        .filter(in_run, pl.col("product") == pl.coalesce("wanted", "product"))
        .group_by("index")
        .agg(pl.sum_horizontal("availability_pence", "withheld_pence").sum())
    )
    pence = dict(totals.iter_rows())
    return [pence.get(index, 0) for index in range(len(conditions))]


def _reasons(tx: Transaction, conditions: list[Condition]) -> dict[tuple[object, ...], str]:
    units_by_window = defaultdict(set)
    for condition in conditions:
        if condition.unit and condition.evidence_window is not None:
            units_by_window[condition.evidence_window].add(condition.unit)
    reasons: dict[tuple[object, ...], str] = {}
    for span, units in _gathered(units_by_window):
        for first in range(0, len(units), _UNITS_A_CALL):
            settled = settle_stored(tx, units[first : first + _UNITS_A_CALL], span, tx.now, explain=True)
            for each in settled.evidence:
                text = f"{each.reason} ({each.clause})"
                reasons[each.unit, each.product, each.check, each.start] = text
                reasons[each.unit, None, each.check, each.start] = text
    return reasons


def _gathered(units_by_window: dict[int, set[str]]) -> list[tuple[Span, list[str]]]:
    """A call costs about as much as some hundreds of windows, so a few scattered ones share it."""
    calls: list[tuple[Span, set[str]]] = []
    for start, units in sorted(units_by_window.items()):
        if calls:
            span, together = Span(calls[-1][0].start, start + WINDOW_MS), calls[-1][1] | units
            if len(span.windows()) * len(together) <= 200:
                calls[-1] = span, together
                continue
        calls.append((Span(start, start + WINDOW_MS), units))
    return [(span, sorted(units)) for span, units in calls]
