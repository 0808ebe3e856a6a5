"""A service day's order book on a server: what goes into it, when, and from whom."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import date

from gridreserve.auction.book import TICKS_PER_PENNY, Book, BuyOrder, SellOrder, say_price
from gridreserve.auction.compliance import CO_OPTIMISED, SlowReserveRules, refusals
from gridreserve.auction.gate import gate_of
from gridreserve.auction.linking import LinkingNotice
from gridreserve.auction.settings import SlowReserveSettings
from gridreserve.calendar import format_london, service_day_span
from gridreserve.errors import BadInputError, GridreserveError, Problem
from gridreserve.formats.auction.register import with_register
from gridreserve.store import auctions
from gridreserve.store.auction_tables import auction_buy_orders, auction_links, auction_orders
from gridreserve.store.auctions import Row
from gridreserve.store.database import Store, Transaction
from gridreserve.store.loading import load_register

MAX_ORDERS = 10_000  # for a provider in a day; also the most steps in a day's buy curves
_WHEN = "%a %d %b %Y %H:%M"
_AS_GIVEN = (
    "order",
    "unit",
    "product",
    "start",
    "end",
    "watts",
    "min_watts",
    "parent",
    "loop",
    "exclusive",
    "provider",
)


class NotYoursError(GridreserveError):
    """The same is said of another provider's unit as of one that does not exist."""


class NoSuchOrderError(GridreserveError, LookupError):
    pass


def sell_order_of(row: Row) -> SellOrder:
    return SellOrder(price=row["price_pence"] * TICKS_PER_PENNY, **{name: row[name] for name in _AS_GIVEN})


def book_of(tx: Transaction, day: date, sells: Iterable[SellOrder]) -> Book:
    """These orders with the day's buy curves, its Linking Notice, and the register as it stands."""
    buys = tuple(
        BuyOrder(
            row["product"],
            row["start"],
            row["end"],
            row["watts"],
            row["price_pence"] * TICKS_PER_PENNY,
            row["overpay"],
        )
        for row in auctions.rows_of(tx, auction_buy_orders, day)
    )
    book = Book(
        tuple(sells), buys, linked=tuple(auctions.linked_ranges(tx, service_day_span(day))), terms=tx.terms
    )
    return with_register(book, load_register(tx, {order.unit for order in book.sells}), tx.now)


def hold_uncleared(tx: Transaction, day: date) -> None:
    """Lock the day's book for a change."""
    tx.lock(f"auction {day}")
    if (auctions.find_auction(tx, day) or {}).get("cleared_at") is not None:
        raise GridreserveError(f"The auction for {day} has cleared, so its book cannot change.")
    auctions.revise(tx, day)


def _require_open_gate(tx: Transaction, day: date) -> None:
    gate = gate_of(day)
    if tx.now < gate.start:
        raise GridreserveError(f"The auction for {day} opens on {format_london(gate.start, _WHEN)}.")
    if tx.now >= gate.end:
        raise GridreserveError(f"The auction for {day} closed on {format_london(gate.end, _WHEN)}.")


def _refusals(book: Book, orders: Sequence[SellOrder]) -> dict[str, str]:
    """For one provider's orders, whose names and groups are its own."""
    return refusals(orders, SlowReserveRules(book, SlowReserveSettings()))


def _not_for_a_server(order: SellOrder, day: date) -> str | None:
    if order.start not in service_day_span(day):
        return f"It does not start in the service day {day}."
    if order.rank is not None:
        return "It gives a rank, but ranks are drawn when the auction clears."
    if order.basket:
        return "It is part of an EAC basket, but a server takes blocks."
    if order.price is not None and order.price % TICKS_PER_PENNY:
        return f"Its price of {say_price(order.price)} is not in whole pence."
    return None


def submit_orders(
    store: Store,
    day: date,
    orders: Sequence[SellOrder],
    sender: str,
    providers: Collection[str] | None = None,
    origins: Mapping[str, tuple[str, int]] | None = None,
) -> int:
    """Add orders, replacing any of the same name: all of them, or with `BadInputError` none.

    `providers` are those for whom the sender acts. An operator's is None: it may act for any, even outside
    the gate, as it must when a provider's own connection has failed. Returns how many were replaced.
    """
    with store.transaction() as tx:
        hold_uncleared(tx, day)
        if providers is not None:
            _require_open_gate(tx, day)
        given = book_of(tx, day, orders)
        new, found = [], {}
        for order in given.sells:
            registration = given.registration(order)
            if providers is not None and (registration is None or registration.provider not in providers):
                # Named as it was sent, or an alias would give away the unit that it stands for.
                unit = next(sent.unit for sent in orders if sent.order == order.order)
                raise NotYoursError(
                    f"Order {order.order} is for unit {unit}, which is not yours in the register."
                )
            if registration is None:
                found[order.order] = f"Unit {order.unit} is not in the register at the order's start."
            elif reason := _not_for_a_server(order, day):
                found[order.order] = reason
            new += [replace(order, provider=registration.provider)] if registration else []

        names = {(order.provider, order.order) for order in new}
        owners = {order.provider or "" for order in new}
        standing = auctions.orders_of(tx, day, owners)
        kept = [row for row in standing if (row["provider"], row["order"]) not in names]
        book = book_of(tx, day, [*new, *map(sell_order_of, kept)])
        for owner, count in Counter(order.provider for order in book.sells).items():
            if count > MAX_ORDERS:
                raise BadInputError(
                    Problem(f"A provider may have {MAX_ORDERS:,} orders for a day", "Withdraw some")
                )
            own = _refusals(book, [order for order in book.sells if order.provider == owner])
            found = {name: reason for name, reason in own.items() if (owner, name) in names} | found
        if found:
            places = {order.order: (origins or {}).get(order.order, (None, None)) for order in orders}
            raise BadInputError(
                [
                    Problem(found[name], "", at[0], at[1], "order", name)
                    for name, at in places.items()
                    if name in found
                ]
            )

        stamp = {"submitted_at": tx.now, "submitted_by": sender}
        added = [
            {name: getattr(order, name) for name in _AS_GIVEN}
            | {"price_pence": order.ask // TICKS_PER_PENNY}
            | stamp
            for order in new
        ]
        auctions.replace_rows(tx, auction_orders, day, [*kept, *added], owners)
        return len(standing) - len(kept)


def withdraw_orders(
    store: Store, day: date, names: Collection[str], providers: Collection[str] | None, *, gated: bool = True
) -> None:
    with store.transaction() as tx:
        hold_uncleared(tx, day)
        if gated:
            _require_open_gate(tx, day)
        standing = auctions.orders_of(tx, day, providers)
        going = {(row["provider"], row["order"]) for row in standing if row["order"] in names}
        if missing := set(names) - {name for _, name in going}:
            raise NoSuchOrderError(f"There is no order {min(missing)} for {day}.")
        if len(going) > len(set(names)):
            raise BadInputError(
                Problem("Several providers have an order of that name", "Say which, with `provider`")
            )
        owners = {provider for provider, _ in going}
        kept = [
            row
            for row in standing
            if row["provider"] in owners and (row["provider"], row["order"]) not in going
        ]
        for row in kept:
            if (row["provider"], row["parent"]) in going:
                cause = f"Order {row['parent']} is the parent of order {row['order']}"
                raise BadInputError(Problem(cause, "Withdraw them together"))
        auctions.replace_rows(tx, auction_orders, day, kept, owners)


def set_buy_orders(store: Store, day: date, buys: Sequence[BuyOrder]) -> None:
    """Replace the day's buy curves."""
    span = service_day_span(day)
    problems = [Problem(f"There are more than {MAX_ORDERS:,} buy orders")] if len(buys) > MAX_ORDERS else []
    for buy in buys:
        step = f"The buy order for {buy.product} at {format_london(buy.start)}"
        if buy.product not in CO_OPTIMISED:
            problems.append(
                Problem(f"{step} is for no product of this auction", f"Use {', '.join(CO_OPTIMISED)}")
            )
        elif buy.start < span.start or span.end < buy.end:
            problems.append(
                Problem(f"{step} is not within the service day {day}", "It runs from 23:00 to 23:00")
            )
        elif buy.price % TICKS_PER_PENNY:
            problems.append(Problem(f"{step} is priced at {say_price(buy.price)}", "Give whole pence"))
    if problems:
        raise BadInputError(problems)
    rows = [
        asdict(buy) | {"step": n, "price_pence": buy.price // TICKS_PER_PENNY} for n, buy in enumerate(buys)
    ]
    with store.transaction() as tx:
        hold_uncleared(tx, day)
        auctions.replace_rows(tx, auction_buy_orders, day, rows)


def faults_of(tx: Transaction, day: date, rows: Sequence[Row]) -> dict[tuple[str, str], str]:
    """Standing orders, by provider and name, that a later notice or change of register has ruled out."""
    book = book_of(tx, day, map(sell_order_of, rows))
    return {
        (provider, name): reason
        for provider in {row["provider"] for row in rows}
        for name, reason in _refusals(
            book, [order for order in book.sells if order.provider == provider]
        ).items()
    }


def set_linking_notice(store: Store, day: date, notices: Iterable[LinkingNotice]) -> int:
    """Replace the day's linked ranges. Returns how many standing orders that rules out."""
    with store.transaction() as tx:
        hold_uncleared(tx, day)
        standing = auctions.orders_of(tx, day)
        before = faults_of(tx, day, standing)
        auctions.replace_rows(tx, auction_links, day, map(asdict, {notice.on(day) for notice in notices}))
        ruled_out = len(faults_of(tx, day, standing).keys() - before.keys())
        if ruled_out and tx.now >= gate_of(day).end:
            raise GridreserveError(
                f"This would rule out {ruled_out:,} order(s) that can no longer be changed."
            )
        return ruled_out
