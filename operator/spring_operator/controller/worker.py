"""A process that plans. It answers pickled jobs on its standard streams until they close."""

import gc
import os
import pickle
import select
import signal
import sys
import traceback
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

from spring_operator.controller.writes import Writes, writes_for
from spring_operator.planning.observed import Observed
from spring_operator.planning.options import Options
from spring_operator.planning.planner import plan
from spring_operator.planning.snapshot import SnapshotReader
from spring_operator.resources.fields import Manifest
from spring_operator.resources.kinds import Key

LENGTH_BYTES = 8
_JOBS_PER_COLLECTION = 5


@dataclass(frozen=True)
class Job:
    substrate: str
    manifests: dict[Key, Manifest]
    options: Options
    now: datetime
    is_deployed: bool  # whether the operator runs workloads


def frame(message: object) -> bytes:
    data = pickle.dumps(message)
    return len(data).to_bytes(LENGTH_BYTES) + data


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the operator ends its workers itself
    jobs, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints now and then
    gc.set_threshold(100_000)
    uncollected = 0
    while header := jobs.read(LENGTH_BYTES):
        answer: Writes | str
        try:
            answer = _answer(pickle.loads(jobs.read(int.from_bytes(header))))
        except Exception:
            answer = traceback.format_exc()
        answers.write(frame(answer))
        answers.flush()
        # A full collection takes as long as a re-plan, so it waits for a pause while it can.
        uncollected += 1
        if uncollected >= _JOBS_PER_COLLECTION or not select.select([jobs], [], [], 1.0)[0]:
            gc.collect()
            uncollected = 0


def _answer(job: Job) -> Writes:
    snapshot = _reader(job.substrate).read(job.manifests.values())
    observed = Observed.of(snapshot, job.substrate) if job.is_deployed else None
    return writes_for(plan(snapshot, job.substrate, job.options, job.now, observed), job.manifests)


@lru_cache(maxsize=16)
def _reader(substrate: str) -> SnapshotReader:
    return SnapshotReader()
