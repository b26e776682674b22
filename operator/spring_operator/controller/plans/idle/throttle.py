"""Holds a process to a share of the processors, by stopping it and letting it go on.

The search cannot be interrupted from inside. Short pauses make it see a slower machine.
"""

import asyncio
import contextlib
import os
import signal
import time
from asyncio.subprocess import Process
from collections.abc import Callable
from pathlib import Path

from spring_operator.controller.runtime.metrics import Metrics

_TICK = 0.05
_MOST_SAVED = 0.25  # The budget of so many seconds may be saved up.
_THREADS = 2  # Where the kernel does not tell, the search is taken to keep so many cores busy.


class Throttle:
    def __init__(self, cores: float, must_yield: Callable[[], bool], metrics: Metrics) -> None:
        self._cores, self._must_yield, self._metrics = cores, must_yield, metrics
        self._process: Process | None = None  # while it is held
        self._is_running = self._is_interrupted = False
        self._credit = 0.0  # in seconds of processor time
        self._counted = 0, 0.0  # a process, and how much of its time has been charged
        self.used = 0.0  # by the process since `hold` began

    def interrupt(self) -> None:
        if self._process and not self._is_interrupted:
            self._is_interrupted = True
            self._metrics.idle_interruptions.inc()
            self._let_run(False)

    async def hold(self, process: Process, patience: float) -> None:
        """Returns once the process has been left to search for `patience` seconds. It is stopped
        when this ends or is cancelled."""
        self._process, self._is_running, self._is_interrupted = process, False, False
        self.used, last = 0.0, time.monotonic()
        try:
            while patience > 0:
                if self._must_yield():
                    self.interrupt()
                else:
                    self._is_interrupted = False
                    self._let_run(self._credit >= 0)
                await asyncio.sleep(_TICK)
                last, elapsed = (now := time.monotonic()), now - last
                self._charge(process.pid, elapsed)
                patience -= 0 if self._is_interrupted else elapsed
        finally:
            self._let_run(False)
            self._charge(process.pid, time.monotonic() - last)
            self._process = None

    def _charge(self, pid: int, elapsed: float) -> None:
        before = self._counted[1] if self._counted[0] == pid else 0.0
        total = cpu_seconds(pid)
        used = _THREADS * elapsed * self._is_running if total is None else max(0.0, total - before)
        self._counted = pid, before + used
        self._credit = min(self._credit + self._cores * elapsed - used, self._cores * _MOST_SAVED)
        self.used += used
        self._metrics.idle_cpu.inc(used)

    def _let_run(self, may_run: bool) -> None:
        is_news = not (may_run and self._is_running)  # A new process runs unasked.
        if is_news and self._process and self._process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._process.pid, signal.SIGCONT if may_run else signal.SIGSTOP)
        self._is_running = may_run


def cpu_seconds(pid: int) -> float | None:
    """Of all the process's threads. Only Linux tells."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
