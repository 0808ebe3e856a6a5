"""The services for which a unit can hold a contract."""

from typing import Literal, get_args

SlowReserve = Literal["PSR", "NSR"]
OtherReserve = Literal[
    "PQR", "NQR", "PBR", "NBR", "DCL", "DCH", "DML", "DMH", "DRL", "DRH",
    "DC", "DM", "DR", "QR", "BR", "STOR", "FFR", "SFFR", "MFR", "FR",
]  # fmt: skip
Stackable = Literal["CM", "VOLTAGE", "STABILITY", "FLEX"]  # FLEX is a distribution network tender
Product = Literal[SlowReserve, OtherReserve, Stackable]

SLOW_RESERVE: tuple[str, ...] = get_args(SlowReserve)
OTHER_RESERVE: tuple[str, ...] = get_args(OtherReserve)
PRODUCTS: tuple[str, ...] = get_args(Product)
SIGN = {"PSR": 1, "NSR": -1}
