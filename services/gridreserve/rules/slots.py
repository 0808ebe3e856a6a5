"""From readings to slots: which reading stands for each 15 seconds."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gridreserve.calendar import SLOT_MS, SLOTS_PER_WINDOW
from gridreserve.messages.readings import CORRECTED, OPERATIONAL, PERFORMANCE, Readings
from gridreserve.quantities import Bools, Ints
from gridreserve.rules.arrays import BLANK, NEVER, distinct, expand, first_in_each, run_starts
from gridreserve.rules.grid import Grid
from gridreserve.rules.terms import Terms

EMPTY, HELD, STAND_IN, SETTLED = range(4)

_HALF_SLOT_MS = SLOT_MS // 2
_GROUP_READINGS = 100_000  # few enough to stay in the processor's cache


class Slots:
    """The reading in every slot of a grid, as of a time."""

    def __init__(
        self,
        grid: Grid,
        feeds: Sequence[tuple[int, Readings]],
        deadline: Ints,
        as_of: int,
        terms: Terms,
        *,
        traced: bool,
    ) -> None:
        """`feeds` pairs lanes with readings, by lane. If `traced`, each slot remembers its reading."""
        self._grid, self._feeds, self._deadline, self._as_of = grid, feeds, deadline, as_of
        self._tolerated = terms.max_missing_readings
        self._other_source = OPERATIONAL if terms.settle_on == "performance" else PERFORMANCE
        self.watts = np.empty(grid.size * SLOTS_PER_WINDOW, dtype=np.int64)  # meaningless where EMPTY
        self.state = np.zeros(len(self.watts), dtype=np.int8)
        self._reading = np.full(len(self.watts), -1) if traced else None
        self._next_reading_at = np.full(grid.size, NEVER)
        self.disagreements = 0
        self._offsets = np.cumsum([0, *(len(readings) for _, readings in feeds)])
        for first, stop in self._groups():
            self._fill(first, stop)
        # A slot is not missing until its 15 seconds have passed.
        self._elapsed = np.clip((as_of - grid.start) // SLOT_MS, 0, SLOTS_PER_WINDOW)
        if self._tolerated:
            self._hold_over_gaps()

    def at(self, slots: Ints) -> Ints:
        return np.where(self.state[slots] == EMPTY, BLANK, self.watts[slots])

    def origin(self, slot: int) -> tuple[str | None, int | None] | None:
        """The file and line of a slot's reading."""
        if self._reading is None or (number := int(self._reading[slot])) < 0:
            return None
        feed = int(np.searchsorted(self._offsets, number, side="right")) - 1
        return self._feeds[feed][1].origin_of(number - int(self._offsets[feed]))

    def shortfall(self, windows: Ints) -> tuple[Ints, Ints, Ints]:
        """How many elapsed slots cannot be settled on, the first of them, and how many have a stand-in."""
        states = self._by_window[windows]
        lacking = (states != SETTLED) & self._has_elapsed(windows)
        first = windows * SLOTS_PER_WINDOW + lacking.argmax(axis=1)
        return lacking.sum(axis=1), first, (lacking & (states == STAND_IN)).sum(axis=1)

    @cached_property
    def short(self) -> Bools:
        """Whether each window will lack data at its deadline, unless more readings come."""
        short = np.zeros(self._grid.size, dtype=np.bool_)
        short[self._incomplete] = self.shortfall(self._incomplete)[0] > self._tolerated
        return short

    @cached_property
    def next_change_at(self) -> Ints:
        """When time alone next changes what each window's slots say."""
        grid, changes = self._grid, self._next_reading_at.copy()
        open_ = self._incomplete[self._elapsed[self._incomplete] < SLOTS_PER_WINDOW]
        if not self._tolerated:
            open_ = open_[~self.short[open_]]
        to_come = (self._by_window[open_] != SETTLED) & ~self._has_elapsed(open_)
        missed_at = grid.start[open_] + (to_come.argmax(axis=1) + 1) * SLOT_MS
        changes[open_] = np.minimum(changes[open_], np.where(to_come.any(axis=1), missed_at, NEVER))
        return changes

    @property
    def _by_window(self) -> NDArray[np.int8]:
        return self.state.reshape(-1, SLOTS_PER_WINDOW)

    @cached_property
    def _incomplete(self) -> Ints:
        return np.flatnonzero(self._by_window.min(axis=1) != SETTLED)

    def _has_elapsed(self, windows: Ints) -> Bools:
        return np.arange(SLOTS_PER_WINDOW) < self._elapsed[windows, None]

    def _groups(self) -> Iterator[tuple[int, int]]:
        first = 0
        for stop in range(1, len(self._feeds) + 1):
            is_full = self._offsets[stop] - self._offsets[first] >= _GROUP_READINGS
            if stop == len(self._feeds) or (is_full and self._feeds[stop][0] != self._feeds[stop - 1][0]):
                yield first, stop
                first = stop

    def _fill(self, first: int, stop: int) -> None:
        grid, feeds = self._grid, self._feeds[first:stop]
        lanes = np.array([lane for lane, _ in feeds])
        counts = np.diff(self._offsets[first : stop + 1])

        def column(name: str) -> Ints:
            parts = [getattr(readings, name) for _, readings in feeds]
            return np.concatenate(parts) if len(parts) > 1 else np.asarray(parts[0])

        def of_lane(values: Ints) -> Ints:
            return np.repeat(values[lanes], counts) if len(lanes) > 1 else values[lanes]

        time, submitted, source = column("time"), column("submitted_at"), column("source")
        slot = (time + of_lane(grid.shift + _HALF_SLOT_MS)) // SLOT_MS
        counted = time >= of_lane(grid.lane_start - _HALF_SLOT_MS)
        counted &= time < of_lane(grid.lane_end - _HALF_SLOT_MS)
        stand_in = source & ~CORRECTED == self._other_source
        self._drop_untimely(counted, slot, time, submitted, source, stand_in)

        kept: Ints | slice = slice(None) if counted.all() else np.flatnonzero(counted)
        watts, filled = column("watts"), slot[kept]
        if (filled[1:] <= filled[:-1]).any():
            kept = self._choose(np.flatnonzero(counted), slot, time, submitted, source, stand_in, watts)
            filled = slot[kept]
        self.watts[filled] = watts[kept]
        self.state[filled] = SETTLED - stand_in[kept].view(np.int8)
        if self._reading is not None:
            self._reading[filled] = self._offsets[first] + np.arange(len(slot))[kept]

    def _drop_untimely(
        self, counted: Bools, slot: Ints, time: Ints, submitted: Ints, source: Ints, stand_in: Bools
    ) -> None:
        """Leave out what is not known yet, what came too late (ST 20.7), and stand-ins that have lapsed."""
        latest = submitted.max(initial=0)
        if max(time.max(initial=0), latest) > self._as_of:
            known_at = np.maximum(time, submitted)
            to_come = counted & (known_at > self._as_of)
            np.minimum.at(self._next_reading_at, slot[to_come] // SLOTS_PER_WINDOW, known_at[to_come])
            counted &= ~to_come
        if latest > self._deadline.min() or stand_in.any():
            deadline = self._deadline.take(slot // SLOTS_PER_WINDOW, mode="clip")
            counted &= (submitted <= deadline) | (source >= CORRECTED)
            counted &= ~stand_in | (deadline > self._as_of)

    def _choose(
        self, rows: Ints, slot: Ints, time: Ints, submitted: Ints, source: Ints, stand_in: Bools, watts: Ints
    ) -> Ints:
        """One row a slot: the settled kind, a correction, the nearest, the earlier, the latest sent."""
        offset = (time[rows] + _HALF_SLOT_MS) % SLOT_MS - _HALF_SLOT_MS
        standing = 2 * ~stand_in[rows] + (source[rows] >= CORRECTED)
        base = slot[rows].min()
        cells = int(slot[rows].max() - base) + 1

        def best(rows: Ints, merit: Ints) -> Ints:
            cell, top = slot[rows] - base, np.full(cells, BLANK)
            np.maximum.at(top, cell, merit)
            is_best: Bools = merit == top[cell]
            return rows[is_best]

        rows = best(rows, standing * 2 * SLOT_MS - 2 * np.abs(offset) - (offset > 0))
        rows = best(rows, submitted[rows])
        earliest = best(rows, -rows)
        if len(earliest) == len(rows):
            return rows
        self.watts[slot[earliest]] = watts[earliest]
        disputed = distinct(slot[rows][watts[rows] != self.watts[slot[rows]]])
        self.disagreements += len(disputed)
        # A repeat of an earlier row is dropped, so it cannot win back its slot.
        rivals = rows[np.isin(slot[rows], disputed)]
        rivals = rivals[np.lexsort((source[rivals], watts[rivals], slot[rivals]))]
        rivals = rivals[run_starts(slot[rivals], watts[rivals], source[rivals])]
        winners = rivals[first_in_each(slot[rivals], -rivals)]
        return np.concatenate([earliest[~np.isin(slot[earliest], disputed)], winners])

    def _hold_over_gaps(self) -> None:
        """A tolerated gap takes the reading before it, from its own window or the one before."""
        gaps = (self._by_window == EMPTY) & self._has_elapsed(np.arange(self._grid.size))
        windows = np.flatnonzero(gaps.any(axis=1) & (gaps.sum(axis=1) <= self._tolerated))
        _, slots = expand(windows * SLOTS_PER_WINDOW, (windows + 1) * SLOTS_PER_WINDOW)
        slots = slots[gaps.reshape(-1)[slots]]
        read = np.flatnonzero(self.state != EMPTY)
        before = np.append(read, BLANK)[np.searchsorted(read, slots) - 1]
        near = before // SLOTS_PER_WINDOW >= slots // SLOTS_PER_WINDOW - 1
        slots, before = slots[near], before[near]
        self.watts[slots], self.state[slots] = self.watts[before], HELD
        if self._reading is not None:
            self._reading[slots] = self._reading[before]
