"""Whether an asset lies in a zone."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from gridreserve.auction.book import Polygon, Position


def lies_within(position: Position, area: Iterable[Polygon]) -> bool:
    """A point on a boundary, even that of a hole, is inside."""
    for outline, *holes in area:
        if _side(position, outline) >= 0 and all(_side(position, hole) <= 0 for hole in holes):
            return True
    return False


def _side(position: Position, ring: Sequence[Position]) -> int:
    """1 inside the ring, 0 on it, -1 outside: by the edges that a ray going east crosses."""
    inside = False
    for first, second in zip(ring, [*ring[1:], ring[0]], strict=True):
        if not min(first[1], second[1]) <= position[1] <= max(first[1], second[1]):
            continue
        x, y, x1, y1, x2, y2 = (Fraction(repr(degrees)) for degrees in (*position, *first, *second))
        turn = (x2 - x1) * (y - y1) - (x - x1) * (y2 - y1)
        if turn == 0 and min(x1, x2) <= x <= max(x1, x2):
            return 0
        if (y1 > y) != (y2 > y) and (turn > 0) == (y2 > y1):
            inside = not inside
    return 1 if inside else -1
