"""A worker's HTTP port: `/healthz`, `/healthz?ready=true` and `/metrics`. None needs a token."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from gridreserve.errors import GridreserveError


@asynccontextmanager
async def answering_probes(host: str, port: int, troubles: Callable[[], list[str]]) -> AsyncIterator[None]:
    """It runs on the worker's own event loop, so an answer shows that the loop is alive."""

    async def health(request: web.Request) -> web.Response:
        if request.query.get("ready", "").lower() in ("true", "1") and (waiting_for := troubles()):
            return web.json_response({"status": "waiting", "for": waiting_for}, status=503)
        return web.json_response({"status": "ok"})

    async def metrics(request: web.Request) -> web.Response:
        return web.Response(body=generate_latest(), headers={"Content-Type": CONTENT_TYPE_LATEST})

    site = web.Application()
    site.add_routes([web.get("/healthz", health), web.get("/metrics", metrics)])
    runner = web.AppRunner(site, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise GridreserveError(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None
        yield
    finally:
        await runner.cleanup()
