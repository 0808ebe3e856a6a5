"""The few array idioms that the rules are written in."""

from dataclasses import dataclass

import numpy as np

from gridreserve.quantities import Bools, Ints

BLANK = -(2**60)  # a cell with no value; below every real one
NEVER = 2**60  # later than every instant


@dataclass(frozen=True)
class Rows:
    """Facts of one kind as integer columns, from the lowest precedence to the highest.

    Beside the kind's own columns are `lane`, `corrected`, and `row`, which leads back to the fact. A choice
    is its place in the list of choices.
    """

    kind: str
    columns: dict[str, Ints]

    def __len__(self) -> int:
        return len(self.columns["lane"])

    def __getitem__(self, name: str) -> Ints:
        return self.columns[name]

    def where(self, chosen: Bools | Ints) -> "Rows":
        return Rows(self.kind, {name: column[chosen] for name, column in self.columns.items()})

    def ordered_by(self, name: str) -> "Rows":
        """Make a column the first test of precedence."""
        return self.where(np.argsort(self[name], kind="stable"))

    def pick(self, name: str, index: Ints, blank: int = BLANK) -> Ints:
        """A column's value at each index, or `blank` where the index is -1."""
        return np.append(self[name], blank)[index]

    def cite(self, index: Ints) -> tuple[str, Ints]:
        return self.kind, self.pick("row", index, -1)


def expand(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Every number in each half-open range, in order, after the index of the range that it came from."""
    lengths = np.maximum(stop - first, 0)
    owner = np.repeat(np.arange(len(first)), lengths)
    return owner, np.arange(len(owner)) + np.repeat(first - (np.cumsum(lengths) - lengths), lengths)


def last_covering(first: Ints, stop: Ints, size: int) -> Ints:
    """For each of `size` cells, the index of the last half-open range that covers it, or -1.

    A range is two blocks of 2^k cells, and blocks are halved down to single cells, so deep overlaps cost
    no more than shallow ones.
    """
    top = np.full(size, -1)
    ranges = np.flatnonzero(stop > first)
    power = np.searchsorted(1 << np.arange(62), (stop - first)[ranges], side="right") - 1
    for k in range(int(power.max(initial=-1)), -1, -1):
        chosen = ranges[power == k]
        np.maximum.at(top, first[chosen], chosen)
        np.maximum.at(top, stop[chosen] - (1 << k), chosen)
        if half := (1 << k) // 2:
            top[half:] = np.maximum(top[half:], top[:-half])
    return top


def run_starts(*keys: Ints) -> Bools:
    """True at the first entry, and wherever any key differs from the entry before."""
    starts = np.zeros(len(keys[0]), dtype=np.bool_)
    starts[:1] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return starts


def first_in_each(group: Ints, order: Ints) -> Ints:
    """The index of the entry with the least `order` in each group, by group."""
    ranked = np.lexsort((order, group))
    return ranked[run_starts(group[ranked])]


def distinct(*arrays: Ints) -> Ints:
    merged = np.sort(np.concatenate(arrays))
    return merged[run_starts(merged)]


def totals(group: Ints, values: Ints, size: int) -> Ints:
    """Sums by group. Unlike `np.bincount`, it never passes through floats."""
    sums = np.zeros(size, dtype=np.int64)
    np.add.at(sums, group, values)
    return sums


def ceil_divide(values: Ints, step: Ints | int) -> Ints:
    return -(-values // step)


def following(values: Ints) -> Ints:
    """Each window's value for the window after it. A lane's last window is only there as a neighbour."""
    return np.roll(values, -1)
