import pytest

from gridreserve.errors import BadInputError
from gridreserve.streams.settings import KafkaSettings, variable


def settings_of(**given):
    return KafkaSettings.from_environment({variable(name): value for name, value in given.items()})


def test_without_a_broker_there_is_no_cluster():
    assert settings_of(prefix="live") is None
    assert settings_of(servers=" ") is None


def test_blank_settings_take_their_defaults():
    settings = settings_of(servers="one:9092, [::1]:9093", prefix="", partitions="")
    assert settings.server_list == ["one:9092", "[::1]:9093"]
    assert (settings.topic("units"), settings.partitions) == ("gridreserve.units", 6)


@pytest.mark.parametrize(
    ("given", "protocol"),
    [
        ({}, "PLAINTEXT"),
        ({"tls": "true"}, "SSL"),
        ({"sasl_mechanism": "PLAIN", "username": "u", "password": "p"}, "SASL_PLAINTEXT"),
        ({"sasl_mechanism": "SCRAM-SHA-512", "username": "u", "password": "p", "tls": "1"}, "SASL_SSL"),
    ],
)
def test_the_protocol_follows_from_the_settings(given, protocol):
    assert settings_of(servers="one:9092", **given).client_options()["security_protocol"] == protocol


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"servers": "kafka://one"}, "GRIDRESERVE_KAFKA_SERVERS"),
        ({"prefix": "two words"}, "GRIDRESERVE_KAFKA_PREFIX"),
        ({"partitions": "0"}, "GRIDRESERVE_KAFKA_PARTITIONS"),
        ({"ca_file": "absent.pem"}, "GRIDRESERVE_KAFKA_CA_FILE"),
        ({"ca_file": __file__}, "PEM"),
        ({"certificate_file": __file__}, "GRIDRESERVE_KAFKA_KEY_FILE is not set"),
        ({"username": "u", "password": "hush-hush"}, "GRIDRESERVE_KAFKA_SASL_MECHANISM is not set"),
        ({"sasl_mechanism": "MAGIC", "username": "u", "password": "hush-hush"}, "SCRAM-SHA-256"),
    ],
)
def test_a_bad_setting_is_named_and_the_password_is_not(given, named):
    with pytest.raises(BadInputError, match=named) as refusal:
        settings_of(**{"servers": "one:9092"} | given)
    assert "hush-hush" not in str(refusal.value)


@pytest.mark.parametrize("command", [["worker"], ["letters", "list"]])
def test_commands_say_what_to_set(cli, monkeypatch, command):
    monkeypatch.delenv("GRIDRESERVE_KAFKA_SERVERS", raising=False)
    outcome = cli(*command)
    assert outcome.status == 2
    assert "GRIDRESERVE_KAFKA_SERVERS" in outcome.err


def test_a_worker_never_falls_back_to_sqlite(cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GRIDRESERVE_KAFKA_SERVERS", "127.0.0.1:1")
    monkeypatch.delenv("GRIDRESERVE_DATABASE_URL", raising=False)
    outcome = cli("worker")
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert "GRIDRESERVE_DATABASE_URL" in outcome.err
