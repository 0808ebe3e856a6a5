"""The API's description. `python -m gridreserve.gateway.openapi` prints `schemas/openapi.json`."""

import json
from functools import cache

from fastapi.openapi.utils import get_openapi

from gridreserve.gateway.app import routed_app
from gridreserve.gateway.guard import is_public

_ABOUT = """Send facts, read result lines and alerts, and dispatch units, for GB's Slow Reserve service.

Times are ISO 8601 with a zone. A list's `next`, passed back as `after`, gives its next page."""


@cache
def description() -> str:
    described = get_openapi(title="gridreserve", version="1", description=_ABOUT, routes=routed_app().routes)
    described["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    described["security"] = [{"token": []}]
    for path, operations in described["paths"].items():
        if is_public(path):
            for operation in operations.values():
                operation["security"] = []
    return json.dumps(described, indent=2)


if __name__ == "__main__":
    print(description())
