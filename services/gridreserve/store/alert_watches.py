"""Stores what is watched of each unit."""

import json
from collections.abc import Collection, Iterable

import polars as pl
import sqlalchemy as sa

from gridreserve.monitoring.watch import Day, Finding, Holding, Ramp, Watch
from gridreserve.store import bulk
from gridreserve.store.alert_tables import watches
from gridreserve.store.database import Transaction
from gridreserve.store.units import unit_states

_PLAIN = (
    "max_utilisation_s", "planned_at", "replan_at",
    "resumed_at", "late_count", "late_since", "late_until", "late_by_ms",
)  # fmt: skip
_FEEDS = ("reading_at", "reading_submitted_at", "reading_watts", "heartbeat_at", "energy_wh", "energy_at")


def load_watches(
    tx: Transaction, units: Collection[str] | None = None, provider: str | None = None
) -> dict[str, Watch]:
    """A watch for each of these units that is registered, with the latest of its feeds."""
    states = unit_states(tx, units, provider=provider)
    rows = bulk.lookup_rows(tx, watches, states.select("unit"), "t.unit = k.unit", watches.c.keys())
    stored = {row[0]: _watch(*row) for row in rows}
    found = {}
    for unit, owner, *feeds in states.select("unit", "provider", *_FEEDS).iter_rows():
        watch = found[unit] = stored.get(unit) or Watch(unit)
        if watch.provider != owner:
            watch.provider, watch.replan_at = owner, 0
        watch.read_at, watch.read_submitted_at, watch.read_watts = feeds[:3]
        watch.heartbeat_at, watch.energy_wh, watch.energy_at = feeds[3:]
    return found


def _watch(unit: str, provider: str, look_at: int, enough_wh: int | None, holdings: str, state: str) -> Watch:
    values = json.loads(state)
    values["days"] = tuple(map(Day._make, values["days"]))
    values["findings"] = tuple(Finding(*finding) for finding in values["findings"])
    values["ramp"] = values["ramp"] and Ramp(*values["ramp"])
    return Watch(
        unit,
        provider,
        tuple(map(Holding._make, json.loads(holdings))),
        look_at=look_at,
        enough_wh=enough_wh,
        **values,
    )


def _state(watch: Watch) -> str:
    return json.dumps({name: getattr(watch, name) for name in ("days", "findings", "ramp", *_PLAIN)})


def save_watches(tx: Transaction, changed: Iterable[Watch]) -> None:
    rows = [
        (
            watch.unit,
            watch.provider,
            watch.look_at,
            watch.enough_wh,
            json.dumps(watch.holdings),
            _state(watch),
        )
        for watch in changed
    ]
    if rows:
        bulk.write(tx, watches, bulk.frame_of(rows, bulk.schema_of(watches)), replace=True)


def forget_watches(tx: Transaction, units: Collection[str]) -> None:
    if units:
        bulk.delete(tx, watches, pl.DataFrame({"unit": list(units)}))


def calm_units(tx: Transaction, units: Collection[str]) -> pl.DataFrame:
    """`unit` and `enough_wh` of those that have one."""
    keys = pl.DataFrame({"unit": list(units)}, {"unit": pl.String})
    return bulk.lookup(
        tx, watches, keys, "t.unit = k.unit AND t.enough_wh IS NOT NULL", ["unit", "enough_wh"]
    )


def units_to_look_at(tx: Transaction, until: int, limit: int) -> list[str]:
    due = sa.select(watches.c.unit).where(watches.c.look_at <= until).order_by(watches.c.look_at).limit(limit)
    return list(tx.execute(due).scalars())


def load_holdings(
    tx: Transaction, providers: Collection[str] | None = None
) -> tuple[dict[str, list[Holding]], dict[str, str]]:
    """Each unit's holdings, and its provider."""
    query = sa.select(watches.c.unit, watches.c.provider, watches.c.holdings).where(
        watches.c.holdings != "[]"
    )
    if providers is not None:
        query = query.where(watches.c.provider.in_(providers))
    rows = tx.execute(query).all()
    holdings = {row.unit: list(map(Holding._make, json.loads(row.holdings))) for row in rows}
    return holdings, {row.unit: row.provider for row in rows}
