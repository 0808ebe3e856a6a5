"""The columns of the welfare problem. Its gains are in pence × MW × half hours."""

from collections.abc import Iterable

from gridreserve.auction.book import TICKS_PER_PENNY
from gridreserve.auction.welfare.market import Market, Selection
from gridreserve.auction.welfare.program import Floats, Program, Terms
from gridreserve.quantities import WATTS_PER_MW

GAIN = TICKS_PER_PENNY * WATTS_PER_MW  # of exact welfare, in one unit of the model's
_TRACE_MW = 5e-7


class Model(Program):
    def __init__(self, market: Market) -> None:
        super().__init__()
        self.market = market
        self._switches: dict[int, int] = {}  # by the first block of each bond
        self._switched: set[int] = set()
        self.bought = [
            [self.column(step.watts / WATTS_PER_MW, whole=False, gain=_pence(step.price * window.half_hours))
             for step in window.steps]
            for window in market.windows
        ]  # fmt: skip
        # A block's MW is its column times its size: a switch times all its MW, or a count of single MW.
        self.volume: list[tuple[int, int]] = []
        for index, block in enumerate(market.blocks):
            column, size = (
                (self.column(block.mw), 1) if block.min_mw < block.mw else (self.switch(index), block.mw)
            )
            self.volume.append((column, size))
            self.gains[column] -= _pence(block.ask * block.half_hours * size)
        for index, block in enumerate(market.blocks):
            if block.min_mw > 1 or len(market.structure.bond[index]) > 1:
                self.switch(index)

    def switch(self, index: int) -> int:
        """The column that is 1 if a block is accepted. A freely divisible block gets one only when asked."""
        bond = self.market.structure.bond[index]
        if bond[0] not in self._switches:
            self._switches[bond[0]] = self.column()
        column, block = self._switches[bond[0]], self.market.blocks[index]
        if block.min_mw < block.mw and index not in self._switched:
            self._switched.add(index)
            self.require([self.volume[index], (column, -block.mw)], at_most=0)
            self.require([self.volume[index], (column, -block.min_mw)], at_least=0)
        return column

    def has_switch(self, index: int) -> bool:
        return self.market.structure.bond[index][0] in self._switches

    def megawatts(self, indices: Iterable[int]) -> Terms:
        return [self.volume[index] for index in indices]

    def read(self, values: Floats) -> Selection:
        """The whole MW in a solution. The buyer's side is then worked out exactly."""
        whole = values.round().astype(int).tolist()
        volumes = {
            index: whole[column] * size for index, (column, size) in enumerate(self.volume) if whole[column]
        }
        lowest_caps = {
            w: window.cap_after([int(values[column] > _TRACE_MW) for column in self.bought[w]])
            for w, window in enumerate(self.market.windows)
            if any(step.overpay for step in window.steps)
        }
        return self.market.select(volumes, lowest_caps)

    def write(self, selection: Selection) -> dict[int, float]:
        """The blocks' columns in a selection."""
        volumes = selection.volumes
        values = {column: float(head in volumes) for head, column in self._switches.items()}
        for index, (column, _) in enumerate(self.volume):
            values.setdefault(column, volumes.get(index, 0))
        return values


def _pence(ticks: int) -> float:
    return ticks / TICKS_PER_PENNY
