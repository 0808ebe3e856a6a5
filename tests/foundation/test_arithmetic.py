from decimal import ROUND_HALF_UP, Context, Decimal

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from gridreserve.quantities import interpolate, scale
from gridreserve.rules.arrays import last_covering

WATTS = st.integers(-(10**11), 10**11)


def rounded(numerator, denominator):
    return int(Context(prec=80).divide(Decimal(numerator), Decimal(denominator)).to_integral(ROUND_HALF_UP))


@given(WATTS, st.integers(-(10**8), 10**8), st.sampled_from([2_000_000, 240_000_000]))
@example(1_000_000, 201, 2_000_000)
@example(1_000_000, -201, 2_000_000)
def test_scaling_rounds_halves_away_from_zero_at_any_size(watts, pence, per):
    assert scale(np.array([watts]), np.array([pence]), per).tolist() == [rounded(watts * pence, per)]


@given(WATTS, WATTS, st.integers(0, 10**10), st.integers(1, 10**10))
@example(-1, 0, 1, 1)
def test_interpolation_rounds_the_level(first, last, elapsed, left):
    level = interpolate(*(np.array([value]) for value in (first, last, elapsed, elapsed + left)))
    assert level.tolist() == [rounded(first * left + last * elapsed, elapsed + left)]


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), max_size=12))
def test_the_last_range_that_covers_a_cell_wins(ranges):
    expected = [
        max((i for i, (a, b) in enumerate(ranges) if a <= cell < b), default=-1) for cell in range(40)
    ]
    first, stop = np.array(ranges, dtype=np.int64).reshape(-1, 2).T
    assert last_covering(first, stop, 40).tolist() == expected
