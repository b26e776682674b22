"""The idle search's process is stopped for a change, for its budget, and for memory."""

import asyncio
import os
import sys
from pathlib import Path

import pytest

from spring_operator.controller.plans import pool
from spring_operator.controller.plans.idle.throttle import Throttle, cpu_seconds
from spring_operator.controller.plans.memory import Resident
from spring_operator.controller.runtime.metrics import Metrics

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc.")


async def comes_true(condition):
    async with asyncio.timeout(90):
        while not condition():
            await asyncio.sleep(0.01)


def is_stopped(process):
    return Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[0] == "T"


@pytest.fixture(autouse=True)
def spinning_workers(monkeypatch):
    monkeypatch.setattr(pool, "_PROGRAM", "exec('while True: pass')")


@pytest.mark.parametrize("cause", ["a change", "the budget"])
def test_the_process_stops_and_goes_on(cause):
    async def scenario():
        workers, waiting = pool.WorkerPool(1), []
        process = (await workers.searcher()).process
        throttle = Throttle(8 if cause == "a change" else 0.1, lambda: bool(waiting), Metrics())
        holding = asyncio.create_task(throttle.hold(process, 3600))
        try:
            await comes_true(lambda: throttle.used)
            if cause == "a change":
                waiting.append(cause)
                throttle.interrupt()
            await comes_true(lambda: is_stopped(process))
            used = cpu_seconds(process.pid)
            waiting.clear()
            await comes_true(lambda: cpu_seconds(process.pid) > used)
            assert os.getpriority(os.PRIO_PROCESS, process.pid) >= min(19, os.nice(0) + 10)
        finally:
            holding.cancel()
            await workers.end_searcher()

    asyncio.run(scenario())


def test_it_is_the_first_to_go_when_memory_runs_short(monkeypatch):
    monkeypatch.setattr(pool, "resident", lambda pid: Resident(100, 100))
    monkeypatch.setattr(pool, "container_budget", lambda: 250)

    async def scenario():
        workers = pool.WorkerPool(1)
        await workers.warm_up()
        searcher, watch = await workers.searcher(), asyncio.create_task(workers.watch_memory())
        try:
            await comes_true(lambda: searcher.process.returncode is not None)
            assert searcher.ended_for.startswith("ran out of memory")
            assert [each.is_alive for each in workers._idle] == [True]
        finally:
            watch.cancel()
            await workers.end_searcher()
            await workers.close()

    asyncio.run(scenario())
