"""How to reach Kafka. Settings come from the environment, which keeps secrets off the command line."""

import os
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, FilePath, SecretStr, ValidationError

from gridreserve.errors import BadInputError, Problem

ENVIRONMENT_PREFIX = "GRIDRESERVE_KAFKA_"
_SERVER = r"(\[[0-9A-Fa-f:]+\]|[A-Za-z0-9._-]+):[0-9]{1,5}"
_FORMS = {
    "servers": "Give host:port, with commas between brokers",
    "prefix": "Use up to 100 letters, digits, dots, hyphens and underscores",
}


class KafkaSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    servers: Annotated[str, Field(pattern=rf"^{_SERVER}( *, *{_SERVER})*$")]
    prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,100}$")] = "gridreserve"
    partitions: Annotated[int, Field(ge=1, le=1_000)] = 6
    replicas: Annotated[int, Field(ge=1, le=9)] | None = None
    session_s: Annotated[float, Field(ge=1, le=300)] = 10
    share_messages: bool = False
    tls: bool = False
    ca_file: FilePath | None = None
    certificate_file: FilePath | None = None
    key_file: FilePath | None = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    username: str | None = None
    password: SecretStr | None = None

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> Self | None:
        """The settings, or None where no broker is named."""
        if not environment.get(variable("servers"), "").strip():
            return None
        given = {name: environment.get(variable(name)) for name in cls.model_fields}
        try:
            settings = cls.model_validate({name: value for name, value in given.items() if value})
        except ValidationError as error:
            causes = {str(each["loc"][0]): each["msg"] for each in error.errors()}
            raise BadInputError(
                [
                    Problem(f"{variable(name)} cannot be {given[name]!r}", _FORMS.get(name, cause))
                    for name, cause in causes.items()
                ]
            ) from None
        settings._require_together("sasl_mechanism", "username", "password")
        settings._require_together("certificate_file", "key_file")
        settings.ssl_context()
        return settings

    @classmethod
    def required(cls) -> Self:
        if settings := cls.from_environment():
            return settings
        raise BadInputError(Problem("No broker is named", f"Set {variable('servers')} to its host:port"))

    @property
    def server_list(self) -> list[str]:
        return [server.strip() for server in self.servers.split(",")]

    @property
    def group(self) -> str:
        return f"{self.prefix}.workers"

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def ssl_context(self) -> ssl.SSLContext | None:
        """Naming a certificate turns TLS on. The broker's certificate and name are always checked."""
        if not (self.tls or self.ca_file or self.certificate_file):
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.certificate_file:
                context.load_cert_chain(self.certificate_file, self.key_file, password="")
        except OSError as error:
            files: list[Path | None] = [self.ca_file, self.certificate_file, self.key_file]
            named = ", ".join(str(file) for file in files if file)
            cause = f"Kafka's TLS files ({named}) cannot be used: {error}"
            raise BadInputError(Problem(cause, "Give PEM files, and a key with no passphrase")) from None
        return context

    def client_options(self) -> dict[str, Any]:
        """What every aiokafka client needs in order to connect."""
        context = self.ssl_context()
        protocol = "SSL" if context else "PLAINTEXT"
        options = {"bootstrap_servers": self.server_list, "client_id": self.prefix, "ssl_context": context}
        if self.password is None:
            return options | {"security_protocol": protocol}
        return options | {
            "security_protocol": f"SASL_{protocol}",
            "sasl_mechanism": self.sasl_mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password.get_secret_value(),
        }

    def _require_together(self, *names: str) -> None:
        missing = [name for name in names if getattr(self, name) is None]
        if 0 < len(missing) < len(names):
            together = ", ".join(map(variable, names))
            raise BadInputError(Problem(f"{variable(missing[0])} is not set", f"Set all of {together}"))


def variable(name: str) -> str:
    return ENVIRONMENT_PREFIX + name.upper()
