"""Which volumes may be accepted together: one function for each rule."""

from itertools import pairwise

from gridreserve.auction.welfare.market import Market
from gridreserve.auction.welfare.merit_order import basic_blocks_keep_merit_order
from gridreserve.auction.welfare.model import Model
from gridreserve.auction.welfare.program import Terms, times
from gridreserve.quantities import WATTS_PER_MW


def volume_model(market: Market) -> Model:
    """Loops, and a block's least and most MW, are in the model's columns. Prices are added as needed."""
    model = Model(market)
    supply_meets_demand(model)
    one_of_each_exclusive_group(model)
    slow_reserve_is_not_split(model)
    children_need_their_parents(model)
    substitutes_share_one_capacity(model)
    units_stay_within_capacity(model)
    flexible_runs_are_long_enough(model)
    linked_windows_hold_steady(model)
    if market.merit_order:
        basic_blocks_keep_merit_order(model)
    return model


def supply_meets_demand(model: Model) -> None:
    for window, sellers, steps in zip(model.market.windows, model.market.sellers, model.bought, strict=True):
        model.require([*model.megawatts(sellers), *((step, -1) for step in steps)], 0, 0)
        wanted = sum(step.watts for step in window.steps)
        if wanted % WATTS_PER_MW:
            model.require(model.megawatts(sellers), at_most=wanted // WATTS_PER_MW)


def one_of_each_exclusive_group(model: Model) -> None:
    for members in model.market.structure.exclusive:
        model.require([(model.switch(index), 1) for index in members], at_most=1)


def slow_reserve_is_not_split(model: Model) -> None:
    """Settlement withholds the pay of a unit that holds another product beside PSR or NSR."""
    for slow, others in model.market.structure.splits:
        holds_slow = model.column()
        for index in slow:
            model.require([(model.switch(index), 1), (holds_slow, -1)], at_most=0)
        for index in others:
            model.require([(model.switch(index), 1), (holds_slow, 1)], at_most=1)


def children_need_their_parents(model: Model) -> None:
    structure = model.market.structure
    parents = {child: model.switch(parent) for child, parent in structure.parent.items()}
    for child, parent in parents.items():
        if model.has_switch(child):
            model.require([(model.switch(child), 1), (parent, -1)], at_most=0)
        else:
            model.require([model.volume[child], (parent, -model.market.blocks[child].mw)], at_most=0)


def substitutes_share_one_capacity(model: Model) -> None:
    blocks = model.market.blocks
    for members in model.market.structure.substitutes:
        most = max(blocks[index].mw for index in members)
        shares = [term for index in members for term in times(most / blocks[index].mw, [model.volume[index]])]
        model.require([*shares, (model.switch(model.market.structure.parent[members[0]]), -most)], at_most=0)


def units_stay_within_capacity(model: Model) -> None:
    for members, mw in model.market.structure.capacities:
        model.require(model.megawatts(members), at_most=mw)


def flexible_runs_are_long_enough(model: Model) -> None:
    """A basket is accepted wherever a run began in the last `min_run` windows, and none begins too late."""
    for stretch in model.market.structure.stretches:
        switches = [model.switch(head) for head in stretch.heads]
        begins = [model.column() for _ in range(len(switches) - stretch.min_run + 1)]
        for place, switch in enumerate(switches):
            before: Terms = [(switches[place - 1], -1)] if place else []
            model.require(
                [(switch, 1), *before, *((begin, -1) for begin in begins[place : place + 1])], at_most=0
            )
            if recent := begins[max(0, place - stretch.min_run + 1) : place + 1]:
                model.require([*((begin, 1) for begin in recent), (switch, -1)], at_most=0)


def linked_windows_hold_steady(model: Model) -> None:
    for windows in model.market.structure.steady:
        for first, second in pairwise(windows):
            model.require([*model.megawatts(first), *times(-1, model.megawatts(second))], 0, 0)
