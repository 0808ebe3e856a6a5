"""What is known of one unit at a time: which row stands where, and what each slot reads."""

from collections import defaultdict
from fractions import Fraction
from functools import cache

from tests.oracle.clock import SLOT, WINDOW, gate, metering_deadline, rounded, slots_of, window_of

STACKABLE = ("PSR", "NSR", "CM", "VOLTAGE", "STABILITY")


def sent(row):
    return row["submitted_at"] or 0


def covers(row, instant):
    return row["start"] <= instant and (row["end"] is None or instant < row["end"])


def level(row, instant):
    if row is None:
        return None
    if row["end"] is None or row["start_watts"] == row["end_watts"]:
        return row["start_watts"]
    share = Fraction(instant - row["start"], row["end"] - row["start"])
    return rounded(row["start_watts"] + (row["end_watts"] - row["start_watts"]) * share)


def last(rows):
    rows = list(rows)
    return rows[-1] if rows else None


def in_force(rows, instant):
    started = [row for row in rows if (row["valid_from"] or 0) <= instant]
    return last(sorted(started, key=lambda row: row["valid_from"] or 0))


class Known:
    def __init__(self, rows_by_kind, as_of, settings):
        self.as_of, self.settings = as_of, settings
        # Each kind's rows run from the first submitted to the last, so the last that fits is what stands.
        self.rows = defaultdict(list)
        for kind, rows in rows_by_kind.items():
            distinct = {tuple(row.values()): row for row in rows}.values()
            self.rows[kind] = sorted((row for row in distinct if sent(row) <= as_of), key=sent)
        self.by_slot = defaultdict(list)
        for row in self.rows["metering"]:
            self.by_slot[(row["time"] + SLOT // 2) // SLOT * SLOT].append(row)
        for name in ("register", "pn", "contract", "reading", "missing_slots", "pn_covers", "acceptance"):
            setattr(self, name, cache(getattr(self, name)))

    def register(self, window):
        row = in_force(self.rows["units"], window)
        for parameter, column in (("MNZT", "min_activation_s"), ("MZT", "recovery_s")):
            dynamic = in_force([r for r in self.rows["dynamics"] if r["parameter"] == parameter], window)
            if row and dynamic and row["market"] == "bm":
                row = row | {column: Fraction(dynamic["millionths"], 1_000_000) * 60}
        return row

    def contract(self, product, window):
        row = last(r for r in self.rows["contracts"] if r["product"] == product and covers(r, window))
        return row if row and row["watts"] > 0 else None

    def holds_another_product(self, window):
        products = {row["product"] for row in self.rows["contracts"]}
        return any(self.contract(product, window) for product in products if product not in STACKABLE)

    def declarations(self, product, window):
        """Those that ever stood: of two submitted together, only the later row did."""
        rows = [r for r in self.rows["declarations"] if r["product"] == product and covers(r, window)]
        return list({sent(row): row for row in rows}.values())

    def declared_at_gate(self, product, window):
        return last(row for row in self.declarations(product, window) if sent(row) <= gate(window))

    def pn(self, instant):
        in_time = (row for row in self.rows["pns"] if sent(row) <= gate(window_of(instant)))
        return level(last(row for row in in_time if covers(row, instant)), instant)

    def limit(self, name, instant):
        return level(
            last(r for r in self.rows["limits"] if r["limit"] == name and covers(r, instant)), instant
        )

    def instants(self, start, end):
        """Every slot, both sides of every segment's edge, and the instant before the end."""
        edges = {row[side] for row in self.rows["pns"] + self.rows["limits"] for side in ("start", "end")}
        edges.discard(None)
        candidates = {*range(start, end, SLOT), *edges, *(edge - 1 for edge in edges), end - 1}
        return sorted(instant for instant in candidates if start <= instant < end)

    def pn_covers(self, window):
        return all(self.pn(instant) is not None for instant in self.instants(window, window + WINDOW))

    def _from_source(self, slot, source):
        rows = [
            row
            for row in reversed(self.by_slot[slot])
            if row["source"] in (None, source)
            and sent(row) <= metering_deadline(window_of(slot))
            and row["time"] <= self.as_of
        ]
        return min(rows, key=lambda row: (abs(row["time"] - slot), row["time"]))["watts"] if rows else None

    def _measured(self, slot, finally_):
        settled_on = self.settings["settle_on"]
        watts = self._from_source(slot, settled_on)
        if watts is None and not finally_ and self.as_of < metering_deadline(window_of(slot)):
            return self._from_source(slot, "operational" if settled_on == "performance" else "performance")
        return watts

    def missing_slots(self, window, finally_):
        """`finally_` leaves out the stand-ins that will not count once the deadline has passed."""
        over = [slot for slot in slots_of(window) if slot + SLOT <= self.as_of]
        return [slot for slot in over if self._measured(slot, finally_) is None]

    def reading(self, slot):
        watts, tolerated = self._measured(slot, False), self.settings["max_missing_readings"]
        missing = self.missing_slots(window_of(slot), False)
        if len(missing) <= tolerated and slot in missing:
            return self.reading(slot - SLOT)
        return watts

    def readings_missing(self, window):
        return len(self.missing_slots(window, True)) > self.settings["max_missing_readings"]

    def delivery(self, product, slot):
        reading, pn = self.reading(slot), self.pn(slot)
        return None if reading is None or pn is None else (reading - pn) * (1 if product == "PSR" else -1)

    def acceptance(self, slot):
        rows = [r for r in self.rows["acceptances"] if r["issued_at"] <= self.as_of and covers(r, slot)]
        return last(sorted(rows, key=lambda row: row["issued_at"]))

    def instructions(self):
        merged = defaultdict(dict)
        for row in sorted(self.rows["instructions"] + self.rows["answers"], key=sent):
            if (row.get("issued_at") or 0) > self.as_of:
                continue
            if (row["answered_at"] or 0) > self.as_of:
                row = row | {"answer": None, "answered_at": None}
            merged[row["instruction"]] |= {name: cell for name, cell in row.items() if cell is not None}
        whole = [one for one in merged.values() if {"product", "watts", "issued_at", "start_at"} <= set(one)]
        return sorted(whole, key=lambda one: one["start_at"])
