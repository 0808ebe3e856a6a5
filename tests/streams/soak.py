"""Kills and restarts every part of a cluster under load, and counts acknowledged readings against stored.

python -m tests.streams.soak [--faults 100] [--seed 1] [--minutes 30]
"""

import argparse
import json
import random
import sys
import threading
import time
from collections import Counter
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import polars as pl

from gridreserve.calendar import DAY_MS, Span, service_day_span
from gridreserve.formats.writing import facts_csv, windows_csv
from gridreserve.messages.readings import Readings
from gridreserve.rules.terms import load_terms
from gridreserve.settlement.engine import settle
from gridreserve.simulation.fleet import simulate
from gridreserve.simulation.recipe import Recipe
from gridreserve.store.loading import load_metering
from gridreserve.store.outbox import backlog
from tests.servers.fixtures import running
from tests.servers.kafka import Kafka
from tests.servers.postgres import Postgres
from tests.streams.cluster import Cluster

START = service_day_span(date(2026, 9, 8)).start
SPAN = Span(START, START + 2 * DAY_MS)
UNITS = 20
REQUEST_EVERY_S = 0.05
RETRY_EVERY_S = 0.5
# Of every 20 faults. The broker is slowest to start, so it has the fewest.
MIX = {"worker-0": 4, "worker-1": 3, "gateway": 4, "database": 7, "broker": 2}
AT_ONCE = (1, 2, 3, 4)
REQUESTS_A_ROUND = 20  # they straddle the kills; a feed that never paused would only slow the restarts


class Feed(threading.Thread):
    """Posts one slot's readings at a time. It tries each until it is acknowledged, and never again after."""

    def __init__(self, cluster, metering):
        super().__init__(daemon=True)
        self._cluster = cluster
        self._slots = metering.sort("time", maintain_order=True).iter_slices(UNITS)
        self.acknowledged = []
        self.failures = Counter()
        self.allowance = threading.Semaphore(0)

    def run(self):
        for slot in self._slots:
            self.allowance.acquire()
            while not self._post(facts_csv("metering", slot)):
                time.sleep(RETRY_EVERY_S)
            self.acknowledged.append(slot)
            time.sleep(REQUEST_EVERY_S)

    def _post(self, body):
        try:
            response = self._cluster.post(body)
        except httpx.TransportError:
            self.failures["no answer"] += 1
            return False
        if not response.is_success:
            self.failures[str(response.status_code)] += 1
        return response.is_success


class Soak:
    def __init__(self, cluster, kafka, postgres, feed):
        self.cluster, self.feed = cluster, feed
        self.parts = {node.name: node for node in cluster.nodes} | {"broker": kafka, "database": postgres}
        self.faults, self.exits = Counter(), Counter()
        cluster.on_exit = self._restart

    def strike(self, names, chance):
        """Mostly kill -9, and now and then a clean stop. Workers may still be behind from the last round."""
        ways = ["stop" if chance.random() < 0.15 and len(names) == 1 else "kill" for _ in names]
        feed, wait = self.feed, self.cluster.wait
        before = len(feed.acknowledged)
        feed.allowance.release(REQUESTS_A_ROUND)
        first = chance.randint(2, REQUESTS_A_ROUND // 2)
        wait(lambda: len(feed.acknowledged) >= before + first, "the round's first requests", every_s=0.02)
        for name, way in zip(names, ways, strict=True):
            getattr(self.parts[name], way)()
            self.faults[f"{name.partition('-')[0]} {way}"] += 1
            time.sleep(chance.uniform(0, 0.2))
        for name in sorted(names):  # broker and database, then those that need them
            self.parts[name].start()
        wait(lambda: len(feed.acknowledged) == before + REQUESTS_A_ROUND, "the round's last request")
        wait(lambda: all(node.ready() for node in self.cluster.nodes), "every process to be ready")

    def _restart(self, node):
        """As Docker or Kubernetes would."""
        self.exits[node.log().splitlines()[-1][:60]] += 1
        node.start()


def schedule(count, chance):
    """Groups of parts to strike together."""
    deck = []
    while len(deck) < count:
        deck += chance.sample(list(MIX), counts=MIX.values(), k=sum(MIX.values()))
    del deck[count:]
    while deck:
        group = list(dict.fromkeys(deck[: chance.choice(AT_ONCE)]))
        for name in group:
            deck.remove(name)
        yield group


def reckon(soak, fleet):
    """The figures, and whether they are all as they must be."""
    cluster, sent = soak.cluster, pl.concat(soak.feed.acknowledged)

    def relayed():
        with cluster.store.snapshot() as tx:
            return not backlog(tx)

    cluster.wait(lambda: cluster.lag() == 0 and relayed(), "the workers and the relay to catch up")
    with cluster.store.snapshot() as tx:
        stored = load_metering(tx, None, fleet.metered)
    wanted, found = (Counter(table.select("unit", "time", "watts").rows()) for table in (sent, stored))
    lines = settle(fleet.facts, SPAN, cluster.store.clock(), load_terms(), Readings.by_unit(sent)).lines
    shown = cluster.windows_csv("2026-09").splitlines()
    results = [json.loads(record.value) for record in cluster.records("window-results")]
    latest = {(each["unit"], each["product"], each["start"]): each for each in results}
    paid = {
        key: (each["codes"], each["availability_pence"])
        for key, each in latest.items()
        if not each["removed"]
    }
    columns = lines.select("unit", "product", "start", "codes", "availability_pence")
    wrongs = {
        "readings lost": (wanted - found).total(),
        "readings stored twice or never sent": (found - wanted).total(),
        "lines that differ from settle": len(set(shown) ^ set(windows_csv(lines).decode().splitlines())),
        "lines whose last result message is wrong": sum(
            paid.get(row[:3]) != row[3:] for row in columns.rows()
        ),
        "dead letters": len(cluster.records("dead-letters")),
        "answers other than 2xx and 503": sum(
            count for answer, count in soak.feed.failures.items() if answer not in ("no answer", "503")
        ),
    }
    figures = {
        "faults": f"{soak.faults.total()} {dict(sorted(soak.faults.items()))}",
        "processes that exited by themselves": f"{soak.exits.total()} {dict(soak.exits)}",
        "requests acknowledged": len(soak.feed.acknowledged),
        "attempts that failed": dict(soak.feed.failures),
        "readings acknowledged": sent.height,
        "readings stored": stored.height,
        "lines": lines.height,
    }
    return figures | wrongs, not any(wrongs.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100, choices=range(1, 501), metavar="1-500")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=30, help="strike no more after this long, and fail")
    options = parser.parse_args()
    chance, began = random.Random(options.seed), time.monotonic()
    fleet = simulate(Recipe(SPAN, seed=options.seed, units=UNITS, fault_rate=0.1))
    with (
        running(Kafka) as kafka,
        running(Postgres) as postgres,
        TemporaryDirectory(prefix="gridreserve-soak-") as folder,
        Cluster(kafka, postgres.create_database(), Path(folder), session_s=2) as cluster,
    ):
        cluster.start()
        cluster.send(*(facts_csv(kind, table) for kind, table in fleet.facts.tables.items() if table.height))
        soak = Soak(cluster, kafka, postgres, Feed(cluster, fleet.metering()))
        soak.feed.start()
        for names in schedule(options.faults, chance):
            soak.strike(names, chance)
            print(
                f"{time.monotonic() - began:5.0f} s {soak.faults.total():4} {', '.join(names)}",
                file=sys.stderr,
            )
            if time.monotonic() > began + 60 * options.minutes:
                break
        figures, sound = reckon(soak, fleet)
    for name, value in (figures | {"seconds": round(time.monotonic() - began)}).items():
        print(f"{name:<44}{value}")
    return 0 if sound and soak.faults.total() == options.faults else 1


if __name__ == "__main__":
    sys.exit(main())
