"""One unit's facts around a two-hour block, for tests to alter."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import polars as pl

from gridreserve.calendar import Span, to_instant
from gridreserve.messages.kinds import KINDS
from gridreserve.messages.tables import Facts, conform
from gridreserve.rules.terms import load_terms
from gridreserve.settlement.engine import settle

NOON = datetime(2026, 6, 10, 12, tzinfo=UTC)
LONG_AFTER = 60 * 24 * 30
MS, WATT = 1 / 60_000, Decimal("0.000001")  # in minutes and MW


def at(minutes):
    return NOON + timedelta(minutes=minutes)


def instant(minutes):
    return to_instant(at(minutes))


BLOCK = Span(instant(-60), instant(240))
WHOLE = {"start": at(0), "end": at(150)}


class Case:
    """10 MW at £6 from noon to 14:00, a flat baseline, and metering that sits on it."""

    def __init__(self, market="non_bm", product="PSR", pn=0, **register):
        self.rows, self.product, self.metered, self.readings = [], product, lambda minutes: pn, {}
        timings = {
            "notice_s": 0,
            "response_s": 120,
            "cease_s": 120,
            "min_activation_s": 600,
            "recovery_s": 600,
        }
        self.register = {"provider": "P", "market": market, "intermittent": False} | timings | register
        self.add("units", **self.register)
        self.add("contracts", product=product, start=at(0), end=at(120), mw=10, clearing_price=6)
        self.add("pns", **WHOLE, start_mw=pn, end_mw=pn)
        if market == "bm":
            for limit, mw in (("MEL", 100), ("MIL", -100), ("SEL", 0), ("SIL", 0)):
                self.add("limits", limit=limit, start=at(-600), end=None, start_mw=mw, end_mw=None)
        else:
            self.declare(0, 120)

    def add(self, kind, **fields):
        self.rows.append(KINDS[kind].model(**{"unit": "U"} | fields))
        return self

    def declare(self, first, last, mw=10, price=60, **more):
        span = {"start": at(first), "end": at(last)}
        return self.add("declarations", product=self.product, **span, mw=mw, utilisation_price=price, **more)

    def instruct(self, start, cease, name="I", **more):
        times = {"issued_at": at(start), "start_at": at(start), "cease_at": cease and at(cease)}
        usual = {"instruction": name, "product": self.product, "mw": 10, "answer": "accepted"}
        return self.add("instructions", **usual | times | more)

    def accept(self, start, end, first, last=None, name="A", issued=-5):
        levels = {"start_mw": first, "end_mw": first if last is None else last}
        span = {"start": at(start), "end": at(end)}
        return self.add("acceptances", acceptance=name, issued_at=at(issued), **span, **levels)

    def decide(self, action, first=0, last=30, name="D", **more):
        span = {"start": at(first), "end": at(last)}
        return self.add("decisions", decision=name, action=action, **span, author="A", reason="R", **more)

    def meter(self, mw_at=None, **columns):
        """`mw_at(minutes)` gives a reading, or None for a gap."""
        self.metered, self.readings = mw_at or self.metered, columns
        return self

    def facts(self):
        taken = [(instant(slot / 4), self.metered(slot / 4)) for slot in range(600)]
        rows = [(time, round(mw * 1_000_000)) for time, mw in taken if mw is not None]
        table = pl.DataFrame(rows, {"time": pl.Int64, "watts": pl.Int64}, orient="row")
        constants = {name: pl.lit(value) for name, value in ({"unit": "U"} | self.readings).items()}
        metering = Facts({"metering": conform("metering", table.with_columns(**constants))})
        return Facts.concat([metering, Facts.of_models(self.rows, "facts")])

    def settle(self, as_of=LONG_AFTER, terms="", span=BLOCK):
        return settle(self.facts(), span, instant(as_of), load_terms(terms), explain=True, with_slots=True)

    def column(self, name, **options):
        return self.settle(**options).lines[name].to_list()

    def codes(self, **options):
        return self.column("codes", **options)


def pulse(start, cease, mw=10):
    """What the usual unit delivers when it follows an instruction exactly."""
    return lambda minutes: mw * max(0, min(1, (minutes - start) / 2, (cease + 2 - minutes) / 2))
