"""Clears generated books of the three target sizes, and checks each answer.

    python -m benchmarks.auctions [--small] [--seeds N] [--only NAME]

Each book is cleared in a process of its own, so that its peak memory is its own.
"""

import argparse
import resource
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context

from benchmarks.auction_books import block_book, co_optimised_day, plain_book, slow_reserve_book
from gridreserve.auction.audit import LOST_MONEY, audit
from gridreserve.auction.book import Book, Published, to_pence
from gridreserve.auction.clearing import clear


@dataclass(frozen=True)
class Case:
    mechanism: str
    make: object
    orders: int
    small: int
    target_s: float
    target_gap: float = 0


CASES = {
    "blocks": Case("blocks", block_book, 413, 100, 1),
    "plain": Case("sr", plain_book, 3_000, 40, 10),
    "stepped": Case("sr", partial(slow_reserve_book, overhold=False), 3_000, 40, 10),
    "overheld": Case("sr", slow_reserve_book, 3_000, 40, 10),
    "full-day": Case("sr", co_optimised_day, 81_000, 400, 300, 1e-4),
}
TARGET_GIB = 4


def check(book, result):
    """From the result alone: each window's MW is what was awarded and wanted, and no seller loses."""
    windows = {(window.product, window.start): window for window in result.windows}
    awarded = Counter()
    for award in result.awards:
        awarded[award.product, award.start] += award.watts
    for key, window in windows.items():
        wanted = sum(step.watts for step in window.steps if step.overpay or step.price >= window.price)
        if not awarded[key] == window.watts <= wanted:
            raise SystemExit(f"{key} does not balance")

    sold, earned, settled = 0, 0, []
    for decision in result.decisions:
        order = decision.order
        sold += decision.watts * (order.end - order.start)
        own = [w for start in order.span.windows() if (w := windows.get((order.product, start)))]
        # Rounded up, the mean is as good as the prices themselves to within a millionth of a penny.
        mean = -(
            -sum(window.price * (window.end - window.start) for window in own) // (order.end - order.start)
        )
        earned += mean * decision.watts * (order.end - order.start)
        settled.append(replace(order, published=Published(decision.accepted, decision.watts, mean)))
    if sold != sum(window.watts * (window.end - window.start) for window in result.windows):
        raise SystemExit("the orders do not add up to the windows")
    if abs(to_pence(earned) - result.cost_pence) > 1 or len(settled) != len(book.sells):
        raise SystemExit("the sellers do not earn what the buyer pays")
    if losses := [f for f in audit(Book(tuple(settled)), {}).findings if f.kind == LOST_MONEY]:
        raise SystemExit(f"order {losses[0].order.order} lost money")


def measure(name, seed, small):
    case = CASES[name]
    book = case.make(case.small if small else case.orders, seed)
    started, cpu = time.perf_counter(), time.process_time()
    result = clear(case.mechanism, book, {"gap": 0.05} if small and case.target_gap else {})
    seconds, cpu = time.perf_counter() - started, time.process_time() - cpu
    check(book, result)
    gib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    met = seconds < case.target_s and result.gap <= case.target_gap and gib < TARGET_GIB
    verdict = (
        "" if small else f"  {seconds / case.target_s:.2f} of the time allowed: {'met' if met else 'MISSED'}"
    )
    return (
        f"{name:9} seed {seed}  {len(book.sells):6,} orders  {seconds:6.2f} s ({cpu:.2f} s of CPU)  "
        f"{gib:.2f} GiB  gap {result.gap:.4%}  welfare £{result.welfare_pence / 100:,.2f}{verdict}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="tiny books, to see that the benchmark works")
    parser.add_argument("--seeds", type=int, default=1, help="how many books of each kind")
    parser.add_argument("--only", choices=CASES, action="append")
    arguments = parser.parse_args()
    for name in arguments.only or CASES:
        for seed in range(1, arguments.seeds + 1):
            if arguments.small:
                print(measure(name, seed, small=True), flush=True)
                continue
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                print(pool.submit(measure, name, seed, small=False).result(), flush=True)


if __name__ == "__main__":
    main()
