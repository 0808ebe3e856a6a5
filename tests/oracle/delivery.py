"""Instructions and acceptances, a slot at a time."""

from collections import defaultdict
from fractions import Fraction
from math import inf

from tests.oracle.availability import lacks_data
from tests.oracle.clock import SECOND, SLOT, WINDOW, first_slot_from, rounded, slots_of, window_of
from tests.oracle.known import level

LOW, HIGH = Fraction(95, 100), Fraction(120, 100)
MW = 1_000_000


def outside_band(delivery, target):
    return not LOW * target <= delivery <= HIGH * target


def ramps_too_fast(known, product, slot, contracted):
    now = known.delivery(product, slot)
    earlier = [known.delivery(product, slot - back * SLOT) for back in (1, 2)]
    return now is not None and any(
        abs(now - was) > Fraction(contracted, 2) for was in earlier if was is not None
    )


class Trapezium:
    def __init__(self, instruction, unit):
        self.watts = instruction["watts"]
        self.ramp = (unit["response_s"] - unit["notice_s"]) * SECOND
        self.rises = max(instruction["start_at"], instruction["issued_at"] + unit["notice_s"] * SECOND)
        self.holds = self.rises + self.ramp
        self.cease = instruction.get("cease_at", inf)
        self.ends = self.cease + unit["cease_s"] * SECOND
        self.fall = min(unit["cease_s"] * SECOND, self.ramp)

    def at(self, instant):
        if not self.rises <= instant < self.ends:
            return 0
        up = Fraction(instant - self.rises, self.ramp) if instant < self.holds else 1
        down = Fraction(self.ends - instant, self.fall) if instant > self.ends - self.fall else 1
        return rounded(self.watts * min(up, down))


class Instructed:
    """What a non-BM unit's instructions come to, up to `horizon`, by product and window."""

    def __init__(self, known, horizon):
        self.known = known
        self.codes, self.pence = defaultdict(list), defaultdict(int)
        self.reached = {}  # the first instruction to reach each, and every slot's delivery and profile
        instructions, recovers = known.instructions(), -inf
        for position, one in enumerate(instructions):
            unit = known.register(window_of(one["start_at"]))
            if unit is None or unit["market"] == "bm":
                continue
            if one["start_at"] >= recovers:
                self._judge_answer(one)
            if one.get("answer") != "rejected":
                profile = Trapezium(one, unit)
                recovers = profile.ends + unit["recovery_s"] * SECOND
                later = [i["start_at"] for i in instructions[position + 1 :] if i.get("answer") != "rejected"]
                self._judge(one, unit, profile, min([*later, horizon]))
        for (_, window), (first, pairs) in self.reached.items() if known.settings["band"] == "energy" else ():
            if pairs and outside_band(*map(sum, zip(*pairs, strict=True))):
                self._charge(first, "CDEL", window, window + WINDOW)

    def _charged(self, one, instant):
        window = window_of(instant)
        if self.known.contract(one["product"], window):
            return window
        if self.known.contract(one["product"], window - WINDOW) and one["start_at"] < window:
            return window - WINDOW
        return None

    def _charge(self, one, code, instant, due):
        self.codes[one["product"], self._charged(one, instant)].append((code, due))

    def _judge_answer(self, one):
        limit = one["issued_at"] + 120 * SECOND
        answered_at = one.get("answered_at", one["issued_at"])
        if one.get("answer") == "rejected":
            self._charge(one, "RJCT", one["start_at"], answered_at)
        if "answer" not in one or answered_at > limit:
            self._charge(one, "RJCT", one["start_at"], limit)

    def _judge(self, one, unit, profile, stop):
        final = inf if profile.cease == inf else first_slot_from(profile.cease + 900 * SECOND)
        if profile.cease == inf:
            stop = min(stop, window_of(max(self.known.as_of, profile.holds)) + 2 * WINDOW)
        asked = defaultdict(dict)
        for slot in range(first_slot_from(one["start_at"]), min(stop, final + 1), SLOT):
            if profile.at(slot) > 0:
                asked[window_of(slot)][slot] = profile.at(slot)
            for code in self._slot_codes(one, unit, profile, slot, final):
                self._charge(one, code, slot, slot)
        for window, expected in asked.items():
            self._judge_window(one, window, expected)

    def _slot_codes(self, one, unit, profile, slot, final):
        known, product, watts = self.known, one["product"], one["watts"]
        delivery, charged = known.delivery(product, slot), self._charged(one, slot)
        if delivery is None or charged is None:
            return
        under = profile.holds <= slot < profile.cease and delivery < LOW * watts
        if known.settings["band"] == "continuous" and (under or delivery > HIGH * watts):
            yield "CDEL"
            if slot == first_slot_from(profile.holds) and slot < profile.cease:
                yield "CRSP"
        contracted = known.contract(product, charged)["watts"]
        if unit["notice_s"] > 600 and ramps_too_fast(known, product, slot, contracted):
            yield "DRMP"
        if slot == final and delivery > Fraction(5, 100) * watts:
            yield "CEAS"

    def _judge_window(self, one, window, expected):
        known, product = self.known, one["product"]
        pairs = [(known.delivery(product, slot), watts) for slot, watts in expected.items()]
        pairs = [(delivery, watts) for delivery, watts in pairs if delivery is not None]
        self.reached.setdefault((product, window), (one, []))[1].extend(pairs)
        lacking = list(lacks_data(known, window))
        for code, due in lacking:
            self._charge(one, code, window, due)
        if all(due > known.as_of for _, due in lacking):
            mwh = Fraction(sum(map(min, pairs)), MW) * Fraction(15, 3600)
            self.pence[product, window] += rounded(mwh * self._price(one, window))

    def _price(self, one, window):
        for earlier in range(window, window_of(one["start_at"]) - 1, -WINDOW):
            row = self.known.declared_at_gate(one["product"], earlier)
            if row and row["watts"] > 0 and row["utilisation_price_pence"] is not None:
                return row["utilisation_price_pence"]
        return 0


def acceptance_codes(known, product, window):
    def expected(slot):
        accepted, pn = level(known.acceptance(slot), slot), known.pn(slot)
        return 0 if accepted is None or pn is None else (accepted - pn) * (1 if product == "PSR" else -1)

    def flat(slot):
        return (
            expected(slot) >= MW
            and known.acceptance(slot)["start_watts"] == known.acceptance(slot)["end_watts"]
        )

    def first_flat(slot):
        slot -= SLOT
        while expected(slot) > 0 and not flat(slot):
            slot -= SLOT
        return expected(slot) <= 0

    contracted, delivered, asked = known.contract(product, window)["watts"], 0, 0
    for slot in slots_of(window):
        delivery = known.delivery(product, slot)
        if delivery is None:
            continue
        if known.settings["band"] == "continuous" and flat(slot) and outside_band(delivery, expected(slot)):
            yield "CDEL", slot
            if first_flat(slot):
                yield "CRSP", slot
        if expected(slot) > 0:
            delivered, asked = delivered + delivery, asked + expected(slot)
        limited = known.register(window)["notice_s"] > 600 and max(expected(slot), expected(slot - SLOT)) > 0
        if limited and ramps_too_fast(known, product, slot, contracted):
            yield "DRMP", slot
    if asked and outside_band(delivered, asked):
        yield "CDEL", window + WINDOW
