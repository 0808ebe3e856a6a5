import json

import pytest

from gridreserve.store.outbox import backlog, drain, enable_relay, publish_many


def test_messages_go_in_order_and_only_once_sent(any_store):
    with any_store.transaction() as tx:
        publish_many(tx, "hooks", [("U1", {"number": number}) for number in range(3)])
        publish_many(tx, "other", [("U1", {"text": "£'\"%s"})])

    def refuse(messages):
        raise ConnectionError

    with pytest.raises(ConnectionError):
        drain(any_store, ["hooks"], refuse)
    sent = []
    assert [drain(any_store, ["hooks"], sent.extend, limit=2) for _ in range(3)] == [2, 1, 0]
    assert drain(any_store, ["hooks", "other"], sent.extend) == 1
    assert [json.loads(message.payload) for message in sent] == [
        {"number": 0},
        {"number": 1},
        {"number": 2},
        {"text": "£'\"%s"},
    ]


def test_a_message_is_rolled_back_with_its_transaction(store):
    with pytest.raises(ZeroDivisionError), store.transaction() as tx:
        publish_many(tx, "hooks", [("U1", {})])
        raise ZeroDivisionError
    with store.snapshot() as tx:
        assert backlog(tx) == {}


def test_results_are_kept_only_for_a_relay(store):
    with store.transaction() as tx:
        publish_many(tx, "alerts", [("U1", {})])
        assert backlog(tx) == {}
        enable_relay(tx)
        publish_many(tx, "alerts", [("U1", {})])
        assert backlog(tx) == {"alerts": 1}
