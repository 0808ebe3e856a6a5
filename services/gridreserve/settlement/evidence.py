"""Why a line carries a code."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Source:
    """A fact that a verdict rested on, and where it came from."""

    role: str  # such as "PN", "MEL", "reading" or "contract"
    file: str | None
    line: int | None

    def __str__(self) -> str:
        line = f", line {self.line}" if self.line else ""
        return f"{self.role} ({self.file}{line})" if self.file else self.role


@dataclass(frozen=True)
class Evidence:
    """The first failure of one check in one line. A code can have several checks behind it."""

    unit: str
    product: str
    start: int
    code: str
    check: str  # a name from `gridreserve.rules.checks`
    clause: str
    instant: int  # when it fails
    due_at: int  # when it starts to cost
    due: bool  # in `codes` if so, else in `at_risk`
    reason: str  # one sentence, with the figures
    figures: Mapping[str, int]  # each name ends in its unit: _watts, _s, _percent, _watt_slots, _count, _at
    sources: tuple[Source, ...]
