"""Keeps the store current, by kopf's watches and by periodic lists.

A watch can stall without an error. So the store is compared with a list of metadata at intervals,
and watches that have fallen silent are restarted.
"""

import asyncio
import logging
from collections.abc import Collection, Mapping

from spring_operator.cluster.api import Api, ApiError, Selectors
from spring_operator.cluster.feed import Feed
from spring_operator.cluster.store import Store
from spring_operator.objects import Manifest

log = logging.getLogger(__name__)

_FAILURES_UNTIL_DEAD = 3


class Watches:
    def __init__(self, api: Api, store: Store, selectors: Mapping[str, str], period: float) -> None:
        """`selectors` has a label selector, maybe empty, for each kind to watch."""
        self.synced = asyncio.Event()
        self._api, self._store, self._selectors, self._period = api, store, selectors, period
        self._lock = asyncio.Lock()
        self._overdue: set[str] = set()  # kinds with a change that their watch has yet to report
        self._failures = 0

    @property
    def is_alive(self) -> bool:
        return self._failures < _FAILURES_UNTIL_DEAD

    async def sync(self, only: Collection[str] = ()) -> bool:
        """Updates the store, or `only` these kinds. Returns whether it had missed a change."""
        missed = False
        for kind in only or self._selectors:
            if (await self._sync_kind(kind))[0]:
                missed = True
                self._overdue.add(kind)
        return missed

    async def run(self) -> None:
        while not await self._try_sync():
            await asyncio.sleep(1)  # the CRDs may still be on their way
        self.synced.set()
        while True:
            self._overdue.clear()
            kinds = {kind: Selectors(labels) for kind, labels in self._selectors.items()}
            feed = asyncio.create_task(Feed(self._api, kinds, self._relist, self._receive).run())
            try:
                await self._until_silent(feed)
            finally:
                feed.cancel()
            self._failures += 1
            log.warning("The watches have stopped reporting; restarting them")
            await asyncio.sleep(1)

    async def _until_silent(self, feed: asyncio.Task[None]) -> None:
        while not feed.done():
            overdue = set(self._overdue)
            await asyncio.wait([feed], timeout=self._period)
            silent = overdue & self._overdue
            if await self._try_sync() and silent:
                return

    async def _sync_kind(self, kind: str) -> tuple[bool, int]:
        """Returns whether the store had missed a change, and the version that it has now."""
        async with self._lock:
            only = Selectors(self._selectors[kind])
            listed, version = await self._api.list(kind, only=only, metadata_only=True)
            if missed := self._store.has_missed(kind, listed, version):
                listed, version = await self._api.list(kind, only=only)
                self._store.replace(kind, listed, version)
            return missed, version

    async def _relist(self, kind: str) -> int:
        _, version = await self._sync_kind(kind)
        self._overdue.discard(kind)  # the new watch will not report earlier changes
        return version

    async def _try_sync(self) -> bool:
        try:
            await self.sync()
        except ApiError as error:
            cure = " Are the CRDs installed?" if error.status == 404 else ""
            log.warning("Cannot list: %s.%s", error, cure)
            return False
        return True

    def _receive(self, manifest: Manifest, is_gone: bool) -> None:
        self._overdue.discard(manifest["kind"])
        self._failures = 0
        (self._store.remove if is_gone else self._store.put)(manifest)
