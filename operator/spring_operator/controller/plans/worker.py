"""A process that plans. It answers pickled requests on its standard streams until they close."""

import gc
import logging
import os
import pickle
import signal
import sys
import time
import traceback
from collections.abc import Callable

from spring_operator.controller.plans.incremental import IncrementalPlanner
from spring_operator.controller.plans.jobs import LENGTH_BYTES, Compiling, Request, Suspect, frame
from spring_operator.controller.plans.screening import screen
from spring_operator.controller.plans.writes import Writes
from spring_operator.planning.input import Context
from spring_operator.planning.input.inputs import inputs_of
from spring_operator.planning.stages.idle.search import Found, search_round

_WORK_PER_COLLECTION = 20  # Between full collections, work takes this many times as long.


class Planners:
    """One for each Substrate that the pool has this worker remember."""

    def __init__(self) -> None:
        self._planners: dict[str, IncrementalPlanner] = {}

    def answer(self, request: Request, announce: Callable[[Suspect], None]) -> Writes:
        planner = self._updated(request)
        if request.job.screening:
            screen(planner.whole_snapshot(), request.job, announce)
            return Writes()
        return planner.answer(request.job)

    def search(self, request: Request) -> Found | None:
        job = request.job
        assert job.search
        inputs = inputs_of(self._updated(request).whole_snapshot(), job.substrate)
        if not inputs.network:
            return None
        return search_round(Context.of(inputs, job.options, job.now, job.inventory), job.search)

    def _updated(self, request: Request) -> IncrementalPlanner:
        name = request.job.substrate
        self._planners = {kept: self._planners[kept] for kept in request.remembered}
        if name not in self._planners:
            self._planners[name] = IncrementalPlanner(name)
        self._planners[name].update(request.changes)
        return self._planners[name]


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The operator ends its workers itself.
    requests, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints now and then.
    gc.set_threshold(100_000)
    planners, collect_at = Planners(), 0.0

    def send(message: Writes | Found | Suspect | Compiling | str | None) -> None:
        answers.write(frame(message))
        answers.flush()

    def announce_compiling(_: logging.LogRecord) -> bool:
        """The pool must hear of this, or it would take the wait for a hang."""
        send(Compiling())
        return False

    logging.getLogger("spring_solver.compiled.functions").addFilter(announce_compiling)
    while header := requests.read(LENGTH_BYTES):
        try:
            request = pickle.loads(requests.read(int.from_bytes(header)))
            send(planners.search(request) if request.job.search else planners.answer(request, send))
        except Exception:
            send(traceback.format_exc())
        # A full collection visits all that is remembered, so it gets a fixed share of the time.
        if (started := time.process_time()) < collect_at:
            gc.collect(1)
        else:
            gc.collect()
            collect_at = started + _WORK_PER_COLLECTION * (time.process_time() - started)
