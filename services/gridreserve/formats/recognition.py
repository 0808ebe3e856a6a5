"""Tells which layout a header is, and tells a slip in a header from a file that is about something else."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache

from gridreserve.errors import BadInputError, Problem
from gridreserve.formats.cells import Cells, key_of
from gridreserve.formats.layouts import Layout
from gridreserve.formats.limits import UnrecognisedError

# Added to set-aside rows, and by NESO's datastore.
SET_ASIDE_COLUMNS = ("set_aside_from", "set_aside_because")
_EXPECTED_EXTRAS = frozenset(map(key_of, (*SET_ASIDE_COLUMNS, "_id", "_full_text")))
# Results, order books and lists of planted faults share columns with facts, and are kept in the same folders.
_NOT_FACTS = frozenset(
    map(
        key_of,
        (
            "availability_gbp",
            "service_day",
            "fault",
            "order",
            "order_id",
            "basket",
            "basket_id",
            "accepted_mw",
        ),
    )
)
# An object of these kinds is known by its naming key, so it may leave out what is blank.
_MAY_OMIT_BLANKS = ("instructions", "answers", "limits")
_MAX_COMPARED = 64


@dataclass(frozen=True)
class Match:
    layout: Layout
    known: int
    missing: tuple[str, ...]  # required, and nothing like it is there
    misspelt: dict[str, str]  # the key that is there → the name that it resembles
    unknown: tuple[str, ...]
    omitted: int

    @property
    def is_exact(self) -> bool:
        return not self.missing and not self.misspelt


def recognise(cells: Cells, layouts: Sequence[Layout]) -> Match:
    """Raises `BadInputError` for a near miss, and `UnrecognisedError` for any other header."""
    match = _best(tuple(cells.header), tuple(layouts), cells.form == "json")
    if match.is_exact:
        return match
    alike = match.known + len(match.misspelt)
    is_close = alike >= 2 and len(match.missing) <= 1 and len(match.unknown) <= max(2, alike)
    if is_close and not _NOT_FACTS & set(match.unknown):
        raise BadInputError(header_problems(cells, match.layout))
    remedy = "Use a native header, or describe another layout of metering with --mapping"
    if alike >= 2:
        remedy = f"It is most like {match.layout.name}, which must have {', '.join(_required(match.layout))}. {remedy}"
    header = ",".join(cells.header.values())
    raise UnrecognisedError(
        Problem(
            "The header is not that of any kind of fact", remedy, cells.file, cells.header_line, value=header
        )
    )


def header_problems(cells: Cells, layout: Layout) -> list[Problem]:
    match = _match(tuple(cells.header), layout, cells.form == "json")
    line = cells.header_line
    wanted = ", ".join(_required(layout))
    return [
        Problem(
            "This column is not known",
            f"Rename it {name}, if that is what it holds",
            cells.file,
            line,
            cells.header[key],
        )
        for key, name in match.misspelt.items()
    ] + [
        Problem(
            f"The header is missing the column {name}",
            f"Add it: {layout.name} must have {wanted}",
            cells.file,
            line,
            name,
        )
        for name in match.missing
    ]


@lru_cache(maxsize=1_024)
def _best(keys: tuple[str, ...], layouts: tuple[Layout, ...], is_json: bool) -> Match:
    """The layout that explains most columns, so that instructions without `cease_at` do not pass as answers."""
    matches = [_match(keys, layout, is_json) for layout in layouts]
    return max(
        matches,
        key=lambda match: (
            match.known + len(match.misspelt),
            -len(match.missing),
            match.is_exact,
            -match.omitted,
        ),
    )


def _required(layout: Layout) -> list[str]:
    return [*(column.name for column in layout.columns if column.required), *layout.needs]


def _match(keys: tuple[str, ...], layout: Layout, is_json: bool) -> Match:
    present = set(keys)
    unknown = [key for key in keys if key not in layout.names and key not in _EXPECTED_EXTRAS]
    absent = [name for name in _required(layout) if key_of(name) not in present]
    omitted = []
    if is_json and layout.name in _MAY_OMIT_BLANKS:
        omitted = [column.name for column in layout.columns if column.nullable and column.name in absent]
    missing = [name for name in absent if name not in omitted]
    # A misspelt optional column, such as submitted_at, would change results without a word.
    optional = [
        column.name
        for column in layout.columns
        if key_of(column.name) not in present and column.name not in missing
    ]
    known = len(present & layout.names.keys())
    misspelt = _resembling(unknown, missing, 0.75) if known else {}
    misspelt |= _resembling([key for key in unknown if key not in misspelt], optional, 0.86) if known else {}
    return Match(
        layout,
        known,
        tuple(name for name in missing if name not in misspelt.values()),
        misspelt,
        tuple(key for key in unknown if key not in misspelt),
        len(omitted),
    )


def _resembling(keys: Sequence[str], names: Iterable[str], cutoff: float) -> dict[str, str]:
    found: dict[str, str] = {}
    for name in names:
        left = [key for key in keys[:_MAX_COMPARED] if key not in found]
        if close := get_close_matches(key_of(name), left, 1, cutoff):
            found[close[0]] = name
    return found
