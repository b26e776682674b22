"""Writes that keep the store current, and that send only what differs."""

import logging
from collections.abc import Collection
from datetime import UTC, datetime

from spring_operator.cluster.api import Api, ApiError
from spring_operator.cluster.reports import Event as Event
from spring_operator.cluster.reports import status_patch
from spring_operator.cluster.store import Store
from spring_operator.objects import Manifest, key_of
from spring_operator.resources.schema.fields import timestamp

log = logging.getLogger(__name__)


class Writer:
    def __init__(self, api: Api, store: Store) -> None:
        self.api, self.store = api, store

    async def save(self, manifest: Manifest) -> Manifest:
        """Creates the object or, if it names a resource version, replaces that version."""
        exists = "resourceVersion" in manifest["metadata"]
        saved = await (self.api.replace if exists else self.api.create)(manifest)
        self.store.put(saved)
        return saved

    async def patch(self, stored: Manifest, patch: Manifest, subresource: str = "") -> None:
        self.store.put(await self.api.patch(stored, patch, subresource))

    async def delete(self, stored: Manifest) -> None:
        if stored["metadata"].get("deletionTimestamp"):
            return
        if lingering := await self.api.delete(stored):
            self.store.put(lingering)
        else:
            self.store.remove(stored)

    async def set_status(
        self, stored: Manifest, status: Manifest, own: Collection[str]
    ) -> Manifest:
        """Sets the `own` fields of the status as given, and leaves other writers' fields alone."""
        if patch := status_patch(stored, status, own):
            stored = await self.api.patch_status(stored, patch)
            self.store.put(stored)
        return stored

    async def report(self, subject: Manifest, event: Event) -> None:
        """Logs an Event and posts it. One that cannot be posted is not worth a retry."""
        key, now = key_of(subject), timestamp(datetime.now(UTC))
        log.log(logging.WARNING if event.is_warning else logging.INFO, "%s: %s", key, event.message)
        involved = {"apiVersion": subject["apiVersion"], "uid": subject["metadata"]["uid"]}
        body = {
            "apiVersion": "v1",
            "kind": "Event",
            "metadata": {
                "generateName": f"{key.name[:50].rstrip('.-')}-",
                "namespace": key.namespace or "default",
            },
            "involvedObject": involved | key._asdict(),
            "type": "Warning" if event.is_warning else "Normal",
            "reason": event.reason,
            "message": event.message[:1000],
            "source": {"component": "spring-operator"},
            "firstTimestamp": now,
            "lastTimestamp": now,
            "count": 1,
        }
        try:
            await self.api.create(body)
        except ApiError as error:
            log.warning("Cannot post an Event: %s", error)
