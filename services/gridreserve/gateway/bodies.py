"""Takes a request's body within its limits, and refuses text and numbers that no store could hold."""

import re
import zlib
from typing import Any

from fastapi import HTTPException, Request
from starlette.concurrency import run_in_threadpool

from gridreserve.errors import BadInputError, Problem

MAX_BODY_BYTES = 64 * 2**20
MAX_JSON_DEPTH = 32

_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW = zlib.MAX_WBITS | 16
_GZIP_STEP_BYTES = 2**14
_UNSTORABLE_TEXT = re.compile("[\0\ud800-\udfff]")
_FORM_TYPES = ("application/x-www-form-urlencoded", "multipart/form-data")


def too_large() -> HTTPException:
    limit = f"{MAX_BODY_BYTES // 2**20} MiB"
    return HTTPException(413, f"The request is over {limit}, counted after gzip. Send it in parts.")


async def read_body(request: Request) -> bytes:
    """The body, unpacked if it is gzip, whether or not a header says so."""
    encoding = request.headers.get("content-encoding", "identity").strip().lower()
    if encoding not in ("", "identity", "gzip", "x-gzip"):
        raise HTTPException(415, "That Content-Encoding cannot be read. Use gzip, or none.")
    body = await request.body()
    if body.startswith(_GZIP_MAGIC):
        body = await run_in_threadpool(_gunzip, body)
        if body.startswith(_GZIP_MAGIC):  # a .gz file, packed again for the journey
            body = await run_in_threadpool(_gunzip, body)
    elif body and "gzip" in encoding:
        raise BadInputError(Problem("The body is not gzip", "Pack it, or leave out Content-Encoding"))
    if body.startswith(_GZIP_MAGIC):
        raise BadInputError(Problem("The body is gzip three times over", "Pack it once"))
    return body


def _gunzip(packed: bytes) -> bytes:
    """Stops at the limit, so a small body that unpacks to gigabytes costs no more than a full one."""
    unpacked = bytearray()
    member = zlib.decompressobj(_GZIP_WINDOW)
    try:
        for offset in range(0, len(packed), _GZIP_STEP_BYTES):
            pending = packed[offset : offset + _GZIP_STEP_BYTES]
            while pending:
                if member.eof:
                    member = zlib.decompressobj(_GZIP_WINDOW)
                unpacked += member.decompress(pending, MAX_BODY_BYTES + 1 - len(unpacked))
                if len(unpacked) > MAX_BODY_BYTES:
                    raise too_large()
                pending = member.unused_data
    except zlib.error:
        raise BadInputError(Problem("The gzip data is damaged", "Pack it and send it again")) from None
    if not member.eof:
        raise BadInputError(Problem("The gzip data is cut short", "Send the whole of it"))
    return bytes(unpacked)


def is_storable(value: Any, depth: int = 0) -> bool:
    """PostgreSQL takes no NUL, UTF-8 no lone surrogate, and no column an integer past 64 bits."""
    if isinstance(value, str):
        return not _UNSTORABLE_TEXT.search(value)
    if isinstance(value, int):
        return abs(value) < 2**63
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple):
        return depth < MAX_JSON_DEPTH and all(is_storable(part, depth + 1) for part in value)
    return True


def is_form(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith(_FORM_TYPES)


async def screen_input(request: Request) -> None:
    """Runs before every route. A route that reads its own body checks it too."""
    given: list[Any] = [request.scope["path"], request.query_params.multi_items()]
    if getattr(request.scope.get("route"), "body_field", None) is not None:
        try:
            given.append((await request.form()).multi_items() if is_form(request) else await request.json())
        except RecursionError:
            given.append("\0")
        except (ValueError, RuntimeError):
            pass  # not JSON, which the route's own validation reports
    if not all(is_storable(part) for part in given):
        cause = f"The request holds a NUL, broken Unicode, a number past 64 bits or JSON over {MAX_JSON_DEPTH} deep"
        raise BadInputError(Problem(cause, "Take it out and send the request again"))
