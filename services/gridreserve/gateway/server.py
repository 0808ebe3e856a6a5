"""Runs an app under uvicorn."""

import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from gridreserve.errors import GridreserveError

LOOPBACK = "127.0.0.1"

_BACKLOG = 2_048
_DRAIN_S = 10
_KEEP_ALIVE_S = 75  # longer than a feed's pause between readings, and than most load balancers' own


class _Server(uvicorn.Server):
    def __init__(self, app: FastAPI, on_ready: Callable[[], object]) -> None:
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            lifespan="on",
            timeout_keep_alive=_KEEP_ALIVE_S,
            timeout_graceful_shutdown=_DRAIN_S,
        )
        super().__init__(config)
        self._app = app
        self._on_ready = on_ready

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started:
            self._on_ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._app.state.gateway.watch.close()  # or every long poll would hold the server up
        await super().shutdown(sockets)


def _listen(host: str, port: int) -> tuple[socket.socket, str]:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except OSError as error:
        raise GridreserveError(f"Cannot listen on {host}, port {port}: {error.strerror}.") from None
    # Accepted sockets inherit it. Without it, each reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    shown = f"[{host}]" if family == socket.AF_INET6 else host
    return listener, f"http://{shown}:{listener.getsockname()[1]}"


def serve(app: FastAPI, host: str, port: int, announce: Callable[[str], object]) -> None:
    """Serve until interrupted. `announce` is given the address once requests can be answered."""
    listener, url = _listen(host, port)
    server = _Server(app, lambda: announce(url))
    # uvicorn raises a signal again once it has drained. Being asked to stop is no failure, so take it here.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda *_: setattr(server, "should_exit", True))
    with listener:
        server.run([listener])
    if not server.started:
        raise GridreserveError("The server did not start. The log above has the cause.")


@contextmanager
def running(app: FastAPI, port: int = 0) -> Iterator[str]:
    """Serve on loopback from another thread, and give the address. Port 0 takes any that is free."""
    listener, url = _listen(LOOPBACK, port)
    server = _Server(app, lambda: None)
    thread = threading.Thread(target=server.run, args=([listener],), name="server", daemon=True)
    with listener:
        thread.start()
        try:
            while not server.started:
                if not thread.is_alive():
                    raise GridreserveError("The server did not start. The log above has the cause.")
                time.sleep(0.01)
            yield url
        finally:
            server.should_exit = True
            thread.join()
