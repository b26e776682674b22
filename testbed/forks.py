"""Starts the operator as a fork of a process that has imported it already.

Imports are most of what an operator and its worker cost in a short test. A fork skips them, and is
still a process of its own, with its own arguments, signals and exit status.
"""

import asyncio
import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "spring_operator.cli.main",
        "spring_operator.controller.operator",
        "spring_operator.controller.plans.worker",
        "spring_solver.search.loop",
    ]
)
_PYTHONPATH = os.environ.get("PYTHONPATH")


def can_fork() -> bool:
    """A fork would not see the modules that a test has put on PYTHONPATH."""
    return os.environ.get("PYTHONPATH") == _PYTHONPATH


class Fork:
    """Runs `springctl` with these arguments. It has the methods of Popen that the testbed uses."""

    def __init__(self, arguments: Sequence[str], log: Path, env: Mapping[str, str]) -> None:
        self._process = _CONTEXT.Process(target=_run_command, args=(arguments, log, env))
        self._process.start()
        self._lock = threading.Lock()  # The exit status can be read only once.
        self.pid = self._process.pid
        self.terminate, self.kill = self._process.terminate, self._process.kill

    def poll(self) -> int | None:
        with self._lock:
            return self._process.exitcode

    def wait(self, timeout: float | None = None) -> int:
        with self._lock:
            self._process.join(timeout)
        if (status := self.poll()) is None:
            raise subprocess.TimeoutExpired("springctl", timeout or 0)
        return status


def _run_command(arguments: Sequence[str], log: Path, env: Mapping[str, str]) -> NoReturn:
    from spring_operator.cli.main import main

    gc.freeze()  # A collection would copy every inherited page that it visits.
    with log.open("a") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = ["springctl", *arguments]
    asyncio.create_subprocess_exec = partial(_fork_python, asyncio.create_subprocess_exec)
    main()


def _fork_python(create: Any, *command: str, **options: Any) -> Any:
    """The operator starts a worker as `python -c PROGRAM`. That too becomes a fork."""
    if command[0] == sys.executable and command[-2] == "-c":
        options["preexec_fn"] = partial(_run_program, command[-1])
    return create(*command, **options)


def _run_program(program: str) -> NoReturn:
    """Takes the place of exec, so it drops the parent's signal handlers and files as exec would."""
    try:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        gc.freeze()  # The parent's garbage must not close a descriptor whose number is used again.
        gc.enable()
        os.closerange(3, os.sysconf("SC_OPEN_MAX"))
        sys.stdin, sys.stdout, _parents = os.fdopen(0), sys.__stdout__, (sys.stdin, sys.stdout)
        exec(program, {"__name__": "__main__"})
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)
