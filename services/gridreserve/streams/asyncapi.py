"""The topics' AsyncAPI description: python -m gridreserve.streams.asyncapi > schemas/asyncapi.json"""

import json
from typing import Any

import polars as pl
from pydantic import BaseModel

from gridreserve.messages.alerts import AlertNotice
from gridreserve.messages.kinds import KINDS
from gridreserve.messages.settlement import SettlementRecord, SettlementRequest
from gridreserve.settlement.lines import LINE_KEY, LINE_SCHEMA
from gridreserve.streams.envelope import FEED_KINDS, VERSION, Envelope
from gridreserve.streams.settings import KafkaSettings, variable
from gridreserve.streams.topics import DEAD_LETTERS, FACT_TOPICS, SETTLEMENT_REQUESTS, TOPICS

Schema = dict[str, Any]

_INPUTS = (*FACT_TOPICS, SETTLEMENT_REQUESTS)
_SHARED_KEY = f"The unit. With {variable('share_messages')}, the first of several that have one partition."


def description() -> Schema:
    schemas: dict[str, Schema] = {}

    def of(model: type[BaseModel]) -> Schema:
        schema = model.model_json_schema(ref_template="#/components/schemas/{model}")
        schemas.update(schema.pop("$defs", {}) | {model.__name__: schema})
        return {"$ref": f"#/components/schemas/{model.__name__}"}

    keys = dict.fromkeys(KINDS, "The unit.") | dict.fromkeys(FEED_KINDS, _SHARED_KEY)
    messages = {kind: _keyed(key, _envelope(kind)) for kind, key in keys.items()} | {
        SETTLEMENT_REQUESTS: _keyed("The part's first unit.", of(SettlementRequest)),
        "window-results": _keyed("The unit.", _window_result()),
        "alerts": _keyed("The unit, or else the provider, or else the code.", of(AlertNotice)),
        "settlement-records": _keyed("The provider.", of(SettlementRecord)),
        DEAD_LETTERS: _dead_letter(),
    }
    prefix = {"default": KafkaSettings.model_fields["prefix"].default, "description": variable("prefix")}
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "gridreserve",
            "version": str(VERSION),
            "description": "Delivery is at least once.",
        },
        "defaultContentType": "application/json",
        "channels": {
            topic: {
                "address": "{prefix}." + topic,
                "parameters": {"prefix": prefix},
                "messages": {
                    name: {"$ref": f"#/components/messages/{name}"}
                    for name in FACT_TOPICS.get(topic, [topic])
                },
            }
            for topic in TOPICS
        },
        "operations": {
            topic: {
                "action": "receive" if topic in _INPUTS else "send",
                "channel": {"$ref": f"#/channels/{topic}"},
            }
            for topic in TOPICS
        },
        "components": {"messages": dict(sorted(messages.items())), "schemas": dict(sorted(schemas.items()))},
    }


def _keyed(key: str, payload: Schema) -> Schema:
    return {"payload": payload, "bindings": {"kafka": {"key": {"type": "string", "description": key}}}}


def _envelope(kind: str) -> Schema:
    schema = Envelope.model_json_schema()
    fixed = {
        "version": {"const": VERSION},
        "kind": {"const": kind},
        "facts": {"type": "array", "items": {"$ref": f"facts/{kind}.json"}},
    }
    return schema | {"title": kind, "properties": schema["properties"] | fixed}


def _window_result() -> Schema:
    cells = {
        name: {"type": ["integer" if dtype == pl.Int64 else "string", "null"]}
        for name, dtype in LINE_SCHEMA.items()
        if name != "next_change_at"
    }
    heading = {"version": {"const": 1}, "as_of": {"type": "integer"}, "removed": {"type": "boolean"}}
    return {
        "description": "A line that has changed, or only the key of one that is removed. `start` and "
        "`as_of` are milliseconds since 1970. A watt-slot is one watt for 15 seconds.",
        "type": "object",
        "properties": heading | cells,
        "required": [*heading, *LINE_KEY],
    }


def _dead_letter() -> Schema:
    headers = {
        "reason": "Why it was refused.",
        "key": "The message's own key.",
        "produced-at": "Its timestamp, in milliseconds since 1970.",
    }
    payload = {"description": "The refused message, unchanged. It is null once replayed or discarded."}
    return _keyed("topic:partition:offset", payload) | {
        "contentType": "application/octet-stream",
        "headers": {
            "type": "object",
            "properties": {name: {"type": "string", "description": text} for name, text in headers.items()},
        },
    }


if __name__ == "__main__":
    print(json.dumps(description(), indent=2, ensure_ascii=False))
