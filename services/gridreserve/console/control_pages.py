"""The live pages. Each is the layout and one script, which draws it from the API."""

from collections import Counter
from typing import Any

from fastapi import APIRouter, Request, Response

from gridreserve.calendar import SECOND_MS, format_instant
from gridreserve.console.pages import page
from gridreserve.gateway.access import Caller
from gridreserve.gateway.context import OpenStore
from gridreserve.pipeline.alert_desk import current_alerts
from gridreserve.store.coordination import heard_until

router = APIRouter()


@router.get("/")
def overview_page(request: Request, _: Caller) -> Response:
    return page(request, "live.html", title="Overview", script="overview")


@router.get("/console/pulse")
def read_pulse(caller: Caller, store: OpenStore) -> dict[str, Any]:
    """What the top of every page shows: the time, how far behind the workers are, and what is unanswered."""
    with store.snapshot() as tx:
        waiting = Counter(
            each.priority for each in current_alerts(tx, caller.providers) if each.state == "raised"
        )
        behind_s = (tx.now - heard_until(tx)) // SECOND_MS
        return {"time": format_instant(tx.now), "behind_s": behind_s, "unacknowledged": waiting}
