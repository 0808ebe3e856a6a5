"""Puts the API together."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from importlib import import_module

from fastapi import Depends, FastAPI
from starlette.types import Lifespan

from gridreserve.gateway.bodies import screen_input
from gridreserve.gateway.context import Gateway
from gridreserve.gateway.failures import Failure, handle_failures
from gridreserve.gateway.guard import Guard
from gridreserve.gateway.sessions import check_csrf
from gridreserve.gateway.sink import Sink
from gridreserve.pipeline.coordinator import Coordinator
from gridreserve.store.database import Store

# Each is the module `gridreserve.gateway.<name>`, which has a `router`.
ROUTERS = [
    "fact_routes",
    "window_routes",
    "alert_routes",
    "alert_destination_routes",
    "dispatch_routes",
    "account_routes",
    "outage_routes",
    "month_routes",
    "statement_routes",
    "dispute_routes",
    "auction_routes",
    "transfer_routes",
    "review_routes",
    "reconciliation_routes",
    "service_routes",
]


def create_app(store: Store, sink: Sink | None = None, *, coordinate: bool = False) -> FastAPI:
    """With no sink, facts go straight to the store. `coordinate` runs the timers while the app does."""
    gateway = Gateway(store, sink)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with AsyncExitStack() as running:
            running.callback(gateway.writer.close)
            if sink is not None:
                await sink.start()
                running.push_async_callback(sink.stop)
            if coordinate:
                running.enter_context(Coordinator(store))
            yield

    app = routed_app(lifespan=lifespan)
    app.state.gateway = gateway
    app.add_middleware(Guard)
    handle_failures(app)
    return app


def routed_app(lifespan: Lifespan[FastAPI] | None = None) -> FastAPI:
    """The routes alone, which is enough to describe them."""
    refused = {"model": Failure, "description": "Refused."}
    app = FastAPI(
        lifespan=lifespan,
        openapi_url=None,  # service_routes serves it, behind the same checks as the rest
        dependencies=[Depends(check_csrf), Depends(screen_input)],
        responses={
            "4XX": refused,
            503: refused | {"description": "Away or busy. Retry after `Retry-After`."},
        },
        generate_unique_id_function=lambda route: route.name,
    )
    for name in ROUTERS:
        app.include_router(import_module(f"gridreserve.gateway.{name}").router)
    return app
