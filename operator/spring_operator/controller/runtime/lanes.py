"""Runs writes side by side, so that a namespace whose writes hang delays no other."""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from typing import Any

PATIENCE = 1.0  # Work that has run for this many seconds is late, and nobody waits for it.
_PER_NAMESPACE, _IN_ALL = 8, 16
_TURN = 0.1  # After so many seconds, work no longer counts towards the limit for all namespaces.

Work = Callable[[], Coroutine[Any, Any, None]]


@dataclass
class _Lane:
    slots: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(_PER_NAMESPACE))
    tasks: set[asyncio.Task[None]] = field(default_factory=set)
    is_late: asyncio.Future[None] = field(default_factory=asyncio.Future)


class Lanes:
    def __init__(self) -> None:
        self._lanes: dict[str, _Lane] = {}  # by namespace, while it has work
        self._slots = asyncio.Semaphore(_IN_ALL)

    def start(self, namespace: str, work: Work) -> asyncio.Task[None]:
        lane = self._lanes.setdefault(namespace, _Lane())
        task = asyncio.create_task(self._run(lane, work))
        lane.tasks.add(task)
        task.add_done_callback(lambda _: self._forget(namespace, task))
        return task

    async def wait_unless_late(self, namespace: str, task: asyncio.Task[None]) -> None:
        if not task.done():
            either = task, self._lanes[namespace].is_late
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)

    async def close(self) -> None:
        tasks = [task for lane in self._lanes.values() for task in lane.tasks]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _run(self, lane: _Lane, work: Work) -> None:
        async with lane.slots, AsyncExitStack() as leaving:
            async with self._slots:
                leaving.callback((running := asyncio.create_task(work())).cancel)
                await asyncio.wait([running], timeout=_TURN)
            await asyncio.wait([running], timeout=PATIENCE - _TURN)
            if not running.done() and not lane.is_late.done():
                lane.is_late.set_result(None)
            await running

    def _forget(self, namespace: str, task: asyncio.Task[None]) -> None:
        self._lanes[namespace].tasks.remove(task)
        if not self._lanes[namespace].tasks:
            del self._lanes[namespace]
