"""What a statement needs beyond the result lines: where energy is metered, and costs to recover."""

from decimal import Decimal
from typing import Annotated

from pydantic import Field

from gridreserve.messages.fields import Boundary, Fact, Instant, Name, Note, Price, Volume, counted
from gridreserve.messages.products import SlowReserve

Share = Annotated[Decimal, *counted(4, 0, 100, "percent", "ppm")]


class MsidPair(Fact):
    """A non-BM unit's metering systems, to which its ABSVD goes. A pair is known by its import MSID."""

    import_msid: Name
    export_msid: Name | None = None
    share_percent: Share | None = Field(
        None, description="Pairs with a blank split what is left equally. 0 takes a pair out of use."
    )
    valid_from: Instant | None = None


class ReplacementCost(Fact):
    """An analyst's decision to recover the cost of replacing commercially unavailable reserve (ST 17.3)."""

    decision: Name
    product: SlowReserve
    start: Boundary
    end: Boundary
    highest_price: Price = Field(description="The highest price accepted in the unit's place, in £/MWh.")
    mw: Volume | None = Field(None, description="Blank means the contracted MW. 0 withdraws the decision.")
    forgone_price: Price | None = Field(
        None, description="What the unit would have been paid, in £/MWh. Blank means its declared price."
    )
    author: Name
    reason: Note
