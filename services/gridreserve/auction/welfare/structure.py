"""How orders depend on each other. Each is known by its place in the sequence given."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from gridreserve.auction.book import Book, SellOrder
from gridreserve.auction.compliance import bonds_of
from gridreserve.calendar import WINDOW_MS, Span
from gridreserve.messages.products import SLOW_RESERVE
from gridreserve.quantities import WATTS_PER_MW


class Groups:
    """Disjoint sets of the numbers below `size`."""

    def __init__(self, size: int) -> None:
        self._leader = list(range(size))

    def leader(self, member: int) -> int:
        while self._leader[member] != member:
            self._leader[member] = self._leader[self._leader[member]]
            member = self._leader[member]
        return member

    def join(self, members: Iterable[int]) -> None:
        leaders = {self.leader(member) for member in members}
        first = min(leaders, default=0)
        for leader in leaders:
            self._leader[leader] = first

    def members(self) -> list[list[int]]:
        sets = defaultdict(list)
        for member in range(len(self._leader)):
            sets[self.leader(member)].append(member)
        return list(sets.values())


@dataclass(frozen=True)
class Stretch:
    """A flexible group's baskets in consecutive windows, and the fewest that may be accepted in a row."""

    heads: list[int]
    min_run: int


class Structure:
    def __init__(self, orders: Sequence[SellOrder], book: Book) -> None:
        self._orders, self._book = orders, book
        place = {order.order: index for index, order in enumerate(orders)}
        self.parent = {i: place[order.parent] for i, order in enumerate(orders) if order.parent in place}
        self.children: dict[int, list[int]] = defaultdict(list)
        for child, parent in self.parent.items():
            self.children[parent].append(child)

    def _grouped(
        self, key: Callable[[SellOrder], Hashable], among: Iterable[int] | None = None
    ) -> list[list[int]]:
        groups = defaultdict(list)
        for index in range(len(self._orders)) if among is None else among:
            if label := key(self._orders[index]):
                groups[label].append(index)
        return list(groups.values())

    def _concurrent(self, indices: Iterable[int]) -> list[tuple[int, ...]]:
        """Each different set of these orders that shares some half hour."""
        present = defaultdict(list)
        for index in indices:
            for start in range(self._orders[index].start, self._orders[index].end, WINDOW_MS):
                present[start].append(index)
        return list(dict.fromkeys(map(tuple, present.values())))

    @cached_property
    def bond(self) -> list[list[int]]:
        """For each order, all that stand or fall with it: itself, its loop and its basket's parents."""
        groups = Groups(len(self._orders))
        first: dict[tuple[str, str], int] = {}
        for index, order in enumerate(self._orders):
            for label in bonds_of(order):
                groups.join([index, first.setdefault(label, index)])
        of = {index: members for members in groups.members() for index in members}
        return [of[index] for index in range(len(self._orders))]

    @cached_property
    def _basket_heads(self) -> list[int]:
        return [parents[0] for parents in self._grouped(lambda order: not order.parent and order.basket)]

    @cached_property
    def exclusive(self) -> list[Sequence[int]]:
        """Sets of which at most one is accepted: named groups, and a unit's overlapping baskets."""
        sets: list[Sequence[int]] = [*self._grouped(lambda order: order.exclusive)]
        for heads in self._grouped(lambda order: order.unit, self._basket_heads):
            sets += self._concurrent(heads)
        return [members for members in sets if len(members) > 1]

    @cached_property
    def substitutes(self) -> list[list[int]]:
        """A basket's substitutable children, whose accepted shares add up to at most 1."""
        groups = self._grouped(lambda order: order.substitutable and order.basket)
        return [members for members in groups if len(members) > 1]

    @cached_property
    def stretches(self) -> list[Stretch]:
        stretches = []
        for heads in self._grouped(lambda order: order.flexible_group, self._basket_heads):
            min_run = max(self._orders[head].min_run or 1 for head in heads)
            end = None
            for head in sorted(heads, key=lambda head: self._orders[head].start):
                if self._orders[head].start != end:
                    stretches.append(Stretch([], min_run))
                stretches[-1].heads.append(head)
                end = self._orders[head].end
        return stretches

    @cached_property
    def splits(self) -> list[tuple[list[int], list[int]]]:
        """A unit's Slow Reserve orders and its others in one half hour, which cannot both have MW."""
        splits = []
        for indices in self._grouped(lambda order: order.watts and order.unit):
            # Different baskets exclude each other already.
            in_baskets = all(self._orders[index].basket for index in indices)
            for group in self._grouped(lambda order: order.basket, indices) if in_baskets else [indices]:
                slow = {index for index in group if self._orders[index].product in SLOW_RESERVE}
                for members in self._concurrent(group) if 0 < len(slow) < len(group) else ():
                    sides = [i for i in members if i in slow], [i for i in members if i not in slow]
                    if all(sides):
                        splits.append(sides)
        return splits

    @cached_property
    def capacities(self) -> list[tuple[Sequence[int], int]]:
        """A unit's orders that together could pass its prequalified MW, with that MW."""
        limits: list[tuple[Sequence[int], int]] = []
        if self._book.register is None:
            return limits
        for indices in self._grouped(lambda order: (order.unit, order.product)):
            for members in self._concurrent(indices):
                orders = [self._orders[index] for index in members]
                shared = Span(max(order.start for order in orders), min(order.end for order in orders))
                capacity = self._book.register.capacity(orders[0].unit, orders[0].product, shared)
                if capacity is not None and sum(order.watts for order in orders) > capacity:
                    limits.append((members, capacity // WATTS_PER_MW))
        return limits

    @cached_property
    def steady(self) -> list[list[list[int]]]:
        """For a unit's baskets in a linked range, the orders in each window, whose MW must be the same."""
        ranges = []
        for link in self._book.linked:
            inside = [
                index
                for index, order in enumerate(self._orders)
                if order.basket
                and order.product == link.product
                and link.start < order.end
                and order.start < link.end
            ]
            for indices in self._grouped(lambda order: order.unit, inside):
                starts = range(link.start, link.end, WINDOW_MS)
                ranges.append([[i for i in indices if start in self._orders[i].span] for start in starts])
        return ranges

    def dependants(self, heads: Iterable[int]) -> list[int]:
        """These orders with their descendants and loops, all of which fall if these do."""
        found = dict.fromkeys(heads)
        waiting = list(found)
        for index in waiting:
            bonded = self.bond[index] if self.bond[index][0] == index else self.bond[index][:1]
            for other in (*bonded, *self.children.get(index, ())):
                if other not in found:
                    found[other] = None
                    waiting.append(other)
        return waiting

    @cached_property
    def families(self) -> list[list[int]]:
        """The sets that must not lose money, each led by its head. A flexible group counts as one."""
        flexible = self._grouped(lambda order: order.flexible_group, self._basket_heads)
        pooled = {self.bond[head][0] for heads in flexible for head in heads}
        alone = [[index] for index, bond in enumerate(self.bond) if bond[0] == index and index not in pooled]
        return [self.dependants(heads) for heads in (*flexible, *alone)]

    def relations(self) -> Iterator[Sequence[int]]:
        """Every set of orders that some rule other than the balance of a window ties together."""
        yield from self.families
        yield from self.exclusive
        yield from (slow + others for slow, others in self.splits)
        yield from ([index for members in windows for index in members] for windows in self.steady)
