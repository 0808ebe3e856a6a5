"""Result lines from facts."""

from collections import defaultdict
from fractions import Fraction

from tests.oracle.availability import availability_codes
from tests.oracle.clock import WINDOW, metering_deadline, number_in_day, rounded, service_day
from tests.oracle.delivery import MW, Instructed, acceptance_codes
from tests.oracle.known import Known

DEFAULTS = {
    "band": "continuous",
    "settle_on": "performance",
    "month_by": "service_day",
    "max_missing_readings": 0,
}


def settle_naively(facts, windows, as_of, settings=DEFAULTS):
    """The lines of these windows, by unit, product and start."""
    by_unit = defaultdict(lambda: defaultdict(list))
    for kind, table in facts.tables.items():
        for row in table.drop("file", "line").iter_rows(named=True):
            by_unit[row["unit"]][kind].append(row)
    lines = {}
    for unit, rows in by_unit.items():
        known = Known(rows, as_of, settings)
        instructed = Instructed(known, horizon=max(windows) + 2 * WINDOW)
        for product in ("NSR", "PSR"):
            for window in windows:
                listed = known.contract(product, window) or (product, window) in instructed.reached
                if listed and known.register(window):
                    lines[unit, product, window] = _line(known, instructed, product, window)
    return lines


def _line(known, instructed, product, window):
    as_of, contract = known.as_of, known.contract(product, window)
    declared = known.declared_at_gate(product, window)
    found = []
    if contract:
        found = [*availability_codes(known, product, window), *instructed.codes[product, window]]
        if known.register(window)["market"] == "bm":
            found += acceptance_codes(known, product, window)
    codes = {code for code, due in found if due <= as_of}
    fee = Fraction(contract["watts"], MW) * contract["clearing_price_pence"] / 2 if contract else 0
    ended, closed = as_of >= window + WINDOW, as_of >= metering_deadline(window)
    return {
        "service_day": service_day(window),
        "window": number_in_day(window),
        "kind": "firm" if contract else "optional" if declared and declared["watts"] > 0 else "crossover",
        "k": int(not codes) if contract else None,
        "codes": " ".join(sorted(codes)),
        "availability_pence": 0 if codes else rounded(fee),
        "utilisation_pence": instructed.pence[product, window],
        "status": "final" if closed else "provisional" if ended else "pending",
        "at_risk": " ".join(sorted({code for code, _ in found} - codes)),
    }
