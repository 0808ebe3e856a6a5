"""The names, addresses and VAT numbers that a self-billing invoice must carry."""

import tomllib
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gridreserve.errors import BadInputError, Problem
from gridreserve.messages.fields import Name

MAX_ADDRESS_LINES = 8


class Party(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    name: Name | None = None
    address: Annotated[tuple[Name, ...], Field(max_length=MAX_ADDRESS_LINES)] = ()
    vat_number: Name | None = None


class Parties(BaseModel):
    """The buyer of the service, and each provider under its name in the register."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    buyer: Party = Party()
    providers: dict[Name, Party] = {}


def parse_parties(text: str, file: str | None = None) -> Parties:
    remedy = 'Give [buyer] and [providers."Name"] tables, each with name, address (a list) and vat_number'
    try:
        return Parties.model_validate(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BadInputError(Problem(f"This is not TOML: {error}", remedy, file)) from None
    except ValidationError as error:
        causes = (f"{'.'.join(map(str, detail['loc']))}: {detail['msg']}" for detail in error.errors())
        raise BadInputError([Problem(cause, remedy, file) for cause in causes]) from None
