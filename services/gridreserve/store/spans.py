"""Half-open ranges of time, each of one unit.

These are plain tuples, not frames: a live transaction takes dozens of steps over a few of them, and each
call into polars costs more than the whole step does here.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from gridreserve.calendar import WINDOW_MS, Span

# Beyond any instant that a fact can hold, and on window boundaries.
ALWAYS = Span(0, WINDOW_MS << 24)
FOREVER = ALWAYS.end


class UnitSpan(NamedTuple):
    unit: str
    starts: int
    ends: int


Spans = list[UnitSpan]


def same_span(units: Iterable[str], span: Span) -> Spans:
    return [UnitSpan(unit, span.start, span.end) for unit in units]


def own_spans(spans: Mapping[str, Span]) -> Spans:
    return [UnitSpan(unit, span.start, span.end) for unit, span in spans.items()]


def spans_by_unit(spans: Spans) -> dict[str, Span]:
    return {unit: Span(starts, ends) for unit, starts, ends in spans}


def widened(spans: Spans, before: int, after: int) -> Spans:
    return [UnitSpan(unit, starts - before, ends + after) for unit, starts, ends in spans]


def whole_windows(spans: Spans) -> Spans:
    return [
        UnitSpan(unit, starts - starts % WINDOW_MS, ends + -ends % WINDOW_MS) for unit, starts, ends in spans
    ]


def merged(spans: Spans, gap: int = 0) -> Spans:
    """Join a unit's spans that are no more than `gap` apart. The result is sorted."""
    joined: Spans = []
    for span in sorted(spans):
        if not joined or span.unit != joined[-1].unit or span.starts > joined[-1].ends + gap:
            joined.append(span)
        elif span.ends > joined[-1].ends:
            joined[-1] = UnitSpan(span.unit, joined[-1].starts, span.ends)
    return joined


def hulls(spans: Spans) -> Spans:
    """One span for each unit, covering all of its own."""
    return merged(spans, FOREVER)


def pairs(spans: Spans, others: Spans, within: int = 0) -> Iterator[tuple[UnitSpan, UnitSpan]]:
    """Each span beside each of its unit's others that is less than `within` from it."""
    by_unit = defaultdict(list)
    for other in others:
        by_unit[other.unit].append(other)
    for span in spans:
        for other in by_unit.get(span.unit, ()):
            if span.starts < other.ends + within and other.starts < span.ends + within:
                yield span, other


def overlaps(spans: Spans, others: Spans) -> Spans:
    return [
        UnitSpan(span.unit, max(span.starts, other.starts), min(span.ends, other.ends))
        for span, other in pairs(spans, others)
    ]
