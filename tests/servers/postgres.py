"""A real PostgreSQL."""

import os
import pwd
import secrets
import shutil
import signal
import subprocess
from pathlib import Path

import psycopg

from tests.servers.hosting import (
    LOOPBACK,
    Container,
    NotInstalledError,
    Process,
    Server,
    docker_runs,
    free_port,
)

IMAGE = "postgres:17"
USER = "gridreserve"


class Postgres(Server):
    def __init__(self, directory, fsync=False):
        """Tests crash the server but never the machine, so only benchmarks need `fsync`."""
        self.port = free_port()
        self._password = secrets.token_hex(12)
        if docker_runs():
            environment = {"POSTGRES_USER": USER, "POSTGRES_PASSWORD": self._password}
            super().__init__(Container(IMAGE, 5432, self.port, environment))
        else:
            super().__init__(self._local(Path(directory), fsync))

    def answers(self):
        try:
            self._connect().close()
        except psycopg.OperationalError:
            return False
        return True

    def create_database(self):
        """The SQLAlchemy URL of a new, empty database."""
        name = f"test_{secrets.token_hex(6)}"
        with self._connect() as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"postgresql+psycopg://{USER}:{self._password}@{LOOPBACK}:{self.port}/{name}"

    def drop_database(self, url):
        with self._connect() as connection:
            connection.execute(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")

    def _connect(self):
        address = f"postgresql://{USER}:{self._password}@{LOOPBACK}:{self.port}/postgres"
        return psycopg.connect(address, autocommit=True, connect_timeout=5)

    def _local(self, directory, fsync):
        programs = _find_programs()
        options = {"cwd": directory}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            owner = pwd.getpwnam("nobody")
            os.chown(directory, owner.pw_uid, owner.pw_gid)
            options |= {"user": owner.pw_uid, "group": owner.pw_gid, "extra_groups": []}
        (directory / "password").write_text(self._password)
        (directory / "password").chmod(0o644)
        initdb = [programs / "initdb", "-D", "data", "-U", USER, "--pwfile=password", "--auth=scram-sha-256"]
        initdb += ["--encoding=UTF8", "--locale=C", "--no-sync"]
        subprocess.run(initdb, check=True, stdout=subprocess.DEVNULL, **options)
        command = [programs / "postgres", "-D", "data", "-h", LOOPBACK, "-p", self.port, "-k", ""]
        command += ["-c", f"fsync={fsync}"]
        return Process(
            command, directory / "postgres.log", stop_with=signal.SIGINT, kill_with=signal.SIGQUIT, **options
        )


def _find_programs():
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3]))
    initdb = debian[-1] if debian else shutil.which("initdb")
    if not initdb:
        raise NotInstalledError("these tests need Docker, or PostgreSQL: `apt-get install postgresql`")
    return Path(initdb).resolve().parent
