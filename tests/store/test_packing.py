import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridreserve.errors import GridreserveError
from gridreserve.store.packing import COLUMNS, Blocks, pack

values = st.one_of(st.integers(-3, 3), st.integers(-(2**45), 2**45), st.sampled_from([-(2**45), 2**45]))


@settings(max_examples=150)
@given(st.lists(st.lists(values, min_size=1, max_size=12), min_size=1, max_size=4))
def test_any_values_come_back(blocks):
    flat = np.array([value for block in blocks for value in block], np.int64)
    columns = {name: np.roll(flat, shift) for shift, name in enumerate(COLUMNS)}
    packed = pack(columns, np.array([len(block) for block in blocks]))
    for name in COLUMNS:
        assert Blocks(packed).column(name).tolist() == columns[name].tolist()
    assert Blocks(packed[-1:]).column("time").tolist() == blocks[-1]


def test_the_format_is_fixed():
    columns = dict.fromkeys(COLUMNS, np.zeros(3, np.int64))
    columns |= {"time": np.array([1000, 16_000, 31_000]), "watts": np.array([5, 12, 5])}
    header = (
        (3).to_bytes(4, "little")
        + np.array([1000, 5, *[0] * 8], "<i8").tobytes()
        + np.array([15_000, *[0] * 9], "<i4").tobytes()
        + bytes([0, 3, *[0] * 8])
    )
    assert pack(columns, np.array([3])) == [header + bytes([0b00_111_000, 0])]


def test_a_damaged_block_is_noticed():
    [block] = pack(dict.fromkeys(COLUMNS, np.array([1, 90, 2])), np.array([3]))
    with pytest.raises(GridreserveError, match="damaged"):
        Blocks([block[:-1]])
