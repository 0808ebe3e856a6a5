"""Work on many units in short transactions, between which live facts get their turn."""

from collections.abc import Callable, Sequence

from gridreserve.store.database import Store, Transaction

UNITS_A_TURN = 400  # more would hold up live facts, and fewer would mostly pay a transaction's fixed cost


def in_turns(store: Store, names: Sequence[str], work: Callable[[Transaction, set[str]], None]) -> None:
    for first in range(0, len(names), UNITS_A_TURN):
        with store.transaction() as tx:
            work(tx, set(names[first : first + UNITS_A_TURN]))
