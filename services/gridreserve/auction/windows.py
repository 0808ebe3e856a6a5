"""Cuts buy orders into windows, each with its own curve."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

from gridreserve.auction.book import BuyOrder
from gridreserve.calendar import Span


def curves(buys: Sequence[BuyOrder], cuts: Iterable[int] = ()) -> dict[Span, tuple[BuyOrder, ...]]:
    """One product's windows in time order, cut where any buy order starts or ends and at `cuts`.

    Steps come dearest first. At one price, a step that may overpay comes first, as it caps no price.
    """
    edges = sorted({*cuts, *(edge for buy in buys for edge in (buy.start, buy.end))})
    steps: dict[Span, list[BuyOrder]] = defaultdict(list)
    for buy in sorted(buys, key=lambda buy: (-buy.price, not buy.overpay, buy)):
        for start, end in pairwise(edges[bisect_left(edges, buy.start) : bisect_left(edges, buy.end) + 1]):
            steps[Span(start, end)].append(buy)
    return {span: tuple(steps[span]) for span in sorted(steps)}


def demand_at(steps: Iterable[BuyOrder], price: int) -> int:
    """The watts wanted at or above a price."""
    return sum(step.watts for step in steps if step.price >= price)
