"""Faust drops messages only in a race, so here the agent is handed a take with a hole in it."""

import asyncio
import secrets
from types import SimpleNamespace

import pytest
from faust.types import TP

from gridreserve.errors import GridreserveError
from gridreserve.streams.consumer import faust_app
from gridreserve.streams.intake import Intake
from gridreserve.streams.publisher import Publisher, Record
from gridreserve.streams.settings import KafkaSettings


def test_nothing_is_acknowledged_past_a_message_that_was_passed_over(kafka, store, tmp_path):
    kafka.start()
    settings = KafkaSettings(servers=kafka.address, prefix=f"test-{secrets.token_hex(4)}", partitions=1)
    empty = b'{"version": 1, "kind": "units", "facts": []}'
    place, acknowledged = TP(settings.topic("units"), 0), []

    def event(offset):
        fields = {"tp": place, "offset": offset, "key": None, "value": empty, "timestamp": 0}
        message = SimpleNamespace(**place._asdict(), **fields)
        return SimpleNamespace(message=message, ack=lambda: acknowledged.append(offset))

    async def takes(*limits, **more):
        yield [event(0), event(1)]
        while not acknowledged:
            await asyncio.sleep(0.05)
        yield [event(3)]

    async def scenario():
        async with Publisher(settings, timeout_s=60) as publisher:
            await publisher.publish([Record("units", None, empty)] * 4)
            intake = Intake(faust_app(settings, tmp_path), settings, store, publisher, requests=False)
            async with asyncio.timeout(60):
                await asyncio.gather(intake.run(), intake._gather(SimpleNamespace(noack_take=takes)))

    with pytest.raises(GridreserveError, match="from offset 2 of"):
        asyncio.run(scenario())
    assert acknowledged == [0, 1]
