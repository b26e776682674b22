"""What other people's pods request, summed by Node.

There may be tens of thousands, so of each only its Node and its requests are kept, and they are
listed again only if the watch has expired, failed or fallen silent.
"""

import asyncio
import contextlib
import functools
import math
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from spring_operator.cluster.api import Api, ApiError, Selectors
from spring_operator.cluster.feed import Feed
from spring_operator.objects import MANAGED_BY, Manifest, version_of
from spring_operator.resources.builtin.pod_requests import Amounts, reserved_by

# The server reports a pod that stops matching as deleted.
_THEIRS = Selectors(
    labels="!=".join(MANAGED_BY),
    fields="spec.nodeName!=,status.phase!=Succeeded,status.phase!=Failed",
)
_LONGEST_SILENCE = 300.0  # seconds; nothing else tells a stalled watch from a quiet cluster


class _Usage(NamedTuple):
    """One pod's requests, in whole millicores and bytes so that sums do not drift."""

    machine: str
    units: tuple[tuple[str, int], ...]


class _Totals:
    def __init__(self, usages: Iterable[tuple[str, _Usage]] = (), version: int = 0) -> None:
        self.listed_at = version
        self.taken: dict[str, Amounts] = {}  # by machine
        self._usages: dict[str, _Usage] = {}  # by the pod's UID
        self._units: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for uid, usage in usages:
            self.set(uid, usage)

    def set(self, uid: str, usage: _Usage | None) -> bool:
        """Returns whether that changed a sum."""
        before = self._usages.pop(uid, None)
        if usage:
            self._usages[uid] = usage
        if usage == before:
            return False
        for each, sign in ((before, -1), (usage, 1)):
            if each:
                self._add(each, sign)
        return True

    def _add(self, usage: _Usage, sign: int) -> None:
        machine, units = usage.machine, self._units[usage.machine]
        for name, count in usage.units:
            units[name] += sign * count
        self.taken[machine] = {name: n / _units_per_amount(name) for name, n in units.items() if n}
        if not self.taken[machine]:
            del self.taken[machine], self._units[machine]


class Neighbours:
    def __init__(self, api: Api) -> None:
        self.synced = asyncio.Event()  # set from the first list until `run` ends
        self.failure: str | None = None  # why the last list failed; the last sums are kept
        self.listeners: list[Callable[[], None]] = []
        self._api, self._totals = api, _Totals()
        self._silence: asyncio.Timeout | None = None

    def taken(self) -> Mapping[str, Amounts]:
        """Returns a copy of the sums by machine, with the number of pods as "pods"."""
        return dict(self._totals.taken)

    async def run(self) -> None:
        try:
            while True:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(None) as self._silence:
                        await Feed(self._api, {"Pod": _THEIRS}, self._relist, self._receive).run()
                self._silence = None
                await asyncio.sleep(1)
        finally:
            self._silence = self.failure = None
            self.synced.clear()

    async def _relist(self, _: str) -> int:
        self._expect_event_within(None)
        try:
            totals = await _read_totals(self._api)
        except ApiError as error:
            if self.failure != str(error):
                self.failure = str(error)
                self._notify()
            raise
        has_changed = self.failure or not self.synced.is_set() or totals.taken != self._totals.taken
        self._totals, self.failure = totals, None
        self.synced.set()
        self._expect_event_within(_LONGEST_SILENCE)
        if has_changed:
            self._notify()
        return totals.listed_at

    def _receive(self, pod: Manifest, is_gone: bool) -> None:
        if version_of(pod) <= self._totals.listed_at:
            return  # a late event of the watch before this list
        self._expect_event_within(_LONGEST_SILENCE)
        uid, usage = _usage_of(pod)
        if self._totals.set(uid, None if is_gone else usage):
            self._notify()

    def _expect_event_within(self, seconds: float | None) -> None:
        if self._silence and not self._silence.expired():
            self._silence.reschedule(seconds and asyncio.get_running_loop().time() + seconds)

    def _notify(self) -> None:
        for listener in self.listeners:
            listener()


async def read_taken(api: Api) -> Mapping[str, Amounts]:
    """Returns what `Neighbours.taken` would, from one list and without a watch."""
    return (await _read_totals(api)).taken


async def _read_totals(api: Api) -> _Totals:
    return _Totals(*await api.list_as(_usage_of, "Pod", only=_THEIRS))


def _usage_of(pod: Manifest) -> tuple[str, _Usage]:
    units = _in_units(tuple(sorted(reserved_by(pod).items())))
    return pod["metadata"]["uid"], _Usage(sys.intern(pod["spec"]["nodeName"]), units)


@functools.lru_cache(maxsize=4096)  # so that pods of one size share the result
def _in_units(amounts: tuple[tuple[str, float], ...]) -> tuple[tuple[str, int], ...]:
    # Requests are whole thousandths, so `round` removes nothing but float error.
    units = {
        name: math.ceil(round(amount * _units_per_amount(name), 3)) for name, amount in amounts
    }
    return tuple((units | {"pods": 1}).items())


def _units_per_amount(resource: str) -> int:
    return 1000 if resource == "cpu" else 1
