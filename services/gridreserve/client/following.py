"""Sends a feed's lines as they are written: from a growing file, or from a pipe."""

import hashlib
import io
import json
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from gridreserve.client.gateway import Client, Json, RefusedError
from gridreserve.client.spool import Parcel, Spool, short_name, write_durably
from gridreserve.errors import BadInputError, Problem

POLL_S = 0.1
READ_BYTES = 2**20

_WAKE_S = 0.5  # polars's signal handler restarts a wait that has no timeout, so Ctrl-C would go unheard
_TAIL_BYTES = 4_096
_BOM = b"\xef\xbb\xbf"
_UTF16_BOMS = (b"\xff\xfe", b"\xfe\xff")

logger = logging.getLogger(__name__)


class _Lines:
    """Cuts a stream into requests of whole lines, each under the stream's header."""

    def __init__(self, name: str, timezone: str | None, header: bytes | None = None, count: int = 0) -> None:
        self.name, self.timezone = name, timezone
        self.header = header  # empty for JSON Lines; None until the first line is in
        self.count = count  # of the lines taken
        self.unfinished = b""

    def take(self, data: bytes) -> Parcel | None:
        data = self.unfinished + data
        if self.header is None and data.startswith(_UTF16_BOMS):
            raise BadInputError(Problem("A followed feed cannot be UTF-16", "Write it as UTF-8", self.name))
        end = data.rfind(b"\n") + 1
        lines, self.unfinished = data[:end], data[end:]
        if len(self.unfinished) > READ_BYTES:
            raise BadInputError(Problem("A line has no end", "Follow a CSV or JSON Lines feed", self.name))
        self.count += lines.count(b"\n")
        if self.header is None and (lines := lines.removeprefix(_BOM).lstrip()):
            self.header = b"" if lines.startswith(b"{") else lines[: lines.index(b"\n") + 1]
            lines = lines[len(self.header) :]
        if not lines.strip():
            return None
        body, name = (self.header or b"") + lines, self.name
        # Evidence cites a request's name and line, so say when those are not the feed's own lines.
        if body.count(b"\n") != self.count:
            first = self.count - lines.count(b"\n") + 1
            name = f"{name} (from line {first})"
        return Parcel(body, name, self.timezone)


def piped(descriptor: int, name: str, timezone: str | None = None) -> Iterator[Parcel]:
    lines, has_rows = _Lines(name, timezone), False
    for data in chain(iter(partial(os.read, descriptor, READ_BYTES), b""), [b"\n"]):
        if parcel := lines.take(data):
            has_rows = True
            yield parcel
    if lines.header and not has_rows:
        yield Parcel(lines.header, name, timezone)  # it may be a row with no header, which must be refused


@dataclass(frozen=True)
class _Place:
    """How far a file has been spooled. `tail` digests the bytes just before, to know the file again."""

    offset: int
    header: str | None
    tail: str
    lines: int | None = None  # which the first release did not keep


def _tail(read: bytes) -> str:
    return hashlib.sha256(read[-_TAIL_BYTES:]).hexdigest()


_BEGINNING = _Place(0, None, _tail(b""), 0)


def tailed(path: Path, spool: Spool, timezone: str | None = None) -> Iterator[Parcel]:
    """Goes on from where the last run stopped, and starts again when the file is replaced or emptied."""
    bookmark = spool.folder / f"{hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:16]}.place"
    place = _Place(**json.loads(bookmark.read_bytes())) if bookmark.exists() else _BEGINNING
    name = short_name(path)
    while True:
        with path.open("rb", buffering=0) as file:
            replaced = False
            while True:
                behind = min(place.offset, _TAIL_BYTES)
                file.seek(place.offset - behind)
                data = file.read(2 * READ_BYTES)
                if _tail(data[:behind]) != place.tail:
                    place = _BEGINNING
                    continue
                if place.lines is None:
                    place = replace(place, lines=_lines_before(path, place.offset))
                    continue
                known_header = None if place.header is None else bytes.fromhex(place.header)
                lines = _Lines(name, timezone, known_header, place.lines)
                if parcel := lines.take(data[behind:]):
                    yield parcel  # spooled before the bookmark moves, so a crash repeats and never loses
                if taken := len(data) - behind - len(lines.unfinished):
                    header = None if lines.header is None else lines.header.hex()
                    place = _Place(place.offset + taken, header, _tail(data[: behind + taken]), lines.count)
                    write_durably(bookmark, json.dumps(asdict(place)).encode())
                elif replaced:
                    break
                elif not (replaced := _is_replaced(path, file)):  # if it is, read the old one once more
                    time.sleep(POLL_S)


def _lines_before(path: Path, offset: int) -> int:
    with path.open("rb") as file:
        return sum(
            file.read(min(READ_BYTES, offset - at)).count(b"\n") for at in range(0, offset, READ_BYTES)
        )


def _is_replaced(path: Path, file: BinaryIO) -> bool:
    try:
        return not os.path.samestat(path.stat(), os.fstat(file.fileno()))
    except FileNotFoundError:
        return False  # moved away, and its successor is not there yet


def follow(client: Client, spool: Spool, feed: Iterator[Parcel], on_receipt: Callable[[Json], object]) -> int:
    """Spool a feed in another thread, so that an outage never holds it up, and deliver it.

    Returns, when the feed ends, how many times rows were set aside.
    """
    ended: Future[None] = Future()
    more = threading.Event()

    def read() -> None:
        try:
            for parcel in feed:
                spool.add(parcel)
                more.set()
            ended.set_result(None)
        except Exception as error:
            ended.set_exception(error)
        more.set()

    threading.Thread(target=read, name="feed", daemon=True).start()
    refusals = 0
    while True:
        more.clear()
        last_round = ended.done()
        for parcel in spool.drain():
            refusals += _deliver_good_rows(client, spool, parcel, on_receipt)
        if last_round:
            ended.result()
            return refusals
        more.wait(_WAKE_S)


def _deliver_good_rows(
    client: Client, spool: Spool, parcel: Parcel, on_receipt: Callable[[Json], object]
) -> int:
    """A request is refused whole, but one bad reading must not cost a feed the good ones beside it."""
    try:
        on_receipt(client.deliver(parcel))
        return 0
    except RefusedError as refusal:
        lines = io.BytesIO(parcel.body).readlines()
        header = [] if lines[0].lstrip().startswith(b"{") else lines[:1]
        rows = dict(list(enumerate(lines, start=1))[len(header) :])
        filled = {number for number, row in rows.items() if not row.isspace()}
        bad = (filled & {problem.line for problem in refusal.problems}) or filled
        path = spool.set_aside(parcel, b"".join(header + [rows[n] for n in sorted(bad)]), str(refusal))
        logger.warning("%s\nSet aside in %s.", refusal, path)
    if bad == filled:
        return 1
    good = [b"\n" if number in bad else row for number, row in rows.items()]  # each keeps its line
    # The key follows from the first, so that a crash here repeats the very same request.
    key = hashlib.sha256(parcel.key.encode()).hexdigest()[:32]
    return 1 + _deliver_good_rows(
        client, spool, replace(parcel, body=b"".join(header + good), key=key), on_receipt
    )
