"""Fixtures for any test folder. Each pytest process has servers of its own, so an outage harms no other."""

import os
import tempfile
from contextlib import contextmanager

import pytest

from tests.servers.hosting import NotInstalledError


def report_missing(what_to_install):
    """The test fails in CI, and is skipped elsewhere."""
    in_ci = os.environ.get("CI", "").lower() not in ("", "0", "false")
    (pytest.fail if in_ci else pytest.skip)(what_to_install)


@contextmanager
def running(server_type, **options):
    """A started server, which is removed afterwards."""
    # Not pytest's own folder, which a server that runs as another user could not enter.
    with tempfile.TemporaryDirectory(prefix="gridreserve-test-") as directory:
        try:
            server = server_type(directory, **options)
        except NotInstalledError as missing:
            report_missing(str(missing))
        try:
            server.start()
            yield server
        finally:
            server.remove()


@pytest.fixture(scope="session")
def postgres():
    """The server, with `stop()`, `kill()` and `start()` for outages."""
    from tests.servers.postgres import Postgres

    with running(Postgres) as server:
        yield server


@pytest.fixture
def postgres_url(postgres):
    """The SQLAlchemy URL of a fresh database."""
    url = postgres.create_database()
    yield url
    postgres.start()  # the test may have ended in an outage
    postgres.drop_database(url)


@pytest.fixture(scope="session")
def kafka():
    """The broker, with its `address`, and `stop()`, `kill()` and `start()` for outages."""
    from tests.servers.kafka import Kafka

    with running(Kafka) as server:
        yield server
