"""Follows the instructions in hand, including optional ones, whose breaches cost no line anything."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from gridreserve.calendar import SECOND_MS, SLOT_MS, WINDOW_MS, Span, window_start
from gridreserve.messages.readings import Readings
from gridreserve.messages.tables import Facts, conform
from gridreserve.monitoring.causes import CAUSES
from gridreserve.monitoring.findings import findings_of
from gridreserve.monitoring.ramps import next_ramps
from gridreserve.monitoring.watch import Watch
from gridreserve.rules import checks
from gridreserve.rules.terms import DatedTerms
from gridreserve.settlement.engine import Settlement, settle
from gridreserve.settlement.lines import LINE_KEY
from gridreserve.settlement.standing import contracts_by_window, dispatches

DISPATCH_KINDS = ("instructions", "answers", "profile-points", "acceptances")

# The ramp limit is a share of the contracted MW, so it has no meaning without a contract.
_WATCHED = [
    name for name, cause in CAUSES.items() if cause.nature == "incident" and name != checks.FAST_RAMP.name
]


def dispatch_span(now: int) -> Span:
    return Span(window_start(now) - WINDOW_MS, window_start(now) + 3 * WINDOW_MS)


def follow_dispatches(
    watches: Mapping[str, Watch], facts: Facts, readings: Mapping[str, Readings], now: int, terms: DatedTerms
) -> None:
    """Settle as though every instructed window were contracted, so that the same rules judge them all."""
    span = dispatch_span(now)
    supposed = _uncontracted_windows(facts, span, now, terms)
    contracts = supposed.with_columns(
        end=pl.col("start") + WINDOW_MS, clearing_price_pence=0, correction=pl.lit("supposed")
    )
    facts = Facts.concat([facts, Facts({"contracts": conform("contracts", contracts)})])
    settled = settle(facts, dict.fromkeys(watches, span), now, terms, readings, explain=True)
    ramps = next_ramps(settled.slots, now)
    until = dict(supposed.group_by("unit").agg(pl.col("start").max() + WINDOW_MS).iter_rows())
    for unit, watch in watches.items():
        ramp = ramps.get(unit)
        if ramp is None or watch.ramp is None or ramp[:4] != watch.ramp[:4]:
            watch.ramp = ramp
        watch.uncontracted_until = until.get(unit, 0)
    breaches = settled.breaches.filter(pl.col("check").is_in(_WATCHED)).join(
        supposed, on=LINE_KEY, how="semi"
    )
    _note_breaches(watches, replace(settled, breaches=breaches), now, terms)


def _uncontracted_windows(facts: Facts, span: Span, now: int, terms: DatedTerms) -> pl.DataFrame:
    """An instruction that began under a contract is left to settlement, which charges the crossover."""
    firm = contracts_by_window(facts, span, now)
    judged_ms = terms.at(now).max_cease_s * SECOND_MS + SLOT_MS
    first = pl.col("start_at") - pl.col("start_at") % WINDOW_MS
    last = pl.when(pl.col("answer") == "rejected").then("start_at").otherwise(pl.col("cease_at") + judged_ms)
    instructed = (
        dispatches(facts, now)
        .select("unit", "product", "watts", first=first, last=last.fill_null(span.end))
        .join(pl.DataFrame({"start": span.windows()}), how="cross")
        .filter(pl.col("start").is_between("first", "last"), pl.col("watts") > 0)
        .join(firm, on=LINE_KEY, how="anti")
    )
    after_firm = instructed.filter(pl.col("first") < pl.col("start")).join(
        firm.with_columns(pl.col("start") + WINDOW_MS), on=LINE_KEY, how="semi"
    )
    return instructed.join(after_firm, on=LINE_KEY, how="anti").select(*LINE_KEY, "watts").unique(LINE_KEY)


def _note_breaches(watches: Mapping[str, Watch], settled: Settlement, now: int, terms: DatedTerms) -> None:
    reasons = {(each.unit, each.product, each.check, each.start): each.reason for each in settled.evidence}
    found = findings_of(settled.breaches, now, terms.at(now))
    for unit, watch in watches.items():
        kept = [each for each in watch.findings if not (each.evidence and each.cause in _WATCHED)]
        new = [
            each._replace(evidence=reasons[unit, each.product, each.cause, each.start])
            for each in found.get(unit, ())
        ]
        watch.findings = (*kept, *new)
