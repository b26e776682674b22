"""Runs jobs in worker processes, which unlike threads can be killed when they hang or swell."""

import asyncio
import contextlib
import logging
import os
import pickle
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spring_operator.controller.plans.jobs import LENGTH_BYTES, Compiling, Job, Suspect, frame
from spring_operator.controller.plans.memory import MIB, container_budget, resident
from spring_operator.controller.plans.mirror import Mirror
from spring_operator.controller.plans.writes import Writes
from spring_operator.objects import Key, Manifest
from spring_operator.planning.stages.idle.search import Found

log = logging.getLogger(__name__)

_PROGRAM = "from spring_operator.controller.plans.worker import serve; serve()"
_AT_LOW_PRIORITY = "import os; os.nice(10); "
# The seconds between readings of the workers' memory. It is read seldom while all are idle, as a
# solve that was left behind may still grow.
_OFTEN, _SELDOM = 0.05, 1.0
_COMPILING_SECONDS = 600.0  # A job that has to compile the search gets so much longer.


class WorkerError(Exception):
    """The worker hung, crashed, raised or took too much memory."""

    def __init__(self, what: str, suspect: Suspect | None, details: str = "") -> None:
        self.summary, self.suspect = f"the solver {what}", suspect
        super().__init__(f"{self.summary}\n{details}".strip())


@dataclass(eq=False)
class Worker:
    process: Process
    mirror: Mirror = field(default_factory=Mirror)
    is_last_resort: bool = False  # Nothing would answer its job in its place.
    ended_for: str = ""
    suspect: Suspect | None = None  # the last that its job announced

    @property
    def is_alive(self) -> bool:
        return self.process.returncode is None and not self.ended_for

    async def ask(
        self, job: Job, manifests: Mapping[Key, Manifest], limit: float, each: float
    ) -> Writes | str:
        self.suspect = None
        async with asyncio.timeout(limit) as timeout:
            await self._send(job, manifests)
            while True:
                answer: Writes | Suspect | str = await self._receive(timeout)
                if not isinstance(answer, Suspect):
                    return answer if isinstance(answer, str) else self.mirror.complete(answer)
                self.suspect = answer
                timeout.reschedule(asyncio.get_running_loop().time() + each)

    async def search(self, job: Job, manifests: Mapping[Key, Manifest]) -> Found | None:
        try:
            await self._send(job, manifests)
            answer: Found | str | None = await self._receive()
        except (EOFError, ConnectionError):
            await self.end("crashed")
            raise WorkerError(self.ended_for, None) from None
        if isinstance(answer, str):
            raise WorkerError("failed", None, answer)
        self.mirror.complete(Writes())
        return answer

    async def _send(self, job: Job, manifests: Mapping[Key, Manifest]) -> None:
        assert self.process.stdin
        self.process.stdin.write(frame(self.mirror.request(job, manifests)))
        await self.process.stdin.drain()

    async def _receive(self, watchdog: asyncio.Timeout | None = None) -> Any:
        assert self.process.stdout
        while True:
            length = int.from_bytes(await self.process.stdout.readexactly(LENGTH_BYTES))
            message = pickle.loads(await self.process.stdout.readexactly(length))
            if not isinstance(message, Compiling):
                return message
            log.warning("A worker is compiling the search. This takes about a minute, once")
            if watchdog:
                watchdog.reschedule(asyncio.get_running_loop().time() + _COMPILING_SECONDS)

    async def end(self, reason: str = "was stopped") -> None:
        self.ended_for = self.ended_for or reason
        with contextlib.suppress(ProcessLookupError):
            self.process.kill()
        await self.process.wait()


class WorkerPool:
    def __init__(self, size: int, memory_cap: int | None = None) -> None:
        """`memory_cap` is in bytes for each worker. Without it, all share the container's limit."""
        self._slots, self._cap = asyncio.Semaphore(size), memory_cap
        self._idle: list[Worker] = []
        self._busy: list[Worker] = []
        self._searcher: Worker | None = None  # the idle search's own, which takes no slot
        self._has_work = asyncio.Event()

    async def warm_up(self) -> None:
        self._idle.append(await _spawn())

    async def close(self) -> None:
        while self._idle:
            await self._idle.pop().end()

    async def searcher(self) -> Worker:
        """It has a process group of its own. If we are killed while it is stopped, the kernel
        then hangs up on it."""
        if not (self._searcher and self._searcher.is_alive):
            self._searcher = await _spawn(_AT_LOW_PRIORITY + _PROGRAM, process_group=0)
            self._has_work.set()
        return self._searcher

    async def end_searcher(self) -> None:
        searcher, self._searcher = self._searcher, None
        if searcher:
            await searcher.end()

    async def run(
        self,
        job: Job,
        manifests: Mapping[Key, Manifest],
        limit: float,
        is_last_resort: bool = False,
        each: float = 0.0,
    ) -> Writes:
        """The job has `limit` seconds. In a screening, each announced service has `each`."""
        async with self._slots:
            self._idle = [worker for worker in self._idle if worker.is_alive]
            self._idle.sort(key=lambda worker: job.substrate in worker.mirror)
            worker = self._idle.pop() if self._idle else await _spawn()
            worker.is_last_resort = is_last_resort
            self._busy.append(worker)
            self._has_work.set()
            try:
                answer = await worker.ask(job, manifests, limit, each)
            except TimeoutError:
                await worker.end()
                what = f"hung for {each if worker.suspect else limit:g} s"
                raise WorkerError(what, worker.suspect) from None
            except (EOFError, ConnectionError):
                await worker.end("crashed")
                raise WorkerError(worker.ended_for, worker.suspect) from None
            except BaseException:
                await worker.end()
                raise
            finally:
                self._busy.remove(worker)
            self._idle.append(worker)
        if isinstance(answer, str):
            raise WorkerError("failed", worker.suspect, answer)
        return answer

    async def watch_memory(self) -> None:
        """Ends a worker before the kernel would end the container. Runs until cancelled."""
        while True:
            budget = None if self._cap else container_budget()  # A pod's limit can change.
            while worker := self._too_large(budget):
                size = resident(worker.process.pid).total
                await worker.end(f"ran out of memory at {size / MIB:.0f} MiB")
            self._has_work.clear()
            may_grow = (self._busy or self._searcher) and (self._cap or budget is not None)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_OFTEN if may_grow else _SELDOM):
                    await self._has_work.wait()

    def _too_large(self, budget: int | None) -> Worker | None:
        everyone = (self._searcher, *self._idle, *self._busy)
        sizes = {w: resident(w.process.pid) for w in everyone if w and w.is_alive}
        searcher = [worker for worker in sizes if worker is self._searcher]
        idle = [worker for worker in self._idle if worker in sizes]
        busy = [worker for worker in self._busy if worker in sizes and not worker.is_last_resort]
        if self._cap:
            return next((w for w in (*searcher, *idle, *busy) if sizes[w].total > self._cap), None)
        taken = resident(os.getpid()).private + sum(size.private for size in sizes.values())
        if budget is None or taken <= budget:
            return None
        # No plan waits for the searcher. An idle worker has only its memory of plans to lose.
        return max(searcher or idle or busy, key=lambda worker: sizes[worker].private, default=None)


async def _spawn(program: str = _PROGRAM, process_group: int | None = None) -> Worker:
    command = sys.executable, "-P", "-c", program
    start = asyncio.create_subprocess_exec
    return Worker(await start(*command, stdin=PIPE, stdout=PIPE, process_group=process_group))
