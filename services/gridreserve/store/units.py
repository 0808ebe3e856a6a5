"""Names: which unit and provider each stands for, their locks, and the latest that each has sent."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import polars as pl
import sqlalchemy as sa

from gridreserve.calendar import MINUTE_MS
from gridreserve.messages.tables import Facts
from gridreserve.settlement.known import aliases_of, standing_rows
from gridreserve.settlement.standing import register_at
from gridreserve.store import bulk
from gridreserve.store.database import Transaction
from gridreserve.store.tables import feeds, units

MAX_CLOCK_SKEW_MS = 5 * MINUTE_MS  # between the hosts of a cluster
_MAX_AHEAD_MS = MINUTE_MS  # a reading dated further on would hide the silence that follows it
_LATEST = {
    "reading_at": ["reading_at", "reading_submitted_at", "reading_watts"],
    "energy_at": ["energy_at", "energy_wh"],
    "heartbeat_at": ["heartbeat_at"],
}


@dataclass(frozen=True)
class Families:
    """Whole families: names that an alias has ever joined are locked, loaded and settled together."""

    rows: pl.DataFrame  # of the `units` table

    @cached_property
    def names(self) -> pl.DataFrame:
        return self.rows.select(unit="name")

    @cached_property
    def registered(self) -> list[str]:
        return sorted(self.rows["unit"].drop_nulls().unique())

    @cached_property
    def has_aliases(self) -> bool:
        return bool((self.rows["name"] != self.rows["family"]).any())

    def spread(self, table: pl.DataFrame) -> pl.DataFrame:
        """Each row once for every name in its `unit`'s family."""
        if not self.has_aliases:
            return table
        names = self.rows.select("family", unit="name")
        return table.join(names, on="unit").drop("unit").join(names, on="family").select(table.columns)

    def only(self, names: pl.Series) -> "Families":
        wanted = self.rows.filter(pl.col("name").is_in(names.implode()))["family"]
        return Families(self.rows.filter(pl.col("family").is_in(wanted.implode())))


def families_of(tx: Transaction, names: Iterable[str] | None) -> Families:
    """None means all. A name that no fact has used is left out."""
    if names is None:
        return Families(bulk.frame_of(tx.execute(sa.select(units)).all(), bulk.schema_of(units)).sort("name"))
    related = "t.family = (SELECT u.family FROM units u WHERE u.name = k.name)"
    return Families(bulk.lookup(tx, units, _keys(names), related).unique("name").sort("name"))


def lock_units(tx: Transaction, names: Iterable[str]) -> tuple[Families, pl.DataFrame]:
    """Hold these names, and their families, until the transaction ends. Also returns their `feeds` rows.

    `tx.now` moves on to the moment at which the locks were had, unless they were held already.
    """
    tx.join_writers()
    wanted = set(names)
    families = families_of(tx, wanted)
    if unknown := wanted.difference(families.rows["name"].to_list()):
        bulk.write(tx, units, _keys(unknown).with_columns(family="name"), replace=None)
        bulk.write(tx, feeds, _keys(unknown), replace=None)
        families = families_of(tx, wanted)
    while True:
        held = bulk.lookup(tx, feeds, families.rows.select("name"), "t.name = k.name", lock=True)
        if tx.store.is_postgres:
            families = families_of(tx, wanted)  # the register may have changed while we waited
        if families.rows.height == held.height:
            break
    if not tx.locked.issuperset(locked := held["name"].to_list()):
        tx.locked.update(locked)
        # A host whose clock is behind must not undo what another has already counted.
        now = tx.store.clock()
        tx.now = max(
            tx.now, now, min(held.select(pl.col("as_of").max()).item() or 0, now + MAX_CLOCK_SKEW_MS)
        )
    return families, held


def save_feeds(tx: Transaction, held: pl.DataFrame) -> None:
    bulk.write(tx, feeds, held.with_columns(as_of=pl.lit(tx.now, pl.Int64)), replace=True)


def with_latest(held: pl.DataFrame, new: Facts, now: int) -> pl.DataFrame:
    """`feeds` rows, brought up to date with new readings and heartbeats."""
    latest: list[tuple[str, pl.DataFrame]] = []
    if (metering := new["metering"]).height:
        live = metering.filter(pl.col("source").ne_missing("performance"))
        latest.append(
            (
                "reading_at",
                live.select(
                    "unit", reading_at="time", reading_submitted_at="submitted_at", reading_watts="watts"
                ),
            )
        )
        if metering["energy_wh"].null_count() < metering.height:
            latest.append(("energy_at", metering.select("unit", "energy_wh", energy_at="time").drop_nulls()))
    if new["heartbeats"].height:
        latest.append(("heartbeat_at", new["heartbeats"].select("unit", "heartbeat_at")))
    for at, rows in latest:
        columns = ["name", *_LATEST[at]]
        rows = rows.filter(pl.col(at) <= now + _MAX_AHEAD_MS).rename({"unit": "name"})
        if rows.height:
            newest = _newest(pl.concat([held[columns], rows[columns]]), "name", at)
            held = held.drop(_LATEST[at]).join(newest, on="name")
    return held


def record_register(tx: Transaction, families: Families, register: Facts) -> Families:
    """Work out afresh what each of these names stands for, from all their register rows."""
    family = dict(families.rows.select("name", "family").iter_rows())
    for unit, alias in register["units"].select("unit", "alias").drop_nulls().unique().iter_rows():
        if family[unit] != family[alias]:
            kept, dropped = sorted((family[unit], family[alias]))
            family = {name: kept if other == dropped else other for name, other in family.items()}
    # A unit that is registered from a later date already has an owner, who sends facts ahead of it.
    upcoming = standing_rows(register, "units", tx.now).sort(
        "valid_from", descending=True, maintain_order=True
    )
    in_force = pl.concat([upcoming, register_at(register, tx.now, tx.now)])
    owners = {row[0]: row for row in in_force.select("unit", "provider", "market").iter_rows()}
    aliases = aliases_of(register, tx.now)
    rows = [(name, family[name], *owners.get(aliases.get(name, name), (None,) * 3)) for name in family]
    recorded = Families(bulk.frame_of(rows, bulk.schema_of(units)))
    bulk.write(tx, units, recorded.rows, replace=True)
    return recorded


def providers_of(tx: Transaction, names: Iterable[str]) -> dict[str, str]:
    """The provider of each unit or alias that is in the register."""
    registered = "t.name = k.name AND t.provider IS NOT NULL"
    return dict(bulk.lookup_rows(tx, units, _keys(names), registered, ["name", "provider"]))


def units_of(tx: Transaction, provider: str | None = None) -> list[str]:
    registered = sa.select(units.c.name).where(units.c.name == units.c.unit).order_by(units.c.name)
    if provider is not None:
        registered = registered.where(units.c.provider == provider)
    return list(tx.execute(registered).scalars())


def unit_states(
    tx: Transaction, names: Collection[str] | None = None, *, provider: str | None = None
) -> pl.DataFrame:
    """Each registered unit's `provider` and `market`, and its latest reading, energy and heartbeat."""
    if names is None and provider is not None:
        names = units_of(tx, provider)
    families = families_of(tx, names)
    rows = families.rows.drop_nulls("unit")
    if provider is not None:
        rows = rows.filter(pl.col("provider") == provider)
    if names is not None and families.has_aliases:
        rows = rows.join(rows.filter(pl.col("name").is_in(list(names))), on="unit", how="semi")
    latest = [column for columns in _LATEST.values() for column in columns]
    sent = bulk.lookup(tx, feeds, rows.select("name"), "t.name = k.name", ["name", *latest])
    rows = rows.join(sent, on="name")
    states = rows.select("unit", "provider", "market", *latest)
    if families.has_aliases:
        states = states.select("unit", "provider", "market").unique()
        for at, columns in _LATEST.items():
            states = states.join(_newest(rows.select("unit", *columns), "unit", at), on="unit")
    return states.sort("unit")


def _newest(rows: pl.DataFrame, key: str, at: str) -> pl.DataFrame:
    return rows.sort(at, maintain_order=True).unique(key, keep="last")


def _keys(names: Iterable[str]) -> pl.DataFrame:
    # No stored name holds a NUL, and PostgreSQL would refuse to look for one.
    return pl.DataFrame({"name": sorted({name for name in names if "\0" not in name})}, {"name": pl.String})
