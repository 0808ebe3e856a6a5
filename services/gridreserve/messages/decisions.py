"""An analyst's decisions that change what a window is paid."""

from typing import Literal

from pydantic import Field

from gridreserve.messages.fields import Boundary, Fact, Name, Note
from gridreserve.messages.products import SlowReserve

Action = Literal["waive", "deem_unavailable", "accept_late_metering", "withdrawn"]
Code = Literal[
    "ADEC", "AVAL", "CDEL", "CEAS", "COVR", "CRSP", "DATA", "DRMP",
    "MNZT", "MZT", "RESP", "RJCT", "SPLT", "SRMP", "VOL",
]  # fmt: skip


class Decision(Fact):
    """A ruling on a range of windows. A later submission of the same decision replaces it."""

    decision: Name
    action: Action
    product: SlowReserve | None = Field(None, description="Blank means both.")
    start: Boundary
    end: Boundary
    code: Code | None = Field(None, description="The code to waive. Blank means every code.")
    author: Name
    reason: Note
