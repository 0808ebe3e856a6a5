"""The Faust app, set up so that it can lose no message.

Faust acknowledges a message even if its handler raises, under `async for`, `take` and `noack().take` alike.
So agents here use `noack_take` on raw values, and the caller acknowledges, in order, what it has stored.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import faust
from aiokafka import AIOKafkaConsumer, TopicPartition
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from faust.types.auth import CredentialsT

from gridreserve.streams.settings import KafkaSettings
from gridreserve.streams.topics import MAX_MESSAGE_BYTES

_COMMIT_EVERY_S = 0.25
_BUFFERED_MESSAGES = 1_000
_FETCH_WAIT_MS = 100


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: driver.Transport) -> AIOKafkaConsumer:
        """A fetch leaves out the partitions that still have a buffer, and they must wait until it ends.

        So with Faust's own wait of 1.5 s, a busy partition stalls behind the idle ones.
        """
        consumer = super()._create_worker_consumer(transport)
        consumer._fetch_max_wait_ms = _FETCH_WAIT_MS
        return consumer


class _Consumer(driver.Consumer):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.resumes_at: dict[TP, int] = {}

    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    def on_buffer_full(self, tp: TP) -> None:
        """A full buffer holds the fetcher back anyway. Pausing the partition too idles it for a second."""

    async def seek_to_committed(self) -> Mapping[TP, int]:
        """Faust drops what it fetches during a rebalance and seeks back, but only to an offset above 0."""
        committed = await super().seek_to_committed()
        starts = {place: offset or 0 for place, offset in committed.items()}
        if unstarted := [place for place, offset in starts.items() if offset <= 0]:
            for place, first in (await self.earliest_offsets(*unstarted)).items():
                await self._thread.call_thread(_seek_if_held, self._thread._ensure_consumer(), place, first)
                starts[place] = first
        for place, offset in starts.items():
            self.resumes_at[place] = max(offset, self.resumes_at.get(place, 0))
        return committed


async def _seek_if_held(consumer: AIOKafkaConsumer, place: TopicPartition, offset: int) -> None:
    if place in consumer.assignment():
        consumer.seek(place, offset)


def faust_app(settings: KafkaSettings, scratch: Path) -> faust.App:
    """It keeps no tables, but Faust makes folders for them in `scratch`."""
    app = faust.App(
        settings.group,
        broker=[f"kafka://{server}" for server in settings.server_list],
        broker_client_id=settings.prefix,
        broker_credentials=_credentials(settings),
        broker_commit_interval=_COMMIT_EVERY_S,
        broker_session_timeout=settings.session_s,
        broker_heartbeat_interval=min(1, settings.session_s / 4),
        broker_request_timeout=max(90, settings.session_s),
        broker_max_poll_records=_BUFFERED_MESSAGES,
        consumer_max_fetch_size=MAX_MESSAGE_BYTES // 4,
        stream_buffer_maxsize=_BUFFERED_MESSAGES,
        stream_recovery_delay=0,
        key_serializer="raw",
        value_serializer="raw",
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
        datadir=scratch,
    )
    app.boot_strategy.enable_kafka_producer = False
    app.transport.Consumer = _Consumer  # type: ignore[misc]
    return app


def resumes_at(app: faust.App) -> dict[TP, int]:
    """For each partition, the offset of the first message not yet taken. The caller advances it."""
    consumer: _Consumer = app.consumer  # type: ignore[assignment]
    return consumer.resumes_at


def _credentials(settings: KafkaSettings) -> CredentialsT | None:
    context = settings.ssl_context()
    if settings.password is None:
        return faust.SSLCredentials(context) if context else None
    return faust.SASLCredentials(
        username=settings.username,
        password=settings.password.get_secret_value(),
        mechanism=settings.sasl_mechanism,
        ssl_context=context,
    )
