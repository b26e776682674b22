"""Runs jobs in worker processes, which unlike threads can be killed when a solver hangs."""

import asyncio
import contextlib
import pickle
import sys
from asyncio.subprocess import PIPE, Process

from spring_operator.controller.worker import LENGTH_BYTES, Job, frame
from spring_operator.controller.writes import Writes

_PROGRAM = "from spring_operator.controller.worker import serve; serve()"


class WorkerError(Exception):
    """The worker hung, crashed or raised."""


class WorkerPool:
    def __init__(self, size: int) -> None:
        self._slots = asyncio.Semaphore(size)
        self._idle: list[Process] = []

    async def warm_up(self) -> None:
        self._idle.append(await self._spawn())

    async def close(self) -> None:
        while self._idle:
            await _kill(self._idle.pop())

    async def run(self, job: Job, limit: float) -> Writes:
        async with self._slots:
            self._idle = [worker for worker in self._idle if worker.returncode is None]
            worker = self._idle.pop() if self._idle else await self._spawn()
            try:
                async with asyncio.timeout(limit):
                    answer = await _ask(worker, job)
            except BaseException as error:
                await _kill(worker)
                if isinstance(error, TimeoutError):
                    raise WorkerError(f"the solver hung for {limit:g} s") from None
                if isinstance(error, EOFError | ConnectionError):
                    raise WorkerError("the solver crashed") from None
                raise
            self._idle.append(worker)
        if isinstance(answer, str):
            raise WorkerError(f"the solver failed\n{answer}")
        return answer

    @staticmethod
    async def _spawn() -> Process:
        command = sys.executable, "-P", "-c", _PROGRAM
        return await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE)


async def _ask(worker: Process, job: Job) -> Writes | str:
    assert worker.stdin
    assert worker.stdout
    worker.stdin.write(frame(job))
    await worker.stdin.drain()
    length = int.from_bytes(await worker.stdout.readexactly(LENGTH_BYTES))
    answer: Writes | str = pickle.loads(await worker.stdout.readexactly(length))
    return answer


async def _kill(worker: Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        worker.kill()
    await worker.wait()
