"""TLS with client certificates, and SASL, against a broker that demands them."""

import asyncio
import secrets
import shutil
import subprocess

import pytest

from gridreserve.streams.settings import KafkaSettings
from gridreserve.streams.topics import BrokerAwayError, administering, create_topics
from tests.servers.fixtures import report_missing, running
from tests.servers.hosting import LOOPBACK
from tests.servers.kafka import Kafka
from tests.streams.cluster import Cluster

PASSWORD = secrets.token_hex(12)


def self_signed(folder, name):
    key, certificate = folder / f"{name}.key", folder / f"{name}.crt"
    command = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-days",
        "2",
        "-subj",
        f"/CN={name}",
    ]
    command += ["-addext", f"subjectAltName=IP:{LOOPBACK}", "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    return key, certificate


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """The broker, and settings that it accepts."""
    if not shutil.which("openssl"):
        report_missing("these tests need OpenSSL: `apt-get install openssl`")
    folder = tmp_path_factory.mktemp("certificates")
    broker_key, broker_certificate = self_signed(folder, "broker")
    client_key, client_certificate = self_signed(folder, "client")
    (folder / "broker.pem").write_text(broker_key.read_text() + broker_certificate.read_text())
    module = "org.apache.kafka.common.security.{} required {};"
    listener = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": client_certificate,
        "listener.name.sasl_ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": module.format(
            "plain.PlainLoginModule", f'user_grid="{PASSWORD}"'
        ),
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": module.format("scram.ScramLoginModule", ""),
    }
    scram = f"SCRAM-SHA-512=[name=grid,password={PASSWORD}]"
    with running(Kafka, secure_listener=listener, scram_user=scram) as kafka:
        yield (
            kafka,
            {
                "servers": f"{LOOPBACK}:{kafka.secure_port}",
                "ca_file": broker_certificate,
                "certificate_file": client_certificate,
                "key_file": client_key,
                "sasl_mechanism": "SCRAM-SHA-512",
                "username": "grid",
                "password": PASSWORD,
            },
        )


def test_a_cluster_works_over_tls_and_scram(secured, postgres_url, tmp_path):
    kafka, settings = secured
    with Cluster(kafka, postgres_url, tmp_path, workers=1, **settings) as cluster:
        cluster.start()
        cluster.send(b"unit,time,mw\nU1,2026-10-05T09:00:00Z,1\n")
        cluster.drain()
        assert cluster.workers[0].metric("gridreserve_worker_facts_total") == 1
        assert PASSWORD not in "".join(node.log() for node in cluster.nodes)


def test_plain_is_accepted_too(secured):
    settings = KafkaSettings(**secured[1] | {"sasl_mechanism": "PLAIN", "partitions": 1})

    async def topics():
        await create_topics(settings)
        async with administering(settings) as admin:
            return await admin.list_topics()

    assert "gridreserve.units" in asyncio.run(topics())


@pytest.mark.parametrize("wrong", ["password", "authority", "certificate"])
def test_the_wrong_credentials_get_no_connection(secured, wrong):
    settings = secured[1]
    change = {
        "password": {"password": "guess"},
        "authority": {"ca_file": settings["certificate_file"]},
        "certificate": {"certificate_file": None, "key_file": None},
    }[wrong]
    with pytest.raises(BrokerAwayError, match=settings["servers"]):
        asyncio.run(create_topics(KafkaSettings(**settings | change | {"partitions": 1})))
