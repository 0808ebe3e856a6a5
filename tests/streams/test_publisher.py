import asyncio
import secrets

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import RecordsToDelete

from gridreserve.streams.publisher import Publisher, Record
from gridreserve.streams.reader import holds_any, read_topic
from gridreserve.streams.settings import KafkaSettings
from gridreserve.streams.topics import BrokerAwayError, administering, create_topics


@pytest.fixture
def settings(kafka):
    kafka.start()
    settings = KafkaSettings(servers=kafka.address, prefix=f"test-{secrets.token_hex(4)}", partitions=1)
    asyncio.run(create_topics(settings))
    return settings


def test_every_caller_is_told_of_an_outage_and_the_next_call_reconnects(kafka, settings):
    async def scenario():
        async with Publisher(settings, timeout_s=8) as publisher:
            await publisher.publish([Record("units", b"U", b"before")])
            kafka.kill()
            attempts = [publisher.publish([Record("units", b"U", b"during")] * 3) for _ in range(4)]
            outcomes = await asyncio.gather(*attempts, publisher.check(), return_exceptions=True)
            assert [type(outcome) for outcome in outcomes] == [BrokerAwayError] * 5
            await asyncio.to_thread(kafka.start)
            for _ in range(20):
                try:
                    await publisher.publish([Record("units", b"U", b"after")])
                    break
                except BrokerAwayError:
                    await asyncio.sleep(1)
        return {record.value async for record in read_topic(settings, "units")}

    assert asyncio.run(scenario()) == {b"before", b"after"}


def test_a_gap_is_checked_against_the_broker_in_every_codec(settings):
    codecs = ["gzip", "snappy", "lz4", "zstd"]
    place = TopicPartition(settings.topic("units"), 0)

    async def scenario():
        for codec in codecs:
            async with AIOKafkaProducer(**settings.client_options(), compression_type=codec) as producer:
                await producer.send_and_wait(place.topic, codec.encode() * 200)
        held = [await holds_any(settings, place, offset, offset + 1) for offset in range(4)]
        async with administering(settings) as admin:
            await admin.delete_records({place: RecordsToDelete(before_offset=2)})
        return held, await holds_any(settings, place, 0, 2), await holds_any(settings, place, 0, 3)

    assert asyncio.run(scenario()) == ([True] * 4, False, True)
