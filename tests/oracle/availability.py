"""The codes of a contracted window that need no instruction, each with the time at which it is due."""

from tests.oracle.clock import SECOND, WINDOW, gate, metering_deadline
from tests.oracle.known import covers, last, sent


def k_table(known, product, window, contracted, instant):
    """True, False, or None where something that the table needs is unknown."""
    intermittent = known.register(window)["intermittent"]
    outer = "MIL" if product == "NSR" else "PA" if intermittent else "MEL"
    pn, limit, sel, sil = known.pn(instant), *(known.limit(name, instant) for name in (outer, "SEL", "SIL"))
    if None in (pn, limit, sel, sil):
        return None
    if product == "PSR" and pn >= 0:
        return limit - pn >= contracted and (pn >= sel or sel <= contracted)
    if product == "PSR":
        return sil - pn >= contracted or (sel - pn <= contracted and limit - pn >= contracted)
    if pn >= 0:
        return pn - sel >= contracted or (pn - sil <= contracted and pn - limit >= contracted)
    return pn - limit >= contracted


def lacks_data(known, window):
    if not known.pn_covers(window):
        yield "DATA", gate(window)
    if known.readings_missing(window):
        yield "DATA", metering_deadline(window)


def availability_codes(known, product, window):
    unit = known.register(window)
    for code, applies in {
        "RESP": unit["response_s"] > 900,
        "CEAS": unit["cease_s"] > 900,
        "MNZT": unit["min_activation_s"] > 1800,
        "MZT": unit["recovery_s"] > 3600,
        "SRMP": unit["notice_s"] > 600 and unit["response_s"] - unit["notice_s"] < 60,
        "SPLT": known.holds_another_product(window),
    }.items():
        if applies:
            yield code, window
    yield from lacks_data(known, window)
    codes, crosses_over = (_bm, _bm_crosses) if unit["market"] == "bm" else (_non_bm, _non_bm_crosses)
    yield from codes(known, product, window)
    if not known.holds_another_product(window + WINDOW) and not crosses_over(known, product, window):
        yield "COVR", window + WINDOW


def _bm(known, product, window):
    contracted = known.contract(product, window)["watts"]
    verdicts = {
        at: k_table(known, product, window, contracted, at) for at in known.instants(window, window + WINDOW)
    }
    unknown = [at for at, verdict in verdicts.items() if verdict is None]
    yield from (("DATA", at) for at in unknown)
    if not unknown:
        yield from (("AVAL", at) for at, verdict in verdicts.items() if not verdict)

    pairs = {row["pair"]: row["watts"] for row in known.rows["bid-offers"] if covers(row, window)}
    spanned = sum(abs(watts) for pair, watts in pairs.items() if (pair > 0) == (product == "PSR"))
    if pairs and spanned < contracted:
        yield "VOL", gate(window)


def _bm_crosses(known, product, window):
    following = window + WINDOW
    contracts = (known.contract(product, window), known.contract(product, following))
    contracted = min(contract["watts"] for contract in contracts if contract)
    end = following + int(min(known.register(window)["min_activation_s"], 1800) * SECOND)
    return all(k_table(known, product, window, contracted, at) for at in known.instants(following, end))


def _non_bm(known, product, window):
    contracted = known.contract(product, window)["watts"]
    standing = known.declared_at_gate(product, window)
    if standing is None or standing["watts"] != contracted:
        yield "ADEC", gate(window)
    for row in known.declarations(product, window):
        if gate(window) < sent(row) < window + WINDOW and row["watts"] != contracted:
            yield "ADEC", gate(window)
    if standing and standing["utilisation_price_pence"] is None:
        yield "VOL", gate(window)


def _non_bm_crosses(known, product, window):
    following = window + WINDOW
    final = last(row for row in known.declarations(product, following) if sent(row) < following)
    return known.pn_covers(following) and not (final and final["watts"] == 0)
