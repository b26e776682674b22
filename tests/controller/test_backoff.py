"""Writes that fail or hang in one namespace pause there, and only there."""

import asyncio
import time

import pytest

from spring_operator.cluster.backoff import Backoff
from spring_operator.controller.runtime import lanes

RED, BLUE = ("red", "Overlay"), ("blue", "Overlay")


@pytest.fixture
def clock(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def test_the_pause_doubles_after_two_quick_retries_until_a_write_succeeds(clock):
    backoff, pauses = Backoff(), []
    for _ in range(9):
        pauses.append(backoff.note_failure(RED, clock[0], "no").seconds)
        clock[0] += pauses[-1]
    assert pauses == [0, 0, 2, 4, 8, 16, 30, 30, 30]
    backoff.note_failure(RED, clock[0], "no")
    assert (backoff.pause_of(RED).seconds_left, backoff.pause_of(BLUE).seconds_left) == (30, 0)
    backoff.note_success(RED)
    assert backoff.pause_of(RED).seconds_left == 0


def test_a_slow_failure_pauses_at_once_and_writes_side_by_side_count_as_one(clock):
    backoff = Backoff()
    pauses = [backoff.note_failure(RED, clock[0] - 10, "timed out") for _ in range(8)]
    assert {(each.seconds, each.failures, each.message) for each in pauses} == {
        (20, 1, "timed out")
    }


def test_hung_writes_of_many_namespaces_leave_room_for_another(monkeypatch):
    monkeypatch.setattr(lanes, "PATIENCE", 0.002)
    monkeypatch.setattr(lanes, "_TURN", 0.001)

    async def scenario():
        writes, never = lanes.Lanes(), asyncio.Event()
        hung = [writes.start(f"red{n % 5}", never.wait) for n in range(100)]
        await writes.wait_unless_late("red0", hung[0])
        await writes.start("blue", asyncio.Lock().acquire)
        assert not any(task.done() for task in hung)
        await writes.close()

    asyncio.run(asyncio.wait_for(scenario(), 60))
