"""Compliant orders laid over the windows in which they trade."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from gridreserve.auction.book import TICKS_PER_PENNY, Book, BuyOrder, SellOrder
from gridreserve.auction.welfare.structure import Groups, Structure
from gridreserve.calendar import WINDOW_MS
from gridreserve.quantities import WATTS_PER_MW

Volumes = Mapping[int, int]  # the whole MW of each accepted block, by its place in the market


@dataclass(frozen=True, slots=True, order=True)
class Window:
    product: str
    start: int
    end: int
    steps: tuple[BuyOrder, ...]  # dearest first
    floor: int
    ceiling: int

    @property
    def half_hours(self) -> int:
        return (self.end - self.start) // WINDOW_MS

    def cap_of(self, step: BuyOrder) -> int:
        """The highest whole-penny price that the buyer will pay once it takes any of a step."""
        return self.ceiling if step.overpay else min(self.ceiling, step.price - step.price % TICKS_PER_PENNY)

    @property
    def caps(self) -> list[int]:
        """Every cap that the window could have, highest first."""
        return sorted({self.cap_of(step) for step in self.steps}, reverse=True)

    def fill(self, watts: int, lowest_cap: int | None = None) -> tuple[int, ...]:
        """What each step takes of a volume, dearest first, but for any that would cap the price too low."""
        taken = []
        for step in self.steps:
            barred = lowest_cap is not None and self.cap_of(step) < lowest_cap
            taken.append(0 if barred else min(step.watts, watts))
            watts -= taken[-1]
        return tuple(taken)

    def cap_after(self, taken: Sequence[int]) -> int:
        used = (self.cap_of(step) for step, watts in zip(self.steps, taken, strict=True) if watts)
        return min(used, default=self.ceiling)


@dataclass(frozen=True, slots=True)
class Block:
    order: SellOrder
    windows: range
    mw: int
    min_mw: int
    half_hours: int
    ask: int


@dataclass(frozen=True)
class Selection:
    volumes: Volumes
    bought: tuple[tuple[int, ...], ...]  # the watts that each step takes, in each window


@dataclass(frozen=True)
class Market:
    """Blocks are in rank order, and windows in order of product and time."""

    windows: Sequence[Window]
    orders: Sequence[SellOrder]
    book: Book = field(default_factory=Book)  # for its register and linked ranges
    merit_order: bool = False

    @cached_property
    def blocks(self) -> list[Block]:
        starts = [(window.product, window.start) for window in self.windows]
        blocks = []
        for order in self.orders:
            first, last = (bisect_left(starts, (order.product, edge)) for edge in (order.start, order.end))
            mw = order.watts // WATTS_PER_MW
            least = min(mw, max(1, -(-order.least_watts // WATTS_PER_MW)))
            half_hours = (order.end - order.start) // WINDOW_MS
            blocks.append(Block(order, range(first, last if mw else first), mw, least, half_hours, order.ask))
        return blocks

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.orders, self.book)

    @cached_property
    def sellers(self) -> list[list[int]]:
        """The blocks that offer some MW in each window."""
        sellers: list[list[int]] = [[] for _ in self.windows]
        for index, block in enumerate(self.blocks):
            for window in block.windows:
                sellers[window].append(index)
        return sellers

    def sold_watts(self, volumes: Volumes) -> list[int]:
        sold = [0] * len(self.windows)
        for index, mw in volumes.items():
            for window in self.blocks[index].windows:
                sold[window] += mw * WATTS_PER_MW
        return sold

    def select(self, volumes: Volumes, lowest_caps: Mapping[int, int] | None = None) -> Selection:
        sold, caps = self.sold_watts(volumes), lowest_caps or {}
        return Selection(
            volumes, tuple(window.fill(sold[w], caps.get(w)) for w, window in enumerate(self.windows))
        )

    def caps(self, selection: Selection) -> list[int]:
        return [window.cap_after(taken) for window, taken in zip(self.windows, selection.bought, strict=True)]

    def welfare(self, selection: Selection) -> int:
        """In ticks × watts × half hours."""
        value = sum(
            step.price * watts * window.half_hours
            for window, taken in zip(self.windows, selection.bought, strict=True)
            for step, watts in zip(window.steps, taken, strict=True)
        )
        asked = sum(
            self.blocks[i].ask * mw * self.blocks[i].half_hours for i, mw in selection.volumes.items()
        )
        return value - asked * WATTS_PER_MW

    def margin(self, index: int, prices: Sequence[int]) -> int:
        """What one MW of a block earns over its asking price, in ticks × half hours."""
        block = self.blocks[index]
        return (
            sum(prices[w] * self.windows[w].half_hours for w in block.windows) - block.ask * block.half_hours
        )

    def surplus(self, family: Iterable[int], volumes: Volumes, prices: Sequence[int]) -> int:
        return sum(volumes[index] * self.margin(index, prices) for index in family if index in volumes)

    def parts(self) -> list[tuple[list[int], list[int], "Market"]]:
        """Markets that cannot affect each other, each with the places here of its blocks and its windows."""
        count = len(self.blocks)
        groups = Groups(count + len(self.windows))
        for index, block in enumerate(self.blocks):
            groups.join([index, *(count + window for window in block.windows)])
        for related in self.structure.relations():
            groups.join(related)
        parts = []
        for members in groups.members():
            blocks = [member for member in members if member < count]
            windows = [member - count for member in members if member >= count]
            if blocks and windows:
                orders = [self.orders[index] for index in blocks]
                part = Market([self.windows[w] for w in windows], orders, self.book, self.merit_order)
                parts.append((blocks, windows, self if len(members) == count + len(self.windows) else part))
        return parts
