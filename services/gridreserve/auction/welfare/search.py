"""Finds the selection of most welfare.

The linear relaxation bounds welfare, and says what it costs at least to move each column from where it put
it. A first solve, of only the choices that it left open or nearly so, gives a good selection quickly. The
second is of every column that a better selection could afford to move, so its bound holds for the whole book.
"""

from dataclasses import dataclass
from math import gcd

import numpy as np

from gridreserve.auction.welfare.market import Market, Selection
from gridreserve.auction.welfare.merit_order import basic_blocks_alone
from gridreserve.auction.welfare.model import GAIN
from gridreserve.auction.welfare.price_rules import PriceRules
from gridreserve.auction.welfare.program import Allowance, Bounds, Floats, Program
from gridreserve.auction.welfare.recheck import is_valid, losing_families
from gridreserve.auction.welfare.volume_rules import volume_model
from gridreserve.quantities import WATTS_PER_MW

_NEARLY_OPEN = 200
_NOISE = 1e-4  # in the model's gains and columns; well above the solver's tolerances
# A node costs about as much as the model has columns, so this keeps the usual search within minutes.
_COLUMN_NODES = 10_000_000


@dataclass(frozen=True)
class Limits:
    gap: float
    nodes: int | None
    time: Allowance


class Search:
    def __init__(self, market: Market, limits: Limits) -> None:
        self.market, self.limits = market, limits
        self.model = volume_model(market)
        self._prices = PriceRules(self.model)
        self.keep(market.select(basic_blocks_alone(market) if market.merit_order else {}))
        self.bound = self._welfare_if_sellers_were_free()
        self.grain = max(self._smallest_step() / GAIN, 4 * _NOISE)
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
    def _close_enough(self) -> bool:
        return self.proven or self.bound - self.welfare <= self.limits.gap * self.welfare

    def run(self) -> None:
        relaxed = self._relaxation.values
        if relaxed is None:
            return
        self.bound = self._relaxation.objective
        self._consider(self.model.read(relaxed))
        is_large = sum(self.model.whole) > 2 * _NEARLY_OPEN
        while is_large and not self._close_enough and self._solve(self._near(relaxed), partial=True):
            pass
        while not self._close_enough and self._solve(self.affordable(self.model), partial=False):
            pass

    def _near(self, relaxed: Floats) -> Bounds:
        """Bounds that hold each switch where the relaxation put it, but for the cheapest to move."""
        bounds, count = self.model.bounds(), len(relaxed)
        is_switch = np.array(self.model.whole[:count]) & (bounds.upper[:count] == 1)
        settled = np.flatnonzero(is_switch & (np.abs(relaxed - relaxed.round()) < _NOISE))
        costs = np.abs(self._relaxation.reduced_costs[settled])
        held = settled[np.argsort(costs, kind="stable")[_NEARLY_OPEN:]]
        bounds.fix(held, relaxed[held].round())
        return bounds

    def affordable(self, program: Program) -> Bounds:
        """Bounds that hold each whole column and row that no selection as good as the best could move."""
        relaxation, bounds = self._relaxation, program.bounds()
        if relaxation.values is None:
            return bounds
        room = relaxation.objective - self.welfare + _NOISE
        whole = np.array(program.whole[: len(relaxation.values)])
        dear = np.flatnonzero((np.abs(relaxation.reduced_costs) > room) & whole)
        bounds.fix(dear, relaxation.values[dear].round())
        dear = np.flatnonzero((np.abs(relaxation.row_duals) > room) & self._whole_rows)
        tight = np.where(relaxation.row_duals[dear] > 0, bounds.row_lower[dear], bounds.row_upper[dear])
        bounds.row_lower[dear] = bounds.row_upper[dear] = tight
        return bounds

    def _solve(self, bounds: Bounds, *, partial: bool) -> bool:
        """Returns True if the answer left a seller at a loss, so that the model has grown since."""
        found = self.model.solve(
            bounds,
            self.limits.time,
            start=None if partial else self.model.write(self.best),
            mip_rel_gap=self.limits.gap / 4 if partial else self.limits.gap * (1 - self.limits.gap),
            mip_abs_gap=self.grain - 2 * _NOISE,
            mip_max_nodes=1 if partial else self.limits.nodes or _COLUMN_NODES // len(self.model.gains) + 1,
            mip_allow_restart=not partial,
        )
        if not partial and found.bound > self.welfare - self.grain:
            self.bound = min(self.bound, found.bound)
        if found.values is None:
            return False
        selection = self.model.read(found.values)
        self._consider(selection)
        return self.guard_losers(selection, bounds)

    def guard_losers(self, selection: Selection, bounds: Bounds) -> bool:
        """Add the price rule for families that lose here, and for the blocks likeliest to replace them."""
        market, prices = self.market, self._prices
        caps = market.caps(selection)
        losers = set(losing_families(market, selection, caps)) - prices.guarded
        if not losers:
            return False
        step_higher = [
            min((higher for higher in window.caps if higher > cap), default=cap)
            for window, cap in zip(market.windows, caps, strict=True)
        ]
        for number, (head, *others) in enumerate(market.structure.families):
            in_play = not others and number not in prices.guarded and bounds.upper[self.model.volume[head][0]]
            if number in losers or (
                in_play and market.margin(head, caps) < 0 <= market.margin(head, step_higher)
            ):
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
