"""The cheapest prices at which no seller loses, with the least sum of squares, rounded up to the penny."""

from collections import Counter
from math import ceil, gcd

import numpy as np

from gridreserve.auction.book import TICKS_PER_PENNY
from gridreserve.auction.welfare.market import Market, Selection
from gridreserve.auction.welfare.program import Allowance, Floats, Program
from gridreserve.auction.welfare.recheck import losing_families
from gridreserve.quantities import WATTS_PER_MW

_NOISE_PENCE = 1e-5
_NOISE_DUAL = 1e-7
_MOST_ITERATIONS = 100_000


def clearing_prices(market: Market, selection: Selection) -> list[int]:
    """A window in which nothing is sold has a price of 0."""
    caps, sold = market.caps(selection), market.sold_watts(selection.volumes)
    program = Program()
    for window, cap, watts in zip(market.windows, caps, sold, strict=True):
        lower, upper = (window.floor // TICKS_PER_PENNY, cap // TICKS_PER_PENNY) if watts else (0, 0)
        program.column(upper, lower=lower, whole=False, gain=-watts // WATTS_PER_MW * window.half_hours)
    _no_seller_loses(program, market, selection)
    pence = _cheapest_then_flattest(program)
    if pence is None:
        return [cap if watts else 0 for cap, watts in zip(caps, sold, strict=True)]
    prices = [
        min(cap, ceil(price - _NOISE_PENCE) * TICKS_PER_PENNY) for price, cap in zip(pence, caps, strict=True)
    ]
    # Where what looked like noise was a real sliver of a penny, the exact check finds it.
    while losers := losing_families(market, selection, prices):
        family = [index for index in market.structure.families[losers[0]] if selection.volumes.get(index)]
        windows = [w for index in family for w in market.blocks[index].windows if prices[w] < caps[w]]
        for w in {w for w in windows if pence[w] * TICKS_PER_PENNY > prices[w]} or windows[:1]:
            prices[w] += TICKS_PER_PENNY
    return prices


def _no_seller_loses(program: Program, market: Market, selection: Selection) -> None:
    """Of the families whose MW are spread alike over the windows, only the dearest needs a row."""
    dearest: dict[tuple[tuple[int, int], ...], float] = {}
    for family in market.structure.families:
        weights: Counter[int] = Counter()
        asked = 0
        for index in family:
            if mw := selection.volumes.get(index):
                block = market.blocks[index]
                asked += mw * block.ask * block.half_hours
                weights.update({w: mw * market.windows[w].half_hours for w in block.windows})
        if weights:
            common = gcd(*weights.values())
            shape = tuple((w, weight // common) for w, weight in sorted(weights.items()))
            pence = asked / (common * TICKS_PER_PENNY)
            dearest[shape] = max(pence, dearest.get(shape, pence))
    for shape, pence in dearest.items():
        heaviest = max(weight for _, weight in shape)
        program.require([(w, weight / heaviest) for w, weight in shape], at_least=pence / heaviest)


def _cheapest_then_flattest(program: Program) -> Floats | None:
    """The cheapest prices are those that keep tight whatever has a dual value in any one cheapest answer."""
    bounds = program.bounds()
    cheapest = program.solve(bounds, Allowance())
    if cheapest.values is None:
        return None
    held = np.abs(cheapest.reduced_costs) > _NOISE_DUAL
    bounds.fix(held, cheapest.values[held])
    tight = np.abs(cheapest.row_duals) > _NOISE_DUAL
    bounds.row_upper[tight] = bounds.row_lower[tight]
    flattest = program.solve(bounds, Allowance(), least_squares=True, qp_iteration_limit=_MOST_ITERATIONS)
    return cheapest.values if flattest.values is None else flattest.values
