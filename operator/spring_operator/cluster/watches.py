"""Keeps the store true: kopf's watches for speed, and lists for certainty.

A watch can stall, and after a 410 it never tells of the deletions that it missed. So the store is
compared with a list of metadata at intervals, and watches that have fallen silent are restarted.
"""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Callable, Collection, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import kopf

from spring_operator.cluster.api import API_VERSIONS, Api, ApiError
from spring_operator.cluster.connection import Connection
from spring_operator.cluster.store import Store
from spring_operator.resources.fields import Manifest
from spring_operator.resources.kinds import plural

log = logging.getLogger(__name__)

_FAILURES_UNTIL_DEAD = 3
_WATCH_SECONDS = 600
_LOGIN_LIFETIME = timedelta(minutes=30)  # to pick up a rotated token


class Watches:
    def __init__(self, api: Api, store: Store, selectors: Mapping[str, str], period: float) -> None:
        """`selectors` has a label selector, maybe empty, for each kind to watch."""
        self.synced = asyncio.Event()
        self._api, self._store, self._selectors, self._period = api, store, selectors, period
        self._lock = asyncio.Lock()
        self._relisted = asyncio.Event()
        self._overdue: set[str] = set()  # kinds with a change that their watch has yet to report
        self._failures = 0

    @property
    def is_alive(self) -> bool:
        return self._failures < _FAILURES_UNTIL_DEAD

    async def sync(self, only: Collection[str] = ()) -> bool:
        """Bring the store up to date, or `only` these kinds. Returns whether it had missed any."""
        missed = False
        async with self._lock:
            for kind in only or self._selectors:
                selector = self._selectors[kind]
                listed = await self._api.list(kind, selector=selector, metadata_only=True)
                if self._store.differences(kind, *listed):
                    missed = True
                    self._overdue.add(kind)
                    self._store.replace(kind, *await self._api.list(kind, selector=selector))
        return missed

    async def run(self) -> None:
        while not await self._try_sync():
            await asyncio.sleep(1)  # the CRDs may still be on their way
        self.synced.set()
        while True:
            self._overdue.clear()
            feed = _Feed(self._api.connection, self._selectors, self._receive)
            try:
                await self._until_silent(feed)
            finally:
                feed.stop()
            self._failures += 1
            log.warning("The watches have stopped reporting; restarting them")
            await asyncio.sleep(1)

    async def _until_silent(self, feed: "_Feed") -> None:
        loop = asyncio.get_running_loop()
        while feed.is_running:
            overdue, started = set(self._overdue), loop.time()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._relisted.wait(), self._period)
                await asyncio.sleep(0.5)  # one check for a whole relist
            self._relisted.clear()
            silent = overdue & self._overdue and loop.time() - started >= self._period
            if await self._try_sync() and silent:
                return

    async def _try_sync(self) -> bool:
        try:
            await self.sync()
        except ApiError as error:
            cure = " Are the CRDs installed?" if error.status == 404 else ""
            log.warning("Cannot list: %s.%s", error, cure)
            return False
        return True

    def _receive(self, change: str | None, manifest: Manifest) -> None:
        if change is None:
            self._relisted.set()
        else:
            self._overdue.discard(manifest["kind"])
            self._failures = 0
        (self._store.remove if change == "DELETED" else self._store.put)(manifest)


class _Feed:
    """kopf, in a thread of its own: on exit it cancels every task of the loop that it runs in."""

    def __init__(
        self,
        connection: Connection,
        selectors: Mapping[str, str],
        receive: Callable[[str | None, Manifest], None],
    ) -> None:
        loop, registry = asyncio.get_running_loop(), kopf.OperatorRegistry()
        settings = kopf.OperatorSettings()
        settings.posting.enabled = False
        settings.scanning.disabled = True
        settings.networking.connect_timeout = 10
        settings.networking.request_timeout = 60
        settings.networking.error_backoffs = [0.5, *[1] * 30, *[5] * 720]
        settings.watching.server_timeout = _WATCH_SECONDS
        settings.watching.client_timeout = _WATCH_SECONDS + 30

        # Only `on.event`: kopf's other handlers copy each spec into an annotation.
        async def forward(event: kopf.RawEvent, **_: Any) -> None:
            loop.call_soon_threadsafe(receive, event["type"], dict(event["object"]))

        async def login(**_: Any) -> kopf.ConnectionInfo:
            return await _credentials(connection)

        kopf.on.login(registry=registry)(login)
        for kind, selector in selectors.items():
            group, _, version = API_VERSIONS[kind].rpartition("/")
            kopf.on.event(group, version, plural(kind), id=kind, registry=registry)(forward)
            if selector:
                settings.watching.label_selectors[group, version, plural(kind)] = selector
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(registry, settings), daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def stop(self) -> None:
        self._stop.set()

    def _run(self, registry: kopf.OperatorRegistry, settings: kopf.OperatorSettings) -> None:
        operator = kopf.operator(
            registry=registry,
            settings=settings,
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


async def _credentials(connection: Connection) -> kopf.ConnectionInfo:
    configuration = await connection.configuration()
    header = await configuration.get_api_key_with_prefix("BearerToken") or ""
    return kopf.ConnectionInfo(
        server=configuration.host,
        ca_path=configuration.ssl_ca_cert,
        insecure=not configuration.verify_ssl,
        token=header.strip().rpartition(" ")[2] or None,
        certificate_path=configuration.cert_file,
        private_key_path=configuration.key_file,
        proxy_url=configuration.proxy,
        expiration=datetime.now(UTC) + _LOGIN_LIFETIME,
    )
