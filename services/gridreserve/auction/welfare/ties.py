"""Chooses among selections of equal welfare: the first rank gets all that it can, and then the next."""

from collections import defaultdict
from collections.abc import Callable

from gridreserve.auction.welfare.market import Market, Selection
from gridreserve.auction.welfare.program import Allowance, Bounds, Program, Terms
from gridreserve.auction.welfare.recheck import is_valid
from gridreserve.auction.welfare.search import Search

_MOST_CONTENDERS = 200
_NODES = 500

Aim = Callable[[Program], None]


def break_ties(search: Search, time: Allowance) -> Selection:
    """Exact where few orders are in contention. In a larger book, only like orders trade places."""
    market, model = search.market, search.model
    bounds = search.affordable(model)
    free = [
        i
        for i, (column, size) in enumerate(model.volume)
        if size and bounds.lower[column] < bounds.upper[column]
    ]
    if not search.proven or len(free) > _MOST_CONTENDERS:
        free = _like_orders_treated_unalike(market, search.best, free)
    ties = _Ties(search, free, time)
    if len(free) > _MOST_CONTENDERS:
        ties.attempt(ties.favour_early_ranks)
    elif ties.attempt(ties.first_that_can_gain):
        ties.attempt(ties.favour_early_ranks)
        for _ in free:
            if not ties.attempt(ties.first_that_can_gain):
                break
            ties.attempt(ties.most_for_the_gainer)
    return _without_idle_parents(market, search.best)


def _like_orders_treated_unalike(market: Market, selection: Selection, among: list[int]) -> list[int]:
    """Orders of one range and price, where a later rank has MW while an earlier one is short."""
    alike = defaultdict(list)
    for index in among:
        alike[market.blocks[index].windows, market.blocks[index].ask].append(index)
    contenders = []
    for group in alike.values():
        short = [index for index in group if selection.volumes.get(index, 0) < market.blocks[index].mw]
        if short and any(index > short[0] and index in selection.volumes for index in group):
            contenders += group
    return sorted(contenders)


class _Ties:
    def __init__(self, search: Search, free: list[int], time: Allowance) -> None:
        self._search, self._model, self._free = search, search.model, free
        self._time, self._gainer = time, 0

    def _mw(self, index: int) -> int:
        return self._search.best.volumes.get(index, 0)

    def attempt(self, aim: Aim) -> bool:
        """Solve for `aim` at no loss of welfare, and keep the answer if it is better by rank."""
        search, market = self._search, self._search.market
        if all(self._mw(index) == market.blocks[index].mw for index in self._free):
            return False
        while True:
            program = self._model.copy()
            program.require(enumerate(program.gains), at_least=search.welfare - search.grain / 2)
            program.gains = [0] * len(program.gains)
            aim(program)
            bounds = self._bounds(program)
            nodes = _NODES if len(self._free) <= _MOST_CONTENDERS else 1
            found = program.solve(bounds, self._time, mip_rel_gap=0, mip_max_nodes=nodes)
            if found.values is None:
                return False
            selection = self._model.read(found.values)
            if not search.guard_losers(selection, bounds):
                break
        changed = next(
            (index for index in self._free if selection.volumes.get(index, 0) != self._mw(index)), None
        )
        if changed is None or selection.volumes.get(changed, 0) < self._mw(changed):
            return False
        if market.welfare(selection) < market.welfare(search.best) or not is_valid(market, selection):
            return False
        search.keep(selection)
        self._gainer = changed
        return True

    def _bounds(self, program: Program) -> Bounds:
        bounds = self._search.affordable(program)
        moving = {self._model.volume[index][0] for index in self._free}
        for index, (column, size) in enumerate(self._model.volume):
            if size and column not in moving:
                bounds.fix(column, self._mw(index) // size)
        return bounds

    def first_that_can_gain(self, program: Program) -> None:
        """Some order gains a MW, and none before it loses any. `later` is on until that order is reached."""
        later = program.column(lower=1)
        for index in self._free:
            volume, mw = self._model.volume[index], self._mw(index)
            reached: Terms = []
            if mw < self._search.market.blocks[index].mw:
                earlier, later = later, program.column(gain=-1)
                least = mw + 1 if mw else self._search.market.blocks[index].min_mw
                reached = [(earlier, -least), (later, least)]
                program.require([(earlier, 1), (later, -1)], at_least=0)
            program.require([volume, (later, -mw), *reached], at_least=0)
        program.require([(later, 1)], at_most=0)

    def most_for_the_gainer(self, program: Program) -> None:
        for index in self._free:
            if index <= self._gainer:
                program.require([self._model.volume[index]], at_least=self._mw(index))
        program.gains[self._model.volume[self._gainer][0]] = 1

    def favour_early_ranks(self, program: Program) -> None:
        """Settles most ties in one solve."""
        for place, index in enumerate(self._free):
            column, size = self._model.volume[index]
            program.gains[column] += size * (len(self._free) - place)


def _without_idle_parents(market: Market, selection: Selection) -> Selection:
    """A parent of 0 MW costs nothing, so the solver may accept it with no child. Reject those."""
    volumes = dict(selection.volumes)
    for family in market.structure.families:
        if not any(volumes.get(index) for index in family) and not market.orders[family[0]].parent:
            for index in family:
                volumes.pop(index, None)
    return Selection(volumes, selection.bought)
