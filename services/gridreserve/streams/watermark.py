"""How far the workers have got: the latest instant by which all that had been produced is now stored."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from gridreserve.streams.settings import KafkaSettings
from gridreserve.streams.topics import BROKER_FAILURES, FACT_TOPICS, TIMEOUT_S, BrokerAwayError

Offsets = Mapping[TopicPartition, int]
_MAX_MARKS = 512


class Watermark:
    """Remembers where the topics ended at past instants, and which of those the workers have passed.

    Messages' own timestamps play no part: a producer's clock may be wrong, and an idle topic has none.
    """

    def __init__(self) -> None:
        self.consumed_up_to: int | None = None
        self._marks: list[tuple[int, Offsets]] = []

    def mark(self, instant: int, ends: Offsets) -> None:
        if len(self._marks) >= _MAX_MARKS:
            del self._marks[1::2]  # a long backlog is followed in coarser steps
        self._marks.append((instant, ends))

    def advance(self, consumed: Offsets) -> None:
        while self._marks and all(consumed[place] >= end for place, end in self._marks[0][1].items()):
            self.consumed_up_to = self._marks.pop(0)[0]


class GroupOffsets:
    """Reads the fact topics' offsets and the workers' committed ones, without joining their group."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._partitions = [
            TopicPartition(settings.topic(name), number)
            for name in FACT_TOPICS
            for number in range(settings.partitions)
        ]
        self._clients: tuple[AIOKafkaConsumer, AIOKafkaAdminClient] | None = None

    async def read(self) -> tuple[Offsets, Offsets]:
        """Where each partition ends, and how much of it has been consumed."""
        try:
            async with asyncio.timeout(TIMEOUT_S):
                consumer, admin = await self._connected()
                ends = await consumer.end_offsets(self._partitions)
                committed = await admin.list_consumer_group_offsets(
                    self._settings.group, partitions=self._partitions
                )
                consumed = {place: committed[place].offset if place in committed else 0 for place in ends}
                if behind := [place for place, end in ends.items() if consumed[place] < end]:
                    # What the broker has deleted will never be consumed, so it is not waited for.
                    for place, first in (await consumer.beginning_offsets(behind)).items():
                        consumed[place] = max(consumed[place], first)
        except BROKER_FAILURES as error:
            await self.close()
            raise BrokerAwayError(self._settings, error) from error
        return ends, consumed

    async def close(self) -> None:
        if self._clients:
            (consumer, admin), self._clients = self._clients, None
            with suppress(*BROKER_FAILURES):
                await admin.close()
                await consumer.stop()

    async def _connected(self) -> tuple[AIOKafkaConsumer, AIOKafkaAdminClient]:
        if self._clients is None:
            options = self._settings.client_options()
            self._clients = AIOKafkaConsumer(**options), AIOKafkaAdminClient(**options)
            for client in self._clients:
                await client.start()
        return self._clients
