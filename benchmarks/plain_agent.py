"""The baseline of `cluster.py`: a Faust agent with no tuning that parses readings and stores nothing."""

import asyncio
import json
import os
import sys
import time
from datetime import datetime

import faust


async def consume(broker, topic, count):
    app = faust.App(
        f"{topic}.plain",
        broker=f"kafka://{broker}",
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )

    @app.agent(app.topic(topic))
    async def parse(readings):
        began, seen, mw = None, 0, 0.0
        async for reading in readings:
            began = began or time.perf_counter()
            datetime.fromisoformat(reading["time"])
            mw += float(reading["mw"])
            if (seen := seen + 1) == count:
                print(json.dumps({"seconds": time.perf_counter() - began, "mw": mw}), flush=True)
                os._exit(0)

    await app.start()
    await app.wait_until_stopped()


if __name__ == "__main__":
    asyncio.run(consume(sys.argv[1], sys.argv[2], int(sys.argv[3])))
