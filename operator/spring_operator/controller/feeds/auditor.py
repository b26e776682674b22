"""Keeps `status.failing` of each steered Overlay, with one query for each namespace."""

import contextlib
import logging
import time
from collections import defaultdict
from collections.abc import Iterator

from spring_operator.cluster.writer import Writer
from spring_operator.controller.runtime.index import SubstrateIndex
from spring_operator.controller.runtime.metrics import Metrics
from spring_operator.controller.runtime.queue import WorkQueue
from spring_operator.feeds import failures
from spring_operator.feeds.prometheus import Client, Prometheus, QueryError
from spring_operator.objects import OVERLAY, Key, Manifest, key_of, status_of
from spring_operator.snapshot.failing import failing_in

log = logging.getLogger(__name__)

_POLLS_PER_WINDOW = 4
_WINDOWS_HELD = 5  # Without data, a failure stays in the status for this long.


class Auditor:
    """It also runs without a Prometheus, to clear what an operator with one has left."""

    def __init__(
        self,
        writer: Writer,
        index: SubstrateIndex,
        metrics: Metrics,
        prometheus: Prometheus | None,
        window_seconds: float,
    ) -> None:
        self._writer, self._index = writer, index
        self._prometheus, self._window = prometheus, window_seconds
        self._client: Client | None = None
        self._overlays: defaultdict[str, set[Key]] = defaultdict(set)  # by namespace
        self._without_data_since: dict[Key, float] = {}
        self._unanswered: set[str] = set()  # the namespaces whose last query failed
        self.queue = WorkQueue("requests", self._audit, metrics)
        writer.store.listeners.append(self._on_change)

    async def run(self) -> None:
        self._without_data_since.clear()
        client = self._prometheus.client() if self._prometheus else contextlib.nullcontext()
        async with client as self._client:
            await self.queue.run(lambda: list(self._overlays))

    def _on_change(self, before: Manifest | None, after: Manifest | None) -> None:
        changed = after or before
        if not changed or changed["kind"] != OVERLAY or (before and after):
            return
        key = key_of(changed)
        siblings = self._overlays[key.namespace]
        if after and not siblings:
            self.queue.poke(key.namespace)
        (siblings.add if after else siblings.discard)(key)
        self._without_data_since.pop(key, None)

    async def _audit(self, namespace: str) -> float | None:
        if not self._overlays[namespace]:
            del self._overlays[namespace]
            self._unanswered.discard(namespace)
            return None
        is_watched = any(map(self._is_watched, self._ours(namespace)))
        tallies, is_partial = await self._ask(namespace) if is_watched else ({}, False)
        for overlay in self._ours(namespace):
            key, last = key_of(overlay), failing_in(status_of(overlay))
            arcs = tallies.get(key.name) if self._is_watched(overlay) else {}
            found = failures.failing(arcs or {}, last)
            # A partial result may lack the very proxies whose requests fail.
            if last and (arcs is None or (is_partial and not found)):
                since = self._without_data_since.setdefault(key, time.monotonic())
                if time.monotonic() - since < _WINDOWS_HELD * self._window:
                    continue
            self._without_data_since.pop(key, None)
            status = {"failing": found.manifest()} if found else {}
            await self._writer.set_status(overlay, status, ["failing"])
        return self._window / _POLLS_PER_WINDOW if self._client else None

    async def _ask(
        self, namespace: str
    ) -> tuple[dict[str, dict[failures.Arc, failures.Tally]], bool]:
        """Also returns whether the result may be partial."""
        assert self._client
        query = failures.query(namespace, self._window)
        try:
            samples, warning = await self._client.ask_for_series(query, namespace)
        except QueryError as error:
            if namespace not in self._unanswered:
                log.warning("Cannot tell whether requests fail in %s: %s", namespace, error)
            self._unanswered.add(namespace)
            return {}, False
        self._unanswered.discard(namespace)
        return failures.tallies(samples), warning is not None

    def _ours(self, namespace: str) -> Iterator[Manifest]:
        stored = filter(None, map(self._writer.store.get, sorted(self._overlays[namespace])))
        return (o for o in stored if all(map(self._index.is_ours, self._index.substrates_of(o))))

    def _is_watched(self, overlay: Manifest) -> bool:
        template = self._index.template_of(overlay)
        return bool(self._client and template and "steering" in template["spec"])
