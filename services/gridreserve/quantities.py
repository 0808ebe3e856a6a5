"""Whole watts and whole pence, and the one way in which they are rounded: halves away from zero."""

from decimal import ROUND_HALF_UP, Context, Decimal
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

WATTS_PER_MW = 1_000_000
MAX_MW = 100_000
MAX_PRICE_GBP = 1_000_000

_SAFE_PRODUCT = 2**61
_EXACT = Context(prec=60, rounding=ROUND_HALF_UP)


def divide(numerator: int, denominator: int) -> int:
    """Divide by a positive number, rounding halves away from zero."""
    size = (2 * abs(numerator) + denominator) // (2 * denominator)
    return size if numerator >= 0 else -size


def scale(values: Ints, numerator: Ints | int, denominator: Ints | int) -> Ints:
    """`divide(values * numerator, denominator)` for arrays, exact even where the product passes 64 bits."""
    if _largest(values) * _largest(numerator) < _SAFE_PRODUCT:
        product = values * numerator
        size = (2 * np.abs(product) + denominator) // (2 * denominator)
        rounded: Ints = np.where(product >= 0, size, -size)
        return rounded
    columns = (column.tolist() for column in np.broadcast_arrays(values, numerator, denominator))
    return np.array([divide(v * n, d) for v, n, d in zip(*columns, strict=True)], dtype=np.int64)


def interpolate(first: Ints, last: Ints, elapsed: Ints, length: Ints) -> Ints:
    """The level `elapsed` of the way along a straight line. The level is what is rounded, not the step."""
    if (_largest(first) + _largest(last)) * _largest(length) < _SAFE_PRODUCT:
        return scale(first * length + (last - first) * elapsed, 1, length)
    rows = zip(first.tolist(), last.tolist(), elapsed.tolist(), length.tolist(), strict=True)
    return np.array([divide(a * n + (b - a) * t, n) for a, b, t, n in rows], dtype=np.int64)


def _largest(values: Ints | int) -> int:
    return int(np.max(np.abs(values), initial=0))


def to_whole(amount: Decimal, places: int) -> int:
    """Count an amount in its smallest unit: 6 places for MW to watts, 2 for pounds to pence."""
    return int(amount.quantize(Decimal(1).scaleb(-places), context=_EXACT).scaleb(places, _EXACT))


def format_fixed(count: int, places: int) -> str:
    """The reverse of `to_whole`, with every decimal place written."""
    whole, part = divmod(abs(count), 10**places)
    return f"{'-' if count < 0 else ''}{whole}.{part:0{places}d}"


def format_mw(watts: int) -> str:
    """`10`, `-0.25`: no more decimal places than are needed."""
    return format_fixed(watts, 6).rstrip("0").rstrip(".")


def format_gbp(pence: int) -> str:
    """`1234.50`, for files."""
    return format_fixed(pence, 2)


def format_money(pence: int) -> str:
    """`£1,234.50`, for people."""
    pounds, rest = divmod(abs(pence), 100)
    return f"{'-' if pence < 0 else ''}£{pounds:,}.{rest:02d}"
