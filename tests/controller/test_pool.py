"""A worker that compiles the search is not taken for one that hangs."""

import asyncio
from datetime import UTC, datetime
from functools import partial

import pytest

from spring_operator.controller.plans import pool
from spring_operator.controller.plans.jobs import Job
from spring_operator.planning.input import Options

WORKER = """
from spring_operator.controller.plans import worker
def answer(*_):
    {}
    return worker.Writes()
worker.Planners.answer = answer
worker.serve()
"""
COMPILES = "from spring_solver.compiled import functions; functions._warn_once()"


async def patience_after_one_job(monkeypatch):
    """The seconds that the job's watchdog had left when the answer came."""
    watchdogs, timeout = [], asyncio.timeout
    monkeypatch.setattr(asyncio, "timeout", lambda s: watchdogs.append(timeout(s)) or watchdogs[-1])
    workers = pool.WorkerPool(1)
    try:
        await workers.run(Job("net", Options(), datetime.now(UTC)), {}, limit=100)
        return watchdogs[0].when() - asyncio.get_running_loop().time()
    finally:
        await workers.close()


@pytest.mark.parametrize(("work", "is_extended"), [(COMPILES, True), ("pass", False)])
def test_compiling_extends_the_time_of_a_job(work, is_extended, monkeypatch):
    monkeypatch.setattr(pool, "_spawn", partial(pool._spawn, WORKER.format(work)))
    assert (asyncio.run(patience_after_one_job(monkeypatch)) > 100) == is_extended
