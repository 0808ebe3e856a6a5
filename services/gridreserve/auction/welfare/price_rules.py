"""The rule that some prices must support the volumes.

A higher price never hurts a seller, so prices exist exactly when no family loses at the highest that the
buyer allows. That cap falls in steps as cheaper buy orders are used, so the model needs no price columns:
only a switch for each step. Most families are never at risk, and the rule is added for those that are.
"""

from collections.abc import Sequence
from itertools import pairwise

from gridreserve.auction.book import TICKS_PER_PENNY
from gridreserve.auction.welfare.model import Model
from gridreserve.auction.welfare.program import Terms, times
from gridreserve.quantities import WATTS_PER_MW


class PriceRules:
    def __init__(self, model: Model) -> None:
        self._model, self._market = model, model.market
        self._drops: dict[int, Terms] = {}
        self._caps = [window.caps for window in self._market.windows]
        self.highest = [caps[0] for caps in self._caps]
        self.lowest = [caps[-1] for caps in self._caps]
        self.guarded: set[int] = set()

    def family_does_not_lose(self, number: int) -> None:
        self.guarded.add(number)
        family = [index for index in self._market.structure.families[number] if self._market.blocks[index].mw]
        if len(family) == 1:
            self._block_does_not_lose(family[0])
        else:
            self._model.require([term for index in family for term in self._surplus(index)], at_least=0)

    def _margin(self, index: int, prices: Sequence[int]) -> float:
        return self._market.margin(index, prices) / TICKS_PER_PENNY

    def _fall(self, index: int) -> Terms:
        """How far a block's margin is below its best, for the steps that are in use."""
        windows = self._market.blocks[index].windows
        return [
            term for w in windows for term in times(self._market.windows[w].half_hours, self._cap_drops(w))
        ]

    def _block_does_not_lose(self, index: int) -> None:
        best, worst = self._margin(index, self.highest), self._margin(index, self.lowest)
        self._model.require([*self._fall(index), (self._model.switch(index), -worst)], at_most=best - worst)

    def _surplus(self, index: int) -> Terms:
        """At most the block's MW times its margin, and able to equal that."""
        model, block = self._model, self._market.blocks[index]
        best, worst = self._margin(index, self.highest), self._margin(index, self.lowest)
        surplus = times(best, [model.volume[index]])
        if best == worst:
            return surplus
        if block.min_mw == block.mw:
            lost = model.column(best - worst, whole=False)
            model.require(
                [*self._fall(index), (model.switch(index), best - worst), (lost, -1)], at_most=best - worst
            )
            return [*surplus, (lost, -block.mw)]
        for w in block.windows:
            for switch, pence in self._cap_drops(w):
                exposed_mw = model.column(block.mw, whole=False)
                model.require([model.volume[index], (switch, block.mw), (exposed_mw, -1)], at_most=block.mw)
                surplus.append((exposed_mw, -pence * self._market.windows[w].half_hours))
        return surplus

    def _cap_drops(self, w: int) -> Terms:
        """A switch for each fall in a window's cap, with its size. The buyer's steps need theirs to be on."""
        if w not in self._drops:
            model, window = self._model, self._market.windows[w]
            self._drops[w] = []
            for above, cap in pairwise(self._caps[w]):
                switch = model.column()
                for step, column in zip(window.steps, model.bought[w], strict=True):
                    if window.cap_of(step) == cap:
                        model.require([(column, 1), (switch, -step.watts / WATTS_PER_MW)], at_most=0)
                if self._drops[w]:
                    model.require([(switch, 1), (self._drops[w][-1][0], -1)], at_most=0)
                self._drops[w].append((switch, (above - cap) / TICKS_PER_PENNY))
        return self._drops[w]
