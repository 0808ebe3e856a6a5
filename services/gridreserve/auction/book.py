"""The order book. Power is in watts, and £/MW/h in ticks, since bids come in fractions of a penny."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from gridreserve.auction.register import Register
from gridreserve.calendar import HOUR_MS, Span
from gridreserve.quantities import WATTS_PER_MW, divide, format_fixed, format_mw, to_whole
from gridreserve.rules.terms import DatedTerms

PRICE_PLACES = 8
TICKS_PER_PENNY = 1_000_000
MILLION = 1_000_000

Position = tuple[float, float]  # longitude, latitude
Polygon = tuple[tuple[Position, ...], ...]  # the outline, then any holes


@dataclass(frozen=True, slots=True)
class Published:
    """What an operator said became of an order."""

    accepted: bool
    watts: int
    clearing_price: int | None = None


@dataclass(frozen=True, slots=True)
class SellOrder:
    order: str
    unit: str
    product: str
    start: int
    end: int
    watts: int  # a blank is read as 0, which no mechanism accepts
    price: int | None
    min_watts: int | None = None
    rank: int | None = None
    parent: str | None = None
    loop: str | None = None
    exclusive: str | None = None
    provider: str | None = None
    real_time: bool | None = None
    # SSEN's tenders
    zone: str | None = None
    utilisation_price: int | None = None
    reliability: int | None = None  # in millionths
    member: bool | None = None
    excluded: str | None = None
    position: Position | None = None
    # NESO's Enduring Auction Capability (EAC)
    basket: str | None = None
    substitutable: bool = False
    flexible_group: str | None = None
    min_run: int | None = None
    published: Published | None = None

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)

    @property
    def least_watts(self) -> int:
        return self.watts if self.min_watts is None else self.min_watts

    @property
    def ask(self) -> int:
        """The price of an order that is known to have one."""
        if self.price is None:
            raise ValueError(f"order {self.order} has no price")
        return self.price


@dataclass(frozen=True, slots=True, order=True)
class BuyOrder:
    """One step of a curve, in every window of its range."""

    product: str
    start: int
    end: int
    watts: int
    price: int
    overpay: bool = False


@dataclass(frozen=True)
class Zone:
    zone: str
    watts: int
    weighting: Fraction
    hours: Fraction
    market_value_pence: int | None = None
    area: tuple[Polygon, ...] = ()


@dataclass(frozen=True, order=True)
class LinkedRange:
    """Windows that a Linking Notice joins: a unit has the same MW in all of them."""

    product: str
    start: int
    end: int


@dataclass(frozen=True)
class Book:
    sells: tuple[SellOrder, ...] = ()
    buys: tuple[BuyOrder, ...] = ()
    zones: tuple[Zone, ...] = ()
    linked: tuple[LinkedRange, ...] = ()
    register: Register | None = None  # None if there is none to check against
    terms: DatedTerms | None = None  # where they are not the shipped ones

    def provider_of(self, order: SellOrder) -> str:
        registration = self.register.at(order.unit, order.start) if self.register else None
        return order.provider or (registration.provider if registration else order.unit)


def to_ticks(pounds: Decimal | str | int) -> int:
    return to_whole(Decimal(pounds), PRICE_PLACES)


def pence_up(ticks: int | Fraction) -> int:
    return -(-ticks // TICKS_PER_PENNY)


def to_pence(tick_watt_ms: int) -> int:
    """The money in a sum of price × power × time, rounded once."""
    return divide(tick_watt_ms, TICKS_PER_PENNY * WATTS_PER_MW * HOUR_MS)


def format_ticks(ticks: int | Fraction) -> str:
    """`5.00`, `16.0875`: two decimal places, or as many as are needed."""
    text = format_fixed(round(ticks), PRICE_PLACES)
    cut = len(text) - PRICE_PLACES + 2
    return text[:cut] + text[cut:].rstrip("0")


def say_price(ticks: int | Fraction) -> str:
    """`£5.00`, `-£1.80`, for sentences. An average is shown to a hundredth of a penny."""
    text = format_ticks(ticks if isinstance(ticks, int) else round(ticks, 4 - PRICE_PLACES))
    return f"-£{text[1:]}" if text.startswith("-") else f"£{text}"


def say_mw(watts: int) -> str:
    return f"{format_mw(watts)} MW"
