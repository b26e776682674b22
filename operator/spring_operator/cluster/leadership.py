"""Leader election on a Lease.

The old leader has always stopped before a new one starts. With a lease of 15 s, a leader may start
writes for 10 s after it began its last good renewal, and they time out at 13.5 s. A rival waits
the whole 15 s, by its own clock, after it last saw the Lease change.
"""

import asyncio
import contextlib
import logging
import math
import socket
import time
import uuid
from datetime import UTC, datetime

from spring_operator.cluster.api import API_VERSIONS, Api, ApiError
from spring_operator.objects import Key, Manifest

log = logging.getLogger(__name__)


class Leadership:
    def __init__(self, api: Api, namespace: str, name: str, duration: float) -> None:
        self._api, self._key, self._duration = api, Key("Lease", namespace, name), duration
        self._identity = f"{socket.gethostname()}_{uuid.uuid4().hex[:8]}"
        self._interval = duration / 7.5
        self._renewed = -math.inf
        self._last_seen: Manifest | None = None
        self._unchanged_since = -math.inf

    def write_allowance(self) -> float:
        """For how many seconds a write that starts now may run; 0 if none may start."""
        age = time.monotonic() - self._renewed
        return 0.9 * self._duration - age if age < self._duration * 2 / 3 else 0.0

    async def acquire(self) -> None:
        while not await self._try_to_claim():
            await asyncio.sleep(self._interval)
        log.info("Leading as %s", self._identity)

    async def keep_renewing(self) -> None:
        """Renews the Lease, and returns once that has failed for too long."""
        while self.write_allowance():
            await asyncio.sleep(self._interval)
            await self._try_to_claim()
        log.warning("Could not renew the Lease; standing by")

    async def release(self) -> None:
        """Lets a successor start at once. Call it only when all writing has stopped."""
        self._renewed = -math.inf
        with contextlib.suppress(ApiError, TimeoutError):
            async with asyncio.timeout(2):
                lease = await self._api.get(self._key)
                if lease and lease["spec"].get("holderIdentity") == self._identity:
                    lease["spec"]["holderIdentity"] = ""
                    await self._api.replace(lease)

    async def _try_to_claim(self) -> bool:
        started = time.monotonic()
        try:
            async with asyncio.timeout(self._duration / 3):
                lease = await self._api.get(self._key)
                if not self._is_ours_to_take(lease):
                    self._renewed = -math.inf
                    return False
                claim = self._claim(lease)
                self._last_seen = await (self._api.replace if lease else self._api.create)(claim)
        except (ApiError, TimeoutError) as error:
            log.warning("Cannot renew or take the Lease: %s", str(error) or "timed out")
            return False
        self._renewed = started
        return True

    def _is_ours_to_take(self, lease: Manifest | None) -> bool:
        if lease and (not self._last_seen or lease["spec"] != self._last_seen["spec"]):
            self._last_seen, self._unchanged_since = lease, time.monotonic()
        # A deleted Lease still counts for its term, as its holder may not have noticed.
        spec = self._last_seen["spec"] if self._last_seen else {}
        if spec.get("holderIdentity") in (None, "", self._identity):
            return True
        term: float = spec.get("leaseDurationSeconds", self._duration)
        return time.monotonic() - self._unchanged_since > term

    def _claim(self, lease: Manifest | None) -> Manifest:
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        spec = dict(lease["spec"]) if lease else {}
        if spec.get("holderIdentity") != self._identity:
            spec |= {"acquireTime": now, "leaseTransitions": spec.get("leaseTransitions", -1) + 1}
        spec |= {
            "holderIdentity": self._identity,
            "leaseDurationSeconds": math.ceil(self._duration),
            "renewTime": now,
        }
        name = {"name": self._key.name, "namespace": self._key.namespace}
        metadata = lease["metadata"] if lease else name
        header = {"apiVersion": API_VERSIONS["Lease"], "kind": "Lease"}
        return header | {"metadata": metadata, "spec": spec}
