"""Asks a peer for its answer, in a process that is stopped if it overruns its time or memory.

A peer is a module with `solve(*arguments, seconds) -> Answer`.
"""

import importlib
import os
import pickle
import resource
import signal
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from benchmarks.child import run_python
from spring_solver import Overlay

NO_ANSWER, TOO_LARGE = "no answer", "too large"
_MAX_BYTES = 4 * 2**30


@dataclass(frozen=True)
class Answer:
    seconds: float | None  # building the model included
    failure: str = ""
    overlays: Mapping[str, Overlay] | None = None
    objective: float | None = None  # of a model that has no overlays
    bound: float | None = None
    is_optimal: bool = False


def ask(module: str, *arguments: object, seconds: float) -> tuple[Answer, float]:
    """Returns the peak MiB too."""
    question = pickle.dumps((module, arguments, seconds))
    done = run_python("-c", f"from {__name__} import reply; reply()", given=question)
    if done.status == 0:
        return pickle.loads(done.output), done.mebibytes
    if done.status == -signal.SIGALRM:
        return Answer(_hard_stop(seconds), NO_ANSWER), done.mebibytes
    if done.status < 0:
        return Answer(None, f"ended by {signal.Signals(-done.status).name}"), done.mebibytes
    raise RuntimeError(f"{module} failed:\n{done.errors}")


def reply() -> None:
    """The child's side of `ask`."""
    module, arguments, seconds = pickle.load(sys.stdin.buffer)
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)  # HiGHS prints now and then
        peer = importlib.import_module(module)
        with suppress(ValueError):  # macOS refuses this limit
            resource.setrlimit(resource.RLIMIT_AS, (_MAX_BYTES, _MAX_BYTES))
        # With no handler, the alarm ends the process even while HiGHS runs.
        signal.setitimer(signal.ITIMER_REAL, _hard_stop(seconds))
        try:
            answer = peer.solve(*arguments, seconds)
        except MemoryError:
            answer = Answer(None, TOO_LARGE)
        signal.setitimer(signal.ITIMER_REAL, 0)
        pickle.dump(answer, output)


def _hard_stop(seconds: float) -> float:
    """HiGHS looks at the clock only now and then, and a slightly late answer still counts."""
    return 1.3 * seconds + 1
