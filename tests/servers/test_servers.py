import pytest
import sqlalchemy as sa

from tests.servers.fixtures import running
from tests.servers.hosting import NotInstalledError


@pytest.mark.parametrize("outage", ["stop", "kill"])
def test_postgres_keeps_its_address_and_rows_through_an_outage(postgres, postgres_url, outage):
    engine = sa.create_engine(postgres_url, poolclass=sa.NullPool)
    with engine.begin() as connection:
        connection.execute(sa.text("CREATE TABLE kept AS SELECT 7 AS number"))
    getattr(postgres, outage)()
    with pytest.raises(sa.exc.OperationalError):
        engine.connect()
    postgres.start()
    with engine.connect() as connection:
        assert connection.scalar(sa.text("SELECT number FROM kept")) == 7


@pytest.mark.parametrize(("ci", "outcome"), [("true", pytest.fail.Exception), ("", pytest.skip.Exception)])
def test_a_missing_server_fails_in_ci_and_skips_elsewhere(monkeypatch, ci, outcome):
    def absent(directory):
        raise NotInstalledError("install it")

    monkeypatch.setenv("CI", ci)
    with pytest.raises(BaseException, match="install it") as raised, running(absent):
        pass
    assert raised.type is outcome
