"""Runs jobs in worker processes, which unlike threads can be killed when they hang or swell."""

import asyncio
import contextlib
import os
import pickle
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Mapping
from dataclasses import dataclass, field

from spring_operator.controller.plans.jobs import LENGTH_BYTES, Job, Suspect, frame
from spring_operator.controller.plans.memory import MIB, container_budget, resident
from spring_operator.controller.plans.mirror import Mirror
from spring_operator.controller.plans.writes import Writes
from spring_operator.objects import Key, Manifest

_PROGRAM = "from spring_operator.controller.plans.worker import serve; serve()"
# The seconds between readings of the workers' memory. It is read seldom while all are idle, as a
# solve that was left behind may still grow.
_OFTEN, _SELDOM = 0.05, 1.0


class WorkerError(Exception):
    """The worker hung, crashed, raised or took too much memory."""

    def __init__(self, what: str, suspect: Suspect | None, details: str = "") -> None:
        self.summary, self.suspect = f"the solver {what}", suspect
        super().__init__(f"{self.summary}\n{details}".strip())


@dataclass(eq=False)
class _Worker:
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
        stdin, stdout = self.process.stdin, self.process.stdout
        assert stdin
        assert stdout
        self.suspect = None
        async with asyncio.timeout(limit) as timeout:
            stdin.write(frame(self.mirror.request(job, manifests)))
            await stdin.drain()
            while True:
                length = int.from_bytes(await stdout.readexactly(LENGTH_BYTES))
                answer: Writes | Suspect | str = pickle.loads(await stdout.readexactly(length))
                if not isinstance(answer, Suspect):
                    return answer if isinstance(answer, str) else self.mirror.complete(answer)
                self.suspect = answer
                timeout.reschedule(asyncio.get_running_loop().time() + each)

    async def end(self, reason: str = "was stopped") -> None:
        self.ended_for = self.ended_for or reason
        with contextlib.suppress(ProcessLookupError):
            self.process.kill()
        await self.process.wait()


class WorkerPool:
    def __init__(self, size: int, memory_cap: int | None = None) -> None:
        """`memory_cap` is in bytes for each worker. Without it, all share the container's limit."""
        self._slots, self._cap = asyncio.Semaphore(size), memory_cap
        self._idle: list[_Worker] = []
        self._busy: list[_Worker] = []
        self._has_work = asyncio.Event()

    async def warm_up(self) -> None:
        self._idle.append(await _spawn())

    async def close(self) -> None:
        while self._idle:
            await self._idle.pop().end()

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
            is_limited = self._cap or budget is not None
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_OFTEN if self._busy and is_limited else _SELDOM):
                    await self._has_work.wait()

    def _too_large(self, budget: int | None) -> _Worker | None:
        sizes = {w: resident(w.process.pid) for w in (*self._idle, *self._busy) if w.is_alive}
        idle = [worker for worker in self._idle if worker in sizes]
        busy = [worker for worker in self._busy if worker in sizes and not worker.is_last_resort]
        if self._cap:
            return next((w for w in (*idle, *busy) if sizes[w].total > self._cap), None)
        taken = resident(os.getpid()).private + sum(size.private for size in sizes.values())
        if budget is None or taken <= budget:
            return None
        # An idle worker has only its memory of earlier plans to lose.
        return max(idle or busy, key=lambda worker: sizes[worker].private, default=None)


async def _spawn() -> _Worker:
    command = sys.executable, "-P", "-c", _PROGRAM
    return _Worker(await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE))
