"""Settles facts into lines. Files, the live store and alerts all come through here."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from gridreserve.calendar import DAY_MS, Span
from gridreserve.messages.products import SLOW_RESERVE
from gridreserve.messages.readings import Readings
from gridreserve.messages.tables import Facts
from gridreserve.rules.arrays import distinct
from gridreserve.rules.grid import Grid
from gridreserve.rules.scene import Scene
from gridreserve.rules.service import Service
from gridreserve.rules.terms import DatedTerms, Terms
from gridreserve.rules.verdict import judge
from gridreserve.settlement.batches import Batch, FactsByUnit, batches_of, overlapped
from gridreserve.settlement.encoding import encode
from gridreserve.settlement.lanes import plan_lanes, wanted_spans
from gridreserve.settlement.notices import Notices
from gridreserve.settlement.outcome import Settlement
from gridreserve.settlement.results import Results
from gridreserve.settlement.wording import evidence_of

__all__ = ["Settlement", "settle", "settle_in_batches"]

MAX_SLOTS_SPAN_MS = 3 * DAY_MS  # a longer span is explained without its slots, which no chart could show


def settle(
    facts: Facts,
    spans: Span | Mapping[str, Span],
    as_of: int,
    terms: DatedTerms,
    readings: Mapping[str, Readings] | None = None,
    *,
    explain: bool = False,
) -> Settlement:
    """Settle every unit over one span, or the named units each over its own.

    `readings` may be lazy: a name is asked for once, in order of unit. The default is those in `facts`.
    """
    return Settlement.concat(settle_in_batches(facts, spans, as_of, terms, readings, explain=explain))


def settle_in_batches(
    facts: Facts,
    spans: Span | Mapping[str, Span],
    as_of: int,
    terms: DatedTerms,
    readings: Mapping[str, Readings] | None = None,
    *,
    explain: bool = False,
) -> Iterator[Settlement]:
    """`settle`, a few units at a time and in order, so that memory is bounded. Warnings come last."""
    notices = Notices()
    known = FactsByUnit(facts, readings, as_of, notices)
    wanted = wanted_spans(spans, known.units)
    starts, ends = wanted["start"].to_numpy(), wanted["end"].to_numpy()
    with_slots = explain and int((ends - starts).max(initial=0)) <= MAX_SLOTS_SPAN_MS
    periods = terms.periods(Span(int(starts.min()), int(ends.max()))) if wanted.height else ()
    plans = [
        (in_force, plan_lanes(wanted, period, known.tables, as_of, in_force, trim=not with_slots))
        for period, in_force in periods
    ]

    def settle_batch(batch: Batch) -> Settlement:
        parts = []
        for in_force, lanes in plans:
            if (ours := lanes.filter(pl.col("unit").is_in(batch.units.implode()))).height:
                results = _judge_lanes(ours, batch.tables, batch.feeds, as_of, in_force, explain, notices)
                parts += _report(results, explain, with_slots)
        return Settlement.concat(parts).in_order()

    groups = list(batches_of([lanes for _, lanes in plans]))
    batches = map(known.of, groups)
    yield from overlapped(settle_batch, batches) if len(groups) > 1 else map(settle_batch, batches)
    yield Settlement(warnings=notices.warnings())


def _judge_lanes(
    lanes: pl.DataFrame,
    tables: dict[str, pl.DataFrame],
    feeds: Mapping[str, list[Readings]],
    as_of: int,
    terms: Terms,
    traced: bool,
    notices: Notices,
) -> list[Results]:
    units = lanes["unit"]
    grid = Grid(lanes["lane_start"].to_numpy(), lanes["lane_end"].to_numpy())
    wanted = (grid.start >= lanes["start"].to_numpy()[grid.lane]) & (
        grid.start < lanes["end"].to_numpy()[grid.lane]
    )
    names = pl.Enum(units)
    rows = {kind: encode(kind, table, names) for kind, table in tables.items()}
    by_lane = [(lane, feed) for lane, unit in enumerate(units) for feed in feeds[unit]]
    scene = Scene(grid, rows, by_lane, as_of, terms, traced=traced)
    notices.disagreeing_readings(scene.slots.disagreements)
    services = [Service(scene, product) for product in SLOW_RESERVE]
    for service in services:
        unregistered = wanted & (service.contracts.by_window >= 0) & (scene.register.by_window < 0)
        notices.not_yet_registered(units[distinct(grid.lane[unregistered])].to_list())
    return [Results(judge(service), units, wanted, tables) for service in services]


def _report(results: list[Results], explain: bool, with_slots: bool) -> list[Settlement]:
    parts = [
        Settlement(
            lines=ours.lines(),
            breaches=ours.breaches(ours.findings),
            uncharged=ours.breaches(ours.uncharged),
            payments=ours.payments(),
            evidence=list(evidence_of(ours, ours.findings)) if explain else [],
            uncharged_evidence=list(evidence_of(ours, ours.uncharged)) if explain else [],
        )
        for ours in results
        if len(ours.windows) or ours.uncharged
    ]
    if with_slots:
        lanes = [distinct(ours.service.scene.grid.lane[ours.windows]) for ours in results]
        # A unit with no line still has metering to show, which goes under the first product.
        lanes[0] = np.union1d(lanes[0], np.setdiff1d(np.arange(len(results[0].units)), lanes[1]))
        parts += [Settlement(slots=ours.slots(shown)) for ours, shown in zip(results, lanes, strict=True)]
    return parts
