"""The K table: whether a BM unit has room to deliver its contract (ST 5.4 to 5.9)."""

from functools import reduce

import numpy as np

from gridreserve.quantities import Ints


def k_margins(sign: int, c: Ints, pn: Ints, limit: Ints, sel: Ints, sil: Ints) -> Ints:
    """The watts to spare in each way of passing, one row each. The table holds where any is 0 or more.

    `c` is the contract, and `limit` is MEL or PA for PSR and MIL for NSR. A way passes if all of its
    conditions do, each written as a figure that may not be negative.
    """
    exporting, importing = pn, -pn - 1
    if sign > 0:
        headroom = limit - pn - c
        ways = [
            [exporting, headroom, pn - sel],
            [exporting, headroom, c - sel],
            [importing, sil - pn - c],
            [importing, c - (sel - pn), headroom],
        ]
    else:
        footroom = pn - limit - c
        ways = [
            [exporting, pn - sel - c],
            [exporting, c - (pn - sil), footroom],
            [importing, footroom],
        ]
    return np.stack([reduce(np.minimum, conditions) for conditions in ways])
