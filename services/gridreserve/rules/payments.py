"""The two payments. Each is rounded to the penny once, where the Service Terms say."""

from gridreserve.calendar import HOUR_MS, SLOTS_PER_HOUR, WINDOW_MS
from gridreserve.quantities import WATTS_PER_MW, Ints, scale

WATT_SLOTS_PER_MWH = WATTS_PER_MW * SLOTS_PER_HOUR


def availability_pence(watts: Ints, price_pence: Ints) -> Ints:
    """A window's pay where K is 1: MW × clearing price × 0.5 h (ST Schedule 3)."""
    return scale(watts, price_pence, WATTS_PER_MW * HOUR_MS // WINDOW_MS)


def utilisation_pence(watt_slots: Ints, price_pence: Ints) -> Ints:
    """One instruction's pay in one window: MWh × utilisation price (ST Schedule 4)."""
    return scale(watt_slots, price_pence, WATT_SLOTS_PER_MWH)
