"""No request that the API's description suggests, however twisted, gets a 500.

No coordinator runs here, so nothing is ever sent to a destination that a request adds.
Set GRIDRESERVE_FUZZ_EXAMPLES for a longer run.
"""

import os
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis_jsonschema import from_schema

from gridreserve.cli.serve import build_app
from tests.gateway.fixtures import Api
from tests.gateway.routes import operations
from tests.gateway.seeds import RIVAL, seed

EXAMPLES = int(os.environ.get("GRIDRESERVE_FUZZ_EXAMPLES", "150"))

TEXTS = ["", "a\0", "\ud800", "é'\"%_\\/\n😀" * 20, "x" * 5_000]
NUMBERS = [-1, 2**31, 2**63, 10**400, "1e999999999", float("nan")]
TIMES = [
    "0001-01-01T00:00:00+23:59",
    "9999-12-31T23:59:59-23:59",
    "2000-01-01T00:00:00Z",
    "2100-12-31T23:30:00Z",
]
CURSORS = [
    "WyJcdTAwMDAiXQ==",
    "WzkyMjMzNzIwMzY4NTQ3NzU4MDdd",
    "WyJhIiwgIlBTUiIsIC05MjIzMzcyMDM2ODU0Nzc1ODA3XQ==",
]
BODIES = [b"", b"\xff\x00", b"null", b"[" * 100_000, b'{"a":' + b"9" * 10_000 + b"}", b'{"\\ud800": 1}']


@pytest.fixture
def target(request):
    store = request.getfixturevalue(request.param)
    api = Api(store, app=build_app(store))
    api.values = seed(api)
    api.operations = operations(api.app)
    yield api
    api.close()


def fault(call, client):
    """A long poll is never sent a current version, so nothing here may wait."""
    response = call.send(client)
    if response.status_code >= 500 or "Traceback" in response.text:
        return f"{response.status_code} for {call!r:.400}"
    return None


def nasty(name, schema):
    described = str(schema)
    if "date" in described:
        return TIMES
    if "'integer'" in described or "'number'" in described:
        return NUMBERS
    return CURSORS if name == "after" else ["2000-01", "2100-12", "\0"] if name == "month" else TEXTS


def twisted(operation, values):
    """A valid request with one thing wrong in it at a time."""
    call = operation.call(values, ["month"])
    for (place, name), schema in operation.parameters.items():
        base = operation.call(values, ["start", "end"]) if name in ("start", "end") else call
        for value in nasty(name, schema):
            if place != "headers" or not set(str(value)) & set("\0\n"):  # which HTTP itself cannot carry
                yield base.but(place, name, value)
    schema = operation.body and operation.body.get("anyOf", [operation.body])[0]
    for name, field in (schema or {}).get("properties", {}).items():
        yield from (call.but("body", name, value) for value in nasty(name, field))
    if operation.media_type:
        typed = call.but("headers", "Content-Type", operation.media_type)
        yield from (replace(typed, body=body, form=False) for body in BODIES)


@pytest.mark.parametrize("target", ["postgres_store"], indirect=True)
def test_each_field_of_each_route_survives_each_nasty_value(target):
    """On PostgreSQL, which refuses more than SQLite does."""
    calls = [call for operation in target.operations for call in twisted(operation, target.values)]
    assert len(calls) > 10 * len(target.operations)
    assert [found for call in calls if (found := fault(call, target.operator))] == []


@st.composite
def requests(draw, known, values):
    operation = draw(st.sampled_from(known))
    call = operation.call(values, ["month"])
    for (place, name), schema in operation.parameters.items():
        if place != "headers" and draw(st.booleans()) and (value := draw(from_schema(schema))) is not None:
            call = call.but(place, name, value)
    if operation.body is not None and isinstance(drawn := draw(from_schema(operation.body)), dict):
        kept = {name: value for name, value in call.body.items() if draw(st.booleans())}
        return replace(call, body=drawn | kept)
    if isinstance(call.body, bytes):
        cut = draw(st.integers(0, len(call.body)))
        return replace(call, body=call.body[:cut] + draw(st.binary(max_size=8)) + call.body[cut:])
    return call


@pytest.mark.parametrize("target", ["store"], indirect=True)
def test_requests_drawn_from_the_description(target):
    @settings(max_examples=EXAMPLES, suppress_health_check=list(HealthCheck))
    @given(requests(target.operations, target.values), st.sampled_from([None, RIVAL]))
    def survives(call, provider):
        assert fault(call, target.provider(provider) if provider else target.operator) is None

    survives()
