"""What a worker does with messages. Each function returns once every one is stored, or is a dead letter."""

import logging
from collections.abc import Callable, Sequence

import psycopg
import sqlalchemy as sa
from polars.exceptions import PanicException

from gridreserve.errors import BadInputError
from gridreserve.pipeline.applying import Batch, apply
from gridreserve.pipeline.month_requests import serve_request
from gridreserve.store.database import Store, StoreUnavailableError
from gridreserve.streams import metrics
from gridreserve.streams.decoding import Message, decode
from gridreserve.streams.envelope import DIRECT_SENDER
from gridreserve.streams.letters import Letter

log = logging.getLogger(__name__)

Handler = Callable[[Store, Sequence[Message]], list[Letter]]


def apply_facts(store: Store, messages: Sequence[Message]) -> list[Letter]:
    with metrics.TAKE_SECONDS.time():
        facts, letters = decode(messages)
        if facts:
            applied = apply(store, Batch(facts, DIRECT_SENDER))
            metrics.FACTS.labels("stored").inc(applied.stored)
            metrics.FACTS.labels("repeated").inc(applied.duplicates)
    return letters


def serve_requests(store: Store, messages: Sequence[Message]) -> list[Letter]:
    for message in messages:
        serve_request(store, message.value)
    return []


def isolating(handler: Handler, store: Store, messages: Sequence[Message]) -> list[Letter]:
    """Halve a take that fails until the message to blame stands alone, so that it holds up no other."""
    try:
        return handler(store, messages)
    except StoreUnavailableError:
        raise
    except (Exception, PanicException) as error:
        if _would_fail_any_message(error):
            raise StoreUnavailableError(f"The store refuses the worker: {_first_line(error)}") from error
        if len(messages) == 1:
            if isinstance(error, BadInputError):
                return [messages[0].refused(error)]
            log.exception("A message could not be handled.")
            return [messages[0].refused(f"Handling it failed. {type(error).__name__}: {_first_line(error)}")]
    half = len(messages) // 2
    return isolating(handler, store, messages[:half]) + isolating(handler, store, messages[half:])


def _would_fail_any_message(error: BaseException) -> bool:
    """A lost permission, a missing table or a read-only server is an outage, and no message's fault."""
    cause = error.orig if isinstance(error, sa.exc.DBAPIError) else error
    about_values = (psycopg.DataError, psycopg.IntegrityError)
    return isinstance(cause, psycopg.Error) and not isinstance(cause, about_values)


def _first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0]
