"""Finds the selection of most welfare.

The linear relaxation bounds welfare, and says what it costs at least to move each column from where it put
it. Nearly all are far too dear to move. So the search solves a small core of cheap columns, and widens it
until every column left out would cost more than could be gained, or until the gap is small enough.
"""

from dataclasses import dataclass
from math import gcd, inf

import numpy as np

from gridreserve.auction.welfare.market import Market, Selection
from gridreserve.auction.welfare.merit_order import basic_blocks_alone
from gridreserve.auction.welfare.model import GAIN
from gridreserve.auction.welfare.price_rules import PriceRules
from gridreserve.auction.welfare.program import Allowance, Bounds, Program, Solution
from gridreserve.auction.welfare.recheck import is_valid, losing_families
from gridreserve.auction.welfare.volume_rules import volume_model
from gridreserve.quantities import WATTS_PER_MW

_FIRST_CORE = 200
_WIDENING = 4
_NOISE = 1e-4  # in the model's gains; well above the solver's tolerances
_SOLVER = {"mip_heuristic_run_feasibility_jump": False}


@dataclass(frozen=True)
class Limits:
    gap: float
    nodes: int  # for each call of the solver
    time: Allowance


class Search:
    def __init__(self, market: Market, limits: Limits) -> None:
        self.market, self.limits = market, limits
        self.model = volume_model(market)
        self._prices = PriceRules(self.model)
        self.best = market.select(basic_blocks_alone(market) if market.merit_order else {})
        self.welfare = market.welfare(self.best) / GAIN
        self.bound = self._welfare_if_sellers_were_free()
        self.grain = max(self._smallest_step() / GAIN, 2 * _NOISE)
        self._relaxation = self.model.solve(self.model.bounds(), limits.time, relaxed=True)
        self._whole_rows = self.model.whole_rows()

    def _welfare_if_sellers_were_free(self) -> float:
        return float(np.maximum(self.model.gains, 0) @ self.model.bounds().upper)

    def _smallest_step(self) -> int:
        """The welfare of any two selections differs by a multiple of this."""
        steps = [(step, window.half_hours) for window in self.market.windows for step in window.steps]
        prices = [block.ask * block.half_hours for block in self.market.blocks]
        prices += [step.price * half_hours for step, half_hours in steps]
        return gcd(*prices) * gcd(WATTS_PER_MW, *(step.watts for step, _ in steps))

    @property
    def proven(self) -> bool:
        return self.bound - self.welfare < self.grain - _NOISE

    @property
    def shortfall(self) -> float:
        """The most welfare that a better selection could add, in the market's exact unit."""
        return 0 if self.proven else (self.bound - self.welfare) * GAIN

    @property
    def close_enough(self) -> bool:
        return self.proven or self.bound - self.welfare <= self.limits.gap * self.welfare

    def run(self) -> None:
        relaxation = self._relaxation
        if relaxation.values is None:
            return
        self.bound = relaxation.objective
        self._consider(self.model.read(relaxation.values))
        whole = np.array(self.model.whole[: len(relaxation.values)])
        costs = np.abs(np.append(relaxation.reduced_costs[whole], relaxation.row_duals[self._whole_rows]))
        costs = np.sort(costs[costs > _NOISE])
        size = _FIRST_CORE
        while not self.close_enough and not self.limits.time.ran_out:
            needed = int(np.searchsorted(costs, self.room, side="right"))
            size = needed if needed <= 2 * size else size
            left_out = costs[size] if size < len(costs) else inf
            found = self._solve_core(left_out - _NOISE if left_out > self.room else costs[size - 1])
            outside = relaxation.objective - left_out
            self.bound = min(self.bound, max(found.bound, outside, self.welfare))
            if size >= needed:
                return
            size *= _WIDENING

    @property
    def room(self) -> float:
        """No selection as good as the best can move a column that costs more than this."""
        return self._relaxation.objective - self.welfare + _NOISE

    def core(self, program: Program, reach: float) -> Bounds:
        """Bounds that hold still every whole column and row that would cost more than `reach` to move."""
        relaxation, bounds = self._relaxation, program.bounds()
        if relaxation.values is None:
            return bounds
        count = len(relaxation.values)
        dear = np.flatnonzero((np.abs(relaxation.reduced_costs) > reach) & np.array(program.whole[:count]))
        bounds.fix(dear, relaxation.values[dear].round())
        dear = np.flatnonzero((np.abs(relaxation.row_duals) > reach) & self._whole_rows)
        tight = np.where(relaxation.row_duals[dear] > 0, bounds.row_lower[dear], bounds.row_upper[dear])
        bounds.row_lower[dear] = bounds.row_upper[dear] = tight
        return bounds

    def _solve_core(self, reach: float) -> Solution:
        while True:
            bounds = self.core(self.model, reach)
            start = self.model.write(self.best)
            fits = all(
                bounds.lower[column] <= value <= bounds.upper[column] for column, value in start.items()
            )
            found = self.model.solve(
                bounds,
                self.limits.time,
                start=start if fits else None,
                mip_rel_gap=self.limits.gap / 2,
                mip_abs_gap=self.grain - 2 * _NOISE,
                mip_max_nodes=self.limits.nodes,
                **_SOLVER,
            )
            if found.values is None:
                return found
            selection = self.model.read(found.values)
            self._consider(selection)
            if not self.guard_losers(selection, bounds):
                return found

    def guard_losers(self, selection: Selection, bounds: Bounds) -> bool:
        """Add the price rule for families that lose here, and for others in play that would at these prices."""
        market, prices = self.market, self._prices
        caps = market.caps(selection)
        losers = set(losing_families(market, selection, caps)) - prices.guarded
        if not losers:
            return False
        for number, family in enumerate(market.structure.families):
            in_play = number not in prices.guarded and bounds.upper[self.model.volume[family[0]][0]] > 0
            if number in losers or (in_play and len(family) == 1 and market.margin(family[0], caps) < 0):
                prices.family_does_not_lose(number)
        return True

    def _consider(self, selection: Selection) -> None:
        """Keep a selection if it is the best yet, once any sellers that it leaves at a loss are taken out."""
        market = self.market
        if losers := losing_families(market, selection, market.caps(selection)):
            out = set(market.structure.dependants(i for n in losers for i in market.structure.families[n]))
            selection = market.select({i: mw for i, mw in selection.volumes.items() if i not in out})
        if market.welfare(selection) > market.welfare(self.best) and is_valid(market, selection):
            self.keep(selection)

    def keep(self, selection: Selection) -> None:
        self.best, self.welfare = selection, self.market.welfare(selection) / GAIN
