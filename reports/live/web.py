"""The web server: the page's files, and the latest snapshot at /state.

The browser asks for each snapshot, and nothing is pushed. So a slow browser sees fewer of them, and
no queue grows on its behalf.
"""

import contextlib
import ipaddress
import json
import logging
import re
import socket
import time
from collections.abc import AsyncIterator, Callable, Collection
from importlib.resources import files
from pathlib import PurePath
from typing import Any

from aiohttp import web
from aiohttp.http_exceptions import BadHttpMessage
from aiohttp.typedefs import Handler

from ...protocol.errors import RunFailed

# However many browsers ask, a snapshot is made no more often than this, and snapshots take no more
# than this share of a processor. But one that was costly, as when it worked out the theory, must
# not freeze the page.
SNAPSHOT_SECONDS, SNAPSHOT_SHARE, STALEST_SECONDS = 0.1, 0.05, 2.0
TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_HOST = re.compile(r"([^:\[\]]+|\[[0-9a-f:.]+\])(:\d*)?").fullmatch

# aiohttp logs a traceback for each request that is not HTTP, as when a browser tries https://.
log = logging.getLogger("relaysplit.web")
log.addFilter(lambda entry: not (entry.exc_info and isinstance(entry.exc_info[1], BadHttpMessage)))


class PageServer:
    """It listens as soon as it is made.

    On loopback, or if any `names` are given, it answers only requests for loopback and for those
    names. Another site could otherwise read the page, by pointing its own name at this machine.
    """

    def __init__(self, host: str, port: int, names: Collection[str] = ()) -> None:
        try:
            family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
            self._socket = socket.create_server(address, family=family)
        except (OSError, UnicodeError) as error:
            why = getattr(error, "strerror", error)
            raise RunFailed(f"cannot serve the page on {host!r}, port {port}: {why}") from None
        bound, port = self._socket.getsockname()[:2]
        self.open_to_all = not (names or _is_loopback(bound))
        reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(bound, bound)
        self.url = f"http://{f'[{reachable}]' if ':' in reachable else reachable}:{port}/"
        self._names = {name.lower() for name in (*names, "localhost", host, reachable)}
        self._names -= {"0.0.0.0", "::"}

    @contextlib.asynccontextmanager
    async def serving(self, snapshot: Callable[[], dict[str, Any]]) -> AsyncIterator[None]:
        app = web.Application(middlewares=[self._guard])
        app.router.add_get("/state", _state(snapshot))
        for file in (files(__package__) / "page").iterdir():
            if kind := TYPES.get(PurePath(file.name).suffix):
                path = "/" + file.name.removesuffix("index.html")
                app.router.add_get(path, _constant(file.read_bytes(), kind))
        runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=0.5)
        await runner.setup()
        try:
            await web.SockSite(runner, self._socket).start()
            yield
        finally:
            await runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not (self.open_to_all or self._knows(request.headers.get("Host", ""))):
            text = "This page is not served under that name. To allow it, use --allow-host.\n"
            return web.Response(status=403, text=text, headers=HEADERS)
        response = await handler(request)
        response.headers.update(HEADERS)
        return response

    def _knows(self, header: str) -> bool:
        """Any port will do, since a tunnel or Docker may have changed it."""
        found = _HOST(header.lower())
        name = found[1].strip("[]") if found else ""
        return name in self._names or _is_loopback(name)


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False


def _constant(body: bytes, kind: str) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=kind, charset="utf-8")

    return handle


def _state(snapshot: Callable[[], dict[str, Any]]) -> Handler:
    body, due = b"", 0.0

    async def handle(_: web.Request) -> web.Response:
        nonlocal body, due
        if time.monotonic() >= due:
            began = time.thread_time()
            body = json.dumps(snapshot(), separators=(",", ":"), allow_nan=False).encode()
            cost = time.thread_time() - began
            due = time.monotonic() + min(
                max(SNAPSHOT_SECONDS, cost / SNAPSHOT_SHARE), STALEST_SECONDS
            )
        return web.Response(body=body, content_type="application/json")

    return handle
