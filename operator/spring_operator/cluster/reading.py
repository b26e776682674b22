"""Reads a cluster's objects once, for the command line."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from spring_operator.cluster.access.connection import Connection
from spring_operator.cluster.api import ApiError, connect
from spring_operator.errors import InputError
from spring_operator.resources.kinds import KINDS, SUBSTRATE
from spring_operator.resources.schema.fields import Manifest


class Found(NamedTuple):
    manifests: list[Manifest]
    namespace: str


def read_objects(
    connection: Connection, namespace: str | None, warn: Callable[[str], None]
) -> Found:
    """From all namespaces if that is allowed, as they share the capacity."""

    async def read() -> Found:
        async with connect(connection) as api:
            own = namespace or connection.namespace()

            async def list_in(scope: str) -> list[Manifest]:
                lists = [await api.list(kind, "" if kind == SUBSTRATE else scope) for kind in KINDS]
                return [manifest for items, _ in lists for manifest in items]

            try:
                return Found(await list_in(""), own)
            except ApiError as error:
                if error.status != 403:
                    raise
            found = Found(await list_in(own), own)
            warn(f"you may read only namespace {own}; capacity that others use counts as free")
            return found

    try:
        return asyncio.run(read())
    except ApiError as error:
        cure = "is spring-operator installed?" if error.status == 404 else "use -f to work on files"
        raise InputError(f"{error}; {cure}") from None
