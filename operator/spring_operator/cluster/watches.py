"""Keeps the store current, by watches and by periodic lists.

A watch can stall without an error. So the store is compared with a list of metadata at intervals,
and watches that have fallen silent are restarted.
"""

import asyncio
import logging
from collections.abc import Callable, Collection, Coroutine, Mapping
from typing import Any

from spring_operator.cluster.api import Api, ApiError, Selectors
from spring_operator.cluster.feed import Feed
from spring_operator.cluster.store import Store, size_of
from spring_operator.cluster.stream import Stream
from spring_operator.cluster.transport import TooLargeError
from spring_operator.objects import Manifest, key_of, plural, version_of

log = logging.getLogger(__name__)

_FAILURES_UNTIL_DEAD = 3
_LISTS = ""
_LAG = 0.25  # A busy watch may be so many seconds behind a list.


class Watches:
    def __init__(
        self,
        api: Api,
        store: Store,
        selectors: Mapping[str, Selectors],
        period: float,
        namespace: str = "",
    ) -> None:
        self.synced = asyncio.Event()
        self.on_change: Callable[[], None] = self._log_failure  # after a first list or watch too
        self._api, self._store, self._selectors, self._period = api, store, selectors, period
        self._namespace = namespace
        self._outcomes: dict[str, ApiError | None] = {}  # of each kind's watch, and of the lists
        self._lock = asyncio.Lock()
        self._overdue: set[str] = set()  # kinds with a change that their watch has yet to report
        self._failures = 0

    @property
    def is_alive(self) -> bool:
        return self._failures < _FAILURES_UNTIL_DEAD

    @property
    def failure(self) -> ApiError | None:
        return next(filter(None, map(self._outcomes.get, (_LISTS, *self._selectors))), None)

    @property
    def is_following(self) -> bool:
        """Whether each kind has been listed, and its watch has begun."""
        return not self.failure and self._outcomes.keys() >= {_LISTS, *self._selectors}

    async def sync(self, only: Collection[str] = (), lag: float = 0.0) -> bool:
        """Updates the store, or `only` these kinds. Returns whether it had missed a change.

        A change that the watch brings within `lag` seconds was not missed, and needs no full list.
        """
        missed = False
        for kind in only or self._selectors:
            if (await self._sync_kind(kind, lag))[0]:
                missed = True
                self._overdue.add(kind)
        return missed

    async def run(self) -> None:
        try:
            await self._run()
        finally:
            self._outcomes.clear()

    async def _run(self) -> None:
        while not await self._try_sync():
            await asyncio.sleep(1)  # the CRDs may still be on their way
        while True:
            self._overdue.clear()
            feed = asyncio.create_task(self._follow())
            try:
                await self._until_silent(feed)
            finally:
                feed.cancel()
            if feed.done():
                feed.result()
            self._failures += 1
            log.warning("The watches have stopped reporting; restarting them")
            await asyncio.sleep(1)

    def _follow(self) -> Coroutine[Any, Any, None]:
        callbacks = self._relist, self._receive, self._note
        return Stream(self._api, self._selectors, *callbacks, self._namespace).run()

    async def _until_silent(self, feed: asyncio.Task[None]) -> None:
        while not feed.done():
            overdue = set(self._overdue)
            await asyncio.wait([feed], timeout=self._period)
            silent = overdue & self._overdue
            if await self._try_sync(_LAG) and silent:
                return

    async def _sync_kind(self, kind: str, lag: float = 0.0) -> tuple[bool, int]:
        """Returns whether the store had missed a change, and the version that it has now."""
        async with self._lock:
            asked = kind, self._namespace, self._selectors[kind]
            is_restored = False
            if newest := self._store.newest(kind):
                listed, version = await self._api.list_as(_stub(kind), *asked, metadata_only=True)
                is_restored = version < newest  # A list is never older than what was known before.
                if lag and not is_restored and self._store.has_missed(kind, listed, version):
                    await asyncio.sleep(lag)
                if not is_restored and not self._store.has_missed(kind, listed, version):
                    return False, version
            listed, version = await self._api.list_as(self._keeper(kind), *asked)
            self._store.replace(kind, listed, version, is_restored)
            return bool(newest or listed), version

    def _keeper(self, kind: str) -> Callable[[Manifest], Manifest]:
        """Slims each changed object as it comes, and ends a list that the store has no room for."""
        typed, room = {"apiVersion": self._api.versions[kind], "kind": kind}, self._store.capacity

        def keep(item: Manifest) -> Manifest:
            nonlocal room
            item = item | typed
            kept = self._store.get(key_of(item))
            if not kept or version_of(kept) != version_of(item):
                kept = self._store.slim(item)
            if (room := room - size_of(kept)) < 0:
                raise TooLargeError(f"the list of {plural(kind)}")
            return kept

        return keep

    async def _relist(self, kind: str) -> int:
        _, version = await self._sync_kind(kind)
        self._check_room()
        self._overdue.discard(kind)  # the new watch will not report earlier changes
        return version

    async def _try_sync(self, lag: float = 0.0) -> bool:
        try:
            try:
                await self.sync(lag=lag)
            except ApiError:  # The token may have expired, or been replaced, just now.
                await self.sync()
        except ApiError as error:
            self._note(_LISTS, error)
            return False
        self.synced.set()
        self._note(_LISTS, None)
        return True

    def _note(self, subject: str, error: ApiError | None) -> None:
        before = str(self.failure), len(self._outcomes)
        self._outcomes[subject] = error
        if before != (str(self.failure), len(self._outcomes)):
            self.on_change()

    def _log_failure(self) -> None:
        if error := self.failure:
            cure = " Are the CRDs installed?" if error.status == 404 else ""
            log.warning("Cannot list or watch: %s.%s", error, cure)

    def _receive(self, manifest: Manifest, is_gone: bool) -> None:
        self._overdue.discard(manifest["kind"])
        self._failures = 0
        (self._store.remove if is_gone else self._store.put)(manifest)
        self._check_room()

    def _check_room(self) -> None:
        if self._store.size > self._store.capacity:
            raise TooLargeError("the sum of the watched objects")


class KopfWatches(Watches):
    """For our own kinds."""

    _has_followed = False

    def _follow(self) -> Coroutine[Any, Any, None]:
        # The first watches go on from the lists that were just made.
        kinds = () if self._has_followed else self._selectors
        listed_at, self._has_followed = {k: self._store.listed_at[k] for k in kinds}, True

        async def relist(kind: str) -> int:
            return listed_at.pop(kind, 0) or await self._relist(kind)

        return Feed(self._api, self._selectors, relist, self._receive).run()


def _stub(kind: str) -> Callable[[Manifest], Manifest]:
    """Keeps a listed object's name and version. The rest of its metadata is ten times as large."""

    def stub(item: Manifest) -> Manifest:
        metadata = item["metadata"]
        names = metadata.keys() & {"namespace", "name", "resourceVersion"}
        return {"kind": kind, "metadata": {name: metadata[name] for name in names}}

    return stub
