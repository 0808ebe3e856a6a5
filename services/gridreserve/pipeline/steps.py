"""What else is done in the transaction that applies facts or passes time, once its lines are written."""

from collections.abc import Callable

from gridreserve.pipeline.alert_step import watch_batch
from gridreserve.pipeline.change import Change
from gridreserve.pipeline.editions import mark_editions
from gridreserve.store.database import Transaction

STEPS: list[Callable[[Transaction, Change], None]] = [mark_editions, watch_batch]
