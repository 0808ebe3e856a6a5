"""Settles and explains from a store's facts, as of any time and pin. It changes nothing."""

from collections.abc import Mapping

from gridreserve.calendar import WINDOW_MS, Span
from gridreserve.pipeline.touches import SETTLED_KINDS
from gridreserve.settlement.engine import Settlement, settle
from gridreserve.settlement.explanation import Explanation, explain_window
from gridreserve.settlement.known import aliases_of
from gridreserve.store.database import Transaction
from gridreserve.store.loading import Units, load_facts, load_readings


def settle_stored(
    tx: Transaction,
    units: Units,
    span: Span | None = None,
    as_of: int | None = None,
    *,
    pin: int | None = None,
    live: bool = False,
    explain: bool = False,
) -> Settlement:
    as_of = tx.now if as_of is None else as_of
    facts = load_facts(tx, units, span, pin=pin, kinds=SETTLED_KINDS, live=live, as_of=as_of)
    spans: Span | Mapping[str, Span]
    if units is None and span is not None:
        spans = span
    else:
        aliases = aliases_of(facts, as_of)
        asked = units if span is None else dict.fromkeys(units or (), span)
        if not isinstance(asked, Mapping):
            raise TypeError("give a span, or a span for each unit")
        spans = {aliases.get(name, name): its_span for name, its_span in asked.items()}
    readings = load_readings(tx, units, span, pin=pin, origins=explain)
    return settle(facts, spans, as_of, tx.terms_at(pin), readings, explain=explain)


def explain_stored(
    tx: Transaction, unit: str, start: int, as_of: int, *, pin: int | None = None
) -> list[Explanation]:
    span = Span(start - WINDOW_MS, start + 2 * WINDOW_MS)  # the chart shows the neighbours
    facts = load_facts(tx, [unit], span, pin=pin, kinds=SETTLED_KINDS, live=True, as_of=as_of)
    readings = load_readings(tx, [unit], span, pin=pin, origins=True)
    return explain_window(facts, unit, start, as_of, tx.terms_at(pin), readings)
