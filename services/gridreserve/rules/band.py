"""The delivery band and the ramp limit, compared in whole numbers."""

from gridreserve.quantities import Bools, Ints
from gridreserve.rules.terms import Terms


def over_band(delivery: Ints, target: Ints, terms: Terms) -> Bools:
    return delivery * 100 > target * terms.band_high_percent


def under_band(delivery: Ints, target: Ints, terms: Terms) -> Bools:
    return delivery * 100 < target * terms.band_low_percent


def ramps_too_fast(change: Ints, contracted: Ints, terms: Terms) -> Bools:
    return abs(change) * 100 > contracted * terms.max_ramp_percent


def still_delivering(delivery: Ints, target: Ints, terms: Terms) -> Bools:
    return delivery * 100 > target * terms.ceased_percent
