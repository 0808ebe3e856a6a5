"""Seeded small fleets that sit on the edges of the rules."""

from collections import defaultdict
from dataclasses import dataclass
from random import Random

import polars as pl

from gridreserve.messages.kinds import KINDS
from gridreserve.messages.tables import Facts
from tests.oracle.clock import HOUR, SECOND, SLOT, WINDOW, metering_deadline, window_of
from tests.oracle.delivery import MW, Trapezium
from tests.oracle.folders import instant
from tests.oracle.known import Known, level
from tests.oracle.lines import DEFAULTS

WINDOWS = 6
MINUTE = 60 * SECOND
FOREVER = instant("2099-01-01T00:00Z")
FIRST_WINDOWS = [
    instant(text)
    for text in (
        "2026-10-14T11:00Z",
        "2026-10-14T20:30Z",  # a service day ends
        "2026-10-24T23:30Z",  # the clocks go back
        "2027-03-27T23:30Z",  # and forward
        "2026-10-31T22:00Z",  # a month ends, at 23:00 or at midnight
        "2026-09-30T21:00Z",  # the same in summer time
    )
]


@dataclass
class Scene:
    facts: Facts
    windows: range
    settings: dict
    times: list  # at which to settle it: one that is long after, and two on the way


def scene(seed, units=4):
    random = Random(seed)
    first = random.choice(FIRST_WINDOWS)
    rows = defaultdict(list)
    for number in range(units):
        for kind, own in Unit(random, f"unit-{number}", first).rows.items():
            if random.random() < 0.3:
                own += random.sample(own, min(2, len(own)))
            if random.random() < 0.5:
                random.shuffle(own)
            rows[kind] += own
    settings = DEFAULTS | {
        name: value
        for name, value in (
            ("band", "energy"),
            ("settle_on", "operational"),
            ("month_by", "calendar"),
            ("max_missing_readings", random.choice([1, 3])),
        )
        if random.random() < 0.25
    }
    during = first + random.randrange(-3, WINDOWS + 1) * WINDOW + random.choice([0, random.randrange(WINDOW)])
    near_deadline = metering_deadline(first) + random.choice([-HOUR, -1, 1])
    facts = Facts({kind: pl.from_dicts(own, KINDS[kind].schema) for kind, own in rows.items() if own})
    windows = range(first - WINDOW, first + (WINDOWS + 2) * WINDOW, WINDOW)
    return Scene(facts, windows, settings, [FOREVER, during, near_deadline])


class Unit:
    """Mostly in order, so that one nasty fact is not hidden behind the codes of another."""

    def __init__(self, random, name, first):
        self.random, self.name, self.first = random, name, first
        self.start, self.end = first - WINDOW, first + (WINDOWS + 2) * WINDOW
        self.rows = defaultdict(list)
        self.bm = self.chance(0.4)
        self.products = self.pick(["PSR"], ["NSR"], ["PSR"], ["NSR"], ["PSR", "NSR"])
        self.watts = self.pick(MW, 3 * MW, 10 * MW, 10 * MW, 7_300_001)
        self.base = self.pick(0, 0, 20 * MW, -20 * MW, 6_400_000, -self.watts)
        self.register()
        self.contracts()
        self.pns()
        if self.bm:
            self.limits()
            self.acceptances()
        else:
            self.declarations()
            self.instructions()
        self.metering()

    def chance(self, share):
        return self.random.random() < share

    def pick(self, *choices):
        return self.random.choice(choices)

    def some(self, *counts):
        return range(self.pick(*counts))

    def add(self, kind, submitted_at, **cells):
        blank = dict.fromkeys(KINDS[kind].schema)
        self.rows[kind].append(blank | {"unit": self.name, "submitted_at": submitted_at} | cells)

    def early(self):
        return self.pick(None, self.first - 9 * HOUR)

    def around(self, start):
        """A time of submission near one of a window's deadlines."""
        window = window_of(start)
        edge = self.pick(window - HOUR, window - HOUR, window, window + WINDOW)
        return self.pick(self.first - 9 * HOUR, window - 2 * HOUR, edge, edge + self.pick(-1, 1, -7 * MINUTE))

    def boundary(self):
        return self.first + self.random.randrange(WINDOWS + 1) * WINDOW

    def moment(self):
        within = self.pick(0, self.random.randrange(120) * SLOT, self.random.randrange(WINDOW), WINDOW - 1)
        return self.boundary() + within

    def windows(self):
        start = self.boundary()
        return {"start": start, "end": start + self.pick(1, 1, 2, 3) * WINDOW}

    def stretch(self):
        start = self.moment()
        return {"start": start, "end": start + self.pick(4 * SECOND, 5 * MINUTE, WINDOW, 2_345_678)}

    def register(self):
        for change in self.some(1, 1, 1, 2, 3):
            notice = self.pick(0, 0, 120, 600, 601, 660, 840)
            self.add(
                "units",
                self.early() if not change else self.first - 8 * HOUR + change,
                provider="Example Power",
                market="bm" if self.bm else "non_bm",
                intermittent=self.chance(0.2),
                notice_s=notice,
                response_s=notice + self.pick(60, 60, 60, 59, 0, 61, 900 - notice, 137, 901 - notice),
                cease_s=self.pick(0, 45, 60, 300, 300, 300, 900, 900, 901),
                min_activation_s=self.pick(0, 307, 900, 900, 900, 1800, 1800, 1801),
                recovery_s=self.pick(0, 600, 600, 1800, 1800, 3600, 3601),
                valid_from=self.first + change * 2 * WINDOW + self.pick(0, 1) if change else None,
            )
        if self.bm and self.chance(0.2):
            cells = {"parameter": self.pick("MNZT", "MZT"), "millionths": self.pick(5, 30, 31, 60, 61) * MW}
            self.add("dynamics", self.early(), valid_from=self.pick(None, self.moment()), **cells)

    def contracts(self):
        for product in self.products:
            block = {"start": self.first, "end": self.first + self.pick(2, 4, 4, WINDOWS) * WINDOW}
            cells = {"product": product, "clearing_price_pence": self.pick(800, 201, 1, 0, 99_999)}
            self.add("contracts", self.early(), watts=self.watts, **block, **cells)
            for _ in self.some(0, 0, 1, 2):
                run, watts = self.windows(), self.pick(0, self.watts // 2, self.watts * 2)
                self.add("contracts", self.around(run["start"]), watts=watts, **run, **cells)
        if self.chance(0.2):
            cells = {"product": self.pick("PBR", "DCL", "CM"), "watts": self.pick(0, MW, MW)}
            self.add("contracts", self.early(), clearing_price_pence=100, **self.windows(), **cells)

    def whole(self, kind, **cells):
        """The whole scene in one row, or now and then in two with a crack between them."""
        crack = self.moment()
        pieces = [(self.start, crack), (crack + self.pick(0, 1, MINUTE), self.end + WINDOW)]
        for start, end in pieces if self.chance(0.15) else [(self.start, self.end + WINDOW)]:
            self.add(kind, self.early(), start=start, end=end, **cells)

    def pns(self):
        self.whole("pns", start_watts=self.base, end_watts=self.base)
        for _ in self.some(0, 0, 1, 3):
            run = self.stretch()
            first, last = (
                self.base + self.pick(0, 1, -1, 333_333, -self.watts, 2 * self.watts) for _ in "ab"
            )
            self.add("pns", self.around(run["start"]), start_watts=first, end_watts=last, **run)

    def limits(self):
        up, down = self.base + self.watts, self.base - self.watts
        roomy = {"MEL": up, "PA": up, "MIL": down, "SEL": 0, "SIL": 0}
        for name, watts in roomy.items():
            watts *= self.pick(1, 1, 3) if (watts > 0) == (name != "MIL") else 1
            if self.chance(0.3):
                self.add("limits", self.early(), limit=name, start=self.start, start_watts=watts)
            elif self.chance(0.95):
                self.whole("limits", limit=name, start_watts=watts, end_watts=watts)
        for _ in self.some(0, 1, 2, 4):
            run = self.stretch()
            first, last = (self.pick(up, down, self.base, self.watts) + self.pick(0, 0, 1, -1) for _ in "ab")
            cells = {"limit": self.pick(*roomy), "start_watts": first, "end_watts": self.pick(first, last)}
            if self.chance(0.15):
                run["end"] = cells["end_watts"] = None
            self.add("limits", self.around(run["start"]), **run, **cells)
        for pair in (1, 2, -1, -2) if self.chance(0.2) else ():
            watts = (self.watts // 2 + self.pick(0, 1, -1)) * (1 if pair > 0 else -1)
            cells = {"pair": pair, "watts": watts, "bid_price_pence": 100, "offer_price_pence": 200}
            self.add("bid-offers", self.early(), start=self.start, end=self.end, **cells)

    def declarations(self):
        for product in self.products:
            runs = [{"start": self.first, "end": self.first + self.pick(4, WINDOWS, WINDOWS + 1) * WINDOW}]
            for change, run in enumerate(runs + [self.windows() for _ in self.some(0, 0, 1, 3)]):
                self.add(
                    "declarations",
                    self.around(run["start"]) if change or self.chance(0.1) else self.early(),
                    product=product,
                    watts=self.pick(self.watts, self.watts, 0, self.watts + 1) if change else self.watts,
                    utilisation_price_pence=self.pick(10_000, 12_345, 7_777, -2_001, 0, 33_333, None),
                    **run,
                )

    def instructions(self):
        start = self.moment() - self.pick(0, 1, 2, 3) * WINDOW
        for number in self.some(0, 1, 1, 2, 3):
            start = max(start, self.start + 1)
            issued = start - self.pick(0, 0, 20 * MINUTE, 4_321, -30 * SECOND)
            cease = start + self.pick(30 * SECOND, 10 * MINUTE, 15 * MINUTE, 40 * MINUTE, 1_234_567)
            name = {"instruction": f"I{number}"}
            cells = name | {"product": self.pick(*self.products), "issued_at": issued, "start_at": start}
            cells["watts"] = self.pick(self.watts, self.watts, self.watts // 2)
            answer = {
                "answer": self.pick("accepted", "accepted", "accepted", "rejected"),
                "answered_at": self.pick(None, *(issued + ms for ms in (9_000, 9_000, 120_000, 120_001))),
            }
            form = self.pick("whole", "whole", "parts", "parts", "unanswered", "unceased")
            if form == "parts":
                self.add("instructions", issued, **cells)
                self.add("answers", answer["answered_at"], **name, **answer)
                self.add("instructions", cease, cease_at=cease, **name)
            else:
                cells |= {} if form == "unanswered" else answer
                self.add("instructions", None, cease_at=None if form == "unceased" else cease, **cells)
            start = cease + self.pick(0, -20 * SECOND, 5 * MINUTE, 15 * MINUTE, 35 * MINUTE, HOUR)

    def acceptances(self):
        start = self.moment() - self.pick(0, 1, 2) * WINDOW
        for number in self.some(0, 1, 1, 2, 3):
            size = self.pick(self.watts, self.watts, MW, MW - 1) * (
                1 if self.pick(*self.products) == "PSR" else -1
            )
            levels = [self.base, self.base + size, self.base + size, self.base]
            cells = {"acceptance": f"A{number}", "issued_at": start - MINUTE}
            at = start
            for step, length in enumerate((self.pick(1, 2, 7), self.pick(3, 20, 45), self.pick(1, 2))):
                segment = {"start_watts": levels[step], "end_watts": levels[step + 1]}
                self.add("acceptances", None, start=at, end=(at := at + length * MINUTE), **segment, **cells)
            start = self.pick(at, start + 4 * MINUTE, start + 10 * MINUTE, at + WINDOW)

    def metering(self):
        truth = Known(self.rows, FOREVER, DEFAULTS)
        profiles = [
            (Trapezium(one, truth.register(window_of(one["start_at"]))), 1 if one["product"] == "PSR" else -1)
            for one in truth.instructions()
            if one.get("answer") != "rejected"
        ]
        percent, nudge = self.pick(100, 100, 100, 95, 120, 110, 90), self.pick(0, 0, 0, 0, 1, -1)
        lag, skew = self.pick(0, 0, 0, 0, SLOT, 14 * MINUTE), self.pick(0, 0, 0, -3_000, 7_499, -7_500)
        sources = self.pick(
            [None], [None], ["performance"], *[["operational", "performance"]] * 2, ["operational"]
        )
        mishaps = {window_of(self.moment()) + self.pick(0, 1, 60, 119) * SLOT for _ in self.some(0, 2, 4, 8)}
        gap_starts = self.moment() if self.chance(0.3) else 0
        gap = range(gap_starts, gap_starts + self.pick(1, 2, 3, 4, 50) * SLOT)
        late = window_of(self.moment()) if self.chance(0.2) else None
        stamped = self.chance(0.7)
        for slot in range(self.start, self.end, SLOT):
            pn = truth.pn(slot)
            pn = self.base if pn is None else pn
            accepted = level(truth.acceptance(slot - lag), slot - lag)
            asked = [sign * profile.at(slot - lag) for profile, sign in profiles if profile.at(slot - lag)]
            asked = asked[-1] if asked else 0 if accepted is None else accepted - pn
            watts = pn + asked * percent // 100 + nudge * bool(asked)
            for source in sources:
                at = slot + (2 * SECOND if source == "operational" else 5 * MINUTE) + max(skew, 0)
                if window_of(slot) == late and source != "operational":
                    at = metering_deadline(late) + late // WINDOW % 2
                if slot in gap and (source != "operational" or len(gap) > 2 * SLOT):
                    continue
                cells = {"time": slot + skew, "watts": watts, "source": source}
                self.add("metering", at if stamped else None, **cells)
                if slot in mishaps:
                    cells["time"] += self.pick(0, 0, -2 * skew, 7_500, -4_000)
                    cells["watts"] += self.pick(
                        self.watts // 2, -self.watts // 2, self.watts // 20, -self.watts
                    )
                    self.add("metering", self.pick(at, at + 10 * SECOND, None), **cells)
