"""Lists our own kinds and then follows them through kopf's watches.

kopf's own lists start a task for each object, and do not say which objects are gone. So kopf is set
to ask for a watch that begins with all objects, and a middleware rewrites that request: the feed's
owner lists, and the watch starts at that list's version, with no gap. After a 410 the same repeats.
"""

import asyncio
import concurrent.futures
import logging
import threading
from collections.abc import Awaitable, Callable, Collection
from datetime import UTC, datetime, timedelta
from typing import Any

import aiohttp
import kopf
from kopf._core.reactor.inventory import ResourceMemories, ResourceMemory

from spring_operator.cluster.access.login import Login
from spring_operator.cluster.api import API_VERSIONS, Api, ApiError
from spring_operator.objects import Manifest, plural

log = logging.getLogger(__name__)

_WATCH_SECONDS = 600
_LONGEST_BACKOFF = 8.0
_SHORTEST_LOGIN = timedelta(seconds=10)  # kopf gives up on one that has expired already


class Feed:
    """Can run only once. kopf gets its own thread, as on exit it cancels every task of its loop."""

    def __init__(
        self,
        api: Api,
        kinds: Collection[str],
        relist: Callable[[str], Awaitable[int]],
        receive: Callable[[Manifest, bool], None],
    ) -> None:
        """`relist` returns the version of its list, and is retried if it raises ApiError.
        `receive` gets each changed object and whether it is gone, in order only for one object.
        """
        self._api, self._kinds, self._relist, self._receive = api, kinds, relist, receive
        self._loop, self._stop = asyncio.get_running_loop(), threading.Event()
        self._lists: dict[str, concurrent.futures.Future[int]] = {}  # until their watch starts
        self._login: Login | None = None

    async def run(self) -> None:
        """Runs until it is cancelled or kopf has failed."""
        ended = asyncio.Event()
        for kind in self._kinds:
            self._list_for(kind)  # without waiting for kopf, so that a failure shows at once
        threading.Thread(target=self._run_kopf, args=(ended,), daemon=True).start()
        try:
            await ended.wait()
        finally:
            self._stop.set()
            for listing in list(self._lists.values()):
                listing.cancel()

    async def _list_until_done(self, kind: str) -> int:
        backoff = 0.5
        while not self._stop.is_set():
            try:
                return await self._relist(kind)
            except ApiError as error:
                log.warning("Cannot list: %s", error)
            await asyncio.sleep(backoff := min(2 * backoff, _LONGEST_BACKOFF))
        raise asyncio.CancelledError

    def _list_for(self, kind: str) -> concurrent.futures.Future[int]:
        if kind not in self._lists:
            listing = self._list_until_done(kind)
            self._lists[kind] = asyncio.run_coroutine_threadsafe(listing, self._loop)
        return self._lists[kind]

    def _deliver(self, manifest: Manifest, is_gone: bool) -> None:
        if not self._stop.is_set():
            self._receive(manifest, is_gone)

    async def _next_login(self) -> Login:
        assert self._api.logins
        if self._login:  # kopf asks again only if it has expired or was refused
            self._api.logins.discard(self._login)
            await asyncio.sleep(0.5)
        self._login = await self._api.logins.current()
        return self._login

    # The rest runs in kopf's thread.

    def _run_kopf(self, ended: asyncio.Event) -> None:
        registry = kopf.OperatorRegistry()
        kopf.on.login(registry=registry, id="login", backoff=5)(self._log_in)
        for kind in self._kinds:
            # Only `on.event`: kopf's other handlers copy each spec into an annotation.
            kopf.on.event(*_resource(kind), id=kind, registry=registry)(self._forward)
        operator = kopf.operator(
            registry=registry,
            settings=_settings(),
            memories=_NoMemories(),
            clusterwide=True,
            standalone=True,
            # Only peering uses it. kopf's default needs a user name, which a pod's UID may lack.
            identity="spring-operator",  # type: ignore[arg-type]
            stop_flag=self._stop,
        )
        try:
            asyncio.run(operator)
        except Exception:
            log.exception("The watches have failed")
        finally:
            self._tell(ended.set)

    def _tell(self, callback: Callable[..., None], *arguments: object) -> None:
        if not self._stop.is_set():  # or else the other loop may be closed
            self._loop.call_soon_threadsafe(callback, *arguments)

    async def _forward(self, event: kopf.RawEvent, **_: Any) -> None:
        self._tell(self._deliver, dict(event["object"]), event["type"] == "DELETED")

    async def _log_in(self, **_: Any) -> kopf.AiohttpSession:
        asking = asyncio.run_coroutine_threadsafe(self._next_login(), self._loop)
        login = await asyncio.wrap_future(asking)
        session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, ssl=login.tls),
            middlewares=(self._list_first, login.prepare),
        )
        expires = login.expires and max(login.expires, datetime.now(UTC) + _SHORTEST_LOGIN)
        return kopf.AiohttpSession(server=login.server, aiohttp_session=session, expiration=expires)

    async def _list_first(
        self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        if "sendInitialEvents" not in request.url.query:
            return await send(request)
        kind = next(kind for kind in self._kinds if plural(kind) == request.url.name)
        # A long list may outlast kopf's time-out, so it is shielded for kopf's next try.
        version = await asyncio.shield(asyncio.wrap_future(self._list_for(kind)))
        plain = request.url.without_query_params("sendInitialEvents", "resourceVersionMatch")
        request.url = plain.update_query(resourceVersion=version)
        response = await send(request)
        if response.ok:  # or else kopf tries again, which needs no new list
            del self._lists[kind]
        return response


class _NoMemories(ResourceMemories):
    """kopf would keep a record of every object that ever changed, which we do not need."""

    async def recall(self, *_: Any, **__: Any) -> ResourceMemory:
        return ResourceMemory()


class _NoDiffs(kopf.DiffBaseStorage):
    """kopf would copy each object for every event, to find differences that we do not ask for."""

    def build(self, **_: Any) -> kopf.BodyEssence:
        return {}

    def fetch(self, **_: Any) -> None:
        return None

    def store(self, **_: Any) -> None:
        pass


def _resource(kind: str) -> tuple[str, str, str]:
    group, _, version = API_VERSIONS[kind].rpartition("/")
    return group, version, plural(kind)


def _settings() -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.posting.enabled = False
    settings.persistence.diffbase_storage = _NoDiffs()
    settings.scanning.disabled = True
    settings.queueing.idle_timeout = 0.1  # A worker keeps its last object for so long.
    settings.networking.connect_timeout = 10
    settings.networking.request_timeout = 60
    settings.networking.error_backoffs = [0.5, *[1] * 30, *[5] * 720]
    settings.watching.initial_streaming = True
    settings.watching.server_timeout = _WATCH_SECONDS
    settings.watching.client_timeout = _WATCH_SECONDS + 30
    return settings
