"""A proxy in front of the API server that fails on request."""

import asyncio
import json
import ssl
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import aiohttp
from aiohttp import web
from yarl import URL

from testbed.control_plane import ControlPlane
from testbed.processes import free_port

_EXPIRED = {"type": "ERROR", "object": {"kind": "Status", "code": 410, "reason": "Expired"}}


class Write(NamedTuple):
    method: str
    path: str
    time: float  # This is when the server answered.


class Proxy:
    def __init__(self, plane: ControlPlane) -> None:
        self.writes: list[Write] = []  # Failed writes and those to a Lease are left out.
        self.refusal: Callable[[str, str], int | None] = lambda method, path: None
        self.after_write: Callable[[], None] = lambda: None  # It runs before the answer is sent.
        self.reads: list[URL] = []  # Lists and watches count as reads.
        self.stalls_watches = False
        self._plane, self._port = plane, free_port()
        self.url = f"http://127.0.0.1:{self._port}"
        self._watches: dict[web.StreamResponse, aiohttp.ClientResponse] = {}
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()

    @property
    def open_watches(self) -> int:
        return len(self._watches)

    def expire_watches(self) -> None:
        async def expire() -> None:
            for response, upstream in list(self._watches.items()):
                await response.write(json.dumps(_EXPIRED).encode() + b"\n")
                upstream.close()
            self.stalls_watches = False

        asyncio.run_coroutine_threadsafe(expire(), self._loop).result()

    def close(self) -> None:
        for closing in (self._session.close(), self._runner.cleanup()):
            asyncio.run_coroutine_threadsafe(closing, self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)

    async def _start(self) -> None:
        trust = ssl.create_default_context(cafile=self._plane.certificate)
        self._session = aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=trust))
        server = web.Server(self._handle, access_log=None, handler_cancellation=True)
        self._runner = web.ServerRunner(server, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self._port).start()

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.method == "GET":
            self.reads.append(request.rel_url)
        if status := self.refusal(request.method, request.path):
            body = {"kind": "Status", "code": status, "message": "injected"}
            return web.json_response(body, status=status, headers={"Retry-After": "0"})
        headers = {
            k: v
            for k, v in request.headers.items()
            if k.lower() in ("authorization", "accept", "content-type")
        }
        url, data = self._plane.url + request.path_qs, await request.read() or None
        async with self._session.request(
            request.method, url, headers=headers, data=data
        ) as upstream:
            if request.query.get("watch") and upstream.ok:
                return await self._stream(request, upstream)
            answer = await upstream.read()
        if request.method != "GET" and upstream.ok and "/leases" not in request.path:
            self.writes.append(Write(request.method, request.path, time.monotonic()))
            self.after_write()
        return web.Response(body=answer, status=upstream.status, content_type="application/json")

    async def _stream(
        self, request: web.BaseRequest, upstream: aiohttp.ClientResponse
    ) -> web.StreamResponse:
        response = web.StreamResponse(headers={"Content-Type": "application/json"})
        await response.prepare(request)
        self._watches[response] = upstream
        try:
            async for chunk in upstream.content.iter_any():
                if not self.stalls_watches:
                    await response.write(chunk)
        except (aiohttp.ClientError, ConnectionError):
            pass
        finally:
            del self._watches[response]
        return response
