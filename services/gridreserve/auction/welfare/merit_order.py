"""The rules for basic blocks that applied until 22 March 2022.

In a window, the orders before a basic block in the merit order are its lower bids, and those after it its
upper bids. A curtailable order counts as the pair that it was then entered as: a fill-or-kill part (C01)
of its minimum, and a divisible child (C02) of the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from gridreserve.auction.welfare.market import Market, Volumes
from gridreserve.auction.welfare.model import Model
from gridreserve.auction.welfare.program import Terms, times
from gridreserve.auction.windows import demand_at
from gridreserve.quantities import WATTS_PER_MW


@dataclass(frozen=True)
class Place:
    index: int
    basic: bool
    wanted_mw: int  # by the buyer, at the block's price or more


def is_basic(market: Market, index: int) -> bool:
    """A block of one window that stands alone, or a parent and its one divisible child at the same price."""
    structure = market.structure
    head = structure.parent.get(index, index)
    pair = [market.blocks[member] for member in (head, *structure.children.get(head, ()))]
    first, last = pair[0], pair[-1]
    if len(first.windows) > 1 or any(block.order.loop or block.order.exclusive for block in pair):
        return False
    if len(pair) == 1:
        return True
    alike = (first.windows, first.ask) == (last.windows, last.ask)
    alone = len(structure.dependants([head])) == 2 and not first.order.parent
    return alike and alone and first.min_mw == first.mw and last.min_mw == 1


def merit_orders(market: Market) -> Iterator[list[Place]]:
    """Each window's stack. Another block goes ahead of a basic one only if its relatives are cheaper too."""
    structure = market.structure
    basic = [is_basic(market, index) for index in range(len(market.blocks))]

    def merit(index: int) -> tuple[int, bool, int, bool]:
        parent = structure.parent.get(index, index)
        price = max(market.blocks[member].ask for member in (parent, *structure.bond[index]))
        return price, not basic[index], max(index, parent), parent != index

    for window, sellers in zip(market.windows, market.sellers, strict=True):
        ordered = sorted(sellers, key=merit)
        wanted = (demand_at(window.steps, market.blocks[index].ask) // WATTS_PER_MW for index in ordered)
        yield [Place(index, basic[index], mw) for index, mw in zip(ordered, wanted, strict=True)]


def basic_blocks_keep_merit_order(model: Model) -> None:
    market = model.market
    for window, stack in zip(market.windows, merit_orders(market), strict=True):
        most = sum(step.watts for step in window.steps) // WATTS_PER_MW
        running = [model.column(0)]
        for place in stack:
            running.append(model.column(most, whole=False))
            model.require([(running[-2], 1), model.volume[place.index], (running[-1], -1)], 0, 0)
        for place, before, after in zip(stack, running, running[1:], strict=False):
            upper: Terms = [(running[-1], 1), (after, -1)]
            if place.basic and place.index not in market.structure.parent:
                _rejected_only_for_its_size(model, place, [(before, 1)], upper, most)
            block = market.blocks[place.index]
            if place.basic and (block.min_mw < block.mw or place.index in market.structure.parent):
                _cut_only_at_the_margin(model, place, [(running[-1], 1)], upper, most)


def _rejected_only_for_its_size(model: Model, place: Place, lower: Terms, upper: Terms, most: int) -> None:
    """If a C01 is rejected, both its upper bids and the demand left by its lower bids are smaller than it."""
    size, accepted = model.market.blocks[place.index].min_mw, model.switch(place.index)
    model.require([*upper, (accepted, -most)], at_most=size - 1)
    if (needed := place.wanted_mw - size + 1) > 0:
        model.require([*lower, (accepted, needed)], at_least=needed)


def _cut_only_at_the_margin(model: Model, place: Place, total: Terms, upper: Terms, most: int) -> None:
    """If a C02 is cut while its parent is accepted, no upper bid is accepted and no demand is left."""
    parent = model.switch(model.market.structure.parent.get(place.index, place.index))
    full = model.column()
    model.require([model.volume[place.index], (full, -model.market.blocks[place.index].mw)], at_least=0)
    cut: Terms = [(parent, 1), (full, -1)]
    model.require([*upper, *times(most, cut)], at_most=most)
    model.require([*total, *times(-place.wanted_mw, cut)], at_least=0)


def keeps_merit_order(market: Market, volumes: Volumes) -> bool:
    for stack in merit_orders(market):
        total, lower = sum(volumes.get(place.index, 0) for place in stack), 0
        for place in stack:
            block, mw = market.blocks[place.index], volumes.get(place.index, 0)
            head, upper = market.structure.parent.get(place.index, place.index), total - lower - mw
            if place.basic and head in volumes and mw < block.mw and (upper or total < place.wanted_mw):
                return False
            passed_over = place.basic and head == place.index and not mw
            if passed_over and max(upper, place.wanted_mw - lower) >= block.min_mw:
                return False
            lower += mw
    return True


def basic_blocks_alone(market: Market) -> Volumes:
    """A selection that always keeps the rules: each basic block in turn, if it fits."""
    volumes: dict[int, int] = {}
    for stack in merit_orders(market):
        total = 0
        for place in stack:
            block, parent = market.blocks[place.index], market.structure.parent.get(place.index)
            if (
                place.basic
                and (parent is None or parent in volumes)
                and place.wanted_mw - total >= block.min_mw
            ):
                volumes[place.index] = min(block.mw, place.wanted_mw - total)
                total += volumes[place.index]
    return volumes
