"""Talks to other servers: a gridreserve gateway, and the publishers of public data."""

from gridreserve.client.gateway import Client, RefusedError
from gridreserve.client.retrying import AwayError

__all__ = ["AwayError", "Client", "RefusedError"]
