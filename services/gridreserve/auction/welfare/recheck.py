"""Checks a selection against every rule in whole numbers, without the model or the solver."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import groupby

from gridreserve.auction.welfare.market import Market, Selection
from gridreserve.auction.welfare.merit_order import keeps_merit_order


def losing_families(market: Market, selection: Selection, prices: Sequence[int]) -> list[int]:
    families = enumerate(market.structure.families)
    return [number for number, family in families if market.surplus(family, selection.volumes, prices) < 0]


def broken_rules(market: Market, selection: Selection, prices: Sequence[int] | None = None) -> Iterator[str]:
    """Without `prices`, the question is whether any would do."""
    structure, blocks, volumes = market.structure, market.blocks, selection.volumes
    caps = market.caps(selection)

    def total(indices: Sequence[int]) -> int:
        return sum(volumes.get(index, 0) for index in indices)

    if market.sold_watts(volumes) != [sum(taken) for taken in selection.bought]:
        yield "supply meets demand"
    if any(not blocks[index].min_mw <= mw <= blocks[index].mw for index, mw in volumes.items()):
        yield "a block's least and most MW"
    if any((index in volumes) != (bond[0] in volumes) for index, bond in enumerate(structure.bond)):
        yield "loops"
    if any(child in volumes and parent not in volumes for child, parent in structure.parent.items()):
        yield "children need their parents"
    if any(sum(index in volumes for index in members) > 1 for members in structure.exclusive):
        yield "exclusive groups"
    if any(total(slow) and total(others) for slow, others in structure.splits):
        yield "Slow Reserve is not split"
    for members in structure.substitutes:
        if sum(Fraction(volumes[index], blocks[index].mw) for index in members if index in volumes) > 1:
            yield "substitutable children"
    if any(total(members) > mw for members, mw in structure.capacities):
        yield "prequalified capacity"
    for stretch in structure.stretches:
        runs = groupby(head in volumes for head in stretch.heads)
        if any(accepted and len(list(run)) < stretch.min_run for accepted, run in runs):
            yield "the shortest run of a flexible group"
    if any(len({total(members) for members in windows}) > 1 for windows in structure.steady):
        yield "linked windows"
    if market.merit_order and not keeps_merit_order(market, volumes):
        yield "merit order"
    prices = caps if prices is None else prices
    if any(
        not window.floor <= price <= cap
        for window, price, cap in zip(market.windows, prices, caps, strict=True)
    ):
        yield "the buyer's price"
    if losing_families(market, selection, prices):
        yield "no seller loses"


def is_valid(market: Market, selection: Selection) -> bool:
    return next(broken_rules(market, selection), None) is None
