"""Whether a store holds enough energy for its contracted block."""

from gridreserve.calendar import (
    HOUR_MS,
    SECOND_MS,
    WINDOW_MS,
    Span,
    format_london,
    window_start,
)
from gridreserve.monitoring import thresholds
from gridreserve.monitoring.conditions import Condition
from gridreserve.monitoring.watch import Watch
from gridreserve.quantities import divide, format_mw


def energy_short(watch: Watch, now: int) -> Condition | None:
    """Only Positive Slow Reserve is judged, since the room left to charge is not reported."""
    if (
        watch.energy_wh is None
        or watch.energy_at is None
        or now >= watch.energy_at + thresholds.ENERGY_FRESH_MS
    ):
        return None
    block = [held for held in watch.holdings if held.product == "PSR" and held.firm_watts and held.end > now]
    if not block or block[0].start > now + thresholds.ENERGY_AHEAD_MS:
        return None
    start, end = max(block[0].start, watch.energy_at), block[0].start
    for held in block:
        if held.start == end:
            end = held.end
    if watch.max_utilisation_s:
        end = min(end, start + watch.max_utilisation_s * SECOND_MS)
    watt_ms, empty_at = 0, None
    for held in block:
        begins = max(held.start, start)
        step = held.firm_watts * max(0, min(held.end, end) - begins)
        if empty_at is None and watt_ms + step > watch.energy_wh * HOUR_MS:
            empty_at = begins + max(0, watch.energy_wh * HOUR_MS - watt_ms) // held.firm_watts
        watt_ms += step
    if empty_at is None:
        return None
    span = Span(window_start(empty_at), window_start(end - 1) + WINDOW_MS)
    ahead = block[0].start > now
    evidence = (
        f"{format_mw(watch.energy_wh)} MWh are stored, and delivering until {format_london(end, '%H:%M')} "
        f"takes {format_mw(divide(watt_ms, HOUR_MS * 1000) * 1000)} MWh."
    )
    return Condition(
        watch.unit, watch.provider, "energy_short", ("ENERGY",), "PSR", span.start, span.end, "high",
        watch.most_watts(span, "PSR"), block[0].start if ahead else None, span.start, evidence=evidence,
    )  # fmt: skip
