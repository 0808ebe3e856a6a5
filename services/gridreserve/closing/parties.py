"""The names, addresses and VAT numbers that a self-billing invoice must carry."""

import tomllib
from collections.abc import Iterable
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gridreserve.errors import BadInputError, Problem
from gridreserve.messages.fields import Name

MAX_ADDRESS_LINES = 8
_NAMED = 5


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

    def omissions(self, billed: Iterable[str]) -> list[str]:
        """A sentence naming those left out, as by a misspelling. Listing no provider at all is a choice."""
        if not (self.providers and (missing := sorted(set(billed) - self.providers.keys()))):
            return []
        more = f" and {len(missing) - _NAMED:,} more" if len(missing) > _NAMED else ""
        names = ", ".join(missing[:_NAMED]) + more
        return [f"The parties give no invoice details for {names}. List each under its name in the register."]


def parse_parties(text: str, file: str | None = None) -> Parties:
    remedy = 'Give [buyer] and [providers."Name"] tables, each with name, address (a list) and vat_number'
    try:
        return Parties.model_validate(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BadInputError(Problem(f"This is not TOML: {error}", remedy, file)) from None
    except ValidationError as error:
        causes = (f"{'.'.join(map(str, detail['loc']))}: {detail['msg']}" for detail in error.errors())
        raise BadInputError([Problem(cause, remedy, file) for cause in causes]) from None
