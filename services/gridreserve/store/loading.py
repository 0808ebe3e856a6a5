"""Loads what settling a span needs. `units` is names, None for all, or a span for each name."""

from collections.abc import Collection, Mapping

import polars as pl

from gridreserve.calendar import WINDOW_MS, Span
from gridreserve.messages.kinds import KINDS
from gridreserve.messages.readings import Readings
from gridreserve.messages.tables import Facts
from gridreserve.store.activity import (
    INSTRUCTION_KEY,
    accepted_runs,
    cut_short,
    instructions_around,
    spans_of_instructions,
)
from gridreserve.store.database import Transaction
from gridreserve.store.facts import as_facts, find_ranged, find_shelves
from gridreserve.store.readings import StoredReadings, metering_table
from gridreserve.store.shelves import DISPATCH, REGISTER, is_ranged, shelf_of
from gridreserve.store.spans import SPAN_COLUMNS, hulls, pairs, spans_frame, whole_windows, widened
from gridreserve.store.units import Families, families_of

Units = Collection[str] | Mapping[str, Span] | None


def load_facts(
    tx: Transaction,
    units: Units,
    span: Span | None = None,
    *,
    pin: int | None = None,
    kinds: Collection[str] | None = None,
    live: bool = False,
    as_of: int | None = None,
) -> Facts:
    """Every kind but metering and heartbeats, unless `kinds` says otherwise, with margins and aliases.

    All of a unit's instructions are loaded, unless `live` says that only those bearing on the span now are.
    """
    families, spans = _wanted(tx, units, span)
    if kinds is None:
        kinds = [kind for kind in KINDS if kind not in ("metering", "heartbeats")]
    live = live and pin is None and as_of in (None, tx.now)
    facts = facts_for(
        tx, families, spans, kinds, pin=pin, as_of=None if live else as_of or tx.now, origins=True
    )
    return (
        facts.replace("metering", load_metering(tx, units, span, pin=pin)) if "metering" in kinds else facts
    )


def facts_for(
    tx: Transaction,
    families: Families,
    spans: pl.DataFrame,
    kinds: Collection[str],
    *,
    pin: int | None = None,
    as_of: int | None = None,
    origins: bool = False,
) -> Facts:
    """`spans` has a row for each name in the families. With no `as_of`, the index picks the instructions."""
    shelves = {shelf_of(kind) for kind in kinds if not is_ranged(kind) and kind != "metering"}
    near = widened(spans, WINDOW_MS, WINDOW_MS)
    found = [find_shelves(tx, families.names, shelves - {DISPATCH})]
    history = []
    if DISPATCH in shelves:
        if as_of is None:
            instructions = instructions_around(tx, near)
            found.append(
                find_shelves(tx, families.spread(instructions[INSTRUCTION_KEY]).unique(), [DISPATCH])
            )
        else:
            found.append(find_shelves(tx, families.names, [DISPATCH]))
            instructions = spans_of_instructions(as_facts(tx, pl.concat(found), pin), as_of, tx.terms_at(pin))
        if instructions.height:
            history.append(pairs(cut_short(instructions)[SPAN_COLUMNS], near)[SPAN_COLUMNS])
    if "acceptances" in kinds:
        history.append(accepted_runs(tx, near))

    # A price carries on from an instruction's first window, and CRSP looks back to an acceptance's start.
    if history and (earlier := pl.concat(history)).height:
        spans = hulls(pl.concat([spans, families.spread(earlier.with_columns(ends="starts"))]))
    reach = widened(whole_windows(spans), WINDOW_MS + 1, 2 * WINDOW_MS + 1)
    found.append(find_ranged(tx, reach, [kind for kind in kinds if kind != "metering"]))
    return as_facts(tx, pl.concat(found).filter(pl.col("kind").is_in(list(kinds))), pin, origins=origins)


def load_readings(
    tx: Transaction, units: Units, span: Span | None = None, *, pin: int | None = None, origins: bool = False
) -> Mapping[str, Readings]:
    """Fetched as they are asked for, so use them before the transaction ends."""
    return StoredReadings(tx, *_wanted(tx, units, span), pin=pin, origins=origins)


def load_metering(
    tx: Transaction, units: Units, span: Span | None = None, *, pin: int | None = None
) -> pl.DataFrame:
    """The readings taken within a span, as a table of the `metering` kind, by unit and time."""
    return metering_table(tx, _wanted(tx, units, span, windows=False)[1], pin)


def load_register(tx: Transaction, units: Collection[str] | None = None, *, pin: int | None = None) -> Facts:
    """The `units` and `dynamics` rows."""
    return as_facts(tx, find_shelves(tx, families_of(tx, units).names, [REGISTER]), pin, origins=True)


def load_instructions(tx: Transaction, unit: str, instruction: str) -> Facts:
    """One instruction's rows, answers and points, with its unit's register."""
    names = families_of(tx, [unit]).names
    found = [find_shelves(tx, names, [REGISTER])]
    if "\0" not in instruction:
        found.append(find_shelves(tx, names.with_columns(instruction=pl.lit(instruction)), [DISPATCH]))
    return as_facts(tx, pl.concat(found), origins=True)


def _wanted(
    tx: Transaction, units: Units, span: Span | None, *, windows: bool = True
) -> tuple[Families, pl.DataFrame]:
    families = families_of(tx, units)
    if span is not None:
        spans = spans_frame(dict.fromkeys(families.rows["name"], span))
    elif isinstance(units, Mapping):
        spans = hulls(families.spread(spans_frame(units).join(families.names, on="unit")))
    else:
        raise TypeError("give a span, or a span for each unit")
    return families, whole_windows(spans) if windows else spans
