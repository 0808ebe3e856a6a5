"""What `--set NAME=VALUE` can change, for each mechanism."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from gridreserve.auction.linking import LinkingNotice, parse_notices
from gridreserve.errors import BadInputError, Problem
from gridreserve.quantities import MAX_MW, MAX_PRICE_GBP

Megawatts = Annotated[Decimal, Field(ge=0, le=MAX_MW)]
Share = Annotated[Decimal, Field(ge=0, le=1_000, decimal_places=12)]
HIGHEST_PRICE = Decimal("999.99")


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    seed: int = Field(default=0, ge=0, lt=2**63)

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(dict(given))
        except ValidationError as error:
            raise BadInputError([cls._problem(detail) for detail in error.errors()]) from None

    @classmethod
    def _problem(cls, detail: Any) -> Problem:
        name = detail["loc"][0]
        if detail["type"] == "extra_forbidden":
            return Problem(f"This mechanism has no setting {name!r}", f"It has {', '.join(cls.model_fields)}")
        cause = detail["msg"].removeprefix("Value error, ")
        return Problem(
            f"The setting {name} is wrong: {cause[0].lower()}{cause[1:]}", value=str(detail["input"])
        )


class WelfareSettings(Settings):
    gap: float | None = Field(default=None, ge=0, le=1)
    nodes: int | None = Field(default=None, ge=1, lt=2**31)
    time_limit: float = Field(default=240, gt=0)
    price_floor: Decimal = Field(default=-HIGHEST_PRICE, ge=-MAX_PRICE_GBP, le=0, decimal_places=2)


class SlowReserveSettings(WelfareSettings):
    linked: Annotated[tuple[LinkingNotice, ...], BeforeValidator(lambda text: parse_notices(str(text)))] = ()


class BlockSettings(WelfareSettings):
    merit_order: bool = False


class ContainmentSettings(Settings):
    max_price: Decimal | None = Field(default=None, ge=-MAX_PRICE_GBP, le=MAX_PRICE_GBP)
    requirement: Megawatts = Decimal(500)
    no_real_time_limit: Megawatts = Decimal(300)
    unit_cap: Megawatts = Decimal(50)


class TenderSettings(Settings):
    max_over: Share = Decimal("0.25")
    max_overspend: Share = Decimal("0.1")
